"""Joins the page /sweeps to a running scheduler. Dask has no public API for that, so all of it is in this file."""

from typing import Any

from distributed import Scheduler, SchedulerPlugin
from tornado.ioloop import IOLoop

from dashboards.live.bulletin import Bulletin


class SweepsPage(SchedulerPlugin):
    name = "xxz-sweep-page"
    idempotent = True

    def __init__(self) -> None:
        self.bulletin = Bulletin()

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        from distributed.dashboard.core import BokehApplication
        from distributed.dashboard.scheduler import template_variables

        variables = template_variables(scheduler)
        prefix = next(
            (each.prefix for each in scheduler.http_application.applications if hasattr(each, "prefix")), None
        )
        if prefix is None:
            raise RuntimeError("the scheduler runs without its dashboard")
        application = BokehApplication({"/sweeps": self.build_page}, scheduler, prefix, variables)
        scheduler.http_application.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        variables["pages"].append("sweeps")  # every page's navigation bar shares this list
        scheduler.handlers["sweep_publish"] = self.bulletin.publish
        scheduler.handlers["sweep_page"] = lambda: f"{prefix}/sweeps"

    def build_page(self, _scheduler: Scheduler, extra: dict[str, Any], document: Any) -> None:
        from distributed.dashboard.components.scheduler import BOKEH_THEME, env

        from dashboards.live.page import LivePage

        page = LivePage(self.bulletin)
        page.update()
        document.title, document.theme = "Dask: Sweeps", BOKEH_THEME
        document.template = env.get_template("simple.html")
        document.template_variables.update(extra)
        document.add_root(page.root)
        document.add_periodic_callback(page.update, 500)
