"""Whether this process is compiling, for those who show progress or measure speed."""

import contextlib
import threading
from collections.abc import Callable, Iterator

Listener = Callable[[bool], None]
"""Hears True when compiling begins, and False when it ends. It is called on the thread that compiles."""


class _Compilation:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._listeners: list[Listener] = []
        self._kernels = 0  # under way, on all threads

    @contextlib.contextmanager
    def watched_by(self, listener: Listener) -> Iterator[None]:
        with self._lock:
            self._listeners.append(listener)
            if self._kernels:
                listener(True)
        try:
            yield
        finally:
            with self._lock:
                self._listeners.remove(listener)

    @contextlib.contextmanager
    def under_way(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._lock:
            was_compiling = self._kernels > 0
            self._kernels += change
            is_compiling = self._kernels > 0
            if is_compiling != was_compiling:
                for listener in self._listeners:
                    listener(is_compiling)


compilation = _Compilation()
