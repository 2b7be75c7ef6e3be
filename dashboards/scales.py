"""Linear or logarithmic axes, as the data call for them. A scale that is chosen here hides no point."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Transform

_WIDE_SPAN = 20  # the largest value over the smallest
_LOW_PART = 1 / 4  # of a linear axis
_SPAN_OF_A_LAW = 4  # along N, where the question is which power law or exponential the values follow
_STEEPEST_POWER = 4  # of N; what falls faster is taken for an exponential
_FEW_OCTAVES = 16  # up to this span of sizes, there is room for ticks between the powers of 2
_DECADE_TICKS = {"x": 5, "y": 9}  # about; side by side, their labels need more room
_DECADES_TO_A_STRIP = 4  # the linear strip of a symlog axis grows by a decade's length for every so many

# The magnitudes on each scale that was chosen here. One that the caller sets has a new transform, so is not listed.
_CHOSEN: WeakKeyDictionary[Transform, np.ndarray] = WeakKeyDictionary()


def _span(positive: np.ndarray) -> float:
    return float(positive.max() / positive.min()) if positive.size else 1.0


def is_crowded(positive: np.ndarray) -> bool:
    """Whether a linear axis would press half of these values against zero."""
    if _span(positive) <= _WIDE_SPAN:
        return False
    return bool(np.mean(positive < _LOW_PART * positive.max()) >= 1 / 2)


def _lowest_decade(magnitudes: np.ndarray) -> float:
    least = magnitudes.min()
    return float(min(least, 10 ** np.floor(np.log10(least))))  # rounding can lift the power above it


def _fits_a_logarithm(values: np.ndarray, magnitudes: np.ndarray) -> bool:
    return bool(np.nanmin(values) >= _lowest_decade(magnitudes))


def _sharing(ax: Axes, name: str) -> list[Axes]:
    """With `ax` itself. Here and below, `name` is "x" or "y"."""
    shared = ax.get_shared_x_axes() if name == "x" else ax.get_shared_y_axes()
    return list(shared.get_siblings(ax))


def _axis(ax: Axes, name: str) -> Axis:
    return ax.xaxis if name == "x" else ax.yaxis


def _set_scale(ax: Axes, name: str, scale: str, **options: float) -> None:
    setter = ax.set_xscale if name == "x" else ax.set_yscale
    setter(scale, **options)


def _has_limits(ax: Axes, name: str) -> bool:
    return not (ax.get_autoscalex_on() if name == "x" else ax.get_autoscaley_on())


def _has_ticks(ax: Axes, name: str) -> bool:
    return isinstance(_axis(ax, name).get_major_locator(), FixedLocator)


def _asks_for_linear(keywords: Mapping[str, Any], name: str) -> bool:
    """Whether the caller's limits or ticks are made for a linear axis."""
    limits = [limit for limit in np.atleast_1d(keywords.get(f"{name}lim", [])) if limit is not None]
    ticks = np.asarray(keywords.get(f"{name}ticks", []))
    if any(place <= 0 for place in [*limits, *ticks]):
        return True
    steps = np.diff(ticks)
    return steps.size > 1 and bool(np.allclose(steps, steps[0], atol=0))


def _is_open(ax: Axes, name: str) -> bool:
    """Whether neither the caller nor an earlier plot has a stake in the scale."""
    sharing = _sharing(ax, name)
    if name == "y" and len(sharing) > 1:
        return False
    if _has_limits(ax, name) or _has_ticks(ax, name) or any(each.has_data() for each in sharing):
        return False
    return _axis(ax, name).get_scale() == "linear"


def _set_logarithmic(ax: Axes, name: str, magnitudes: np.ndarray, with_zero: bool) -> None:
    """`with_zero`, it is logarithmic in both directions, with a linear strip for zero and for what is only noise."""
    axis = _axis(ax, name)
    ticks = axis.get_major_locator() if _has_ticks(ax, name) else None  # a new scale would drop them
    if with_zero:
        strip = _lowest_decade(magnitudes)
        decades = np.log10(magnitudes.max() / strip)
        _set_scale(ax, name, "symlog", linthresh=strip, linscale=max(1, decades / _DECADES_TO_A_STRIP))
        axis.get_major_locator().set_params(numticks=_DECADE_TICKS[name])  # type: ignore[call-arg]
    else:
        _set_scale(ax, name, "log")
    if ticks is not None:
        axis.set_major_locator(ticks)
    _remember(ax, name, magnitudes)


def _remember(ax: Axes, name: str, magnitudes: np.ndarray) -> None:
    for each in _sharing(ax, name):
        _CHOSEN[_axis(each, name).get_transform()] = magnitudes


