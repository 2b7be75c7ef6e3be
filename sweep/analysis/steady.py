"""The current, the gradient and D in the steady state."""

import functools
import numbers
import operator
from collections.abc import Callable

import numpy as np
import xarray as xr

from sweep.analysis.common import (
    NO_VALUES,
    RESOLVED,
    described,
    measured,
    reasons,
    require,
    tolerance,
    weighted_sum,
    with_error,
    within_tolerance,
)
from sweep.analysis.labels import has_two_paths, is_ring, label, path_directions, second_bath, whole_chain
from sweep.analysis.pointwise import pointwise
from sweep.analysis.times import LEFT_OUT, Moment, at_time, halfway, is_steady, window_is_whole
from sweep.errors import ResultError
from sweep.results.families import DRIVEN
from sweep.results.origin import per_point

STATIONARY = 0.05
"""The largest relative difference between currents that counts as steady. D is off by about as much."""

_TOO_NOISY = 0.25  # relative error of a bond current past which stationarity cannot be judged
_PRECISE = 0.01  # relative error up to which the bath's rate is taken
_BALLISTIC = 20.0  # a D known to be above this is no matter of noise
_BENT = 0.1  # the relative change of the gradient with the margin, past which a profile is not a line
_ROUNDING = 1e-9  # of a magnetization, in the closed form of a long insulator
_PATH = 0  # the place along `site` where a state has its mean bond current
_DRIVEN = ("magnetization", "current", "path_current", "typical_current")


