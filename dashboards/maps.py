"""A labelled array as a map over its grid."""

import itertools
import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from dashboards.drawing import Doubt, aligned, axes_or_new, combinations, say_empty
from dashboards.keywords import OF_MAPS, OF_TEXTS, among, checked
from dashboards.labels import Symbols, describe, show_value
from dashboards.scales import is_crowded

_MOST_ROWS = 16  # with a label, and with numbers in their cells
_MOST_COLUMNS = 8  # likewise
_LEAST_SPAN = 20  # error bars that the colours cover, so that noise does not look like structure
_LEAST_RELATIVE_SPAN = 0.2  # likewise, as a share of the largest value
_CHARACTERS_PER_INCH = 13.5  # of small digits
_NARROW = 6  # inches; the colour bar of a narrower map goes below it
_LABELS_SHARE = 0.5  # of the width, at most, for the rows' labels
_MARGINS = 3  # characters
_SIDE_BAR = 14  # characters
_ALONG_THE_BAR = 20  # characters to a line of its label
_LUMINANCE = (0.299, 0.587, 0.114)  # of red, green and blue
_LIGHT = 0.5  # the luminance above which a cell takes black digits
_FEW_ROWS = 4  # fewer would make giant cells, if they filled the axes
_CELL_ASPECT = 0.6  # their height over their width
_MAP_ASPECTS = (0.1, 2)  # the least and the most for such a map
_ABOVE_THE_LEGEND = 20  # points, for a title


