"""The driven chain at one moment: its profile, and its current as the bath and as the bonds give it."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from sweep.analysis import model
from sweep.analysis.baths import DRAWN_BATHS, NO_BATHS, Baths
from sweep.analysis.common import NO_VALUES, require, tolerance, with_joint_error
from sweep.analysis.labels import label, whole_chain
from sweep.analysis.times import LEFT_OUT, Moment, at_time, is_steady, window_is_whole
from sweep.results.families import DRIVEN

_PRECISE = 0.01  # relative error up to which the bath's rate is taken
_NEEDED = ("magnetization", "current", "path_current", "typical_current")  # how its variables' names start
_ON_BONDS = ("current", "current_error", "current_sampling_error")


class _FirstBath:
    """It feeds j = γ (μ − 2 s_B1) / paths into each path. A single bath has no paths to share that."""

    def __init__(self, ds: xr.Dataset, baths: Baths) -> None:
        self.site = baths.first.site
        self.mu = baths.first.mu
        self.gamma_per_path = baths.first.gamma / xr.where(baths.count > 1, model.path_count(ds), 1)

    def _on_its_site(self, values: xr.DataArray) -> xr.DataArray:
        return values.sel(site=self.site).drop_vars("site")

    def current(self, profile: xr.DataArray) -> xr.DataArray:
        return (-2 * self._on_its_site(profile) + self.mu) * self.gamma_per_path

    def current_error(self, profile_error: xr.DataArray) -> xr.DataArray:
        return 2 * self._on_its_site(profile_error) * self.gamma_per_path


def bath_current(ds: xr.Dataset, baths: Baths) -> tuple[xr.DataArray, xr.DataArray]:
    """j = γ (μ − 2 s_B1) / paths, and its error."""
    profile = require(ds, "magnetization")
    profile_error = require(ds, "magnetization_error")
    bath = _FirstBath(ds, baths)
    return bath.current(profile), bath.current_error(profile_error)


def mean_over_paths(values: xr.DataArray, baths: Baths) -> xr.DataArray:
    """The mean over the bonds of each path that counts, and then over those paths."""
    if not baths.paths_are_unequal.any():
        return values.where(baths.directions.notnull()).mean("bond")
    by_path = [values.where(baths.directions == sign).mean("bond") for sign in (1, -1)]
    return xr.concat(by_path, "place", coords="minimal", compat="override").mean("place")


def path_current(ds: xr.Dataset, baths: Baths) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean current on the bonds from bath 1 to bath 2, and an upper bound on its error."""
    forward = require(ds, "current") * baths.directions
    return mean_over_paths(forward, baths), mean_over_paths(require(ds, "current_error"), baths)


def without_spread(ds: xr.Dataset) -> xr.Dataset:
    """An ensemble with the errors of its sampling alone."""
    if "current_sampling_error" not in ds:
        return ds
    errors = {f"{name}_error": ds[f"{name}_sampling_error"] for name in ("magnetization", "current")}
    return ds.drop_dims("replica", errors="ignore").assign(errors)


def bonds_are_better(ds: xr.Dataset, baths: Baths) -> xr.DataArray:
    """Whether the bonds' mean gives the steady current better than the bath's rate.

    That rate is a small difference at large γ, and then far noisier than the bonds. A true steady state's current may
    be too small to show in it at all.
    """
    ds = without_spread(ds)
    on_bonds, bonds_error = path_current(ds, baths)
    fed, bath_error = bath_current(ds, baths)
    # Until the profile has filled a long chain, most bonds carry nothing.
    bath_is_noisy = (bath_error > _PRECISE * abs(on_bonds)) & (bath_error > _PRECISE * abs(fed))
    is_true_steady_state = (label(ds, "time") == np.inf) & on_bonds.notnull()
    return (bath_is_noisy & (bonds_error < bath_error)) | is_true_steady_state


class State(NamedTuple):
    """What the steady quantities are functions of. Each draw of the noise moves both parts together."""

    profile: xr.DataArray  # s_r
    path_current: xr.DataArray  # the mean current on the bonds from bath 1 to bath 2


def _at_moment(whole: xr.Dataset, time: Moment) -> xr.Dataset:
    require(whole, "magnetization")
    others = [name for name in whole if "time" in whole[name].dims and not str(name).startswith(_NEEDED)]
    ds = at_time(whole_chain(whole).drop_vars(others), time)
    if "bond" in ds.coords and "bond" not in ds.dims:  # a single one was selected
        ds = ds.assign({name: ds[name].expand_dims("bond") for name in _ON_BONDS if name in ds})
    return ds


