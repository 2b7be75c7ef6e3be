"""Along time: moments and windows, derivatives, and the times that a selection has left out."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from kernels.support.arrays import Array
from sweep.errors import ResultError
from sweep.results.families import lead_of, own_times
from sweep.results.origin import Origin
from sweep.schema.tables import STEADY

Moment = float | slice | None
"""One of a result's times, a window to average over, or None for the last time."""

LEFT_OUT = "the selection leaves out times that this needs: select along `time` afterwards"
_REACH = 3  # times beside a cut, within which a spline differs from the one through the whole series
_SLACK = 1e-6


OWN_CLOCK = "own_clock"
"""The attribute in which `pointwise` tells an analysis the family and the Clock of its points."""


class Clock(NamedTuple):
    """The times that a sweep asked for."""

    step: float
    stop: float

    @classmethod
    def of(cls, origin: Origin, times: Array) -> "Clock":
        """What the origin does not tell is judged from the times that are there."""
        if np.isinf(times[-1]):
            return cls(np.inf, np.inf)
        usual_step = float(np.median(np.diff(times))) if len(times) > 1 else np.inf
        stop = None if origin.is_steady else origin.stop
        return cls(origin.step or usual_step, float(stop or times[-1]))


def clock(ds: xr.Dataset) -> Clock:
    """That of the points' sweep, in an analysis that is `pointwise`."""
    if OWN_CLOCK in ds.attrs:
        return ds.attrs[OWN_CLOCK][1]
    return Clock.of(Origin.guess(ds), np.atleast_1d(ds.time.values))


def is_steady(ds: xr.Dataset) -> bool:
    """Whether its one time is t → ∞."""
    return bool(np.isinf(ds.time).all())


def last_times(ds: xr.Dataset, prefix: str) -> Array:
    """The distinct times at which the family's points end, in order."""
    has_time = own_times(ds[lead_of(prefix)])
    ends = ds.time.where(has_time).max("time") if "time" in ds.dims else ds.time
    return np.unique(ends.values[ends.notnull().values]) if ends.count() else np.atleast_1d(ds.time.max())


def time_name(time: float) -> str:
    return "t → ∞" if np.isinf(time) else f"tJ = {time:g}"


def moment_name(ds: xr.Dataset, prefix: str) -> str:
    """Of the last time of the family's points."""
    first, *others = last_times(ds, prefix)
    return "each point's last time" if others else time_name(first)


def in_time(ds: xr.Dataset) -> xr.Dataset:
    """The result without t → ∞, which a join may have beside its time series."""
    if is_steady(ds):
        raise ResultError("this needs a time series, and the result has only the steady state: give time.stop a number")
    return ds.isel(time=np.isfinite(ds.time.values)) if np.isinf(ds.time).any() else ds


def cuts(ds: xr.Dataset) -> Array:
    """Whether the sweep has times that are missing here: before each of these times, and after the last."""
    if is_steady(ds):
        return np.zeros(2, bool)
    times = np.atleast_1d(ds.time.values)
    step, stop = clock(ds)
    return np.r_[times[0] > 0, np.diff(times) > step * (1 + _SLACK), times[-1] < stop * (1 - _SLACK)]


def near_a_cut(ds: xr.Dataset) -> xr.DataArray:
    near = np.convolve(cuts(ds), np.ones(2 * _REACH))[_REACH : _REACH + ds.sizes["time"]] > 0
    return xr.DataArray(near, {"time": ds.time.variable})


def time_derivative(ds: xr.Dataset, values: xr.DataArray, degree: int = 5) -> xr.DataArray:
    """From a spline through each unbroken stretch."""
    if in_time(ds).sizes.get("time", 0) < 3:
        raise ResultError("a time derivative needs at least 3 times: select along `time` afterwards")
    times = values.time.values
    data = np.moveaxis(values.fillna(0).values, values.get_axis_num("time"), 0)
    slope = np.full(data.shape, np.nan)
    for stretch in np.split(np.arange(len(times)), np.flatnonzero(cuts(ds)[1:-1]) + 1):
        if len(stretch) >= 3:
            spline = make_interp_spline(
                times[stretch], data[stretch], k=min(degree, len(stretch) - 1), check_finite=False
            )
            slope[stretch] = spline(times[stretch], nu=1)
    return values.copy(data=np.moveaxis(slope, 0, values.get_axis_num("time"))).where(values.notnull().all("time"))


def _window(ds: xr.Dataset, window: slice) -> xr.Dataset:
    if window.step is not None or not (inside := ds.sel(time=window)).sizes["time"]:
        span = f"{float(ds.time[0]):g} to {float(ds.time[-1]):g}"
        raise ResultError(
            f"time: expected a window such as slice(30, 50) within the result's times, {span}; got {window}"
        )
    return inside


def window_is_whole(ds: xr.Dataset, time: Moment) -> bool:
    """Whether it has all of the sweep's times that it names."""
    if not isinstance(time, slice) or is_steady(ds):
        return True
    inside = _window(ds if "time" in ds.dims else ds.expand_dims("time"), time)
    before, *within, after = cuts(inside)
    step = clock(ds).step * (1 - _SLACK)
    starts_late = before and time.start is not None and inside.time[0] - time.start >= step
    ends_early = after and time.stop is not None and time.stop - inside.time[-1] >= step
    return not (starts_late or any(within) or ends_early)


def at_time(ds: xr.Dataset, time: Moment) -> xr.Dataset:
    """Over a window, fluctuations are averaged like their means. The mean of an `_error` is an upper bound."""
    ds = ds if "time" in ds.dims else ds.expand_dims("time")
    if isinstance(time, slice):
        inside = _window(ds, time)
        numeric = [name for name, each in inside.items() if "time" in each.dims and each.dtype.kind == "f"]
        return inside.isel(time=-1).assign(inside[numeric].mean("time", skipna=False, keep_attrs=True))
    if time in (STEADY, np.inf) or is_steady(ds):
        if time not in (None, STEADY, np.inf) or not np.isinf(ds.time[-1]):
            raise ResultError(
                f"time: {time} is not among the result's times, which end at {time_name(float(ds.time[-1]))}"
            )
        return ds.isel(time=-1)
    nearest = ds.isel(time=-1) if time is None else ds.sel(time=time, method="nearest")
    if time is not None and not np.isclose(nearest.time, time):
        raise ResultError(f"time: {time:g} is not among the result's times; the nearest is {float(nearest.time):g}")
    return nearest


def halfway(ds: xr.Dataset, time: Moment) -> Moment:
    """The same moment at half the time, or None if the Dataset does not have it."""
    times = np.atleast_1d(ds.time.values)
    step = clock(ds).step
    if np.isinf(times[-1]):
        return None
    if isinstance(time, slice):
        inside = _window(ds if "time" in ds.dims else ds.expand_dims("time"), time).time.values
        half = slice(inside[0] / 2, inside[-1] / 2)
        return half if ((times >= half.start) & (times <= half.stop)).any() and window_is_whole(ds, half) else None
    wanted = (times[-1] if time is None else time) / 2
    earlier = times[(times <= wanted * (1 + _SLACK)) & (times > max(wanted - step * (1 - _SLACK), 0))]
    return float(earlier[-1]) if len(earlier) else None
