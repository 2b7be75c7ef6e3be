"""A labelled array as a map over its grid."""

import itertools

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from dashboards.drawing import Doubt, aligned, axes_or_new, combinations, say_empty
from dashboards.labels import Symbols, describe, show_value

_MOST_ROWS, _MOST_COLUMNS = 16, 8  # with a label, and with numbers in their cells
_LEAST_SPAN = 20  # error bars that the colours cover, so that noise does not look like structure


def _colour_limits(table: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    low, high, errors = np.nanmin(table), np.nanmax(table), errors[np.isfinite(errors + table)]
    span = max(high - low, _LEAST_SPAN * (np.median(errors) if errors.size else 0), 0.2 * abs(high)) or 1
    start = max((low + high - span) / 2, min(low, 0))
    return start, start + span


def draw_map(
    values: xr.DataArray,
    errors: xr.DataArray,
    title: str,
    ax: Axes | None,
    doubt: Doubt | None = None,
    *,
    symbols: Symbols,
) -> Axes:
    """The longest numeric dimension runs across, and the combinations of all others run down. NaN is grey."""
    ax = axes_or_new(ax)
    if not values.count():
        return say_empty(ax, values)
    values = values.squeeze()
    across = sorted(values.dims, key=lambda dim: (dim in symbols, values.sizes[dim]))[-1:]
    down = [dim for dim in values.dims if dim not in across]
    rows, columns = combinations(values, down), combinations(values, across)
    table, noise, doubtful = (
        aligned(each, values).transpose(*down, *across).values.reshape(len(rows), len(columns))
        for each in (values, errors, doubt.where if doubt else False)
    )
    shown = ~np.isnan(table).all(axis=1) | (len(rows) <= _MOST_ROWS)
    table, noise, rows = table[shown], noise[shown], list(itertools.compress(rows, shown))
    doubtful, (low, high) = doubtful[shown] & ~np.isnan(table), _colour_limits(table, noise)
    colours = colormaps["viridis"].with_extremes(bad="0.9")
    image = ax.imshow(table, aspect="auto", cmap=colours, interpolation="none", vmin=low, vmax=high)
    ax.figure.colorbar(image, ax=ax, label=title)
    ax.set_box_aspect(np.clip(0.6 * len(rows) / len(columns), 0.1, 2) if len(rows) < 4 else None)  # no giant cells
    if doubt and doubtful.any():
        hatching = np.ma.masked_array(table, ~doubtful)
        edges = (np.arange(count + 1) - 0.5 for count in table.shape[::-1])
        ax.pcolor(*edges, hatching, facecolor="none", edgecolor=(1, 1, 1, 0.55), linewidth=0, hatch="//")
        key = Patch(facecolor="0.4", edgecolor="white", hatch="//", label=doubt.text)
        ax.legend(handles=[key], loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    for axis, names, most in (
        (ax.xaxis, [", ".join(map(show_value, column.values())) for column in columns], _MOST_COLUMNS),
        (ax.yaxis, [describe(row, symbols) for row in rows], _MOST_ROWS),
    ):
        stride = -(-len(names) // most)
        axis.set_ticks(range(0, len(names), stride), names[::stride], fontsize="small")
    ax.set_xlabel(", ".join(symbols.get(str(dim), str(dim)) for dim in across))
    if len(rows) <= _MOST_ROWS and len(columns) <= _MOST_COLUMNS:
        for (row, column), value in np.ndenumerate(table):
            if not np.isnan(value):
                share = (value - low) / (high - low)
                plate = {"facecolor": colours(share), "linewidth": 0, "pad": 1}
                ink = "black" if share > 0.6 else "white"
                ax.text(column, row, f"{value:.2g}", ha="center", va="center", c=ink, size="small", bbox=plate)
    return ax
