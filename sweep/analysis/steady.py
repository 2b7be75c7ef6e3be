"""The gradient, D and the resistance in the steady state, and whether the chain has reached it."""

import numbers

import numpy as np
import xarray as xr

from sweep.analysis import model
from sweep.analysis.common import (
    RESOLVED,
    described,
    measured,
    reasons,
    require,
    tolerance,
    weighted_sum,
    within_tolerance,
)
from sweep.analysis.labels import label
from sweep.analysis.pointwise import pointwise
from sweep.analysis.snapshot import (
    Snapshot,
    State,
    mean_over_paths,
    without_spread,
)
from sweep.analysis.times import Moment, halfway, is_steady
from sweep.errors import ResultError
from sweep.results.families import DRIVEN

STATIONARY = 0.05
"""The largest relative difference between currents that counts as steady. D is off by about as much."""

_TOO_NOISY = 0.25  # relative error of a bond current past which stationarity cannot be judged
_BALLISTIC = 20.0  # a D known to be above this is no matter of noise
_BENT = 0.1  # the relative change of the gradient with the margin, past which a profile is not a line
_ROUNDING = 1e-9  # of a magnetization, in the closed form of a long insulator
_LOPSIDED = 0.5  # the circulation over the mean current, where one path carries three times as much as the other
_FEWEST_TO_FIT = 2  # sites
_LOST_IN_NOISE = "the gradient is lost in noise or rounding: more samples, a larger χ or a stronger bath can help"

Variables = dict[str, xr.DataArray]


def _resistance(now: Snapshot) -> Variables:
    """(s_B1 − s_B2)/j, which leaves out the baths' own 1/γ."""
    site = label(now.ds, "site")
    across = xr.where(site == now.baths.first.site, 1, 0) - xr.where(site == now.baths.second.site, 1, 0)
    value, error = now.measure(lambda state: weighted_sum(state.profile, across) / now.current(state))
    value = value.where(now.baths.drive_a_current & (now.baths.cut_paths == 0))
    current, _ = now.steady_current
    shift = (2 * now.spin_tolerance + abs(value) * now.current_tolerance) / current
    found = measured("resistance", value, error, "resistance between the baths' sites", "1/J")
    return found | within_tolerance("resistance", value, shift, "1/J")


def _sites_to_fit(now: Snapshot, margin: xr.DataArray) -> xr.DataArray:
    """How many a path has, without `margin` at each end."""
    return now.baths.distance + 1 - 2 * margin


def _slope_weights(now: Snapshot, margin: xr.DataArray) -> xr.DataArray:
    """w_r = x_r / Σ x², so that Σ w_r s_r is the least-squares slope. x counts from the middle between the baths."""
    site = label(now.ds, "site")
    last = now.baths.distance
    place = now.baths.from_first(site)
    is_on_the_way_back = now.baths.has_two_paths & (place > last)
    place = xr.where(is_on_the_way_back, 2 * last - place, place)  # the second path is folded onto the first
    is_fitted = (place >= margin) & (place <= last - margin) & (site <= label(now.ds, "N"))
    offset = (place - last / 2).where(is_fitted, 0)
    spread = (offset**2).sum("site")
    has_one_gradient = ~now.baths.paths_are_unequal & (now.baths.cut_paths == 0)
    return offset / spread.where((_sites_to_fit(now, margin) >= _FEWEST_TO_FIT) & has_one_gradient)


def _may_be_ballistic(now: Snapshot) -> xr.DataArray:
    """Dephasing and the diffusive source give a true D at any size, once the profile is a line."""
    is_diffusive = model.has_diffusive_source(now.ds, DRIVEN) | (model.dephasing_rate(now.ds, DRIVEN) > 0)
    if not is_diffusive.any():
        return xr.DataArray(True)
    margins = xr.DataArray([1, 2], dims="margin")
    slopes = weighted_sum(now.state.profile, _slope_weights(now, margins))
    wide = slopes.isel(margin=0)
    narrow = slopes.isel(margin=1)
    is_bent = abs(wide - narrow) > _BENT * abs(narrow)
    return ~is_diffusive | is_bent


def _circulation(now: Snapshot, on_bonds: xr.DataArray) -> xr.DataArray:
    """Two unlike paths carry unlike currents, which is the same as a current around the ring on top of equal ones."""
    return mean_over_paths(on_bonds, now.baths).where(now.baths.has_two_paths, 0)


