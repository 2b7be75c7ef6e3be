"""Starting a cluster on this machine."""

import contextlib
import logging
import multiprocessing.resource_tracker
import signal
import sys
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from sweep.clusters.access import Access, is_loopback
from sweep.defaults import LOOPBACK


@contextlib.contextmanager
def _workers_skip_main() -> Iterator[None]:
    """A spawned process runs the user's script again, unless that looks like a package's __main__."""
    main = sys.modules["__main__"]
    original, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original


@contextlib.contextmanager
def _workers_deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but only we should act on it. Children inherit a blocked signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def starting_cluster(access: Access) -> Iterator[None]:
    access.check_port()
    with _workers_deaf_to_ctrl_c(), warnings.catch_warnings():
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
    with contextlib.ExitStack() as stack:
        stack.enter_context(_workers_skip_main())
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}))
        with starting_cluster(access):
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
