"""Dask counts a task as one thread and no memory. The gate holds it back until the worker has what it really takes."""

import collections
import contextlib
import threading
from collections.abc import Callable, Iterator

_WAKING_SECONDS = 0.2  # between calls of `while_waiting`


class Gate:
    """First come, first served, so that small tasks cannot keep a large one out."""

    def __init__(self, memory: float, cores: float) -> None:
        self.memory = memory
        self.cores = cores
        self._used_memory = 0
        self._used_cores = 0
        self._waiting: collections.deque[object] = collections.deque()
        self._changed = threading.Condition()

    def _has_room(self, memory: int, cores: int) -> bool:
        fits = self._used_memory + memory <= self.memory and self._used_cores + cores <= self.cores
        is_idle = self._used_cores == 0  # then even a task that is too large may try
        return fits or is_idle

    @contextlib.contextmanager
    def admit(self, memory: int, cores: int, while_waiting: Callable[[], None]) -> Iterator[None]:
        ticket = object()
        with self._changed:
            self._waiting.append(ticket)
            try:
                while self._waiting[0] is not ticket or not self._has_room(memory, cores):
                    while_waiting()
                    self._changed.wait(_WAKING_SECONDS)
            finally:
                self._waiting.remove(ticket)
                self._changed.notify_all()
            self._used_memory += memory
            self._used_cores += cores
        try:
            yield
        finally:
            with self._changed:
                self._used_memory -= memory
                self._used_cores -= cores
                self._changed.notify_all()
