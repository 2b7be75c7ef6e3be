"""Joins the page /sweeps to a running scheduler. Dask has no public API for that, so all of it is in this file."""

import time
from typing import Any

from distributed import Scheduler, SchedulerPlugin
from tornado.ioloop import IOLoop

Point = tuple[str, int]  # a sweep's id, and an index into its grid

_WATCH_SECONDS = 5.0
_SILENT_SECONDS = 30.0
_KEEP_SECONDS = 3600.0


class SweepsPage(SchedulerPlugin):
    """Holds what the runners last published, and tells them which points someone is looking at."""

    name = "xxz-sweep-page"
    idempotent = True

    def __init__(self) -> None:
        self.sweeps: dict[str, dict[str, Any]] = {}
        self.details: dict[Point, dict[str, Any]] = {}
        self._watched: dict[Point, float] = {}
        self._heard: dict[str, float] = {}

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        from distributed.dashboard.core import BokehApplication
        from distributed.dashboard.scheduler import template_variables

        variables = template_variables(scheduler)
        application = BokehApplication({"/sweeps": self.build_page}, scheduler, template_variables=variables)
        scheduler.http_application.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        variables["pages"].append("sweeps")  # every page's navigation bar shares this list
        scheduler.handlers["sweep_publish"] = self.publish

    def build_page(self, _scheduler: Scheduler, extra: dict[str, Any], document: Any) -> None:
        from distributed.dashboard.components.scheduler import BOKEH_THEME, env

        from dashboards.live import LivePage

        page = LivePage(self)
        page.update()
        document.title, document.theme = "Dask: Sweeps", BOKEH_THEME
        document.template = env.get_template("simple.html")
        document.template_variables.update(extra)
        document.add_root(page.root)
        document.add_periodic_callback(page.update, 500)

    def publish(
        self, sweeps: dict[str, dict[str, Any]], details: list[tuple[str, int, dict[str, Any]]], gone: list[str]
    ) -> list[Point]:
        """`sweeps` holds only what has changed."""
        now = time.monotonic()
        self._heard = {key: at for key, at in self._heard.items() if now - at < _KEEP_SECONDS and key not in gone}
        self._heard |= dict.fromkeys(sweeps, now)
        self._watched = {point: seen for point, seen in self._watched.items() if now - seen < _WATCH_SECONDS}
        self.sweeps = {key: self.sweeps.get(key, {}) | sweeps.get(key, {}) for key in self._heard}
        self.details |= {(sweep, index): detail for sweep, index, detail in details}
        self.details = {point: detail for point, detail in self.details.items() if point in self._watched}
        return list(self._watched)

    def current(self) -> dict[str, dict[str, Any]]:
        """A sweep whose runner has fallen silent is no longer running, whatever it last said."""
        silent = {"state": "stopped", "seconds_left": None}
        return {
            key: sweep | silent
            if time.monotonic() - self._heard[key] > _SILENT_SECONDS and sweep["state"] in ("running", "waiting")
            else sweep
            for key, sweep in self.sweeps.items()
        }

    def watch(self, point: Point) -> dict[str, Any] | None:
        self._watched[point] = time.monotonic()
        return self.details.get(point)
