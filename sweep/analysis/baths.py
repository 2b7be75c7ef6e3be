"""The baths and the start of the driven chain's points: those that a result holds, or else the usual ones.

Sites count from 1, as in a result.
"""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernels.model.chain import Chain
from kernels.observables import bond_directions, paths_may_differ
from kernels.support.arrays import Array
from sweep.analysis import model
from sweep.analysis.labels import label
from sweep.errors import ResultError
from sweep.results.families import DRIVEN
from sweep.schema.axes import UNIFORM
from sweep.schema.model_table import MOST_BATHS
from sweep.schema.profiles import BATH_PROFILES, INITIAL, Profile

FEWER_BATHS = "a steady current needs two baths"
NO_BATHS = "the chain has no baths"
DRAWN_BATHS = "the realizations have different baths: analyse each one, and take the mean last"


class Bath(NamedTuple):
    """One that is not there has γ = 0."""

    site: xr.DataArray
    gamma: xr.DataArray
    mu: xr.DataArray


def _usual_baths(ds: xr.Dataset) -> list[Bath]:
    gamma = label(ds, "gamma")
    mu = label(ds, "mu")
    mean = model.mean_magnetization(ds)
    return [Bath(xr.DataArray(1), gamma, mean + mu), Bath(model.far_site(ds), gamma, mean - mu)]


def _by_bath(ds: xr.Dataset, profile: Profile, origin_count: int) -> xr.DataArray:
    """With the two labels of `bath`, and NaN where there is none."""
    name = profile.name if profile.name in ds else profile.example_name
    if name not in ds or not set(range(1, origin_count + 1)) <= set(np.atleast_1d(ds.coords.get("bath", []))):
        raise ResultError(f"this analysis needs `{profile.name}` for every bath: keep it, and do not select a bath")
    values = ds[name] if "bath" in ds[name].dims else ds[name].expand_dims("bath")
    values = values.reindex(bath=range(1, MOST_BATHS + 1))
    return values.reset_coords(drop=True).drop_vars("bath").drop_attrs(deep=False)


