"""The page /sweeps: progress, the grid by status, and the chosen point's physics as it comes in.

Whatever lies above the grid and the menus has a fixed height, so that news never moves them under the pointer.
"""

from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import Div, InlineStyleSheet, Select

from dashboards.labels import STATUSES, describe, show_value, time_left
from dashboards.live.bulletin import ALIVE, Bulletin, Sweep, labels_at
from dashboards.live.grid import COLOURS, Axes, Grid
from dashboards.live.plots import Curves, Speed
from dashboards.templating import render

_WRAPPING: dict[str, Any] = {"sizing_mode": "stretch_width", "styles": {"flex-wrap": "wrap"}}  # for a narrow screen
_MENU_WIDTH = 105
_WIDE_MENU_WIDTH = 165  # for names
_NO_KEY = "none"
_NO_CHOICE = (_NO_KEY, "Choose…")


def _text(css_class: str) -> Div:
    style = InlineStyleSheet(css=render("sweeps.css"))
    return Div(disable_math=True, sizing_mode="stretch_width", css_classes=[css_class], stylesheets=[style])


def _row_of(sweep: Sweep) -> tuple[str, str]:
    """What a rerun has in common with the run whose row it takes."""
    return sweep["name"], sweep["fingerprint"]


def _caption_words(status: str, detail: dict[str, Any] | None) -> tuple[str, str]:
    """The status that a caption starts with, and the rest. The status is the cell's, so that the two always agree."""
    if detail is None:
        return status, "."
    if detail.get("status") not in STATUSES:  # it cannot be drawn
        return "", detail["text"]
    is_current = detail["status"] == status or (detail["status"] == "pending" and status == "running")
    if not is_current:
        return status, "."
    return status, detail["text"].removeprefix(detail["status"])