def _parts_of_state(ds: xr.Dataset, baths: Baths) -> xr.Dataset:
    """Each part of `State`, with its `_error` and, if the result has them, its `_fluctuation`."""
    on_bonds, bonds_error = path_current(ds, baths)
    parts = {
        "profile": require(ds, "magnetization"),
        "profile_error": require(ds, "magnetization_error"),
        "path_current": on_bonds,
        "path_current_error": bonds_error,
    }
    if "magnetization_fluctuation" in ds:
        profile_draws = require(ds, "magnetization_fluctuation")
        # A result of 1.0 has no draws for the bonds. Their mean error is an upper bound.
        signs = xr.DataArray((-1) ** np.arange(ds.sizes["replica"]), dims="replica")
        current_draws = bonds_error * signs
        if "path_current_fluctuation" in ds:
            current_draws = require(ds, "path_current_fluctuation").fillna(current_draws)
        parts["profile_fluctuation"] = profile_draws
        parts["path_current_fluctuation"] = current_draws.astype(profile_draws.dtype)
    return xr.Dataset(parts)


class Snapshot:
    """The driven chain at one moment. `measure` gives any function of its `State`, with the error."""

    def __init__(self, whole: xr.Dataset, time: Moment, like: Self | None = None) -> None:
        """`like` is another moment of the same points. This one then takes its current from the same place."""
        ds = _at_moment(whole, time)
        self.ds = ds
        self.baths: Baths = like.baths if like else Baths(ds)
        self.bath = _FirstBath(ds, self.baths)
        self._parts = _parts_of_state(ds, self.baths)
        self.state = State(self._parts.profile, self._parts.path_current)
        self.bath_current = self.bath.current(self.state.profile)
        self.bath_error = self.bath.current_error(self._parts.profile_error)

        self.from_bonds: xr.DataArray
        if like:
            self.from_bonds = like.from_bonds.drop_vars("time")
        else:
            self.from_bonds = bonds_are_better(ds, self.baths)

        goes_round = self.baths.has_two_paths & (self.baths.distance > 0)
        counted_bonds = xr.where(goes_round, label(ds, "N"), self.baths.distance)
        self.has_all_bonds = self.baths.directions.count("bond") >= counted_bonds
        needs_bonds = (self.bath_error > _PRECISE * abs(self.bath_current)) | is_steady(ds)
        self.gaps = {  # why nothing is known of a point
            DRAWN_BATHS: xr.DataArray(self.baths.are_drawn),
            NO_BATHS: self.baths.count == 0,
            LEFT_OUT: xr.DataArray(not window_is_whole(whole, time)),
            "the selection leaves out bonds that this needs": ~self.has_all_bonds & needs_bonds,
            NO_VALUES: self.bath_current.isnull(),
            "a term other than the exchange moves spin, and its current is not known": ~model.bonds_carry_all_spin(ds),
        }
        self._is_known = xr.DataArray(True)
        for is_gap in self.gaps.values():
            self._is_known = self._is_known & ~is_gap

    def current(self, state: State) -> xr.DataArray:
        """The steady current j: the bath's rate, or the bonds' mean where `from_bonds` holds."""
        return self.bath.current(state.profile).where(~self.from_bonds, state.path_current)

    def measure(self, function: Callable[[State], xr.DataArray]) -> tuple[xr.DataArray, xr.DataArray]:
        """The function's value, and its standard error with all correlations between the sites and the current."""
        value, error = with_joint_error(self._parts, State._fields, lambda *parts: function(State(*parts)))
        return value.where(self._is_known), error

    @functools.cached_property
    def steady_current(self) -> tuple[xr.DataArray, xr.DataArray]:
        """j and its error."""
        value, error = self.measure(self.current)
        is_lost = self.from_bonds & (error == 0)  # fluctuations are single precision, which an insulator underflows
        return value, error.where(~is_lost, self._parts.path_current_error)

    @functools.cached_property
    def spin_tolerance(self) -> xr.DataArray:
        """How far the tolerance may move each s_r: 2 |μ| · tolerance, as the signal is about 2μ times a correlator."""
        shift = 2 * tolerance(self.ds, DRIVEN) * self.baths.spread
        if is_steady(self.ds):  # its errors have it already
            return xr.zeros_like(shift)
        return shift

    @functools.cached_property
    def current_tolerance(self) -> xr.DataArray:
        """How far the tolerance may move j."""
        return self.spin_tolerance * xr.where(self.from_bonds, 1, 2 * self.bath.gamma_per_path)
