"""Labelled arrays as curves, with error bands or bars."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dashboards.drawing import Doubt, aligned, axes_or_new, combinations, say_empty, without_constants
from dashboards.labels import PALETTE, Symbols, describe

MOST_CURVES = 200
_MOST_LEGEND_ENTRIES = 12
_AXES = {
    "time": "time $tJ$",
    "site": "site $r$",
    "N": "size $N$",
    "position": "$r/N$",
    "fit_margin": "margin (sites)",
    "frequency": r"frequency $\omega/J$",
}
_DASHES, _MARKERS = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))), "osD^v<"
_CONTINUOUS = ("time", "site", "position", "fit_margin", "frequency")  # along any other dimension, points have bars
_CROSSED: dict[str, Any] = {"color": "0.1", "marker": "x", "markersize": 8, "markeredgewidth": 0.8, "linestyle": "none"}
_SHADED: dict[str, Any] = {"color": "0.88", "linewidth": 8}


def _draw_bars(ax: Axes, y: xr.DataArray, error: xr.DataArray, style: dict[str, Any]) -> None:
    x, known = y[y.dims[0]].values, y.notnull().values
    if x.dtype.kind in "UO":  # names have no order
        style = style | {"linestyle": "none"}
    ax.errorbar(x[known], y[known], error[known], capsize=2, **style)


def _draw_band(ax: Axes, y: xr.DataArray, error: xr.DataArray, doubtful: xr.DataArray, style: dict[str, Any]) -> None:
    x = y[y.dims[0]]
    ax.plot(x, y.where(~doubtful), **style)
    ax.fill_between(x, (y - error).where(~doubtful), y + error, color=style["color"], alpha=0.2, linewidth=0)
    if doubtful.any():
        (faint,) = ax.plot(x, y.where(doubtful | doubtful.shift({y.dims[0]: -1}, False)), **style)
        faint.set_alpha(0.25)
        ax.fill_between(
            x, 0, 1, where=doubtful.values, transform=ax.get_xaxis_transform(), color="0.5", alpha=0.1, linewidth=0
        )


def _frame_sound_part(ax: Axes, values: xr.DataArray, doubtful: xr.DataArray, x: str) -> None:
    """The sound values set the scale, and a long doubtful tail is cut."""
    if (sound := values.where(~doubtful)).count():
        low, high, end = min(float(sound.min()), 0), float(sound.max()), float(sound.dropna(x, how="all")[x][-1])
        if high > low:
            ax.set(ylim=(low, high + 0.3 * (high - low)), xlim=(None, min(3 * end, float(values[x][-1]))))


def _scale_x(ax: Axes, x: xr.DataArray) -> None:
    if x.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10], nbins=7, min_n_ticks=1))
    elif x.name in _CONTINUOUS:
        ax.margins(x=0)
    elif x.dtype.kind in "UO":
        ax.margins(x=0.3)
    elif x.min() > 0 and x.max() > 20 * x.min() and x.median() < x.max() / 4:
        ax.set_xscale("log")


def draw_curves(
    values: xr.DataArray,
    errors: xr.DataArray,
    x: str,
    ylabel: str,
    ax: Axes | None,
    markers: bool = False,
    doubt: Doubt | None = None,
    *,
    symbols: Symbols,
    absent: xr.DataArray | None = None,
) -> Axes:
    """One curve along `x` for each combination of the other dimensions. One of those sets the dashes.

    A NaN breaks a curve, unless it is `absent`: at a place along `x` that only other curves have.
    """
    if x not in values.dims:
        raise ValueError(f"this plot runs along `{x}`, which the selection has removed")
    ax = axes_or_new(ax)
    ax.set(xlabel=_AXES.get(x) or values[x].attrs.get("long_name", x), ylabel=ylabel)
    ax.tick_params(direction="in", top=True, right=True)
    if not values.count():
        return say_empty(ax, values)
    values = without_constants(values, keep=x)
    errors, doubtful = (aligned(each, values) for each in (errors, doubt.where if doubt else False))
    doubtful = doubtful & values.notnull()
    present = ~aligned(False if absent is None else absent, values)
    varying = [dim for dim in values.dims if dim != x]
    if values.size // values.sizes[x] > MOST_CURVES:
        raise ValueError(f"that would be over {MOST_CURVES} curves: select along {', '.join(map(str, varying))} first")
    dashed = varying[:1] if len(varying) > 1 and values.sizes[varying[0]] <= len(_DASHES) else []
    by_dash, by_colour = combinations(values, dashed), combinations(values, varying[len(dashed) :])
    colours: Any = (
        PALETTE if len(by_colour) <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 0.9, len(by_colour)))
    )

    def style(dash: int, colour: Any) -> dict[str, Any]:
        marker = {"marker": _MARKERS[dash], "markersize": 3.5, "fillstyle": "none" if dash else "full"}
        return {"color": colour, "linestyle": _DASHES[dash], "linewidth": 1.3} | (marker if markers else {})

    is_shaded = x in _CONTINUOUS and not markers  # where doubtful; a marker is crossed out
    for (dash, first), (second, colour) in itertools.product(enumerate(by_dash), zip(by_colour, colours, strict=False)):
        own = {x: present.sel(first | second).values}
        y, error, marked = (each.sel(first | second).isel(own).sortby(x) for each in (values, errors, doubtful))
        if x in _CONTINUOUS:
            _draw_band(ax, y, error, marked & is_shaded, style(dash, colour))
        else:
            _draw_bars(ax, y, error, style(dash, colour))
        if marked.any() and not is_shaded:
            ax.plot(y[x].values[marked], y[marked], **_CROSSED)
    _scale_x(ax, values[x])
    if is_shaded and doubtful.any():
        _frame_sound_part(ax, values, doubtful, x)

    entries = [
        (describe(labels, symbols), style(0, colour))
        for labels, colour in zip(by_colour, colours, strict=False)
        if labels
    ]
    entries = entries[:: max(1, -(-len(entries) // _MOST_LEGEND_ENTRIES))]
    entries += [(describe(labels, symbols), style(dash, "0.3")) for dash, labels in enumerate(by_dash) if labels]
    if doubt and doubtful.any():
        entries.append((doubt.text, _SHADED if is_shaded else _CROSSED))
    if entries:
        handles = [Line2D([], [], label=text, **look) for text, look in entries]
        if len(entries) > 4:  # above the axes, where it hides nothing
            *_, runner_up, longest = sorted(6 + len(text) for text, _ in entries)
            columns = 1 + max(0, (60 - longest) // runner_up)
            place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
        else:
            place = {}
        ax.legend(handles=handles, frameon=False, fontsize="small", columnspacing=1, **place)
    return ax
