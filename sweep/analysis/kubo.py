"""Linear response, from the current correlator C(t): D(t), the conductivity and the Drude weight."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import BSpline

from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from sweep.analysis.common import (
    NO_VALUES,
    RESOLVED,
    curve,
    described,
    measured,
    reasons,
    require,
    tolerance,
    with_error,
)
from sweep.analysis.frequencies import misses_oscillations
from sweep.analysis.labels import is_ring, label
from sweep.analysis.pointwise import pointwise
from sweep.analysis.tapers import taper_named
from sweep.analysis.times import LEFT_OUT, at_time, cuts, in_time, near_a_cut, window_is_whole
from sweep.errors import ResultError
from sweep.results.families import CURRENT_CORRELATOR

NAME = "current_correlator"
LIMIT = "current_correlator_limit"
_TOO_COARSE = "the time step is too coarse for the integral"
_FLAT = 0.1  # the largest relative change between a plateau's two halves
_REVIVALS = 2.0  # times N; until then a ring's fronts have not mixed, and its plateaus are false
_FALSE_PLATEAU = 0.25  # the share by which they then miss the Drude weight, at N = 8 to 12
_SPLIT_PLATEAU = 0.5  # the same where it may lie anywhere below
_FELT = 5.0  # the phase Δt from which the interaction has acted
_COARSE = 0.01  # share of D
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _series(ds: xr.Dataset) -> Array:
    """The times of a result that can be integrated."""
    require(ds, NAME)
    if in_time(ds).sizes.get("time", 0) < 3:
        raise ResultError("an integral needs at least 3 times: select along `time` afterwards")
    return ds.time.values


def _splined(
    ds: xr.Dataset, values: xr.DataArray, dim: str, of_spline: Callable[[BSpline], Array], degree: int
) -> xr.DataArray:
    """A linear function of the spline through the values. Without dephasing C is even, which steadies its start."""

    def applied(data: Array, parity: int) -> Array:
        curve = spline(ds.time.values, np.moveaxis(np.nan_to_num(data), -1, 0), parity * int(ds.time[0] == 0), degree)
        return np.moveaxis(of_spline(curve), 0, -1)

    plain, even = (
        xr.apply_ufunc(applied, values, parity, input_core_dims=[["time"], []], output_core_dims=[[dim]])
        for parity in (0, 1)
    )
    return even.where(label(ds, "dephasing") == 0, plain).where(values.notnull().all("time"))


def integral(ds: xr.Dataset, values: xr.DataArray, degree: int = DEGREE) -> xr.DataArray:
    def from_zero(curve: BSpline) -> Array:
        area = curve.antiderivative()(ds.time.values)
        return area - area[0]

    return 4 * _splined(ds, values, "time", from_zero, degree)


def _is_too_coarse(ds: xr.Dataset, value: xr.DataArray, error: xr.DataArray) -> xr.DataArray:
    cruder = integral(ds, require(ds, NAME), 3)
    disagrees = abs(cruder - value) > _COARSE * (abs(value) + 0.1) + error.fillna(0)
    return disagrees | misses_oscillations(ds, CURRENT_CORRELATOR)


def finite_size_time(ds: xr.Dataset) -> xr.DataArray:
    """Signals run at about J. Until this time they have not met around a ring, nor have an open chain's ends taken a
    tenth of the current."""
    return label(ds, "N") / xr.where(is_ring(ds), 2, 10)


@pointwise(CURRENT_CORRELATOR)
def kubo(ds: xr.Dataset) -> xr.DataArray:
    times = _series(ds)
    value, error = with_error(ds, NAME, functools.partial(integral, ds))
    cases = {
        LEFT_OUT: near_a_cut(ds) | xr.DataArray(cuts(ds)[:-1].cumsum() > 0, {"time": times}),
        NO_VALUES: value.isnull(),
        _TOO_COARSE: _is_too_coarse(ds, value, error),
    }
    result = curve("D", value, error, reasons(value, ds.get(f"{NAME}_status"), cases), "Kubo's D(t)", "J")
    wrapped = described((result.time > finite_size_time(ds)).broadcast_like(result), "the chain's size may matter", "1")
    plateau = {name: each.variable for name, each in drude_weight(ds, None).items()}
    return result.assign_coords({"wrapped": wrapped.variable, **plateau})


@pointwise(CURRENT_CORRELATOR)
def drude_weight(ds: xr.Dataset, time: slice | None) -> xr.Dataset:
    times = _series(ds)
    window = slice(times[-1] / 2, times[-1]) if time is None else time
    if not isinstance(window, slice):
        raise ResultError(f"time: expected a window such as slice(20, 50), got {time!r}")
    at_time(ds[[NAME]], window)  # refuses an empty one
    inside = ds.time.sel(time=window).values
    early, late = (slice(half[0], half[-1]) for half in np.array_split(np.resize(inside, max(len(inside), 2)), 2))
    height, error = with_error(ds, NAME, lambda c: c.sel(time=window).mean("time", skipna=False))
    change, noise = with_error(ds, NAME, lambda c: c.sel(time=late).mean("time") - c.sel(time=early).mean("time"))
    ripple = require(ds, NAME).sel(time=window).std("time")
    allowed = _FLAT * abs(height) + RESOLVED * noise.fillna(0) + tolerance(ds, CURRENT_CORRELATOR)
    cases = {
        LEFT_OUT: not window_is_whole(ds, window),
        "a plateau needs at least 4 times": len(inside) < 4,
        "the correlator is still changing, so there is no plateau": abs(change) > allowed,
        "the correlator oscillates by more than its height": ripple
        > abs(height) + RESOLVED * require(ds, f"{NAME}_error").max("time") + tolerance(ds, CURRENT_CORRELATOR),
    }
    reason = reasons(height, ds.get(f"{NAME}_status"), cases)
    height = height.where(reason == "")
    is_early = inside[0] < _REVIVALS * label(ds, "N")
    # A term that lifts degeneracies by little acts only after the window, and may then remove the whole weight.
    is_perturbed = (label(ds, "delta2") != 0) | (label(ds, "field") != 0)
    is_nearly_free = abs(label(ds, "delta")) * inside[0] < _FELT
    false_share = xr.where(is_perturbed | is_nearly_free, _SPLIT_PLATEAU, _FALSE_PLATEAU * is_early)
    unsettled = (2 * change) ** 2 + ripple**2 / 4 + (false_share * height) ** 2
    weight = height
    weight_error = (error**2 + unsettled + tolerance(ds, CURRENT_CORRELATOR) ** 2) ** 0.5
    is_exact = xr.zeros_like(height, bool)
    if time is None and LIMIT in ds:
        is_exact = require(ds, LIMIT).notnull()
        weight = weight.where(~is_exact, require(ds, LIMIT))
        weight_error = weight_error.where(~is_exact, require(ds, f"{LIMIT}_error"))
    caution = reasons(weight, None, {"from a window of times": weight.notnull() & ~is_exact})
    return xr.Dataset(
        measured("drude_weight", weight, weight_error, "Drude weight", "J^2")
        | {
            "drude_weight_reason": reason.where(~is_exact, ""),
            "drude_from": described(xr.DataArray(inside[0]), "first time of the plateau", "1/J"),
            "drude_until": described(xr.DataArray(inside[-1]), "last time of the plateau", "1/J"),
            "drude_weight_caution": described(caution, "why the value may not be the limit", "1"),
            "drude_is_exact": described(is_exact, "the Drude weight is the mean over all times, not a plateau", "1"),
        }
        | measured("plateau", height, (error**2 + change**2 / 4) ** 0.5, "height of the plateau", "J^2")
    )


@pointwise(CURRENT_CORRELATOR)
def conductivity(
    ds: xr.Dataset, window: float | None, frequency: Sequence[float] | None, taper: str | None
) -> xr.DataArray:
    fade = taper_named(taper)
    times = _series(ds)
    window = float(times[-1]) if window is None else window
    if not isinstance(window, numbers.Real) or not 0 < window <= times[-1]:
        raise ResultError(f"window: expected the time at which the integral ends, up to {times[-1]:g}; got {window!r}")
    step = float(np.median(np.diff(times)))
    if frequency is None:  # four points for each that the window resolves
        omega = np.arange(0, min(np.pi / step, 100), np.pi / (4 * window))
    else:
        omega = np.atleast_1d(np.asarray(frequency, float))
    edges = np.linspace(0, window, math.ceil(window / step) + 1)
    nodes = (edges[:-1, None] + edges[1] * (_NODES + 1) / 2).ravel()
    weights = np.tile(edges[1] * _WEIGHTS / 2, len(edges) - 1) * fade(nodes / window)

    def transform(curve: BSpline) -> Array:
        values = curve(nodes)
        return np.array([np.tensordot(weights * np.cos(each * nodes), values, 1) for each in omega])

    value, error = with_error(ds, NAME, lambda c: _splined(ds, c, "frequency", transform, DEGREE))
    omegas = xr.DataArray(omega, dims="frequency", attrs={"long_name": "frequency ω", "units": "J"})
    why = kubo(ds).reason.sel(time=slice(0, window + step / 2)).reset_coords(drop=True)
    cases = {text: (why == text).any("time") for text in (LEFT_OUT, NO_VALUES, _TOO_COARSE)}
    cases[LEFT_OUT] = cases[LEFT_OUT] | (times[0] > 0)
    cases["the time step cannot resolve this frequency"] = abs(omegas) > np.pi / step
    reason = reasons(value, ds.get(f"{NAME}_status"), cases)
    result = curve("conductivity", value, error, reason, "Re σ(ω) / β", "J")
    result = result.assign_coords(frequency=omegas).assign_attrs(window=window)
    return result if taper is None else result.assign_attrs(taper=taper)
