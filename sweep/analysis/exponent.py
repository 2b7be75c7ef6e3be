"""The dynamical exponent z, in Σ ∝ t^(1/z), from the width of a correlator or of a melting domain wall."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import model, susceptibility
from sweep.analysis.closed import closed_diffusion, has_wrapped, variance_of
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
from sweep.analysis.pointwise import pointwise
from sweep.analysis.quench import Wall
from sweep.analysis.times import (
    LEFT_OUT,
    in_time,
    near_a_cut,
    time_derivative,
    window_is_whole,
    window_or_second_half,
)
from sweep.errors import ResultError
from sweep.results.families import CORRELATOR, DRIVEN, lead_of
from sweep.schema.profiles import INITIAL

_FEWEST_TIMES = 4  # two for each half of the window
_SETTLED = 0.01  # the share of z by which the halves may differ
_NO_GROWTH = "the width does not clearly grow, so z has no bound"
_FAMILIES = {"correlator": CORRELATOR, "domain_wall": DRIVEN}


class _Width(NamedTuple):
    """Of what spreads."""

    variance: Callable[[xr.DataArray], xr.DataArray]  # Σ², from the family's leading variable
    undefined: dict[str, xr.DataArray]  # cases for `reasons`
    wrapped: xr.DataArray  # the times at which the chain's size holds it back
    if_wrapped: str


def _width(ds: xr.Dataset, prefix: str) -> _Width:
    if prefix == CORRELATOR:
        undefined = susceptibility.without_spins(ds)
        undefined |= {"on an open chain the source sits at an end, so its width does not give z": ~model.is_ring(ds)}
        advice = "the correlator has wrapped around the ring: take a larger N or an earlier window"
        return _Width(functools.partial(variance_of, ds), undefined, has_wrapped(ds), advice)
    wall = Wall.of(ds)
    undefined = {
        "the start is not a single domain wall": ~wall.exists,
        "a bath acts, so the profile is not the wall's alone": wall.is_disturbed(ds),
    }
    advice = "the wall has melted as far as the chain allows: take a larger N or an earlier window"
    return _Width(wall.variance, undefined, wall.has_reached_ends(ds), advice)


def _family(ds: xr.Dataset, of: str | None) -> str:
    if of is None:
        return DRIVEN if "correlator" not in ds and model.has_own(ds, DRIVEN, INITIAL) else CORRELATOR
    if of not in _FAMILIES:
        raise ResultError(f"of: expected {' or '.join(_FAMILIES)}, got {of!r}")
    return _FAMILIES[of]


def _growth(width: _Width, times: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    """1/z: the slope of the least-squares line through log Σ against log t, at these times."""
    variance = width.variance(values.sel(time=times))
    log_width = variance.copy(data=np.log(variance.where(variance > 0).values)) / 2
    log_time = times.copy(data=np.log(times.values))
    centred = log_time - log_time.mean()
    return (centred * log_width).sum("time", skipna=False) / (centred**2).sum()


def _window(ds: xr.Dataset, time: slice | None) -> tuple[slice, xr.DataArray]:
    """The window, and its times but for t = 0."""
    window = window_or_second_half(in_time(ds), time)
    times = ds.time.sel(time=window) if "time" in ds.dims else ds.time.expand_dims("time")
    times = times[times > 0]
    if len(times) < _FEWEST_TIMES:
        raise ResultError(f"time: an exponent needs a window with at least {_FEWEST_TIMES} times after 0")
    return window, times


def _fitted(ds: xr.Dataset, prefix: str, time: slice | None) -> xr.Dataset:
    name = lead_of(prefix)
    values = require(ds, name)
    window, times = _window(ds, time)
    width = _width(ds, prefix)
    early = times[: len(times) // 2]
    late = times[len(times) // 2 :]
    growth, growth_error = with_error(ds, name, functools.partial(_growth, width, times))
    drift, drift_error = with_error(ds, name, lambda c: 1 / _growth(width, late, c) - 1 / _growth(width, early, c))
    cases = width.undefined | {
        LEFT_OUT: not window_is_whole(ds, window),
        NO_VALUES: values.sel(time=times).isnull().all("site").any("time"),
        width.if_wrapped: width.wrapped.sel(time=times).any("time"),
        _NO_GROWTH: ~(growth > RESOLVED * growth_error.fillna(0) + tolerance(ds, prefix)),
    }
    reason = reasons(growth, ds.get(prefix + "status"), cases)
    z = 1 / growth.where(reason == "")
    drift = drift.where(z.notnull())
    is_drifting = abs(drift) > _SETTLED * z + drift_error.fillna(0)
    caution = reasons(z, None, {"it changes within the window": is_drifting})
    return xr.Dataset(
        measured("z", z, growth_error * z**2, "dynamical exponent", "1")
        | measured("z_drift", drift, drift_error, "change of z from the window's first half to its second", "1")
        | {
            "z_reason": reason,
            "z_caution": described(caution, "why the value may not be the limit", "1"),
            "z_from": described(xr.DataArray(float(times[0])), "first time of the window", "1/J"),
            "z_until": described(xr.DataArray(float(times[-1])), "last time of the window", "1/J"),
        }
    )


def dynamical_exponent(ds: xr.Dataset, time: slice | None, of: str | None = None) -> xr.Dataset:
    """`z` over a window of times, and `z_drift`, its change from the first half of that to the second."""
    prefix = _family(ds, of)
    return pointwise(prefix)(_fitted)(ds, prefix, time)


def _running(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    name = lead_of(prefix)
    require(ds, name)
    width = _width(ds, prefix)

    def slope(values: xr.DataArray) -> xr.DataArray:
        return time_derivative(ds, width.variance(values))

    value, error = with_error(ds, name, lambda values: 2 * width.variance(values) / (ds.time * slope(values)))
    rate, rate_error = with_error(ds, name, slope)
    if prefix == CORRELATOR:
        is_unknown = closed_diffusion(ds).isnull()
    else:
        is_unknown = rate.isnull() | near_a_cut(ds) | misses_oscillations(ds, DRIVEN)
    is_growing = rate > RESOLVED * rate_error.fillna(0) + 2 * tolerance(ds, prefix)
    cases = width.undefined | {
        "D(t) has no value": is_unknown.variable,
        _NO_GROWTH: ~(is_growing & (ds.time > 0)).variable,
    }
    reason = reasons(value, ds.get(prefix + "status"), cases)
    wrapped = described(width.wrapped, "the chain's size holds the width back", "1")
    return curve("z", value, error, reason, "running exponent z(t)", "1").assign_coords(wrapped=wrapped.variable)


def running_exponent(ds: xr.Dataset, of: str | None = None) -> xr.DataArray:
    """z(t) = d log t / d log Σ, with the coordinates `error`, `reason` and `wrapped`."""
    prefix = _family(ds, of)
    return pointwise(prefix)(_running)(ds, prefix)
