"""Joins the page /sweeps to a running scheduler. Dask has no public API for that, so all of it is in this file."""

import re
from typing import Any

import jinja2
from distributed import Scheduler, SchedulerPlugin
from tornado.ioloop import IOLoop
from tornado.web import Application, RequestHandler

from dashboards.live.bulletin import Bulletin

_UPDATE_MILLISECONDS = 500


class _Identity(RequestHandler):
    """Tells a page that has lost its connection which scheduler now serves its address."""

    def initialize(self, identity: str) -> None:
        self.identity = identity

    def get(self) -> None:
        self.finish({"scheduler": self.identity})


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
        if prefix is None:  # the scheduler runs without its dashboard
            scheduler.handlers["sweep_page"] = lambda: None
            return
        application = BokehApplication({"/sweeps": self.build_page}, scheduler, prefix, variables)
        scheduler.http_application.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        identity = (re.escape(f"{prefix}/sweeps/identity"), _Identity, {"identity": scheduler.id})
        scheduler.http_application.add_application(Application([identity]))
        variables["pages"].append("sweeps")  # every page's navigation bar shares this list
        scheduler.handlers["sweep_publish"] = self.bulletin.publish
        scheduler.handlers["sweep_page"] = lambda: f"{prefix}/sweeps"

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        self.bulletin.part_with(client)

    def build_page(self, scheduler: Scheduler, extra: dict[str, Any], document: Any) -> None:
        from distributed.dashboard.components.scheduler import BOKEH_THEME, env

        from dashboards.live.heartbeat import Heartbeat
        from dashboards.live.page import LivePage

        page = LivePage(self.bulletin)
        heartbeat = Heartbeat(document, page.root)

        def update() -> None:
            page.update()
            heartbeat.beat()  # last, so that a page which fails to update does not pass for live

        page.update()
        ours_and_dasks = jinja2.ChoiceLoader([jinja2.PackageLoader("dashboards"), env.loader])  # type: ignore[list-item]
        document.title = "Dask: Sweeps"
        document.theme = BOKEH_THEME
        document.template = env.overlay(loader=ours_and_dasks).get_template("live.html")
        document.template_variables.update(extra, scheduler_id=scheduler.id)
        document.add_root(page.root)
        document.add_periodic_callback(update, _UPDATE_MILLISECONDS)
