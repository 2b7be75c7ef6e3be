"""Drawing labelled arrays with Matplotlib: curves with error bands, and maps over a grid."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dashboards.labels import PALETTE, Symbols, describe, show_value

MOST_CURVES = 200
_MOST_LEGEND_ENTRIES, _MOST_TICKS = 12, 16
_AXES = {"time": "time $tJ$", "site": "site $r$", "N": "size $N$", "position": "$r/N$", "fit_margin": "margin (sites)"}
_DASHES, _MARKERS = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))), "osD^v<"


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here, so that a report needs no display

    return pyplot.subplots(figsize=(4.8, 3.4), layout="constrained")[1]


def _say_empty(ax: Axes, values: xr.DataArray) -> Axes:
    why = [reason for reason in np.unique(values.reason.values) if reason] if "reason" in values.coords else []
    ax.text(0.5, 0.5, why[0] if why else "no values", transform=ax.transAxes, ha="center", wrap=True, color="0.4")
    return ax


def _combinations(values: xr.DataArray, dims: list[Hashable]) -> list[dict[Hashable, Any]]:
    labels = itertools.product(*(values[dim].values.tolist() for dim in dims))
    return [dict(zip(dims, combination, strict=True)) for combination in labels]


def _without_constants(values: xr.DataArray, keep: Hashable | None = None) -> xr.DataArray:
    """Drop the labels that have no values at all, then the dimensions that have only one label."""
    for dim in values.dims:
        if dim != keep:
            values = values.dropna(dim, how="all")
    return values.squeeze([dim for dim, size in values.sizes.items() if size == 1 and dim != keep])


def draw_curves(
    values: xr.DataArray,
    errors: xr.DataArray,
    x: str,
    ylabel: str,
    ax: Axes | None,
    markers: bool = False,
    *,
    symbols: Symbols,
) -> Axes:
    """One curve along `x` for each combination of the other dimensions. One of those sets the dashes."""
    if x not in values.dims:
        raise ValueError(f"this plot runs along `{x}`, which the selection has removed")
    ax = _axes(ax)
    ax.set(xlabel=_AXES[x], ylabel=ylabel)
    ax.tick_params(direction="in", top=True, right=True)
    if not values.count():
        return _say_empty(ax, values)
    values = _without_constants(values, keep=x)
    errors = errors.sel({dim: values[dim].values for dim in errors.dims})
    varying = [dim for dim in values.dims if dim != x]
    if values.size // values.sizes[x] > MOST_CURVES:
        raise ValueError(f"that would be over {MOST_CURVES} curves: select along {', '.join(map(str, varying))} first")
    dashed = varying[:1] if len(varying) > 1 and values.sizes[varying[0]] <= len(_DASHES) else []
    by_dash, by_colour = _combinations(values, dashed), _combinations(values, varying[len(dashed) :])
    colours: Any = (
        PALETTE if len(by_colour) <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 0.9, len(by_colour)))
    )

    def style(dash: int, colour: Any) -> dict[str, Any]:
        marker = {"marker": _MARKERS[dash], "markersize": 3.5, "fillstyle": "none" if dash else "full"}
        return {"color": colour, "linestyle": _DASHES[dash], "linewidth": 1.3} | (marker if markers else {})

    for (dash, first), (second, colour) in itertools.product(enumerate(by_dash), zip(by_colour, colours, strict=False)):
        y, error = values.sel(first | second), errors.sel(first | second)
        if x == "N":
            y, error = y.dropna(x), error.sel(N=y.dropna(x).N)
            ax.errorbar(y[x], y, error, capsize=2, **style(dash, colour))
        else:
            ax.plot(y[x], y, **style(dash, colour))
            ax.fill_between(y[x], y - error, y + error, color=colour, alpha=0.2, linewidth=0)
    if values[x].dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10], nbins=7, min_n_ticks=1))
    else:
        ax.margins(x=0)

    entries = [
        (describe(labels, symbols), style(0, colour))
        for labels, colour in zip(by_colour, colours, strict=False)
        if labels
    ]
    entries = entries[:: max(1, -(-len(entries) // _MOST_LEGEND_ENTRIES))]
    entries += [(describe(labels, symbols), style(dash, "0.3")) for dash, labels in enumerate(by_dash) if labels]
    if entries:
        handles = [Line2D([], [], label=text, **look) for text, look in entries]
        if len(entries) > 4:  # above the axes, where it hides nothing
            columns = max(1, 56 // (6 + max(len(text) for text, _ in entries)))
            place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
        else:
            place = {}
        ax.legend(handles=handles, frameon=False, fontsize="small", columnspacing=1, **place)
    return ax


def draw_map(values: xr.DataArray, title: str, ax: Axes | None, *, symbols: Symbols) -> Axes:
    """The longest numeric dimension runs across, and the combinations of all others run down. NaN is grey."""
    ax = _axes(ax)
    if not values.count():
        return _say_empty(ax, values)
    values = _without_constants(values)
    across = sorted(values.dims, key=lambda dim: (dim in symbols, values.sizes[dim]))[-1:]
    down = [dim for dim in values.dims if dim not in across]
    rows, columns = _combinations(values, down), _combinations(values, across)
    table = values.transpose(*down, *across).values.reshape(len(rows), len(columns))
    filled = ~np.isnan(table).all(axis=1)
    table, rows = table[filled], list(itertools.compress(rows, filled))
    image = ax.imshow(table, aspect="auto", cmap=colormaps["viridis"].with_extremes(bad="0.9"), interpolation="none")
    ax.figure.colorbar(image, ax=ax, label=title)
    for axis, names in (
        (ax.xaxis, [", ".join(map(show_value, column.values())) for column in columns]),
        (ax.yaxis, [describe(row, symbols) for row in rows]),
    ):
        stride = -(-len(names) // (_MOST_TICKS if axis is ax.yaxis else _MOST_TICKS // 2))
        axis.set_ticks(range(0, len(names), stride), names[::stride], fontsize="small")
    ax.set_xlabel(", ".join(symbols.get(str(dim), str(dim)) for dim in across))
    if len(rows) <= _MOST_TICKS and len(columns) <= _MOST_TICKS // 2:
        for (row, column), value in np.ndenumerate(table):
            ink = "black" if value > 0.4 * np.nanmin(table) + 0.6 * np.nanmax(table) else "white"
            ax.text(
                column, row, "" if np.isnan(value) else f"{value:.2g}", ha="center", va="center", c=ink, size="small"
            )
    return ax
