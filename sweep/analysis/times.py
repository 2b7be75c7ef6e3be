"""Along time: moments and windows, derivatives, and the times that a selection has left out."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from kernels.support.arrays import Array
from sweep.errors import ResultError
from sweep.results.blocks import with_loaded
from sweep.results.families import DRIVEN, family_of, lead_of, own_times
from sweep.results.origin import Origin
from sweep.schema.tables import STEADY

Moment = float | slice | None
"""One of a result's times, a window to average over, or None for the last time."""

LEFT_OUT = "the selection leaves out times that this needs: select along `time` afterwards"
FINE_DEGREE = 5
CRUDE_DEGREE = 3
"""Of splines. Where these two disagree, the time step is too coarse."""

_FEWEST_FOR_A_SLOPE = 3  # times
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
    """The Clock of the points' sweep, in an analysis that is `pointwise`."""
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
    if not ends.count():
        return np.atleast_1d(ds.time.max())
    return np.unique(ends.values[ends.notnull().values])


def time_name(time: float) -> str:
    """A time as titles and messages print it."""
    return "t → ∞" if np.isinf(time) else f"tJ = {time:g}"


def moment_name(ds: xr.Dataset, prefix: str) -> str:
    """The last time of the family's points, in words."""
    ends = last_times(ds, prefix)
    return "each point's last time" if len(ends) > 1 else time_name(ends[0])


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
    asked = clock(ds)
    before_first = times[0] > 0
    between = np.diff(times) > asked.step * (1 + _SLACK)
    after_last = times[-1] < asked.stop * (1 - _SLACK)
    return np.r_[before_first, between, after_last]


def near_a_cut(ds: xr.Dataset) -> xr.DataArray:
    """Whether each time is so close to missing ones that a spline feels their lack."""
    cuts_within_reach = np.convolve(cuts(ds), np.ones(2 * _REACH))
    is_near = cuts_within_reach[_REACH : _REACH + ds.sizes["time"]] > 0
    return xr.DataArray(is_near, {"time": ds.time.variable})


def time_derivative(ds: xr.Dataset, values: xr.DataArray, degree: int = FINE_DEGREE) -> xr.DataArray:
    """d(values)/dt, from a spline through each unbroken stretch of times."""
    if in_time(ds).sizes.get("time", 0) < _FEWEST_FOR_A_SLOPE:
        raise ResultError("a time derivative needs at least 3 times: select along `time` afterwards")
    times = values.time.values
    time_axis = values.get_axis_num("time")
    data = np.moveaxis(values.fillna(0).values, time_axis, 0)
    slope = np.full(data.shape, np.nan)
    first_after_each_cut = np.flatnonzero(cuts(ds)[1:-1]) + 1
    for stretch in np.split(np.arange(len(times)), first_after_each_cut):
        if len(stretch) < _FEWEST_FOR_A_SLOPE:
            continue
        possible_degree = min(degree, len(stretch) - 1)
        spline = make_interp_spline(times[stretch], data[stretch], k=possible_degree, check_finite=False)
        slope[stretch] = spline(times[stretch], nu=1)
    derivative = values.copy(data=np.moveaxis(slope, 0, time_axis))
    return derivative.where(values.notnull().all("time"))


def _along_time(ds: xr.Dataset) -> xr.Dataset:
    """With the dimension `time`, even if a single one was selected."""
    return ds if "time" in ds.dims else ds.expand_dims("time")


def _window(ds: xr.Dataset, window: slice) -> xr.Dataset:
    ds = _along_time(ds)
    if window.step is None:
        inside = ds.sel(time=window)
        if inside.sizes["time"]:
            return inside
    span = f"{float(ds.time[0]):g} to {float(ds.time[-1]):g}"
    raise ResultError(f"time: expected a window such as slice(30, 50) within the result's times, {span}; got {window}")


def window_is_whole(ds: xr.Dataset, time: Moment) -> bool:
    """Whether the result has all of the sweep's times that this moment names."""
    if not isinstance(time, slice) or is_steady(ds):
        return True
    inside = _window(ds, time)
    is_cut = cuts(inside)
    step = clock(ds).step * (1 - _SLACK)
    starts_late = is_cut[0] and time.start is not None and inside.time[0] - time.start >= step
    has_holes = is_cut[1:-1].any()
    ends_early = is_cut[-1] and time.stop is not None and time.stop - inside.time[-1] >= step
    return not (starts_late or has_holes or ends_early)


def at_time(ds: xr.Dataset, time: Moment, prefix: str = DRIVEN) -> xr.Dataset:
    """The result at one time, or its mean over a window, with this family's observables in memory.

    Fluctuations are averaged like their means. The mean of an `_error` is an upper bound.
    """
    moment = _selected(ds, time)
    unread = [name for name, values in moment.data_vars.variables.items() if values.chunks]
    return with_loaded(moment, [name for name in unread if family_of(name) == prefix]) if unread else moment


def _selected(ds: xr.Dataset, time: Moment) -> xr.Dataset:
    ds = _along_time(ds)
    if isinstance(time, slice):
        inside = _window(ds, time)
        numeric = [name for name, each in inside.items() if "time" in each.dims and each.dtype.kind == "f"]
        return inside.isel(time=-1).assign(inside[numeric].mean("time", skipna=False, keep_attrs=True))
    if time is None:
        return ds.isel(time=-1)
    last = float(ds.time[-1])
    wants_steady_state = time in (STEADY, np.inf)
    if wants_steady_state and np.isinf(last):
        return ds.isel(time=-1)
    if wants_steady_state or is_steady(ds):
        raise ResultError(f"time: {time} is not among the result's times, which end at {time_name(last)}")
    nearest = ds.sel(time=time, method="nearest")
    if not np.isclose(nearest.time, time):
        raise ResultError(f"time: {time:g} is not among the result's times; the nearest is {float(nearest.time):g}")
    return nearest


def window_or_second_half(ds: xr.Dataset, time: slice | None) -> slice:
    """The window that the user has named, or else the second half of the times. An empty one is refused."""
    last = float(np.max(ds.time.values))
    window = slice(last / 2, last) if time is None else time
    if not isinstance(window, slice):
        raise ResultError(f"time: expected a window such as slice(20, 50), got {time!r}")
    _window(ds, window)
    return window


def halfway(ds: xr.Dataset, time: Moment) -> Moment:
    """The same moment at half the time, or None if the Dataset does not have it."""
    times = np.atleast_1d(ds.time.values)
    if np.isinf(times[-1]):
        return None
    if isinstance(time, slice):
        inside = _window(ds, time).time.values
        half = slice(inside[0] / 2, inside[-1] / 2)
        has_times = ((times >= half.start) & (times <= half.stop)).any()
        return half if has_times and window_is_whole(ds, half) else None
    moment = times[-1] if time is None else time
    wanted = moment / 2
    step_before = max(wanted - clock(ds).step * (1 - _SLACK), 0)
    candidates = times[(times > step_before) & (times <= wanted * (1 + _SLACK))]
    return float(candidates[-1]) if len(candidates) else None
