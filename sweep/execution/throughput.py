"""The kernels' recent speed, from a count of gates that rises only when a task reports."""

import collections

_HISTORY = 600
_SECONDS, _READINGS = 5.0, 8  # a rate spans at least both, since one step of a large sector can take a minute


class Throughput:
    def __init__(self) -> None:
        self.rates: collections.deque[tuple[float, float]] = collections.deque(maxlen=_HISTORY)  # (time, per second)
        self._readings: collections.deque[tuple[float, float]] = collections.deque()  # (time, gates so far)

    def add(self, now: float, gates: float, is_running: bool) -> None:
        readings = self._readings
        if is_running and readings and gates == readings[-1][1]:  # no news, rather than no work
            return
        readings.append((now, gates))
        while len(readings) > _READINGS + 1 and now - readings[1][0] > _SECONDS:
            readings.popleft()
        then, before = readings[0]
        if now - then > _SECONDS / 2:
            self.rates.append((now, max(gates - before, 0) / (now - then)))