def _takes_one_path(now: Snapshot) -> xr.DataArray:
    """Whether weak bonds turn most of the current away from one of a ring's paths."""
    varies = model.exchange_varies(now.ds)
    if not varies.any():
        return varies
    circulation = _circulation(now, require(now.ds, "current"))
    noise = RESOLVED * _circulation(now, require(now.ds, "current_error"))
    return varies & (abs(circulation) - noise > _LOPSIDED * abs(now.state.path_current))


def _fit(now: Snapshot, margin: xr.DataArray, may_be_ballistic: xr.DataArray) -> Variables:
    """The `gradient` of the profile, and D = −j / gradient with the `reason` where it has none."""
    ds = now.ds
    weights = _slope_weights(now, margin)

    def slope(state: State) -> xr.DataArray:
        # NumPy adds up this copy site by site. Another order would change the last digit of released results.
        profile = state.profile.isel(site=np.arange(ds.sizes["site"]))
        return weighted_sum(profile, weights)

    current, current_error = now.steady_current
    has_all_sites = ds.magnetization.count("site") == label(ds, "N")
    gradient, gradient_error = now.measure(slope)
    gradient = gradient.where(has_all_sites)
    value, error = now.measure(lambda state: -now.current(state) / slope(state))

    fitted_sites = _sites_to_fit(now, margin)
    noise = RESOLVED * gradient_error.fillna(0)
    floor = tolerance(ds, DRIVEN) * abs(now.baths.bias) / fitted_sites
    is_flat = abs(gradient) <= noise + floor
    is_noisy = (noise > floor) & (abs(current) < _BALLISTIC * (abs(gradient) + noise))
    mean_free_path = value / model.speed(ds, DRIVEN)
    flies_through = (mean_free_path > now.baths.distance + 1) & may_be_ballistic
    cases = now.baths.without_current | now.gaps
    cases |= {
        "the ring's two paths differ in length, so they have no one gradient": now.baths.paths_are_unequal,
        "J_r = 0 cuts one of the ring's paths: state it as an open chain": now.baths.cut_paths > 0,
        "one of the ring's paths carries most of the current, so they have no one D": _takes_one_path(now),
        "the solver has left some sites without a value": ~has_all_sites,
        "the margin leaves fewer than two sites to fit": fitted_sites < _FEWEST_TO_FIT,
        _LOST_IN_NOISE: is_flat & is_noisy,
        "the gradient is zero within its error, as in ballistic transport": is_flat,
        "the current is zero within its error": abs(current) <= RESOLVED * current_error,
        "the current does not run down the gradient": ~(value > 0),
        "D would exceed the distance between the baths, as in ballistic transport": flies_through,
    }
    reason = reasons(value, ds.get("status"), cases)
    value = value.where(reason == "")

    shift = (now.current_tolerance + value * now.spin_tolerance * abs(weights).sum("site")) / gradient
    return (
        measured("gradient", gradient, gradient_error, "slope of the profile", "1/site")
        | measured("D", value, error, "steady D", "J")
        | within_tolerance("D", value, shift, "J")
        | {"reason": reason}
    )


def _drift(whole: xr.Dataset, time: Moment, now: Snapshot, fitted: Variables, margin: xr.DataArray) -> Variables:
    """D(t) − D(t/2). Equal currents do not prove that D has settled: a finite chain's correlator keeps moving it."""
    earlier = halfway(whole, time)
    if earlier is None:
        change = fitted["D"] * np.nan
        error = change
        shift = change
    else:
        then = Snapshot(whole, earlier, like=now)
        before = _fit(then, margin, _may_be_ballistic(then))
        change = fitted["D"] - before["D"].drop_vars("time")
        error = (fitted["D_error"] ** 2 + before["D_error"].drop_vars("time") ** 2) ** 0.5
        shift = fitted["D_tolerance"] + before["D_tolerance"].drop_vars("time")
    drift = measured("D_drift", change, error, "change of the steady D since half the time", "J")
    return drift | within_tolerance("D_drift", change, shift, "J")


