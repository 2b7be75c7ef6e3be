"""Labelled arrays as curves, with error bands or bars."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dashboards.drawing import Doubt, aligned, axes_or_new, combinations, say_empty, without_constants
from dashboards.framing import frame_a_constant, frame_hidden_points, label_every_tick
from dashboards.keywords import OF_AXES, OF_CURVES, OF_LINES, OF_TEXTS, among, checked
from dashboards.labels import Symbols, describe
from dashboards.legends import Entry, draw_legend, entries_so_far
from dashboards.looks import DASHES, MARKERS, next_colours, take_dashes
from dashboards.scales import choose_scales, off_the_scales, set_scales, tick_whole_numbers

MOST_CURVES = 200
_MOST_LEGEND_ENTRIES = 12
_AXES = {
    "time": "time $tJ$",
    "site": "site $r$",
    "other_site": "site $r$",
    "bond": "bond $r$",
    "N": "size $N$",
    "position": "$r/N$",
    "fit_margin": "margin (sites)",
    "frequency": r"frequency $\omega/J$",
}
_CONTINUOUS = (
    "time",
    "site",
    "other_site",
    "bond",
    "position",
    "fit_margin",
    "frequency",
)  # along any other dimension, points have bars
_CROSSED: dict[str, Any] = {"color": "0.1", "marker": "x", "markersize": 8, "markeredgewidth": 0.8, "linestyle": "none"}
_SHADED: dict[str, Any] = {"color": "0.88", "linewidth": 8, "solid_capstyle": "butt"}
_KEY_TO_DASHES = "0.3"  # a grey that no curve has
_ABOVE_LINES = 2.5  # Matplotlib's zorder
_BAND_OPACITY = 0.2  # relative to its curve's
_DOUBTFUL_OPACITY = 0.25  # likewise
_CROSS_OVER_MARKER = 1.5  # the least ratio of their sizes
_HEADROOM = 0.3  # above the sound values, as a share of their range
_LONGEST_X = 3  # times the place of the last sound value
_BESIDE_NAMES = 0.3  # the margin of an axis of names, as a share of its range


def _draw_bars(ax: Axes, y: xr.DataArray, error: xr.DataArray, look: dict[str, Any], capsize: float) -> None:
    known = y.notnull().values
    ax.errorbar(y[y.dims[0]].values[known], y[known], error[known], capsize=capsize, **look)


def _draw_band(ax: Axes, y: xr.DataArray, error: xr.DataArray, doubtful: xr.DataArray, look: dict[str, Any]) -> None:
    x = y[y.dims[0]]
    opacity = look.get("alpha", 1)
    ax.plot(x, y.where(~doubtful), **look)
    lower = (y - error).where(~doubtful)
    ax.fill_between(x, lower, y + error, color=look["color"], alpha=_BAND_OPACITY * opacity, linewidth=0)
    if doubtful.any():
        faint: dict[str, Any] = look | {"alpha": _DOUBTFUL_OPACITY * opacity, "label": None}
        precedes_doubt = doubtful.shift({y.dims[0]: -1}, False)
        ax.plot(x, y.where(doubtful | precedes_doubt), **faint)
        ax.fill_between(
            x, 0, 1, where=doubtful.values, transform=ax.get_xaxis_transform(), color="0.5", alpha=0.1, linewidth=0
        )


def _cross_out(ax: Axes, y: xr.DataArray, doubtful: xr.DataArray, look: dict[str, Any]) -> None:
    """No marker that the caller chooses may cover its cross."""
    size = max(_CROSSED["markersize"], _CROSS_OVER_MARKER * look.get("markersize", 0))
    cross = _CROSSED | {"markersize": size, "zorder": look.get("zorder", 0) + _ABOVE_LINES}
    ax.plot(y[y.dims[0]].values[doubtful], y[doubtful], **cross)


def _frame_sound_part(ax: Axes, values: xr.DataArray, doubtful: xr.DataArray, x: str) -> None:
    """The sound values set the scale, and a long doubtful tail is cut."""
    sound = values.where(~doubtful)
    if not sound.count():
        return
    low = min(float(sound.min()), 0)
    high = float(sound.max())
    end = float(sound.dropna(x, how="all")[x][-1])
    if high > low and ax.get_yscale() == "linear":
        top = high + _HEADROOM * (high - low)
        right = min(_LONGEST_X * end, float(values[x][-1]))
        ax.set(ylim=(low, top), xlim=(None, right))


def _frame_x(ax: Axes, x: xr.DataArray) -> None:
    if x.dtype.kind == "i":
        tick_whole_numbers(ax, x)
    elif x.name in _CONTINUOUS:
        ax.margins(x=0)
    elif x.dtype.kind in "UO":
        ax.margins(x=_BESIDE_NAMES)


def _with_points(values: xr.DataArray, dims: Sequence[Hashable]) -> list[dict[Hashable, Any]]:
    """A joined grid has combinations without any."""
    return [labels for labels in combinations(values, dims) if values.sel(labels).count()]


def _one_curve(values: xr.DataArray, labels: Mapping[Hashable, Any], present: xr.DataArray, x: str) -> xr.DataArray:
    """The values with these labels, in order along `x`, at the places where the curve is `present`."""
    own_places = present.sel(labels).values
    return values.sel(labels).isel({x: own_places}).sortby(x)


def _follow_keywords(ax: Axes, keywords: Mapping[str, Any]) -> None:
    for name, value in among(keywords, OF_AXES).items():
        ax.set(**{name: value})
    if "xticks" in keywords:
        label_every_tick(ax.xaxis)
    if "yticks" in keywords:
        label_every_tick(ax.yaxis)


def _hidden_note(hidden: xr.DataArray, x: str) -> list[Entry]:
    """A legend's entry for the values that a logarithmic axis leaves out. The start of a series needs none."""
    if x == "time":
        hidden = hidden & (hidden.time != 0)
    count = int(hidden.sum())
    if not count:
        return []
    points = "1 point" if count == 1 else f"{count:,} points"
    return [Entry(f"not shown: {points} ≤ 0", Line2D([], [], linestyle="none"))]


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
    noise: xr.DataArray | None = None,
    keywords: Mapping[str, Any] | None = None,
) -> Axes:
    """One curve along `x` for each combination of the other dimensions. One of those sets the dashes.

    A NaN breaks a curve, unless it is `absent`: at a place along `x` that only other curves have.
    Values below their `noise` (default: the errors) do not count in the choice of a scale. `keywords` are Matplotlib's.
    """
    keywords = checked(keywords or {}, OF_CURVES)
    if x not in values.dims:
        raise ValueError(f"this plot runs along `{x}`, which the selection has removed")
    ax = axes_or_new(ax, keywords.get("figsize"))
    ax.set(xlabel=_AXES.get(x) or values[x].attrs.get("long_name", x), ylabel=ylabel)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if not values.count():
        ax.set(**among(keywords, OF_TEXTS))
        return say_empty(ax, values)
    values = without_constants(values, keep=x)
    varying = [dim for dim in values.dims if dim != x]
    if values.size // values.sizes[x] > MOST_CURVES:
        raise ValueError(f"that would be over {MOST_CURVES} curves: select along {', '.join(map(str, varying))} first")
    errors = aligned(errors, values)
    present = ~aligned(False if absent is None else absent, values)

    set_scales(ax, keywords)
    if x not in _CONTINUOUS:
        choose_scales(ax, values, errors if noise is None else aligned(noise, values), x, keywords)
    hidden = off_the_scales(ax, values, x)
    values = values.where(~hidden)
    doubtful = aligned(doubt.where if doubt else False, values) & values.notnull()

    dashed = varying[:1] if len(varying) > 1 and values.sizes[varying[0]] <= len(DASHES) else []
    by_dash = _with_points(values, dashed)
    by_colour = _with_points(values, varying[len(dashed) :])
    dashes = take_dashes(ax, len(by_dash), has_key=bool(dashed) and "label" not in keywords)
    colours = next_colours(ax, len(by_colour), keywords)
    dash_key = list(zip(by_dash, dashes, strict=True))
    colour_key = list(zip(by_colour, colours, strict=True))

    def look_of(dash: int, colour: Any) -> dict[str, Any]:
        look = {"color": colour, "linestyle": DASHES[dash], "linewidth": 1.3}
        if markers:
            look |= {"marker": MARKERS[dash], "markersize": 3.5, "fillstyle": "none" if dash else "full"}
        if values[x].dtype.kind in "UO":  # names have no order
            look["linestyle"] = "none"
        return look | among(keywords, OF_LINES)

    is_shaded = x in _CONTINUOUS and not markers  # where doubtful; a marker is crossed out
    for (first, dash), (second, colour) in itertools.product(dash_key, colour_key):
        labels = first | second
        y = _one_curve(values, labels, present, x)
        error = _one_curve(errors, labels, present, x)
        marked = _one_curve(doubtful, labels, present, x)
        look = look_of(dash, colour)
        if "label" in keywords and y.count():
            look["label"] = f"{keywords['label']}, {describe(labels, symbols)}" if labels else keywords["label"]
        if x in _CONTINUOUS:
            _draw_band(ax, y, error, marked & is_shaded, look)
        else:
            _draw_bars(ax, y, error, look, keywords.get("capsize", 2))
        if marked.any() and not is_shaded:
            _cross_out(ax, y, marked, look)
    frame_hidden_points(ax, hidden, x)
    frame_a_constant(ax)
    _frame_x(ax, values[x])
    if is_shaded and doubtful.any():
        _frame_sound_part(ax, values, doubtful, x)
    _follow_keywords(ax, keywords)

    entries = entries_so_far(ax)
    if "label" not in keywords:
        stride = max(1, math.ceil(len(by_colour) / _MOST_LEGEND_ENTRIES))
        samples = [(labels, look_of(dashes[0], colour)) for labels, colour in colour_key[::stride]]
        samples += [(labels, look_of(dash, _KEY_TO_DASHES)) for labels, dash in dash_key]
        entries += [Entry(describe(labels, symbols), Line2D([], [], **look)) for labels, look in samples if labels]
    if doubt and doubtful.any() and doubt.text not in [entry.text for entry in entries]:
        entries.append(Entry(doubt.text, Line2D([], [], **(_SHADED if is_shaded else _CROSSED))))
    draw_legend(ax, entries + _hidden_note(hidden, x))
    return ax
