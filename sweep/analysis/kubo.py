"""Linear response, from the correlator C(t) of a total current: D(t), the conductivity and the Drude weight."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import BSpline

from kernels.observables import FLOWS, SPIN_FLOW, Flow
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from sweep.analysis import model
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
from sweep.analysis.labels import label
from sweep.analysis.pointwise import for_each_flow
from sweep.analysis.susceptibility import Susceptibility
from sweep.analysis.tapers import taper_named
from sweep.analysis.times import (
    CRUDE_DEGREE,
    LEFT_OUT,
    cuts,
    in_time,
    near_a_cut,
    window_is_whole,
    window_or_second_half,
)
from sweep.errors import ResultError

_TOO_COARSE = "the time step is too coarse for the integral"
_FLAT = 0.1  # the largest relative change between a plateau's two halves
_REVIVALS = 2.0  # times N; until then a ring's fronts have not mixed, and its plateaus are false
_FALSE_PLATEAU = 0.25  # the share by which they then miss the Drude weight, at N = 8 to 12
_SPLIT_PLATEAU = 0.5  # the same where it may lie anywhere below
_FELT = 5.0  # the phase Δt from which the interaction has acted
_COARSE = 0.01  # the share of D by which splines of two degrees may differ
_SMALL_D = 0.1  # added to D for that comparison, which would fail wherever D crosses 0
_FEWEST_TO_INTEGRATE = 3  # times
_FEWEST_IN_A_PLATEAU = 4
_RING_SITES_PER_TIME = 2  # two fronts run at about J each, until they meet
_OPEN_SITES_PER_TIME = 10  # by then the ends have taken a tenth of the current
_POINTS_PER_LINE = 4  # default frequencies in each π/window, which is what the window resolves
_HIGHEST_FREQUENCY = 100  # of the default ones
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_CONDUCTIVITIES = {"spin": ("Re σ(ω) / β", "J"), "energy": ("Re κ(ω) / β²", "J^3")}


def flow_named(of: str) -> Flow:
    if not isinstance(of, str) or of not in FLOWS:
        raise ResultError(f"of: expected {' or '.join(FLOWS)}, got {of!r}")
    return FLOWS[of]


def _series(ds: xr.Dataset, flow: Flow) -> Array:
    """The times of a result that can be integrated."""
    require(ds, flow.correlator.name)
    if in_time(ds).sizes.get("time", 0) < _FEWEST_TO_INTEGRATE:
        raise ResultError("an integral needs at least 3 times: select along `time` afterwards")
    return ds.time.values


def _splined(
    ds: xr.Dataset, flow: Flow, values: xr.DataArray, dim: str, of_spline: Callable[[BSpline], Array], degree: int
) -> xr.DataArray:
    """A linear function of the spline through the values. Without dephasing C is even, which steadies its start."""

    times = ds.time.values

    def through_spline(parity: int) -> xr.DataArray:
        def applied(data: Array) -> Array:
            by_time = np.moveaxis(np.nan_to_num(data), -1, 0)
            return np.moveaxis(of_spline(spline(times, by_time, parity, degree)), 0, -1)

        return xr.apply_ufunc(applied, values, input_core_dims=[["time"]], output_core_dims=[[dim]])

    plain = through_spline(parity=0)
    mirrored = through_spline(parity=1) if times[0] == 0 else plain
    is_even = model.dephasing_rate(ds, flow.family) == 0
    return mirrored.where(is_even, plain).where(values.notnull().all("time"))


def integral(ds: xr.Dataset, flow: Flow, values: xr.DataArray, degree: int = DEGREE) -> xr.DataArray:
    """The integral from 0 to each time, of a spline of this degree through the values."""

    def from_zero(curve: BSpline) -> Array:
        area = curve.antiderivative()(ds.time.values)
        return area - area[0]

    return _splined(ds, flow, values, "time", from_zero, degree)


def quadrature_error(ds: xr.Dataset, flow: Flow) -> xr.DataArray:
    """How far the spline may move the integral. With dephasing C has a kink at t = 0, and no mirror image to help."""
    values = require(ds, flow.correlator.name)
    is_dephased = model.dephasing_rate(ds, flow.family) > 0
    if not is_dephased.any():
        return xr.zeros_like(values)
    return abs(integral(ds, flow, values, CRUDE_DEGREE) - integral(ds, flow, values)).where(is_dephased, 0)


def finite_size_time(ds: xr.Dataset, flow: Flow) -> xr.DataArray:
    """The time from which the chain's size may matter: N/2 on a ring, N/10 on an open chain, and ∞ on the infinite.

    It is 0 in a chain that is short for its β.
    """
    time = label(ds, "N") / xr.where(model.is_ring(ds), _RING_SITES_PER_TIME, _OPEN_SITES_PER_TIME)
    time = (time / model.speed(ds, flow.family)).where(~model.is_too_cold(ds, flow.family), 0)
    return time.where(~model.is_infinite(ds, flow.family), np.inf)


def _integrated(ds: xr.Dataset, flow: Flow) -> tuple[xr.DataArray, xr.DataArray, dict[str, xr.DataArray]]:
    """D(t), its error, and the cases in which the times do not allow an integral."""
    name = flow.correlator.name
    divided = Susceptibility.of(ds, flow).dividing(ds, name)
    value, error = with_error(divided, name, functools.partial(integral, ds, flow))
    cruder = integral(ds, flow, require(divided, name), CRUDE_DEGREE)
    disagrees = abs(cruder - value) > _COARSE * (abs(value) + _SMALL_D) + error.fillna(0)
    is_past_a_cut = xr.DataArray(cuts(ds)[:-1].cumsum() > 0, {"time": ds.time.values})
    cases = {
        LEFT_OUT: near_a_cut(ds) | is_past_a_cut,
        NO_VALUES: require(ds, name).isnull().any("time"),
        _TOO_COARSE: disagrees | misses_oscillations(ds, flow.family),
    }
    return value, (error**2 + quadrature_error(divided, flow) ** 2) ** 0.5, cases


@for_each_flow
def kubo(ds: xr.Dataset, flow: Flow) -> xr.DataArray:
    """D(t) = ∫₀ᵗ C dτ / χ, with the coordinates `error`, `reason` and `wrapped`, and those of `drude_weight`."""
    _series(ds, flow)  # refuses too few times
    value, error, cases = _integrated(ds, flow)
    cases = Susceptibility.of(ds, flow).cases | cases
    long_name = "Kubo's D(t)" if flow == SPIN_FLOW else f"Kubo's D(t) of the {flow.name}"
    result = curve("D", value, error, reasons(value, ds.get(flow.family + "status"), cases), long_name, "J")
    is_wrapped = (result.time > finite_size_time(ds, flow)).broadcast_like(result)
    wrapped = described(is_wrapped, "the chain's size may matter", "1")
    plateau = {name: each.variable for name, each in drude_weight(ds, flow, None).items()}
    return result.assign_coords({"wrapped": wrapped.variable, **plateau})


def _halves(times: Array) -> tuple[slice, slice]:
    """The earlier and the later half of these times. A single time is both."""
    if len(times) == 1:
        only = slice(times[0], times[0])
        return only, only
    early, late = np.array_split(times, 2)
    return slice(early[0], early[-1]), slice(late[0], late[-1])


def _false_share(ds: xr.Dataset, flow: Flow, start: float) -> xr.DataArray:
    """The share of its height by which a plateau from this time on may miss the Drude weight."""
    own_start = start * model.speed(ds, flow.family)
    is_early = (own_start < _REVIVALS * label(ds, "N")) & ~model.is_infinite(ds, flow.family)
    # A term that lifts degeneracies by little acts only after the window, and may then remove the whole weight.
    is_perturbed = ~model.is_plain_xxz(ds, flow.family)
    is_nearly_free = abs(model.anisotropy(ds, flow.family)) * start < _FELT
    share = xr.where(is_early, _FALSE_PLATEAU, 0.0)
    return xr.where(is_perturbed | is_nearly_free, _SPLIT_PLATEAU, share)


@for_each_flow
def drude_weight(ds: xr.Dataset, flow: Flow, time: slice | None) -> xr.Dataset:
    """The `drude_weight`, lim (1/T) ∫₀ᵀ C dt, and the `plateau`, which is the mean of C over the window `time`.

    The plateau stands in for the weight where the result lacks the exact one, or if a window is named.
    """
    _series(ds, flow)  # refuses too few times
    name = flow.correlator.name
    limit = flow.limit.name
    units = flow.correlator.units
    window = window_or_second_half(ds, time)
    inside = ds.time.sel(time=window).values
    early, late = _halves(inside)
    height, error = with_error(ds, name, lambda c: c.sel(time=window).mean("time", skipna=False))
    change, noise = with_error(ds, name, lambda c: c.sel(time=late).mean("time") - c.sel(time=early).mean("time"))
    ripple = require(ds, name).sel(time=window).std("time")

    slack = tolerance(ds, flow.family)
    allowed_change = _FLAT * abs(height) + RESOLVED * noise.fillna(0) + slack
    allowed_ripple = abs(height) + RESOLVED * require(ds, f"{name}_error").max("time") + slack
    cases = {
        LEFT_OUT: not window_is_whole(ds, window),
        f"a plateau needs at least {_FEWEST_IN_A_PLATEAU} times": len(inside) < _FEWEST_IN_A_PLATEAU,
        "the correlator is still changing, so there is no plateau": abs(change) > allowed_change,
        "the correlator oscillates by more than its height": ripple > allowed_ripple,
    }
    reason = reasons(height, ds.get(f"{name}_status"), cases)
    height = height.where(reason == "")
    height_error = (error**2 + change**2 / 4) ** 0.5

    unsettled = (2 * change) ** 2 + ripple**2 / 4 + (_false_share(ds, flow, inside[0]) * height) ** 2
    weight = height
    weight_error = (error**2 + unsettled + slack**2) ** 0.5
    is_exact = xr.zeros_like(height, bool)
    if time is None and limit in ds:
        is_exact = require(ds, limit).notnull()
        weight = weight.where(~is_exact, require(ds, limit))
        weight_error = weight_error.where(~is_exact, require(ds, f"{limit}_error"))
    cautions = {
        "from a window of times": ~is_exact,
        "the chain is short for this β": model.is_too_cold(ds, flow.family),
    }
    caution = reasons(weight, None, {text: weight.notnull() & holds for text, holds in cautions.items()})
    return xr.Dataset(
        measured("drude_weight", weight, weight_error, "Drude weight", units)
        | {
            "drude_weight_reason": reason.where(~is_exact, ""),
            "drude_from": described(xr.DataArray(inside[0]), "first time of the plateau", "1/J"),
            "drude_until": described(xr.DataArray(inside[-1]), "last time of the plateau", "1/J"),
            "drude_weight_caution": described(caution, "why the value may not be the limit", "1"),
            "drude_is_exact": described(is_exact, "the Drude weight is the mean over all times, not a plateau", "1"),
        }
        | measured("plateau", height, height_error, "height of the plateau", units)
    )


def _quadrature(window: float, step: float) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights for ∫ from 0 to `window`, in equal pieces no longer than `step`."""
    pieces = math.ceil(window / step)
    edges = np.linspace(0, window, pieces + 1)
    length = edges[1]
    nodes = edges[:-1, None] + length * (_NODES + 1) / 2
    weights = np.tile(length * _WEIGHTS / 2, pieces)
    return nodes.ravel(), weights


