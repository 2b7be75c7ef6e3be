"""What the page knows, in the scheduler's process."""

import time
from typing import Any

from dashboards.labels import STATUSES

Point = tuple[str, int]  # a sweep's id, and an index into its grid
Sweep = dict[str, Any]  # all the news of it so far

TRACED_SITES = 4  # in the detail of a point
ALIVE = ("running", "waiting")
SILENT_SECONDS = 15.0
KEEP_SECONDS = 3600.0
_WATCH_SECONDS = 5.0
_RUNNING = bytes([STATUSES.index("running")])
_PENDING = bytes([STATUSES.index("pending")])


def _as_it_stands(sweep: Sweep, silence: float) -> Sweep:
    """A sweep whose runner has left or fallen silent is no longer running, whatever it last said."""
    has_left = sweep.get("has_left", False)
    is_silent = silence > SILENT_SECONDS and not has_left
    sweep = sweep | {"has_left": has_left, "is_silent": is_silent}
    if sweep["state"] not in ALIVE or not (has_left or is_silent):
        return sweep
    return sweep | {
        "state": "stopped" if has_left else "not answering",
        "seconds_left": None,
        "running": [],
        "notes": [],
        "grid": sweep["grid"].replace(_RUNNING, _PENDING),
    }


class Bulletin:
    """Holds what the runners last published, and tells them which points someone is looking at."""

    def __init__(self) -> None:
        self._sweeps: dict[str, Sweep] = {}
        self._heard: dict[str, float] = {}
        self._details: dict[Point, dict[str, Any]] = {}
        self._watched: dict[Point, float] = {}

    def publish(
        self, sweeps: dict[str, Sweep], details: list[tuple[str, int, dict[str, Any]]], gone: list[str]
    ) -> list[Point]:
        """`sweeps` holds only what has changed. Returns the watched points, the one last seen first."""
        now = time.monotonic()
        for key, news in sweeps.items():
            if key in self._sweeps or "axes" in news:  # else it is late news of a sweep that has been forgotten
                self._sweeps[key] = self._sweeps.get(key, {}) | news
                self._heard[key] = now
        for key in [*gone, *self._outlived(now)]:
            self._sweeps.pop(key, None)
            self._heard.pop(key, None)
        self._watched = {point: seen for point, seen in self._watched.items() if now - seen < _WATCH_SECONDS}
        self._details |= {(sweep, index): detail for sweep, index, detail in details}
        self._details = {point: detail for point, detail in self._details.items() if point in self._watched}
        return sorted(self._watched, key=lambda point: self._watched[point], reverse=True)

    def _outlived(self, now: float) -> list[str]:
        """The runs that ended long ago, or that have been started again. A silent one may yet come back."""
        latest = {sweep["name"]: key for key, sweep in self._sweeps.items()}
        return [
            key
            for key, sweep in self._sweeps.items()
            if sweep.get("has_left") and (latest[sweep["name"]] != key or now - self._heard[key] > KEEP_SECONDS)
        ]

    def part_with(self, client: str) -> None:
        """The scheduler has lost this client, perhaps without a last word from it."""
        for sweep in self._sweeps.values():
            if sweep.get("client") == client:
                sweep["has_left"] = True

    def current(self) -> dict[str, Sweep]:
        """By id, the oldest first."""
        now = time.monotonic()
        return {key: _as_it_stands(sweep, now - self._heard[key]) for key, sweep in self._sweeps.items()}

    def watch(self, point: Point) -> dict[str, Any] | None:
        self._watched[point] = time.monotonic()
        return self._details.get(point)
