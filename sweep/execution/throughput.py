"""The kernels' recent speed, from a count of gates that rises only when a task reports."""

import collections
from typing import NamedTuple

_HISTORY = 600

# A rate spans at least both of these, since one step of a large sector can take a minute.
_SECONDS = 5.0
_READINGS = 8


class _Reading(NamedTuple):
    time: float
    gates: float  # so far


class Throughput:
    def __init__(self) -> None:
        self.rates: collections.deque[tuple[float, float]] = collections.deque(maxlen=_HISTORY)  # (time, per second)
        self._readings: collections.deque[_Reading] = collections.deque()

    def add(self, now: float, gates: float, is_running: bool) -> None:
        readings = self._readings
        if is_running and readings and gates == readings[-1].gates:  # no news, rather than no work
            return
        readings.append(_Reading(now, gates))
        while len(readings) > _READINGS + 1 and now - readings[1].time > _SECONDS:
            readings.popleft()
        oldest = readings[0]
        seconds = now - oldest.time
        if seconds > _SECONDS / 2:
            self.rates.append((now, max(gates - oldest.gates, 0) / seconds))