def undriven(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    return {"nothing drives the chain at γ = 0 or μ = 0": label(ds, "gamma") * label(ds, "mu") == 0}


def path_current(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over the bonds between the baths, and an upper bound on its error."""
    directions = path_directions(ds)
    return (require(ds, "current") * directions).mean("bond"), (require(ds, "current_error") * abs(directions)).mean(
        "bond"
    )


def _bath_factor(ds: xr.Dataset) -> xr.DataArray:
    return label(ds, "gamma") / xr.where(is_ring(ds), 2, 1)


def _fed(ds: xr.Dataset, profile: xr.DataArray) -> xr.DataArray:
    """What bath 1 feeds into each path."""
    return (-2 * profile.sel(site=1, drop=True) + label(ds, "mu")) * _bath_factor(ds)


def bath_current(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """With its error."""
    profile, error = (require(ds, name) for name in ("magnetization", "magnetization_error"))
    return _fed(ds, profile), 2 * error.sel(site=1, drop=True) * _bath_factor(ds)


def _without_spread(ds: xr.Dataset) -> xr.Dataset:
    """An ensemble with the errors of its sampling alone."""
    if "current_sampling_error" not in ds:
        return ds
    errors = {f"{name}_error": ds[f"{name}_sampling_error"] for name in ("magnetization", "current")}
    return ds.drop_dims("replica", errors="ignore").assign(errors)


def bonds_are_better(ds: xr.Dataset) -> xr.DataArray:
    """The bath's rate is a small difference at large γ, and then far noisier than the bonds. A true steady state's
    current may be too small to show in it at all."""
    ds = _without_spread(ds)
    (path, path_error) = path_current(ds)
    (_, bath_error) = bath_current(ds)
    return (bath_error > _PRECISE * abs(path)) & (path_error < bath_error) | (
        (label(ds, "time") == np.inf) & path.notnull()
    )


class Snapshot:
    """The driven chain at one moment. Its *state* is the profile and the mean bond current in one array, so that
    errors carry their correlation."""

    def __init__(self, whole: xr.Dataset, time: Moment, from_bonds: xr.DataArray | None = None) -> None:
        require(whole, "magnetization")
        others = [name for name in whole if "time" in whole[name].dims and not str(name).startswith(_DRIVEN)]
        self.ds = ds = at_time(whole_chain(whole).drop_vars(others), time)
        if "bond" in ds.coords and "bond" not in ds.dims:
            by_bond = [name for name in ("current", "current_error", "current_sampling_error") if name in ds]
            ds = self.ds = ds.assign({name: ds[name].expand_dims("bond") for name in by_bond})
        self.directions = path_directions(ds)
        self.between = self.directions.notnull()
        self.bath_factor = _bath_factor(ds)
        (_, self.bath_error) = bath_current(ds)
        path, path_error = path_current(ds)
        parts = {"state": (path, ds.magnetization), "state_error": (path_error, ds.magnetization_error)}
        if "magnetization_fluctuation" in ds:
            # A result of 1.0 has no draws for the bonds. Their mean error is an upper bound.
            bound = path_error * xr.DataArray((-1) ** np.arange(ds.sizes["replica"]), dims="replica")
            parts["state_fluctuation"] = (
                ds.get("path_current_fluctuation", bound).fillna(bound),
                ds.magnetization_fluctuation,
            )
        self._states = xr.Dataset({name: self._joined(*pair) for name, pair in parts.items()})
        self.from_bonds = bonds_are_better(ds) if from_bonds is None else from_bonds
        lacks_bonds = self.between.sum("bond") < (second_bath(ds) - 1) * (1 + has_two_paths(ds))
        self.gaps = {
            LEFT_OUT: not window_is_whole(whole, time),
            "the selection leaves out bonds that this needs": lacks_bonds
            & ((self.bath_error > _PRECISE * abs(self.bath_current)) | is_steady(ds)),
            NO_VALUES: self.bath_current.isnull(),
        }
        self.is_known = ~functools.reduce(operator.or_, map(xr.DataArray, self.gaps.values()))
        self.has_all_bonds = ~lacks_bonds

    @staticmethod
    def _joined(path: xr.DataArray, profile: xr.DataArray) -> xr.DataArray:
        path = path.broadcast_like(profile.isel(site=0, drop=True)).reset_coords(drop=True).expand_dims(site=[_PATH])
        joined = xr.concat([profile.reset_coords(drop=True), path.astype(profile.dtype)], "site")
        return joined.assign_coords(
            profile.isel(site=0, drop=True).drop_vars("correlator_samples", errors="ignore").coords
        )

    @property
    def bath_current(self) -> xr.DataArray:
        return _fed(self.ds, self._states.state)

    def current(self, state: xr.DataArray) -> xr.DataArray:
        return _fed(self.ds, state).where(~self.from_bonds, state.sel(site=_PATH, drop=True))

    def measure(self, function: Callable[[xr.DataArray], xr.DataArray]) -> tuple[xr.DataArray, xr.DataArray]:
        value, error = with_error(self._states, "state", function)
        return value.where(self.is_known), error

    @functools.cached_property
    def steady_current(self) -> tuple[xr.DataArray, xr.DataArray]:
        value, error = self.measure(self.current)
        is_lost = self.from_bonds & (error == 0)  # fluctuations are single precision, which an insulator underflows
        return value, error.where(~is_lost, path_current(self.ds)[1])

    @functools.cached_property
    def spin_tolerance(self) -> xr.DataArray:
        """The signal is about 2μ times a correlator's, and so is its error. A steady state's errors have it already."""
        return 2 * tolerance(self.ds, DRIVEN) * abs(label(self.ds, "mu")) * (not is_steady(self.ds))

    @functools.cached_property
    def current_tolerance(self) -> xr.DataArray:
        return self.spin_tolerance * xr.where(self.from_bonds, 1, 2 * self.bath_factor)

    def resistance(self) -> dict[str, xr.DataArray]:
        """(s_B1 − s_B2)/j, which leaves out the baths' own 1/γ."""
        site = label(self.ds, "site")
        across = (site == 1).astype(int) - (site == second_bath(self.ds))
        value, error = self.measure(lambda state: weighted_sum(state, across) / self.current(state))
        shift = (2 * self.spin_tolerance + abs(value) * self.current_tolerance) / self.steady_current[0]
        found = measured("resistance", value, error, "resistance between the baths' sites", "1/J")
        return found | within_tolerance("resistance", value, shift, "1/J")

    def slope_weights(self, margin: xr.DataArray) -> xr.DataArray:
        """Of each site, by least squares between the baths."""
        site = label(self.ds, "site")
        last = second_bath(self.ds)
        site = xr.where(has_two_paths(self.ds) & (site > last), 2 * last - site, site)
        offset = (site - (1 + last) / 2).where((site > margin) & (site <= last - margin), 0)
        return offset / (offset**2).sum("site").where(last - 2 * margin >= 2)

    @functools.cached_property
    def may_be_ballistic(self) -> xr.DataArray:
        """Dephasing and the diffusive source give a true D at any size, once the profile is a line."""
        is_diffusive = per_point(self.ds, DRIVEN, lambda origin: bool(origin.diffusive))
        is_diffusive = is_diffusive | (label(self.ds, "dephasing") > 0)
        slopes = weighted_sum(self._states.state, self.slope_weights(xr.DataArray([1, 2], dims="margin")))
        wide, narrow = slopes.transpose("margin", ...)
        return ~is_diffusive | (abs(wide - narrow) > _BENT * abs(narrow))

    def fit(self, margin: xr.DataArray) -> dict[str, xr.DataArray]:
        ds = self.ds
        current, current_error = self.steady_current
        weights = self.slope_weights(margin)
        slope = functools.partial(weighted_sum, weights=weights)
        length = second_bath(ds) - 2 * margin
        has_all_sites = ds.magnetization.count("site") == label(ds, "N")
        gradient, gradient_error = self.measure(slope)
        gradient = gradient.where(has_all_sites)
        value, error = self.measure(lambda state: -self.current(state) / slope(state))
        noise = RESOLVED * gradient_error.fillna(0)
        floor = tolerance(ds, DRIVEN) * abs(label(ds, "mu")) / length
        flat = abs(gradient) <= noise + floor
        lost_in_noise = (noise > floor) & (abs(current) < _BALLISTIC * (abs(gradient) + noise))
        flies_through = (value > second_bath(ds)) & self.may_be_ballistic  # D is about a mean free path
        cases = undriven(ds) | self.gaps
        cases |= {
            "the solver has left some sites without a value": ~has_all_sites,
            "the margin leaves fewer than two sites to fit": length < 2,
            "the gradient is lost in noise or rounding: more samples, a larger χ or a stronger bath can help": flat
            & lost_in_noise,
            "the gradient is zero within its error, as in ballistic transport": flat,
            "the current is zero within its error": abs(current) <= RESOLVED * current_error,
            "the current does not run down the gradient": ~(value > 0),
            "D would exceed the distance between the baths, as in ballistic transport": flies_through,
        }
        reason = reasons(value, ds.get("status"), cases)
        value = value.where(reason == "")
        shift = (self.current_tolerance + value * self.spin_tolerance * abs(weights).sum("site")) / gradient
        return (
            measured("gradient", gradient, gradient_error, "slope of the profile", "1/site")
            | measured("D", value, error, "steady D", "J")
            | within_tolerance("D", value, shift, "J")
            | {"reason": reason}
        )

    def balance(self) -> dict[str, xr.DataArray]:
        """By continuity the profile is at rest exactly when every bond between the baths carries the bath's current."""
        ds = self.ds
        (current, current_error) = self.steady_current
        scale = abs(current).where(current != 0)
        variance = current_error.fillna(0) ** 2
        circulation = require(ds, "current").mean("bond").where(has_two_paths(ds), 0)
        gap = abs((require(ds, "current") - circulation) * self.directions - current) / scale
        noise = ((require(ds, "current_error") ** 2 + variance) ** 0.5 / scale).where(self.between)
        bath_agrees = (
            abs(self.bath_current - current)
            <= STATIONARY * scale + RESOLVED * (self.bath_error**2 + variance) ** 0.5 + _ROUNDING * self.bath_factor
        )
        stationary = ((gap - RESOLVED * noise).max("bond") <= STATIONARY) & (noise.max("bond") <= _TOO_NOISY)
        stationary = stationary & bath_agrees & self.has_all_bonds
        is_at_rest = (label(ds, "gamma") * label(ds, "mu") == 0) & self.bath_current.notnull()
        imbalance = gap.max("bond").where(self.has_all_bonds)
        return {
            "stationary": described(stationary | is_at_rest, "all bonds are seen to carry one current", "1"),
            "imbalance": described(imbalance, "largest relative gap between a bond's and the steady current", "1"),
        }


def _drift(
    whole: xr.Dataset, time: Moment, now: Snapshot, fitted: dict[str, xr.DataArray], margin: xr.DataArray
) -> dict[str, xr.DataArray]:
    """Equal currents do not prove that D has settled: a finite chain's correlator keeps moving the prediction."""
    change = error = shift = fitted["D"] * np.nan
    if (earlier := halfway(whole, time)) is not None:
        then = Snapshot(whole, earlier, now.from_bonds.drop_vars("time")).fit(margin)
        change = fitted["D"] - then["D"].drop_vars("time")
        error = (fitted["D_error"] ** 2 + then["D_error"].drop_vars("time") ** 2) ** 0.5
        shift = fitted["D_tolerance"] + then["D_tolerance"].drop_vars("time")
    drift = measured("D_drift", change, error, "change of the steady D since half the time", "J")
    return drift | within_tolerance("D_drift", change, shift, "J")


def _balance(whole: xr.Dataset, time: Moment, now: Snapshot) -> dict[str, xr.DataArray]:
    """An ensemble's spread moves all bonds together, so it is no excuse for a gap between them. Nor is TEBD's
    envelope in time, which lies far above its real errors."""
    if "truncation_error" in whole and not is_steady(whole) and "current_sampling_error" not in whole:
        for name in ("magnetization", "current"):
            noise = whole[f"{name}_error"] * whole.truncation_error.isnull()
            whole = whole.assign({f"{name}_sampling_error": noise})
    if "current_sampling_error" not in whole:
        return now.balance()
    return Snapshot(_without_spread(whole), time, now.from_bonds).balance()


@pointwise(DRIVEN)
def steady_state(ds: xr.Dataset, time: Moment, margin: int, now: Snapshot | None = None) -> xr.Dataset:
    if not isinstance(margin, numbers.Integral) or margin < 0:
        raise ResultError(f"margin: expected a whole number of sites from 0, got {margin!r}")
    now = now or Snapshot(ds, time)
    chosen = xr.DataArray(margin)
    typical = {str(name): require(now.ds, str(name)) for name in now.ds if str(name).startswith("typical_current")}
    margins = np.arange(1, max(int(second_bath(ds).max()) // 2, 2))
    margins = described(xr.DataArray(margins, {"fit_margin": margins}), "sites left out at each bath", "sites")
    fitted = now.fit(chosen)
    by_margin = now.fit(margins)
    return xr.Dataset(
        measured("current", *now.steady_current, "steady current", "J")
        | within_tolerance("current", now.steady_current[0], now.current_tolerance, "J")
        | fitted
        | now.resistance()
        | _drift(ds, time, now, fitted, chosen)
        | measured("D_by_margin", by_margin["D"], by_margin["D_error"], "steady D", "J")
        | typical
        | _balance(ds, time, now)
        | {"from_bonds": described(now.from_bonds, "the current is the bonds' mean, not the bath's rate", "1")},
        coords={"fit_margin": margins},
        attrs={"margin": margin},
    ).transpose(*(dim for dim in now.ds.magnetization.dims if dim != "site"), ...)
