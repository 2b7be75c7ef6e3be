"""The live page's plots: the chosen point's curves, and the kernels' throughput."""

import itertools
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, Div, InlineStyleSheet, PrintfTickFormatter

from dashboards.labels import DOUBTFUL, PALETTE
from dashboards.live.bulletin import ALIVE, TRACED_SITES, Sweep
from dashboards.live.canvas import canvas
from dashboards.live.reasons import LOADING, why_no_detail, why_no_throughput, why_no_values
from dashboards.templating import render

_HEADING_HEIGHT = 38
_PLOT_HEIGHT = 240
_GIGA = 1e9
_EXTRAS = {  # the title and axes of each observable that a sweep may ask for
    "energy": ("Energy at the last time", "bond r", "e / J"),
    "energy_current": ("Energy current at the last time", "site r", "energy current / J²"),
    "zz": ("Correlations at the last time", "site r", "connected ⟨Sz Sz⟩"),
}
_UNMEASURED = "This solver does not measure it."
_SIDE_BY_SIDE = {"position": "relative", "flex": "1 1 300px", "min-width": "0"}
_OVER_THE_PLOT = {
    "position": "absolute",
    "inset": f"{_HEADING_HEIGHT}px 0 0 0",
    "width": "auto",
    "height": "auto",
    "padding": "90px 24px 0",
    "text-align": "center",
    "background": "#f0f2f4",
    "color": "#444",
}


def _band_data(curve: dict[str, Any] | None) -> dict[str, Any]:
    curve = curve or {"x": [], "y": [], "error": []}
    known = np.isfinite(curve["y"])
    x = np.array(curve["x"], float)[known]
    y = np.array(curve["y"], float)[known]
    error = np.nan_to_num(curve["error"])[known]
    return {"x": x, "y": y, "low": y - error, "high": y + error}


def _has_points(source: ColumnDataSource) -> bool:
    return len(source.data["x"]) > 0


class _Panel:
    """A plot under its title and key. While it is empty its reason covers it, so it always takes the same room."""

    def __init__(self, title: str, x: str, y: str) -> None:
        self._title = title
        self._heading = Div(height=_HEADING_HEIGHT, sizing_mode="stretch_width", margin=0)
        style = InlineStyleSheet(css=render("sweeps.css"))
        self._reason = Div(
            disable_math=True, styles=_OVER_THE_PLOT, css_classes=["reason"], stylesheets=[style], margin=0
        )
        self.plot = canvas(_PLOT_HEIGHT, x_axis_label=x, y_axis_label=y)
        self.plot.yaxis.formatter = PrintfTickFormatter(format="%.6g")  # Bokeh's own writes 0.004 as 4.000e-3
        self.plot.axis.minor_tick_line_color = None
        # An unseen point on the x axis keeps zero in view, and gives an empty plot its ranges.
        self.anchor = ColumnDataSource({"x": [1], "y": [0]})
        self.plot.scatter("x", "y", source=self.anchor, alpha=0)
        self.root = column(self._heading, self.plot, self._reason, styles=_SIDE_BY_SIDE, margin=5)

    def band(self, name: str, colour: str) -> ColumnDataSource:
        source = ColumnDataSource(_band_data(None), name=name)
        self.plot.varea("x", "low", "high", source=source, color=colour, alpha=0.25)
        self.plot.line("x", "y", source=source, color=colour, width=2)
        return source

    def dots(self, name: str, colour: str) -> ColumnDataSource:
        """A band along the chain."""
        source = self.band(name, colour)
        self.plot.scatter("x", "y", source=source, color=colour, size=5)
        self.plot.xaxis[0].ticker.min_interval = 1
        return source

    def explain(self, reason: str, remark: str = "", lines: dict[str, str] | None = None) -> None:
        """`reason` is empty if there is something to see. `lines` has the colour of each label."""
        self._heading.text = render("heading.html", title=self._title, remark=remark, lines=lines or {})
        self._reason.text = render("reason.html", reason=reason, is_loading=reason == LOADING)
        self._reason.visible = bool(reason)


