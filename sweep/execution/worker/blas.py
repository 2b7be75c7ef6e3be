"""BLAS on one thread while a kernel runs. More would oversubscribe the cores, and change the order of its sums."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import threadpoolctl


def _in_a_passing_thread(work: Callable[[], Any]) -> Any:
    """For a shared pool, threadpoolctl obeys only the first thread that sets a limit, as long as that thread lives."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()


class _Limit:
    """OpenBLAS on pthreads has one limit for the process. With MKL or OpenMP, each thread has its own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kernels = 0  # that are running
        self._of_process: Any = None  # the limit that the first of them set, and the last lifts

    @functools.cached_property
    def _libraries(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController().select(user_api="blas")

    @functools.cached_property
    def _per_thread(self) -> threadpoolctl.ThreadpoolController:
        others = [each["filepath"] for each in self._libraries.info() if each.get("threading_layer") != "pthreads"]
        return self._libraries.select(filepath=others)

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._kernels:
                self._of_process = _in_a_passing_thread(lambda: self._libraries.limit(limits=1))
            self._kernels += 1
        try:
            with self._per_thread.limit(limits=1):
                yield
        finally:
            with self._lock:
                self._kernels -= 1
                if not self._kernels:
                    _in_a_passing_thread(self._of_process.restore_original_limits)


one_blas_thread = _Limit()
