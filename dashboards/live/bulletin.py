"""What the page knows, in the scheduler's process."""

import time
from typing import Any

Point = tuple[str, int]  # a sweep's id, and an index into its grid

_WATCH_SECONDS = 5.0
_SILENT_SECONDS = 30.0
_KEEP_SECONDS = 3600.0


class Bulletin:
    """Holds what the runners last published, and tells them which points someone is looking at."""

    def __init__(self) -> None:
        self.sweeps: dict[str, dict[str, Any]] = {}
        self.details: dict[Point, dict[str, Any]] = {}
        self._watched: dict[Point, float] = {}
        self._heard: dict[str, float] = {}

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
