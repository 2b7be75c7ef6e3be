"""The page /sweeps: progress, the grid by status, and the chosen point's physics as it comes in."""

import itertools
import math
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Div, FixedTicker, LinearColorMapper, NoOverlap, Range1d, Select
from bokeh.plotting import figure

from dashboards.labels import DOUBTFUL, PALETTE, STATUSES, Symbols, describe, show_value, time_left
from dashboards.live.bulletin import Bulletin
from dashboards.templating import render

_STATUS_COLOURS = ("#009E73", "#d5dde3", "#D55E00", "#ffffff", "#E69F00")
_WRAPPING: dict[str, Any] = {"sizing_mode": "stretch_width", "styles": {"flex-wrap": "wrap"}}  # for a narrow screen
_TRACES = 4


def _plot(title: str, x: str, y: str, **options: Any) -> Any:
    plot = figure(
        title=title, x_axis_label=x, y_axis_label=y, height=290, sizing_mode="stretch_width", tools="", **options
    )
    plot.toolbar_location, plot.min_width = None, 280
    return plot


def _anchor(plot: Any) -> ColumnDataSource:
    """An unseen point on the x axis. It keeps zero in view, and gives an empty plot its ranges."""
    source = ColumnDataSource({"x": [1], "y": [0]})
    plot.scatter("x", "y", source=source, alpha=0)
    return source


def _band(plot: Any, name: str, colour: str, **legend: str) -> ColumnDataSource:
    source = ColumnDataSource(_band_data(None), name=name)
    plot.varea("x", "low", "high", source=source, color=colour, alpha=0.25)
    plot.line("x", "y", source=source, color=colour, width=2, **legend)
    return source


def _band_data(curve: dict[str, Any] | None) -> dict[str, Any]:
    x, y, error = (np.array(curve[key] if curve else [], float) for key in ("x", "y", "error"))
    known, error = np.isfinite(y), np.nan_to_num(error)
    return {"x": x[known], "y": y[known], "low": (y - error)[known], "high": (y + error)[known]}


