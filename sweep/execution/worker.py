"""What happens around a kernel on a worker: admission, progress, cancellation and checkpoints."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import threadpoolctl
from distributed import Status, get_worker

from kernels.closed.correlator import Correlator
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from sweep.errors import StorageError
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.placement import usable_memory
from sweep.jobs.job import Arrays, Task

logger = logging.getLogger(__name__)

_REPORT_SECONDS = 1.0


class AbandonedError(Exception):
    """Nobody wants this task any more, or its worker is closing."""


def _in_a_passing_thread(work: Callable[[], Any]) -> Any:
    """threadpoolctl obeys only the first thread that sets a limit, for as long as that thread lives."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()


class _Gate:
    """Holds a task back until this process has the memory and the cores for it.

    A runner places its own tasks so that they never wait here. The gate covers those of other clients.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._memory = self._threads = 0
        self._blas_limit: Any = None

    @functools.cached_property
    def _blas(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController()

    @contextlib.contextmanager
    def admit(self, memory: int, threads: int, room: tuple[float, float], check: Callable[[], None]) -> Iterator[None]:
        with self._changed:
            while self._threads and (self._memory + memory > room[0] or self._threads + threads > room[1]):
                check()
                self._changed.wait(0.2)
            if not self._threads:  # threaded BLAS would oversubscribe, and its sums would depend on the scheduler
                self._blas_limit = _in_a_passing_thread(lambda: self._blas.limit(limits=1, user_api="blas"))
            self._memory, self._threads = self._memory + memory, self._threads + threads
        try:
            yield
        finally:
            with self._changed:
                self._memory, self._threads = self._memory - memory, self._threads - threads
                if not self._threads:
                    _in_a_passing_thread(self._blas_limit.restore_original_limits)
                self._changed.notify_all()


_GATE = _Gate()


class _TaskMonitor(Monitor):
    """Connects a kernel to the Dask worker that runs it, if there is one."""

    def __init__(self, task: Task, threads: int, checkpoints: Checkpoints | None, topic: str | None) -> None:
        self.task, self.threads, self.checkpoints, self.topic = task, threads, checkpoints, topic
        self.reported = self.saved = time.monotonic()
        try:
            self.worker = get_worker()
            self.dask_key = self.worker.get_current_task()
        except (ValueError, KeyError):
            self.worker = None  # type: ignore[assignment]

    def room(self) -> tuple[float, float]:
        if self.worker is None:
            return usable_memory(None), float("inf")
        return usable_memory(self.worker.memory_manager.memory_limit), self.worker.state.nthreads

    def _tell(self, **news: object) -> None:
        if self.worker is not None and self.topic is not None:
            self.worker.log_event(self.topic, {"key": self.task.key, **news})

    def check(self) -> None:
        if self.worker is not None:
            state = self.worker.state.tasks.get(self.dask_key)
            if state is None or state.state == "cancelled" or self.worker.status in (Status.closing, Status.closed):
                raise AbandonedError

    def report(self, fraction: float) -> None:
        self.check()
        if time.monotonic() - self.reported > _REPORT_SECONDS:
            self.reported = time.monotonic()
            self._tell(fraction=float(fraction))

    def restore(self, *arrays: Array) -> bool:
        try:
            return self.checkpoints is not None and self.checkpoints.restore(self.task.key, arrays, self.check)
        except ValueError as damage:
            self._tell(warning=str(damage))
            return False

    def offer(self, *arrays: Array) -> None:
        if self.checkpoints is None or time.monotonic() - self.saved < self.checkpoints.interval:
            return
        try:
            self.checkpoints.save(self.task.key, arrays, self.check)
            self._tell(checkpoint=True)
        except StorageError as error:  # the work itself is sound, so go on
            self._tell(warning=f"no checkpoint was saved: {error}")
        self.saved = time.monotonic()


def compute_task(
    task: Task,
    correlator: Correlator | None,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
    topic: str | None = None,
) -> Arrays:
    monitor = _TaskMonitor(task, threads, checkpoints, topic)
    with _GATE.admit(task.cost.memory, threads, monitor.room(), monitor.check):
        monitor.check()
        result = task.job.compute(task.samples, task.sector, correlator, monitor)
    if checkpoints is not None:
        checkpoints.remove(task.key)
    return result


def compute_bundle(
    tasks: Sequence[Task], correlator: Correlator | None, threads: int, checkpoints: Checkpoints | None, topic: str
) -> list[Arrays | str | None]:
    """Each task's result, the message of its failure, or None if it was abandoned. One failure spares the rest."""
    results: list[Arrays | str | None] = []
    for task in tasks:
        try:
            results.append(compute_task(task, correlator, threads, checkpoints, topic))
        except AbandonedError:
            results.append(None)
        except Exception as error:
            logger.info("%s failed", task.name, exc_info=True)
            results.append(f"{type(error).__name__}: {error}")
    return results
