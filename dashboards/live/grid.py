"""The grid of a sweep's points, coloured by status."""

import math
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, LinearColorMapper, NoOverlap, Range1d

from dashboards.labels import STATUSES, Symbols, describe
from dashboards.live.bulletin import labels_at
from dashboards.live.canvas import canvas

Axes = dict[str, list[Any]]

COLOURS = {"done": "#009E73", "pending": "#d5dde3", "failed": "#D55E00", "skipped": "#ffffff", "running": "#E69F00"}
_HEIGHT = 240
_MOST_LABELS_ACROSS = 8
_MOST_LABELS_DOWN = 12
_MOST_LINES = 60  # between cells; more would hide them
_CENTRE = 0.5  # of a cell, from its edge


def _ticks(axes: Axes, symbols: Symbols, dims: list[str], points: Any, most: int) -> dict[float, str]:
    """The labels of one side, along which these dimensions run through these points."""
    varying = [dim for dim in dims if len(axes[dim]) > 1]
    ticks = {}
    for cell in range(0, len(points), math.ceil(len(points) / most)):
        labels = labels_at(axes, points[cell])
        ticks[cell + _CENTRE] = describe({dim: labels[dim] for dim in varying or dims}, symbols)
    return ticks


def _mark_side(axis: Any, lines: Any, ticks: dict[float, str], cells: int) -> None:
    axis.update(ticker=FixedTicker(ticks=list(ticks)), major_label_overrides=ticks, major_label_policy=NoOverlap())
    lines.ticker = FixedTicker(ticks=list(range(cells)) if cells < _MOST_LINES else [])


class Grid:
    """One cell per point: the axes of real numbers run across, and the other dimensions down."""

    def __init__(self) -> None:
        self._cells = ColumnDataSource({"image": [], "dw": [], "dh": []}, name="cells")
        self._marker = ColumnDataSource({"x": [], "y": []})
        self._index = np.zeros((0, 0), int)  # [row, column] → the point's index
        self.plot = canvas(_HEIGHT, x_range=Range1d(0, 1), y_range=Range1d(0, 1), name="grid")
        palette = [COLOURS[status] for status in STATUSES]
        colours = LinearColorMapper(palette=palette, low=-0.5, high=len(STATUSES) - 0.5)
        self.plot.image("image", x=0, y=0, dw="dw", dh="dh", source=self._cells, color_mapper=colours)
        self.plot.rect(
            "x", "y", 1, 1, source=self._marker, fill_alpha=0, line_color="black", line_width=3, level="overlay"
        )
        for lines in self.plot.grid:
            lines.update(level="annotation", grid_line_color="white", grid_line_width=2)

    def lay_out(self, axes: Axes, symbols: Symbols) -> None:
        dims = list(axes)
        shape = [len(values) for values in axes.values()]
        across = [dim for dim in dims if isinstance(axes[dim][0], float)]
        down = [dim for dim in dims if dim not in across]
        order = np.arange(math.prod(shape)).reshape(shape).transpose([dims.index(dim) for dim in down + across])
        rows = math.prod(order.shape[: len(down)])
        columns = order.size // rows
        self._index = order.reshape(rows, columns)[::-1]  # an image's first row is at the bottom
        self.plot.x_range.end = columns
        self.plot.y_range.end = rows
        ticks = _ticks(axes, symbols, across, self._index[0], _MOST_LABELS_ACROSS)
        ticks = {place: label.replace(", ", "\n") for place, label in ticks.items()}  # so that more of them fit
        _mark_side(self.plot.xaxis[0], self.plot.xgrid, ticks, columns)
        ticks = _ticks(axes, symbols, down, self._index[:, 0], _MOST_LABELS_DOWN)
        _mark_side(self.plot.yaxis[0], self.plot.ygrid, ticks, rows)

    def point_at(self, x: float, y: float) -> int | None:
        rows, columns = self._index.shape
        return int(self._index[int(y), int(x)]) if 0 <= y < rows and 0 <= x < columns else None

    def show(self, statuses: bytes, chosen: int) -> None:
        image = np.frombuffer(statuses, np.uint8)[self._index]
        if not any(np.array_equal(image, shown) for shown in self._cells.data["image"]):
            self._cells.data = {"image": [image], "dw": [image.shape[1]], "dh": [image.shape[0]]}
        rows, columns = np.nonzero(self._index == chosen)
        self._marker.data = {"x": (columns + _CENTRE).tolist(), "y": (rows + _CENTRE).tolist()}