@for_each_flow
def conductivity(
    ds: xr.Dataset, flow: Flow, window: float | None, frequency: Sequence[float] | None, taper: str | None
) -> xr.DataArray:
    """∫₀ᵀ w(t/T) C(t) cos ωt dt along `frequency`, times tanh(βω/2) / (βω/2). T is the `window`, and w the `taper`."""
    name = flow.correlator.name
    fade = taper_named(taper)
    times = _series(ds, flow)
    window = float(times[-1]) if window is None else window
    if not isinstance(window, numbers.Real) or not 0 < window <= times[-1]:
        raise ResultError(f"window: expected the time at which the integral ends, up to {times[-1]:g}; got {window!r}")
    step = float(np.median(np.diff(times)))
    nyquist = np.pi / step
    if frequency is None:
        omega = np.arange(0, min(nyquist, _HIGHEST_FREQUENCY), np.pi / (_POINTS_PER_LINE * window))
    else:
        omega = np.atleast_1d(np.asarray(frequency, float))
    nodes, weights = _quadrature(window, step)
    weights = weights * fade(nodes / window)

    def transform(curve: BSpline) -> Array:
        values = curve(nodes)
        return np.array([np.tensordot(weights * np.cos(each * nodes), values, 1) for each in omega])

    value, error = with_error(ds, name, lambda c: _splined(ds, flow, c, "frequency", transform, DEGREE))
    omegas = xr.DataArray(omega, dims="frequency", attrs={"long_name": "frequency ω", "units": "J"})
    # What spoils the integral of C at any time in the window spoils its transform.
    inside = ds.time.reset_coords(drop=True) <= window + step / 2
    cases = {text: (holds & inside).any("time") for text, holds in _integrated(ds, flow)[2].items()}
    cases[LEFT_OUT] = cases[LEFT_OUT] | (times[0] > 0)
    cases["the time step cannot resolve this frequency"] = abs(omegas) > nyquist
    reason = reasons(value, ds.get(f"{name}_status"), cases)
    half = label(ds, "beta") * omegas.drop_attrs() / 2
    balance = (half.copy(data=np.tanh(half.values)) / half.where(half != 0)).fillna(1)  # of absorption and emission
    result = curve("conductivity", value * balance, error * balance, reason, *_CONDUCTIVITIES[flow.name])
    result = result.assign_coords(frequency=omegas).assign_attrs(window=window)
    return result if taper is None else result.assign_attrs(taper=taper)