class LivePage:
    def __init__(self, bulletin: Bulletin) -> None:
        self._bulletin = bulletin
        self._table = _text("sweeps")
        self._title = _text("title")
        self._caption = _text("caption")
        self._failures = _text("failures")
        self._gone = _text("gone")
        self._grid = Grid()
        self._grid.plot.on_event(Tap, self._choose_cell)
        self._curves = Curves()
        self._speed = Speed()
        self._sweep = self._menu("sweep", "Sweep")
        self._choices: dict[str, Select] = {}
        self._menus = row(self._sweep, **_WRAPPING)
        self._axes: Axes = {}
        self._shown: Sweep | None = None
        self._is_changing = False
        plots = row(*self._curves.roots, self._speed.root, **_WRAPPING)
        self._parts = [self._title, self._grid.plot, self._caption, plots, self._failures]  # that need a sweep
        self._chosen = column(
            self._gone,
            self._title,
            self._grid.plot,
            self._menus,
            self._caption,
            plots,
            self._failures,
            sizing_mode="stretch_width",
        )
        self.root = column(self._table, self._chosen, sizing_mode="stretch_width", margin=(5, 0))

    def update(self) -> None:
        self._is_changing = True
        try:
            self._show(self._bulletin.current())
        finally:
            self._is_changing = False

    def _menu(self, name: str, title: str) -> Select:
        menu = Select(title=title, name=name, width=_WIDE_MENU_WIDTH if name in ("sweep", "solver") else _MENU_WIDTH)
        menu.on_change("value", self._hear_menu)
        return menu

    def _hear_menu(self, attr: str, old: str, new: str) -> None:
        """At once, so that the curves are never those of an earlier choice. Bokeh also reports our own changes."""
        if not self._is_changing:
            self.update()

    @property
    def _shape(self) -> list[int]:
        return [len(values) for values in self._axes.values()]

    def _choose(self, index: int) -> None:
        for dim, position in zip(self._axes, np.unravel_index(index, self._shape), strict=True):
            self._choices[dim].value = str(position)

    def _choose_cell(self, event: Any) -> None:
        index = self._grid.point_at(event.x, event.y)
        if index is not None:
            self._is_changing = True
            self._choose(index)
            self.update()

    def _chosen_index(self) -> int:
        positions = [int(self._choices[dim].value) for dim in self._axes]
        # A choice made for the sweep shown before may still have been on its way from the browser.
        index = int(np.ravel_multi_index(positions, self._shape, mode="clip"))
        self._choose(index)
        return index

    def _lay_out(self, sweep: Sweep) -> None:
        self._axes = dict(sweep["axes"])
        self._grid.lay_out(self._axes, sweep["symbols"])
        for dim, values in self._axes.items():
            if dim not in self._choices:
                self._choices[dim] = self._menu(dim, sweep["symbols"].get(dim, dim))
            self._choices[dim].options = [(str(position), show_value(value)) for position, value in enumerate(values)]
        self._menus.children = [self._sweep, *(self._choices[dim] for dim in self._axes)]
        is_wanted = np.frombuffer(sweep["grid"], np.uint8) != STATUSES.index("skipped")
        self._choose(int(np.argmax(is_wanted)))

    def _show(self, sweeps: dict[str, Sweep]) -> None:
        newest_first = list(reversed(sweeps))
        order = sorted(newest_first, key=lambda key: sweeps[key]["state"] not in ALIVE)
        rows = [sweeps[key] for key in order]
        self._table.text = render("sweeps.html", sweeps=rows, alive=ALIVE, time_left=time_left)
        self._chosen.visible = bool(sweeps)
        options = [(key, sweep["name"]) for key, sweep in sweeps.items()]
        if not sweeps:
            self._sweep.options = []
            self._shown = None
            return
        key = self._chosen_key(sweeps, order[0])
        self._reveal(has_sweep=key is not None)
        if key is None:
            self._sweep.update(options=[_NO_CHOICE, *options], value=_NO_KEY)
        else:
            self._sweep.update(options=options, value=key)
            self._show_sweep(key, sweeps[key])

    def _chosen_key(self, sweeps: dict[str, Sweep], first: str) -> str | None:
        """A choice passes only to a rerun. If its sweep is gone, no other is shown until the user chooses one."""
        if self._sweep.value in sweeps:
            return str(self._sweep.value)
        if self._shown is None:
            return first
        reruns = [key for key, sweep in sweeps.items() if _row_of(sweep) == _row_of(self._shown)]
        return reruns[0] if reruns else None

    def _reveal(self, has_sweep: bool) -> None:
        for part in [*self._parts, *self._choices.values()]:
            part.visible = has_sweep
        self._gone.visible = not has_sweep
        if self._shown is not None:
            self._gone.text = render("gone.html", name=self._shown["name"])

    def _show_sweep(self, key: str, sweep: Sweep) -> None:
        self._shown = sweep
        if dict(sweep["axes"]) != self._axes:
            self._lay_out(sweep)
        index = self._chosen_index()
        detail = self._bulletin.watch((key, index))
        self._title.text = render(
            "key.html", name=sweep["name"], state=sweep["state"], is_alive=sweep["state"] in ALIVE, colours=COLOURS
        )
        self._grid.show(sweep["grid"], index)
        self._curves.show(sweep, detail)
        self._speed.show(sweep)
        self._caption.text = self._caption_of(sweep, index, detail)
        self._failures.text = render("failures.html", name=sweep["name"], failures=sweep["failures"])

    def _caption_of(self, sweep: Sweep, index: int, detail: dict[str, Any] | None) -> str:
        labels = labels_at(self._axes, index)
        for dim in sweep.get("unused_axes", {}).get(labels.get("solver"), []):
            del labels[dim]
        status = STATUSES[sweep["grid"][index]]
        is_overtaken = detail is not None and detail.get("status") == "pending" and status in ("done", "failed")
        word, rest = _caption_words(status, detail)
        return render(
            "point.html",
            label=describe(labels, sweep["symbols"]),
            status=word,
            rest=rest,
            is_overtaken=is_overtaken,
            missing_diffusion=self._curves.missing_diffusion(),
        )