def _colour_limits(table: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    low = np.nanmin(table)
    high = np.nanmax(table)
    errors = errors[np.isfinite(errors + table)]
    usual_error = np.median(errors) if errors.size else 0
    span = max(high - low, _LEAST_SPAN * usual_error, _LEAST_RELATIVE_SPAN * abs(high))
    if span == 0:
        span = 1
    start = max((low + high - span) / 2, min(low, 0))
    return start, start + span


def _colour_scale(table: np.ndarray, errors: np.ndarray, keywords: Mapping[str, Any]) -> Normalize:
    known = ~np.isnan(table)
    limits = among(keywords, ("vmin", "vmax"))
    is_resolved = (table > np.nan_to_num(errors))[known].all()
    is_logarithmic = is_resolved and is_crowded(table[known]) and limits.get("vmin", 1) > 0
    norm = keywords.get("norm", "log" if is_logarithmic else "linear")
    if norm == "linear":
        low, high = _colour_limits(table, errors)
        norm = Normalize(limits.get("vmin", low), limits.get("vmax", high))
    elif norm == "log":
        norm = LogNorm(**limits)
    elif not isinstance(norm, Normalize):
        raise ValueError(f"norm: expected 'linear', 'log' or a Normalize, got {norm!r}")
    elif limits:
        raise ValueError("give vmin and vmax to the Normalize, not beside it")
    if isinstance(norm, LogNorm) and (table[known] <= 0).any():  # they would be grey, like a missing value
        raise ValueError("norm: logarithmic colours cannot show this map's values of zero or less")
    return norm


def _wrapped(label: str, room: float) -> str:
    """On lines of `room` characters, broken only after a comma."""
    first, *others = label.split(", ")
    lines = [first]
    for part in others:
        if len(f"{lines[-1]}, {part}") <= room:
            lines[-1] += f", {part}"
        else:
            lines[-1] += ","
            lines.append(part)
    return "\n".join(lines)


def _longest_line(texts: list[str]) -> int:
    return max(len(line) for text in texts for line in text.split("\n"))


def _width_in_inches(ax: Axes) -> float:
    """With its labels: the axes' share of the figure."""
    place = ax.get_subplotspec()
    share = len(place.colspan) / place.get_gridspec().ncols if place else ax.get_position().width
    return share * ax.figure.bbox.width / ax.figure.dpi


def _hatch(ax: Axes, table: np.ndarray, doubtful: np.ndarray, text: str) -> None:
    """In white and black, so that it shows on any colour."""
    edges = [np.arange(count + 1) - 0.5 for count in table.shape[::-1]]
    for colour, hatch in (((1, 1, 1, 0.6), "//"), ((0, 0, 0, 0.3), "\\\\")):
        ax.pcolor(*edges, np.ma.masked_array(table, ~doubtful), facecolor="none", edgecolor=colour, lw=0, hatch=hatch)
    key = Patch(facecolor="0.4", edgecolor="white", hatch="xx", label=text)
    ax.legend(handles=[key], loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False, fontsize="small")


def _write_numbers(ax: Axes, image: AxesImage, table: np.ndarray, room: float) -> None:
    """In their cells, if each fits into `room` characters."""
    numbers = {cell: f"{value:.2g}" for cell, value in np.ndenumerate(table) if not np.isnan(value)}
    if _longest_line(list(numbers.values())) > room:
        return
    for (row, column), number in numbers.items():
        colour = image.cmap(image.norm(table[row, column]))
        ink = "black" if np.dot(colour[:3], _LUMINANCE) > _LIGHT else "white"
        plate = {"facecolor": colour, "linewidth": 0, "pad": 1}
        ax.text(column, row, number, ha="center", va="center", c=ink, size="small", bbox=plate)


def draw_map(
    values: xr.DataArray,
    errors: xr.DataArray,
    title: str,
    ax: Axes | None,
    doubt: Doubt | None = None,
    *,
    symbols: Symbols,
    keywords: Mapping[str, Any] | None = None,
) -> Axes:
    """The longest numeric dimension runs across, and the combinations of all others run down. NaN is grey."""
    keywords = checked(keywords or {}, OF_MAPS)
    ax = axes_or_new(ax, keywords.get("figsize"))
    if not values.count():
        ax.set(**among(keywords, OF_TEXTS))
        return say_empty(ax, values)
    values = values.squeeze()
    across = sorted(values.dims, key=lambda dim: (dim in symbols, values.sizes[dim]))[-1:]
    down = [dim for dim in values.dims if dim not in across]
    rows = combinations(values, down)
    columns = combinations(values, across)
    shape = (len(rows), len(columns))

    def as_table(cells: xr.DataArray | bool) -> np.ndarray:
        return aligned(cells, values).transpose(*down, *across).values.reshape(shape)

    table = as_table(values)
    noise = as_table(errors)
    doubtful = as_table(doubt.where if doubt else False)
    shown = ~np.isnan(table).all(axis=1) | (len(rows) <= _MOST_ROWS)
    rows = list(itertools.compress(rows, shown))
    table = table[shown]
    doubtful = doubtful[shown] & ~np.isnan(table)

    width = _width_in_inches(ax)
    is_narrow = width < _NARROW
    colours = colormaps.get_cmap(keywords.get("cmap", "viridis")).with_extremes(bad="0.9")
    norm = _colour_scale(table, noise[shown], keywords)
    image = ax.imshow(table, aspect="auto", cmap=colours, norm=norm, interpolation="none")
    if is_narrow:
        ax.figure.colorbar(image, ax=ax, label=title, location="bottom")
    else:
        ax.figure.colorbar(image, ax=ax, label=textwrap.fill(title, _ALONG_THE_BAR))
    if len(rows) < _FEW_ROWS:
        ax.set_box_aspect(np.clip(_CELL_ASPECT * len(rows) / len(columns), *_MAP_ASPECTS))
    if doubt and doubtful.any():
        _hatch(ax, table, doubtful, doubt.text)

    characters = width * _CHARACTERS_PER_INCH
    row_names = [_wrapped(describe(row, symbols), _LABELS_SHARE * characters) for row in rows]
    column_names = [", ".join(map(show_value, column.values())) for column in columns]
    room = characters - _longest_line(row_names) - _MARGINS - (0 if is_narrow else _SIDE_BAR)
    most_columns = np.clip(room // (_longest_line(column_names) + 1), 1, _MOST_COLUMNS)
    for axis, names, most in ((ax.xaxis, column_names, most_columns), (ax.yaxis, row_names, _MOST_ROWS)):
        stride = math.ceil(len(names) / most)
        axis.set_ticks(range(0, len(names), stride), names[::stride], fontsize="small")
    ax.set_xlabel(", ".join(symbols.get(str(dim), str(dim)) for dim in across))
    if len(rows) <= _MOST_ROWS and len(columns) <= _MOST_COLUMNS:
        _write_numbers(ax, image, table, room / len(columns))
    ax.set(**among(keywords, OF_TEXTS))
    if "title" in keywords and ax.get_legend():
        ax.set_title(keywords["title"], pad=_ABOVE_THE_LEGEND)
    return ax