class Baths:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds
        self.count = model.per_model(ds, DRIVEN, lambda written: len(written.get("baths", range(MOST_BATHS))))
        self.are_drawn = any(profile.example_name in ds for profile in BATH_PROFILES)
        are_own = model.per_model(ds, DRIVEN, lambda written: "baths" in written)
        found = self._own_baths(int(self.count.where(are_own, 0).max())) if are_own.any() else _usual_baths(ds)
        if are_own.any() and not are_own.all():  # as after xr.concat
            pairs = zip(found, _usual_baths(ds), strict=True)
            found = [Bath(*(xr.where(are_own, *both) for both in zip(own, usual, strict=True))) for own, usual in pairs]
        self.first, self.second = found

    def _own_baths(self, count: int) -> list[Bath]:
        if not count:
            return [Bath(xr.DataArray(1), xr.DataArray(0.0), xr.DataArray(0.0))] * MOST_BATHS
        sites, gammas, mus = (_by_bath(self._ds, profile, count) for profile in BATH_PROFILES)
        sites = sites.fillna(sites.isel(bath=0)).fillna(1).astype(int)
        parts = (sites, gammas.fillna(0), mus.fillna(mus.isel(bath=0)))
        return [Bath(*(model.squeezed(part.isel(bath=bath)) for part in parts)) for bath in range(MOST_BATHS)]

    @property
    def bias(self) -> xr.DataArray:
        """(μ_1 − μ_2) / 2, which is μ between the usual baths."""
        return (self.first.mu - self.second.mu) / 2

    @property
    def drive_a_current(self) -> xr.DataArray:
        return (self.first.gamma > 0) & (self.second.gamma > 0) & (abs(self.bias) > 0) & ~self.are_cut_off

    @property
    def without_current(self) -> dict[str, xr.DataArray]:
        """The cases in which they drive none, for `reasons`."""
        return {
            DRAWN_BATHS: xr.DataArray(self.are_drawn),
            FEWER_BATHS: self.count < MOST_BATHS,
            "J_r = 0 cuts the baths off from each other": self.are_cut_off,
            "the baths have the same μ, so they drive no steady current": (self.bias == 0) & (self.first.mu != 0),
            "nothing drives the chain at γ = 0 or μ = 0": ~self.drive_a_current,
        }

    @functools.cached_property
    def _start_range(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the largest 2⟨Sz⟩ at t = 0."""
        if not model.has_own(self._ds, DRIVEN, INITIAL):
            mean = model.mean_magnetization(self._ds)
            return mean, mean
        spins = model.profile_or_example(self._ds, INITIAL).fillna(model.mean_magnetization(self._ds) / 2)
        spins = spins.where(xr.DataArray(np.arange(spins.sizes["site"]), dims="site") < label(self._ds, "N"))
        return 2 * spins.min("site"), 2 * spins.max("site")

    @functools.cached_property
    def spread(self) -> xr.DataArray:
        """The range of ⟨Sz⟩ that the baths and the start span, and so the size of the signal. Usually it is |μ|."""
        least, largest = self._start_range
        for bath in (self.first, self.second):
            least = np.minimum(least, bath.mu.where(self.count > 0, least))  # type: ignore[assignment]
            largest = np.maximum(largest, bath.mu.where(self.count > 0, largest))  # type: ignore[assignment]
        return (largest - least) / 2

    @property
    def nothing_moves(self) -> xr.DataArray:
        """Whether the start is uniform, and no bath pulls away from it."""
        least, largest = self._start_range
        pull = abs(self.first.gamma * (self.first.mu - least)) + abs(self.second.gamma * (self.second.mu - least))
        return (least == largest) & ~(pull > 0)

    # The way from bath 1 to bath 2.

    def from_first(self, site: xr.DataArray) -> xr.DataArray:
        """The number of bonds from bath 1 to a site: forwards on a ring, and towards bath 2 on an open chain."""
        offset = site - self.first.site
        on_an_open_chain = xr.where(self.second.site < self.first.site, -offset, offset)
        return xr.where(model.is_ring(self._ds), offset % label(self._ds, "N"), on_an_open_chain)

    @functools.cached_property
    def distance(self) -> xr.DataArray:
        """L, the number of bonds on the first path between the baths."""
        return self.from_first(self.second.site)

    @property
    def paths_are_unequal(self) -> xr.DataArray:
        """Whether a ring's way back has another length."""
        return model.is_ring(self._ds) & (self.distance != label(self._ds, "N") // 2)

    @functools.cached_property
    def cut_paths(self) -> xr.DataArray:
        """How many of the paths between the baths have a bond with J_r = 0."""
        is_cut = model.cut_bonds(self._ds)
        if not is_cut.any():
            return xr.DataArray(0)
        is_between = (is_cut.bond < self.first.site) != (is_cut.bond < self.second.site)
        the_other_way = (is_cut & ~is_between).any("bond") & model.is_ring(self._ds)
        return (is_cut & is_between).any("bond").astype(int) + the_other_way

    @property
    def are_cut_off(self) -> xr.DataArray:
        return self.cut_paths == model.path_count(self._ds) if self.cut_paths.any() else xr.DataArray(False)

    @functools.cached_property
    def has_two_paths(self) -> xr.DataArray:
        """Whether the kernels' `path_current` is a mean over both paths of a ring, because they may differ."""
        is_ring = model.is_ring(self._ds)
        if not is_ring.any():
            return xr.DataArray(False)
        far = model.far_site(self._ds)
        ends = [bath.site for bath in (self.first, self.second)]
        are_moved = is_ring & ~(((ends[0] == 1) & (ends[1] == far)) | ((ends[0] == far) & (ends[1] == 1)))
        return model.squeezed(model.ask(self._ds, DRIVEN, paths_may_differ, apart_from=UNIFORM) | are_moved)

    @functools.cached_property
    def directions(self) -> xr.DataArray:
        """Along `bond`: ±1 on those that count towards the steady current, as they lead to bath 2. NaN on others."""
        bond = label(self._ds, "bond")
        last_bond = int(bond.max())

        def directions_of(chain: Chain, first: int, second: int) -> Array:
            directions = np.full(last_bond, np.nan)
            if first != second:
                found = bond_directions(chain.with_contacts([first - 1, second - 1]))[:last_bond]
                directions[: len(found)] = np.where(found == 0, np.nan, found)
            return directions

        directions = model.ask_shape(self._ds, directions_of, self.first.site, self.second.site, along="place")
        directions = directions.isel(place=bond.astype(int) - 1).transpose(*bond.dims, ...)
        return directions.where((directions > 0) | self.has_two_paths | ~model.is_ring(self._ds))
