"""Starting a cluster on this machine."""

import asyncio
import contextlib
import logging
import multiprocessing.resource_tracker
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from importlib.machinery import ModuleSpec
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Status
from distributed.system import MEMORY_LIMIT

from sweep.clusters.access import Access, is_loopback
from sweep.defaults import LOOPBACK
from sweep.execution.ledger import Ledger
from sweep.execution.roster import Roster
from sweep.support.signals import FROM_THE_TERMINAL, uninterrupted

_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1 GB",
    # When this runs out, Dask closes a nanny whose worker happens to be restarting. `Reviver` does its job.
    "distributed.deploy.lost-worker-timeout": "365 days",
    # Dask's 64 KiB makes a matrix product state fetch fresh pages for every gate, which takes a fifth of its time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**23,
}
_ABSENCE_SECONDS = 60.0
_RETRY_SECONDS = 2.0
_CLOSING_SECONDS = 10  # for a nanny that is being replaced


@contextlib.contextmanager
def _workers_skip_main() -> Iterator[None]:
    """A spawned process runs the user's script again, unless that looks like a package's __main__."""
    main = sys.modules["__main__"]
    original = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original


@contextlib.contextmanager
def _workers_deaf_to_the_terminal() -> Iterator[None]:
    """Ctrl-C and a hang-up reach the whole process group, but only we should act. Children inherit a blocked signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, FROM_THE_TERMINAL)
    try:
        multiprocessing.resource_tracker.ensure_running()  # starting it lifts the block on Ctrl-C
        signal.pthread_sigmask(signal.SIG_BLOCK, FROM_THE_TERMINAL)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _starting_cluster(access: Access) -> Iterator[None]:
    """Dask cannot close a cluster that is half started."""
    access.check_port()
    with uninterrupted(), _workers_deaf_to_the_terminal(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")  # the dashboard takes another, which we print
        yield


def worker_shape(workers: int | None, threads: int | None) -> tuple[int, int]:
    """Fill in whichever is not given, so that all cores are used."""
    if workers is None:
        return max(CPU_COUNT // (threads or 1), 1), threads or 1
    return workers, threads or max(CPU_COUNT // max(workers, 1), 1)


def local_memory_limit(workers: int) -> int:
    return MEMORY_LIMIT // max(workers, 1)


@contextlib.contextmanager
def local_cluster(workers: int, threads: int, access: Access) -> Iterator[Client]:
    """Its scheduler gives a worker no more tasks than it has threads, so that a new sweep waits for at most one."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(_workers_skip_main())
        stack.enter_context(dask.config.set(_SETTINGS))
        with _starting_cluster(access), dask.config.set({"distributed.scheduler.worker-saturation": 1.0}):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=local_memory_limit(workers),
                host=access.host,
                scheduler_port=access.port,
                protocol=access.protocol,
                security=access.security,
                dashboard_address=access.dashboard_address,
                # A worker's own status page would otherwise follow the host.
                worker_dashboard_address=None if is_loopback(access.host) else f"{LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


class Reviver:
    """A nanny restarts its worker, but gives up if that dies again while starting. This replaces such a nanny."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._seen: dict[Any, float] = {}
        self._replacing: Future[None] | None = None
        self._replaced = 0.0
        self._notes: list[str] = []

    def __call__(self, _ledgers: list[Ledger], roster: Roster) -> list[str]:
        now = time.monotonic()
        present = {member.name for member in roster.members.values()}
        if self._replacing and not self._replacing.done():
            self._replaced = now
        if now - self._replaced < _RETRY_SECONDS:
            return self._notes
        error = self._replacing.exception() if self._replacing else None
        self._notes = [f"a local worker cannot start: {error.__cause__ or error}"] if error else []
        self._seen = {
            name: now if str(name) in present else self._seen.get(name, now) for name in self._cluster.worker_spec
        }
        lost = [name for name, seen in self._seen.items() if now - seen > _ABSENCE_SECONDS or self._has_given_up(name)]
        self._replacing = None
        if lost:
            self._seen |= dict.fromkeys(lost, now)
            self._replacing = asyncio.run_coroutine_threadsafe(self._replace(lost), self._cluster.loop.asyncio_loop)
        return self._notes

    def _has_given_up(self, name: Any) -> bool:
        nanny = self._cluster.workers.get(name)
        return nanny is None or nanny.status in (Status.closed, Status.failed)

    async def _replace(self, names: list[Any]) -> None:
        for name in names:
            nanny = self._cluster.workers.pop(name, None)
            if nanny:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(nanny.close(), _CLOSING_SECONDS)
        await asyncio.wait_for(self._cluster, _ABSENCE_SECONDS)  # starts those that are missing
