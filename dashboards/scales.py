"""Linear or logarithmic axes, as the data call for them. A scale that is chosen here hides no point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

_WIDE_SPAN = 20  # the largest value over the smallest
_LOW_PART = 1 / 4  # of a linear axis
_SPAN_OF_A_LAW = 4  # along N, where the question is which power law or exponential the values follow
_STEEPEST_POWER = 4  # of N; what falls faster is taken for an exponential
_FEW_OCTAVES = 16  # up to this span of sizes, there is room for ticks between the powers of 2
_MOST_DECADE_TICKS = 9


def _span(positive: np.ndarray) -> float:
    return float(positive.max() / positive.min()) if positive.size else 1.0


def is_crowded(positive: np.ndarray) -> bool:
    """Whether a linear axis would press half of these values against zero."""
    if _span(positive) <= _WIDE_SPAN:
        return False
    return bool(np.mean(positive < _LOW_PART * positive.max()) >= 1 / 2)


def _allows_logarithm(limits: Any) -> bool:
    return all(limit is None or limit > 0 for limit in np.atleast_1d(limits))


def _y_is_open(ax: Axes) -> bool:
    """Whether neither the caller nor an earlier plot has a stake in the scale."""
    is_shared = len(ax.get_shared_y_axes().get_siblings(ax)) > 1
    return ax.get_yscale() == "linear" and ax.get_autoscaley_on() and not ax.has_data() and not is_shared


def _x_is_open(ax: Axes) -> bool:
    return ax.get_xscale() == "linear" and ax.get_autoscalex_on() and not ax.has_data()


def _choose_y(ax: Axes, values: np.ndarray, curves: list[np.ndarray], along_sizes: bool) -> None:
    """`curves` has the magnitudes that stand out of the noise."""
    resolved = np.concatenate(curves)
    if not resolved.size:
        return
    lowest_decade = 10 ** np.floor(np.log10(resolved.min()))
    fits_a_logarithm = np.nanmin(values) >= lowest_decade
    tests_a_law = along_sizes and max(map(_span, curves)) >= _SPAN_OF_A_LAW
    if fits_a_logarithm and (tests_a_law or is_crowded(resolved)):
        ax.set_yscale("log")
    elif tests_a_law or any(map(is_crowded, curves)):
        # Logarithmic in both directions, with a linear strip for zero and for what is only noise.
        # It bends a straight line through zero, so a gap between curves is not reason enough.
        decades = np.log10(resolved.max() / lowest_decade)
        ax.set_yscale("symlog", linthresh=lowest_decade, linscale=max(1, decades / 4))
        ax.yaxis.get_major_locator().set_params(numticks=_MOST_DECADE_TICKS)  # type: ignore[call-arg]


def _x_calls_for_logarithm(ax: Axes, x: xr.DataArray, curves: list[np.ndarray]) -> bool:
    if x.dtype.kind not in "if" or x.min() <= 0:
        return False
    if x.name == "N" and ax.get_yscale() != "linear":
        # A power law is straight on two logarithmic axes, and an exponential on one.
        sizes = _span(x.values)
        return sizes >= _SPAN_OF_A_LAW and max(map(_span, curves)) < sizes**_STEEPEST_POWER
    return (x.dtype.kind == "f" or x.name == "N") and is_crowded(x.values)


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
    if "yscale" not in keywords and _y_is_open(ax) and _allows_logarithm(keywords.get("ylim")):
        _choose_y(ax, values.values, curves, along_sizes=x == "N")
    is_open = "xscale" not in keywords and _x_is_open(ax) and _allows_logarithm(keywords.get("xlim"))
    if is_open and _x_calls_for_logarithm(ax, values.dropna(x, how="all")[x], curves):
        ax.set_xscale("log")


def off_the_scales(ax: Axes, values: xr.DataArray, x: str) -> xr.DataArray:
    """The values for which a logarithmic axis of the caller's has no place."""
    hidden = xr.zeros_like(values, bool)
    if ax.get_yscale() == "log":
        hidden = hidden | (values <= 0)
    if ax.get_xscale() == "log" and values[x].dtype.kind in "if":
        hidden = hidden | (values.notnull() & (values[x] <= 0))
    return hidden


def tick_whole_numbers(ax: Axes, x: xr.DataArray) -> None:
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10], nbins=7, min_n_ticks=1))
    elif ax.get_xscale() == "log" and x.name == "N":
        within_an_octave = (1, 1.5) if _span(x.values) <= _FEW_OCTAVES else (1,)
        ax.xaxis.set_major_locator(LogLocator(base=2, subs=within_an_octave, numticks=20))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(NullLocator())