class _Grid:
    """One cell per point: the axes of real numbers run across, and the other dimensions down."""

    def __init__(self) -> None:
        self.cells, self.marker = (
            ColumnDataSource({"image": [], "dw": [], "dh": []}),
            ColumnDataSource({"x": [], "y": []}),
        )
        self.plot = _plot("", "", "", x_range=Range1d(0, 1), y_range=Range1d(0, 1), name="grid")
        colours = LinearColorMapper(palette=_STATUS_COLOURS, low=-0.5, high=len(STATUSES) - 0.5)
        self.plot.image("image", x=0, y=0, dw="dw", dh="dh", source=self.cells, color_mapper=colours)
        self.plot.rect(
            "x", "y", 1, 1, source=self.marker, fill_alpha=0, line_color="black", line_width=3, level="overlay"
        )
        for lines in self.plot.grid:
            lines.update(level="annotation", grid_line_color="white", grid_line_width=2)
        self.plot.height = 250
        self.index = np.zeros((0, 0), int)  # [row, column] → the point's index

    def lay_out(self, axes: dict[str, list[Any]], symbols: Symbols) -> None:
        dims, shape = list(axes), [len(values) for values in axes.values()]
        across = [dim for dim in dims if isinstance(axes[dim][0], float)]
        down = [dim for dim in dims if dim not in across]
        order = np.arange(math.prod(shape)).reshape(shape).transpose([dims.index(dim) for dim in down + across])
        self.index = order.reshape(math.prod(order.shape[: len(down)]), -1)[::-1]
        self.plot.y_range.end, self.plot.x_range.end = self.index.shape
        sides = (
            (self.plot.xaxis, self.plot.xgrid, across, self.index[0], 8),
            (self.plot.yaxis, self.plot.ygrid, down, self.index[:, 0], 12),
        )
        for axis, lines, side, points, most in sides:
            shown = [dim for dim in side if len(axes[dim]) > 1] or side
            ticks = {
                cell + 0.5: describe(
                    {dim: axes[dim][np.unravel_index(points[cell], shape)[dims.index(dim)]] for dim in shown}, symbols
                )
                for cell in range(0, len(points), -(-len(points) // most))
            }
            axis[0].update(
                ticker=FixedTicker(ticks=list(ticks)), major_label_overrides=ticks, major_label_policy=NoOverlap()
            )
            lines.ticker = FixedTicker(ticks=list(range(len(points))) if len(points) < 60 else [])

    def show(self, statuses: bytes, chosen: int) -> None:
        image = np.frombuffer(statuses, np.uint8)[self.index]
        if not any(np.array_equal(image, shown) for shown in self.cells.data["image"]):
            self.cells.data = {"image": [image], "dw": [image.shape[1]], "dh": [image.shape[0]]}
        rows, columns = np.nonzero(self.index == chosen)
        self.marker.data = {"x": columns + 0.5, "y": rows + 0.5}


class _Curves:
    """The chosen point's plots."""

    def __init__(self) -> None:
        self.profile_plot = _plot("Profile at the last time", "site r", "⟨Sz⟩")
        self.trace_plot = _plot("Time traces", "time tJ", "⟨Sz⟩")
        self.size_plot = _plot("Steady D against N", "N", "D / J")
        self.profile = _band(self.profile_plot, "profile", PALETTE[0])
        self.profile_plot.scatter("x", "y", source=self.profile, color=PALETTE[0], size=5)
        self.traces = [
            _band(self.trace_plot, f"trace {site + 1}", PALETTE[site], legend_label=f"r = {site + 1}")
            for site in range(_TRACES)
        ]
        self.by_size = ColumnDataSource(_band_data(None), name="by size")
        self.size_plot.line("x", "y", source=self.by_size, color=PALETTE[1])
        self.size_plot.scatter("x", "y", source=self.by_size, color=PALETTE[1], size=7)
        self.size_plot.segment("x", "low", "x", "high", source=self.by_size, color=PALETTE[1], width=2)
        self.crossed = ColumnDataSource(_band_data(None), name="crossed")
        self.size_plot.scatter("x", "y", source=self.crossed, marker="x", color="black", size=14, legend_label=DOUBTFUL)
        for plot in (self.trace_plot, self.size_plot):
            plot.legend[0].update(orientation="horizontal", padding=0, margin=2, border_line_color=None)
            plot.add_layout(plot.legend[0], "above")
        self.size_plot.xaxis[0].ticker.min_interval = 1
        for plot in (self.profile_plot, self.trace_plot):
            _anchor(plot)
        self.size_anchor = _anchor(self.size_plot)
        self.shown: dict[str, Any] | None = None

    def show(self, detail: dict[str, Any] | None) -> None:
        if detail is self.shown:
            return
        self.shown, known = detail, detail or {}
        self.profile_plot.yaxis.axis_label = self.trace_plot.yaxis.axis_label = known.get("quantity", "⟨Sz⟩")
        self.profile.data, self.by_size.data = _band_data(known.get("profile")), _band_data(known.get("by_size"))
        self.crossed.data = _band_data(known.get("crossed"))
        self.size_plot.legend[0].visible = len(self.crossed.data["x"]) > 0
        self.size_anchor.data = {"x": known.get("by_size", {"x": [1]})["x"][:1], "y": [0]}
        traces = known.get("traces", [])
        # A steady state has no traces, a closed chain has no steady D, and the current correlator has no sites.
        self.size_plot.visible = "by_size" in known or not traces
        self.trace_plot.visible = bool(traces) or "profile" not in known
        self.profile_plot.visible = self.trace_plot.legend[0].visible = "profile" in known or not traces
        for source, trace in itertools.zip_longest(self.traces, traces):
            source.data = _band_data(trace)


class LivePage:
    def __init__(self, bulletin: Bulletin) -> None:
        self.bulletin, self.grid, self.curves = bulletin, _Grid(), _Curves()
        self.table, self.caption = (Div(disable_math=True, sizing_mode="stretch_width") for _ in range(2))
        self.sweep = Select(title="Sweep", name="sweep", width=200)
        self.choices: dict[str, Select] = {}
        self.menus = row(self.sweep, **_WRAPPING)
        self.axes: dict[str, list[Any]] = {}
        self.throughput = ColumnDataSource({"x": [], "y": []}, name="throughput")
        speed = _plot("Kernel throughput", "seconds since the start", "10⁹ amplitude-gates / s")
        speed.line("x", "y", source=self.throughput, color=PALETTE[2], width=2)
        _anchor(speed)
        self.grid.plot.on_event(Tap, self._choose_cell)
        plots = self.curves.profile_plot, self.curves.trace_plot, self.curves.size_plot, speed
        self.root = column(
            self.table,
            Div(
                text=render("key.html", colours=dict(zip(STATUSES, _STATUS_COLOURS, strict=True))),
                sizing_mode="stretch_width",
            ),
            self.grid.plot,
            self.menus,
            self.caption,
            row(*plots, **_WRAPPING),
            sizing_mode="stretch_width",
            margin=(10, 10),
        )

    @property
    def _shape(self) -> list[int]:
        return [len(values) for values in self.axes.values()]

    def _choose(self, index: int) -> None:
        for dim, position in zip(self.axes, np.unravel_index(index, self._shape), strict=True):
            self.choices[dim].value = str(position)

    def _choose_cell(self, event: Any) -> None:
        if 0 <= event.y < self.grid.index.shape[0] and 0 <= event.x < self.grid.index.shape[1]:
            self._choose(self.grid.index[int(event.y), int(event.x)])

    def _lay_out(self, axes: dict[str, list[Any]], symbols: Symbols, statuses: bytes) -> None:
        self.axes = axes
        self.grid.lay_out(axes, symbols)
        for dim, values in axes.items():
            choice = self.choices.setdefault(dim, Select(title=symbols.get(dim, dim), name=dim, width=120))
            choice.options = [(str(position), show_value(value)) for position, value in enumerate(values)]
        self.menus.children = [self.sweep, *(self.choices[dim] for dim in axes)]
        self._choose(int(np.argmax(np.frombuffer(statuses, np.uint8) != STATUSES.index("skipped"))))

    def update(self) -> None:
        sweeps = self.bulletin.current()
        self.table.text = render("sweeps.html", sweeps=list(sweeps.values()), time_left=time_left)
        if not sweeps:
            return
        self.sweep.options = [(key, sweep["name"]) for key, sweep in sweeps.items()]
        if self.sweep.value not in sweeps:
            self.sweep.value = list(sweeps)[-1]
        sweep = sweeps[self.sweep.value]
        if (axes := dict(sweep["axes"])) != self.axes:
            self._lay_out(axes, sweep["symbols"], sweep["grid"])
        # A choice made for the sweep shown before may still be on its way from the browser.
        positions = [int(self.choices[dim].value) % len(values) for dim, values in axes.items()]
        index = int(np.ravel_multi_index(positions, self._shape))
        detail = self.bulletin.watch((self.sweep.value, index))
        self.grid.show(sweep["grid"], index)
        self.curves.show(detail)
        label = describe(
            {dim: axes[dim][position] for dim, position in zip(axes, positions, strict=True)}, sweep["symbols"]
        )
        self.caption.text = render("point.html", label=label, text=detail["text"] if detail else "loading…")
        self.throughput.data = {
            "x": [t for t, _ in sweep["throughput"]],
            "y": [r / 1e9 for _, r in sweep["throughput"]],
        }