def _revise(ax: Axes, name: str, values: np.ndarray, magnitudes: np.ndarray, keywords: Mapping[str, Any]) -> None:
    """A scale that was chosen for earlier curves makes room for these."""
    axis = _axis(ax, name)
    if axis.get_scale() not in ("log", "symlog"):
        return
    earlier = _CHOSEN.get(axis.get_transform())
    if earlier is None or _has_limits(ax, name):
        return
    magnitudes = np.concatenate([earlier, magnitudes])
    if _asks_for_linear(keywords, name):
        _set_scale(ax, name, "linear")
    elif axis.get_scale() == "log" and _fits_a_logarithm(values, magnitudes):
        _remember(ax, name, magnitudes)
    else:
        _set_logarithmic(ax, name, magnitudes, with_zero=True)


def _may_choose(ax: Axes, name: str, keywords: Mapping[str, Any]) -> bool:
    return f"{name}scale" not in keywords and _is_open(ax, name) and not _asks_for_linear(keywords, name)


def _choose_y(ax: Axes, values: np.ndarray, curves: list[np.ndarray], along_sizes: bool) -> None:
    """`curves` has the magnitudes that stand out of the noise."""
    resolved = np.concatenate(curves)
    if not resolved.size:
        return
    fits = _fits_a_logarithm(values, resolved)
    tests_a_law = along_sizes and max(map(_span, curves)) >= _SPAN_OF_A_LAW
    # Symlog bends a straight line through zero, so a gap between curves is not reason enough for it.
    if tests_a_law or any(map(is_crowded, curves)) or (fits and is_crowded(resolved)):
        _set_logarithmic(ax, "y", resolved, with_zero=not fits)


def _magnitudes(x: xr.DataArray) -> np.ndarray:
    return abs(x.values[x.values != 0])


def _x_calls_for_logarithm(ax: Axes, x: xr.DataArray, curves: list[np.ndarray]) -> bool:
    if x.name == "N" and ax.get_yscale() != "linear":
        # A power law is straight on two logarithmic axes, and an exponential on one.
        sizes = _span(x.values)
        return sizes >= _SPAN_OF_A_LAW and max(map(_span, curves)) < sizes**_STEEPEST_POWER
    return (x.dtype.kind == "f" or x.name == "N") and is_crowded(_magnitudes(x))


def set_scales(ax: Axes, keywords: Mapping[str, Any]) -> None:
    """Those that the caller names."""
    if "xscale" in keywords:
        ax.set_xscale(keywords["xscale"])
    if "yscale" in keywords:
        ax.set_yscale(keywords["yscale"])


def choose_scales(ax: Axes, values: xr.DataArray, noise: xr.DataArray, x: str, keywords: Mapping[str, Any]) -> None:
    """Those that the caller leaves open. Values within their `noise` of zero have no say."""
    magnitudes = abs(values).where(abs(values) > noise.fillna(0))
    rows = magnitudes.transpose(..., x).values.reshape(-1, values.sizes[x])
    curves = [row[np.isfinite(row)] for row in rows]
    if _may_choose(ax, "y", keywords):
        _choose_y(ax, values.values, curves, along_sizes=x == "N")
    else:
        _revise(ax, "y", values.values, np.concatenate(curves), keywords)
    places = values.dropna(x, how="all")[x]
    if places.dtype.kind not in "if":
        return
    if not _may_choose(ax, "x", keywords):
        _revise(ax, "x", places.values, _magnitudes(places), keywords)
    elif _x_calls_for_logarithm(ax, places, curves):
        _set_logarithmic(ax, "x", _magnitudes(places), with_zero=bool(places.min() <= 0))


def off_the_scales(ax: Axes, values: xr.DataArray, x: str) -> xr.DataArray:
    """The values for which a logarithmic axis of the caller's has no place."""
    hidden = xr.zeros_like(values, bool)
    if ax.get_yscale() == "log":
        hidden = hidden | (values <= 0)
    if ax.get_xscale() == "log" and values[x].dtype.kind in "if":
        hidden = hidden | (values.notnull() & (values[x] <= 0))
    return hidden


def tick_whole_numbers(ax: Axes, x: xr.DataArray) -> None:
    if _has_ticks(ax, "x"):
        return
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10], nbins=7, min_n_ticks=1))
    elif ax.get_xscale() == "log" and x.name == "N":
        within_an_octave = (1, 1.5) if _span(x.values) <= _FEW_OCTAVES else (1,)
        ax.xaxis.set_major_locator(LogLocator(base=2, subs=within_an_octave, numticks=20))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(NullLocator())
