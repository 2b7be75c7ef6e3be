"""What becomes of the start: its imbalance, and the width of a domain wall."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernels.support.arrays import Array
from sweep.analysis import model
from sweep.analysis.baths import Baths
from sweep.analysis.common import NO_VALUES, RESOLVED, curve, reasons, require, weighted_sum, with_error
from sweep.analysis.labels import label, whole_chain
from sweep.analysis.pointwise import pointwise
from sweep.errors import ResultError
from sweep.results.families import DRIVEN
from sweep.schema.profiles import INITIAL

_REACHED = 0.02  # of the wall's height: a change of its outermost spins from which the ends matter


def start_profile(ds: xr.Dataset) -> xr.DataArray:
    """⟨Sz_r⟩ at t = 0, and NaN past a chain's end."""
    site = label(whole_chain(ds), "site")
    usual = (model.mean_magnetization(ds) / 2).where(site <= label(ds, "N"))
    if not model.has_own(ds, DRIVEN, INITIAL):
        return usual
    if INITIAL.example_name in ds:
        raise ResultError("the realizations have different starts: analyse each one, and take the mean last")
    if INITIAL.name not in ds:
        raise ResultError(f"this analysis needs the variable `{INITIAL.name}`: keep all of the result's variables")
    return ds[INITIAL.name].reset_coords(drop=True).fillna(usual)


@pointwise(DRIVEN)
def imbalance(ds: xr.Dataset) -> xr.DataArray:
    """I(t) = Σ_r s_r(t) s_r(0) / Σ_r s_r(0)², with the coordinates `error` and `reason`."""
    profile = require(ds, "magnetization")
    start = start_profile(ds).fillna(0)
    norm = (start**2).sum("site")
    weights = start / norm.where(norm > 0)
    value, error = with_error(ds, "magnetization", functools.partial(weighted_sum, weights=weights))
    cases = {
        "the start has no magnetization to overlap with": norm == 0,
        NO_VALUES: profile.count("site") < label(ds, "N"),
    }
    return curve("imbalance", value, error, reasons(value, ds.get("status"), cases), "imbalance", "1")


def _wall_weights(start: Array, is_ring: bool) -> Array:
    """[quantity, site]: what each spin's change adds to the wall's mean, its mean square, and its outermost spins.

    The wall is the profile's gradient, scaled to the sum 1. Summing by parts turns its moments into sums over spins.
    A ring has two walls, of which the first is taken, as far as halfway to the other.
    """
    weights = np.full((3, len(start)), np.nan)
    spins = start[~np.isnan(start)]
    steps = np.flatnonzero(np.diff(spins, append=spins[:1] if is_ring else [])) + 0.5
    if len(steps) != (2 if is_ring else 1):
        return weights
    place = np.arange(len(spins)) - steps[0]
    is_inside = np.ones(len(spins), bool)
    if is_ring:
        ahead = steps[1] - steps[0]
        place = (place + (len(spins) - ahead) / 2) % len(spins) - (len(spins) - ahead) / 2
        is_inside = place < ahead / 2
    if not place[is_inside].min() < 0 < place[is_inside].max():
        return weights
    is_outermost = is_inside & np.isin(place, [place[is_inside].min(), place[is_inside].max()])
    height = spins[int(steps[0])] - spins[int(steps[0] + 1) % len(spins)]
    mean = is_inside
    mean_square = 2 * place * is_inside
    outermost = np.sign(place) * is_outermost
    weights[:] = 0
    weights[:, : len(spins)] = np.array([mean, mean_square, outermost]) / height
    return weights


class Wall(NamedTuple):
    """A start that is one step, and the weights that measure its melting."""

    start: xr.DataArray
    mean: xr.DataArray
    mean_square: xr.DataArray
    outermost: xr.DataArray

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Wall":
        start = start_profile(ds)
        weights = xr.apply_ufunc(
            _wall_weights,
            start,
            model.is_ring(ds),
            input_core_dims=[["site"], []],
            output_core_dims=[["place", "site"]],
            vectorize=True,
        )
        return cls(start, *(weights.isel(place=index) for index in range(3)))

    @property
    def exists(self) -> xr.DataArray:
        return self.mean.notnull().all("site")

    def variance(self, profile: xr.DataArray) -> xr.DataArray:
        """Σ² of the gradient about its mean."""
        change = profile - self.start
        return weighted_sum(change, self.mean_square) - weighted_sum(change, self.mean) ** 2

    def has_reached_ends(self, ds: xr.Dataset) -> xr.DataArray:
        """At each time. Once it has, that stays so."""
        noise = RESOLVED * require(ds, "magnetization_error").fillna(0)
        change = abs(require(ds, "magnetization") - self.start) - noise
        return (change * abs(self.outermost) > _REACHED).any("site").cumsum("time") > 0

    def is_disturbed(self, ds: xr.Dataset) -> xr.DataArray:
        """Whether a bath acts, which changes the profile too."""
        baths = Baths(ds)
        return (baths.first.gamma > 0) | (baths.second.gamma > 0)


def has_wall(ds: xr.Dataset) -> bool:
    """Whether some point starts from one, and nothing but H and dephasing acts on it."""
    if "magnetization" not in ds or INITIAL.name not in ds:
        return False
    wall = Wall.of(ds)
    return bool((wall.exists & ~wall.is_disturbed(ds)).any())


def telling_sites(ds: xr.Dataset, count: int) -> Array:
    """So many of the result's sites, from where the first point has a bath, or else a step in its start."""
    first = 1
    if "bath_site" in ds and ds.bath_site.count():
        first = ds.bath_site.values[ds.bath_site.notnull().values][0]
    elif INITIAL.name in ds:
        steps = abs(ds[INITIAL.name].diff("site", label="lower")) > 0
        first = steps.any([dim for dim in steps.dims if dim != "site"]).idxmax("site").item()
    sites = ds.site.values
    index = min(int(np.searchsorted(sites, first)), max(len(sites) - count, 0))
    return sites[index : index + count]
