"""Looks after all our tasks on one worker: stops those that were cancelled, and lets the rest save when it leaves."""

import asyncio
import contextlib
import signal
import threading
import weakref
from collections.abc import Iterator

from distributed import Worker, WorkerPlugin
from tornado.ioloop import PeriodicCallback

from sweep.execution.placement import usable_memory
from sweep.execution.worker.gate import Gate
from sweep.execution.worker.monitor import OrderMonitor

_REVIEW_MILLISECONDS = 200
_LEAVING_SECONDS = 600.0
_HALTING_SECONDS = 10  # after those, for the kernels to stop
_LEAVING_REVIEW_SECONDS = 0.02


class Host(WorkerPlugin):
    """It installs itself with the first task, so that workers need no flags."""

    name = "xxz-sweep-host"

    def __init__(self, gate: Gate) -> None:
        self.gate = gate
        self._monitors: set[OrderMonitor] = set()
        self._leaving = False
        self._left = threading.Event()

    @contextlib.contextmanager
    def attend(self, monitor: OrderMonitor) -> Iterator[None]:
        self._monitors.add(monitor)
        try:
            if self._leaving:
                monitor.leave(0)
            yield
        finally:
            self._monitors.remove(monitor)
            if self._leaving:  # or Dask would take the task for finished, and start the next one here
                self._left.wait(_LEAVING_SECONDS)

    def setup(self, worker: Worker) -> None:
        self._reviews = PeriodicCallback(self._review, _REVIEW_MILLISECONDS)
        self._reviews.start()
        # A batch system sends SIGTERM to each of a job's processes. Only a worker's main thread can catch it.
        is_main_thread = threading.current_thread() is threading.main_thread()
        if is_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, worker.loop.add_callback, self._terminate)

    async def teardown(self, worker: Worker) -> None:  # type: ignore[override]
        await self._leave()
        self._reviews.stop()
        self._left.set()

    async def _terminate(self) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        await self._leave()
        signal.raise_signal(signal.SIGTERM)

    async def _leave(self) -> None:
        self._leaving = True
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LEAVING_SECONDS + _HALTING_SECONDS):
                while self._monitors:
                    self._review()
                    await asyncio.sleep(_LEAVING_REVIEW_SECONDS)

    def _review(self) -> None:
        for monitor in list(self._monitors):
            assert monitor.worker and monitor.dask_key
            state = monitor.worker.state.tasks.get(monitor.dask_key)
            if self._leaving:
                monitor.leave(_LEAVING_SECONDS)
            elif state is None or state.state == "cancelled":
                monitor.cancel()


_HOSTS: weakref.WeakKeyDictionary[Worker, Host] = weakref.WeakKeyDictionary()
_WITHOUT_A_WORKER = Host(Gate(usable_memory(None), float("inf")))
_LOCK = threading.Lock()


def host_of(worker: Worker | None) -> Host:
    if worker is None:
        return _WITHOUT_A_WORKER
    with _LOCK:
        if worker not in _HOSTS:
            memory = usable_memory(worker.memory_manager.memory_limit)
            _HOSTS[worker] = Host(Gate(memory, worker.state.nthreads))
            worker.loop.add_callback(worker.plugin_add, _HOSTS[worker], Host.name)
        return _HOSTS[worker]
