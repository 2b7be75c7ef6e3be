"""What the page knows, in the scheduler's process."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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


def labels_at(axes: Mapping[str, Sequence[Any]], index: int) -> dict[str, Any]:
    """Of the cell at this index into a grid, whose last axis runs fastest."""
    positions = np.unravel_index(index, [len(values) for values in axes.values()])
    return {dim: axes[dim][int(position)] for dim, position in zip(axes, positions, strict=True)}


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


@dataclass
class _Row:
    name: str  # given once, because runs that share a scheduler may also share their own names
    sweep: Sweep
    heard: float

    @property
    def has_left(self) -> bool:
        return bool(self.sweep.get("has_left"))


class Bulletin:
    """Holds what the runners last published, and tells them which points someone is looking at."""

    def __init__(self) -> None:
        self._rows: dict[str, _Row] = {}
        self._details: dict[Point, dict[str, Any]] = {}
        self._watched: dict[Point, float] = {}

    def publish(
        self, sweeps: dict[str, Sweep], details: list[tuple[str, int, dict[str, Any]]], gone: list[str]
    ) -> list[Point]:
        """`sweeps` holds only what has changed. Returns the watched points, the one last seen first."""
        now = time.monotonic()
        for key in gone:  # first, so that their names are free for what the service has put in their place
            self._rows.pop(key, None)
        for key, news in sweeps.items():
            if key in self._rows:
                self._rows[key].sweep |= news
                self._rows[key].heard = now
            elif "axes" in news:  # else it is late news of a sweep that has been forgotten
                self._admit(key, news, now)
        for key in self._outlived(now):
            del self._rows[key]
        self._watched = {point: seen for point, seen in self._watched.items() if now - seen < _WATCH_SECONDS}
        self._details |= {(sweep, index): detail for sweep, index, detail in details}
        self._details = {point: detail for point, detail in self._details.items() if point in self._watched}
        return sorted(self._watched, key=lambda point: self._watched[point], reverse=True)

    def _admit(self, key: str, sweep: Sweep, now: float) -> None:
        predecessor = self._predecessor(sweep)
        name = self._free_name(sweep["name"]) if predecessor is None else self._rows.pop(predecessor).name
        self._rows[key] = _Row(name, dict(sweep), now)

    def _predecessor(self, sweep: Sweep) -> str | None:
        """An ended run of the same sweep. A silent one may yet come back, so it keeps its row."""
        for key, row in self._rows.items():
            if row.has_left and row.sweep["fingerprint"] == sweep["fingerprint"]:
                return key
        return None

    def _free_name(self, wanted: str) -> str:
        taken = {row.name for row in self._rows.values()}
        name = wanted
        number = 1
        while name in taken:
            number += 1
            name = f"{wanted} ({number})"
        return name

    def _outlived(self, now: float) -> list[str]:
        """The runs that ended long ago."""
        return [key for key, row in self._rows.items() if row.has_left and now - row.heard > KEEP_SECONDS]

    def part_with(self, client: str) -> None:
        """The scheduler has lost this client, perhaps without a last word from it."""
        for row in self._rows.values():
            if row.sweep.get("client") == client:
                row.sweep["has_left"] = True

    def current(self) -> dict[str, Sweep]:
        """By id, the oldest first, each under the name of its row."""
        now = time.monotonic()
        return {key: _as_it_stands(row.sweep, now - row.heard) | {"name": row.name} for key, row in self._rows.items()}

    def watch(self, point: Point) -> dict[str, Any] | None:
        self._watched[point] = time.monotonic()
        return self._details.get(point)
