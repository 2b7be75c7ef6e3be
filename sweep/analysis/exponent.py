"""The dynamical exponent z, in Σ ∝ t^(1/z)."""

import functools

import numpy as np
import xarray as xr

from sweep.analysis import model
from sweep.analysis.closed import closed_diffusion, has_wrapped, spreading, variance_of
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
from sweep.analysis.pointwise import pointwise
from sweep.analysis.times import LEFT_OUT, in_time, window_is_whole, window_or_second_half
from sweep.errors import ResultError
from sweep.results.families import CORRELATOR

_FEWEST_TIMES = 4  # two for each half of the window
_SETTLED = 0.01  # the share of z by which the halves may differ
_AT_AN_END = "on an open chain the source sits at an end, so its width does not give z"
_NO_GROWTH = "the width does not clearly grow, so z has no bound"


def _growth(ds: xr.Dataset, times: xr.DataArray, correlator: xr.DataArray) -> xr.DataArray:
    """1/z: the slope of the least-squares line through log Σ against log t, at these times."""
    variance = variance_of(ds, correlator.sel(time=times))
    log_width = variance.copy(data=np.log(variance.where(variance > 0).values)) / 2
    log_time = times.copy(data=np.log(times.values))
    centred = log_time - log_time.mean()
    return (centred * log_width).sum("time", skipna=False) / (centred**2).sum()


def _window(ds: xr.Dataset, time: slice | None) -> tuple[slice, xr.DataArray]:
    """The window, and its times but for t = 0."""
    require(ds, "correlator")
    window = window_or_second_half(in_time(ds), time)
    times = ds.time.sel(time=window) if "time" in ds.dims else ds.time.expand_dims("time")
    times = times[times > 0]
    if len(times) < _FEWEST_TIMES:
        raise ResultError(f"time: an exponent needs a window with at least {_FEWEST_TIMES} times after 0")
    return window, times


@pointwise(CORRELATOR)
def dynamical_exponent(ds: xr.Dataset, time: slice | None) -> xr.Dataset:
    """`z` over a window of times, and `z_drift`, its change from the first half of that to the second."""
    window, times = _window(ds, time)
    early = times[: len(times) // 2]
    late = times[len(times) // 2 :]
    growth, growth_error = with_error(ds, "correlator", functools.partial(_growth, ds, times))
    drift, drift_error = with_error(ds, "correlator", lambda c: 1 / _growth(ds, late, c) - 1 / _growth(ds, early, c))
    cases = {
        _AT_AN_END: ~model.is_ring(ds),
        LEFT_OUT: not window_is_whole(ds, window),
        NO_VALUES: require(ds, "correlator").sel(time=times).isnull().all("site").any("time"),
        "the correlator has wrapped around the ring: take a larger N or an earlier window": (
            has_wrapped(ds).sel(time=times).any("time")
        ),
        _NO_GROWTH: ~(growth > RESOLVED * growth_error.fillna(0) + tolerance(ds, CORRELATOR)),
    }
    reason = reasons(growth, ds.get("correlator_status"), cases)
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


@pointwise(CORRELATOR)
def running_exponent(ds: xr.Dataset) -> xr.DataArray:
    """z(t) = Σ² / (t D(t)), with the coordinates `error`, `reason` and `wrapped`."""
    constant = closed_diffusion(ds)
    value, error = with_error(ds, "correlator", lambda c: variance_of(ds, c) / (ds.time * spreading(ds, c)))
    is_growing = constant > RESOLVED * constant.error.fillna(0) + tolerance(ds, CORRELATOR)
    cases = {
        _AT_AN_END: ~model.is_ring(ds),
        "D(t) has no value": constant.isnull().variable,
        _NO_GROWTH: ~(is_growing & (ds.time > 0)).variable,
    }
    reason = reasons(value, ds.get("correlator_status"), cases)
    return curve("z", value, error, reason, "running exponent z(t)", "1").assign_coords(
        wrapped=constant.wrapped.variable
    )