def _with_sampling_noise_only(whole: xr.Dataset, time: Moment, now: Snapshot) -> Snapshot:
    """The same moment, with only those errors that excuse a gap between bonds.

    An ensemble's spread moves all bonds together. TEBD's envelope in time lies far above its real errors.
    """
    if "current_sampling_error" not in whole:
        if "truncation_error" not in whole or is_steady(whole):
            return now
        is_tebd = whole.truncation_error.notnull()
        for name in ("magnetization", "current"):
            error = whole[f"{name}_error"]
            whole = whole.assign({f"{name}_sampling_error": error.where(~is_tebd, 0 * error)})
    return Snapshot(without_spread(whole), time, like=now)


def _balance(now: Snapshot) -> Variables:
    """By continuity the profile is at rest exactly when every bond between the baths carries the bath's current."""
    ds = now.ds
    directions = now.baths.directions
    current, current_error = now.steady_current
    scale = abs(current).where(current != 0)
    variance = current_error.fillna(0) ** 2

    on_bonds = require(ds, "current")
    gap = abs((on_bonds - _circulation(now, on_bonds)) * directions - current) / scale
    noise = (require(ds, "current_error") ** 2 + variance) ** 0.5 / scale
    noise = noise.where(directions.notnull())
    bonds_agree = (gap - RESOLVED * noise).max("bond") <= STATIONARY
    can_be_judged = (noise.max("bond") <= _TOO_NOISY) & now.has_all_bonds

    bath_noise = (now.bath_error**2 + variance) ** 0.5
    allowed = STATIONARY * scale + RESOLVED * bath_noise + _ROUNDING * now.bath.gamma_per_path
    bath_agrees = abs(now.bath_current - current) <= allowed

    # Beyond the baths nothing may flow either.
    is_beyond = directions.isnull() & ~model.is_ring(ds)
    leak = (abs(on_bonds) - RESOLVED * require(ds, "current_error")).where(is_beyond)
    ends_are_full = ~(leak > STATIONARY * scale).any("bond")

    has_settled = now.baths.nothing_moves | (~now.baths.drive_a_current & is_steady(ds))
    is_at_rest = has_settled & now.bath_current.notnull()
    stationary = (bonds_agree & bath_agrees & ends_are_full & can_be_judged) | is_at_rest
    imbalance = gap.max("bond").where(now.has_all_bonds)
    return {
        "stationary": described(stationary, "all bonds are seen to carry one current", "1"),
        "imbalance": described(imbalance, "largest relative gap between a bond's and the steady current", "1"),
    }


def _all_margins(now: Snapshot) -> xr.DataArray:
    """From 1 to the largest that leaves the longest chain two sites to fit."""
    most_sites = int(now.baths.distance.max()) + 1
    widest = max((most_sites - _FEWEST_TO_FIT) // 2, 1)
    margins = np.arange(1, widest + 1)
    return described(xr.DataArray(margins, {"fit_margin": margins}), "sites left out at each bath", "sites")


@pointwise(DRIVEN, at_a_moment=True)
def steady_state(ds: xr.Dataset, time: Moment, margin: int, now: Snapshot | None = None) -> xr.Dataset:
    """The current j, the gradient, D = −j / gradient and the resistance (s_B1 − s_B2)/j at this moment.

    `now` is that moment's Snapshot, if the caller has it already. `Transport.steady_state` lists all variables.
    """
    if not isinstance(margin, numbers.Integral) or margin < 0:
        raise ResultError(f"margin: expected a whole number of sites from 0, got {margin!r}")
    now = now or Snapshot(ds, time)
    current, current_error = now.steady_current
    chosen = xr.DataArray(margin)
    margins = _all_margins(now)
    may_be_ballistic = _may_be_ballistic(now)
    fitted = _fit(now, chosen, may_be_ballistic)
    by_margin = _fit(now, margins, may_be_ballistic)
    typical = {str(name): require(now.ds, str(name)) for name in now.ds if str(name).startswith("typical_current")}
    variables = (
        measured("current", current, current_error, "steady current", "J")
        | within_tolerance("current", current, now.current_tolerance, "J")
        | fitted
        | _resistance(now)
        | _drift(ds, time, now, fitted, chosen)
        | measured("D_by_margin", by_margin["D"], by_margin["D_error"], "steady D", "J")
        | typical
        | _balance(_with_sampling_noise_only(ds, time, now))
        | {"from_bonds": described(now.from_bonds, "the current is the bonds' mean, not the bath's rate", "1")}
    )
    grid = [dim for dim in now.ds.magnetization.dims if dim != "site"]
    return xr.Dataset(variables, coords={"fit_margin": margins}, attrs={"margin": margin}).transpose(*grid, ...)