class Curves:
    """The chosen point's plots."""

    def __init__(self) -> None:
        self._profile_panel = _Panel("Profile at the last time", "site r", "⟨Sz⟩")
        self._profile = self._profile_panel.dots("profile", PALETTE[0])

        self._trace_panel = _Panel("Time traces", "time tJ", "⟨Sz⟩")
        self._traces = [self._trace_panel.band(f"trace {site + 1}", PALETTE[site]) for site in range(TRACED_SITES)]

        self._size_panel = _Panel("Steady D against N", "N", "D / J")
        self._by_size = ColumnDataSource(_band_data(None), name="by size")
        self._crossed = ColumnDataSource(_band_data(None), name="crossed")
        plot = self._size_panel.plot
        plot.line("x", "y", source=self._by_size, color=PALETTE[1])
        plot.scatter("x", "y", source=self._by_size, color=PALETTE[1], size=7)
        plot.segment("x", "low", "x", "high", source=self._by_size, color=PALETTE[1], width=2)
        plot.scatter("x", "y", source=self._crossed, marker="x", color="black", size=14)
        plot.xaxis[0].ticker.min_interval = 1

        self._extra_panels = {name: _Panel(*texts) for name, texts in _EXTRAS.items()}
        for panel in self._extra_panels.values():
            panel.explain("")
        self._extras = {name: panel.dots(name, PALETTE[0]) for name, panel in self._extra_panels.items()}

        panels = [self._profile_panel, self._trace_panel, self._size_panel, *self._extra_panels.values()]
        self.roots = [panel.root for panel in panels]
        self._drawn: dict[str, Any] | None = None

    def show(self, sweep: Sweep, detail: dict[str, Any] | None) -> None:
        if detail is not self._drawn:
            self._drawn = detail
            self._draw(detail or {})
        for name, panel in self._extra_panels.items():
            panel.root.visible = name in (detail or {}).get("extras", {})
        if detail is None:
            for panel in (self._profile_panel, self._trace_panel, self._size_panel):
                panel.explain(why_no_detail(sweep))
        else:
            self._explain(detail, why_no_values(sweep, detail))

    def missing_diffusion(self) -> str:
        """Why the point has values but no D, if that is so."""
        if self._drawn and self._drawn.get("no_D") and _has_points(self._profile):
            return f"No D at this size: {self._drawn['no_D']}."
        return ""

    def _draw(self, detail: dict[str, Any]) -> None:
        for panel in (self._profile_panel, self._trace_panel):
            panel.plot.yaxis.axis_label = detail.get("quantity", "⟨Sz⟩")
        self._profile.data = _band_data(detail.get("profile"))
        for source, trace in itertools.zip_longest(self._traces, detail.get("traces", [])):
            source.data = _band_data(trace)
        for name, source in self._extras.items():
            source.data = _band_data(detail.get("extras", {}).get(name))
        self._by_size.data = _band_data(detail.get("by_size"))
        self._crossed.data = _band_data(detail.get("crossed"))
        smallest = detail["by_size"]["x"][0] if "by_size" in detail else 1
        self._size_panel.anchor.data = {"x": [smallest], "y": [0]}

    def _explain(self, detail: dict[str, Any], no_values: str) -> None:
        absent = detail.get("absent", {})
        if _has_points(self._profile):
            self._profile_panel.explain("")
        else:
            self._profile_panel.explain(absent.get("profile", no_values))

        if _has_points(self._traces[1]):
            self._trace_panel.explain("", lines={f"r = {site + 1}": PALETTE[site] for site in range(TRACED_SITES)})
        elif _has_points(self._traces[0]):  # the current correlator's, which has no sites
            self._trace_panel.explain("")
        else:
            self._trace_panel.explain(absent.get("traces", no_values))

        for name, curve in detail.get("extras", {}).items():
            if _has_points(self._extras[name]):
                self._extra_panels[name].explain(
                    "", remark="".join(f"with site {site}" for site in curve.get("site", []))
                )
            else:
                self._extra_panels[name].explain(_UNMEASURED if _has_points(self._profile) else no_values)

        if _has_points(self._by_size):
            self._size_panel.explain("", remark=f"× {DOUBTFUL}" if _has_points(self._crossed) else "")
        else:
            self._size_panel.explain(absent.get("by_size") or self.missing_diffusion() or no_values)


class Speed:
    """The chosen sweep's throughput."""

    def __init__(self) -> None:
        self._panel = _Panel("Kernel throughput", "seconds since the start", "10⁹ amplitude-gates / s")
        self._rates = ColumnDataSource({"x": [], "y": []}, name="throughput")
        self._panel.plot.line("x", "y", source=self._rates, color=PALETTE[2], width=2)
        self.root = self._panel.root

    def show(self, sweep: Sweep) -> None:
        times = [time for time, _ in sweep["throughput"]]
        rates = [rate / _GIGA for _, rate in sweep["throughput"]]
        self._rates.data = {"x": times, "y": rates}
        self._panel.anchor.data = {"x": times[:1] or [1], "y": [0]}
        if len(rates) < 2 or not any(rates):
            self._panel.explain(why_no_throughput(sweep))
        else:
            self._panel.explain("", remark="" if sweep["state"] in ALIVE else "while the sweep was running")
