"""Tells the browser that its page is being kept up to date. templates/watchdog.js listens."""

from typing import Any

from bokeh.events import ConnectionLost
from bokeh.models import CustomJS


class Heartbeat:
    def __init__(self, document: Any, carrier: Any) -> None:
        """The beats are counted in the `tags` of `carrier`, which is any model of the document."""
        self._carrier = carrier
        self._beats = 0
        carrier.js_on_change("tags", CustomJS(code="watchdog.hearBeat()"))
        document.js_on_event(ConnectionLost, CustomJS(code="watchdog.hearLoss()"))
        # From 3.8 on Bokeh would reconnect to a restarted service, and mix the new document with the old one.
        if hasattr(document, "config"):
            document.config.reconnect_session = False
            document.config.notify_connection_status = False

    def beat(self) -> None:
        self._beats += 1
        self._carrier.tags = [self._beats]
