"""The two functions that Dask calls: one for a graph's task, and one for a runner's order."""

import contextlib
import logging
import pickle
import time
from collections.abc import Iterator

from distributed import Reschedule, Worker, get_worker

from kernels.closed.correlator import Correlator
from kernels.support.compilation import compilation
from kernels.support.monitor import HaltedError
from sweep.execution.fingerprint import mismatch
from sweep.execution.worker.blas import one_blas_thread
from sweep.execution.worker.host import host_of
from sweep.execution.worker.monitor import OrderMonitor, OvertakenError
from sweep.execution.worker.orders import Answer, Order, Result
from sweep.jobs.job import Task
from sweep.jobs.outcome import Arrays
from sweep.results.store import entry_for

logger = logging.getLogger(__name__)

_PATIENCE = 5.0  # seconds at the gate, after which Dask may find a better place


def _current_worker() -> Worker | None:
    try:
        return get_worker()
    except ValueError:
        return None


@contextlib.contextmanager
def _admitted(order: Order) -> Iterator[OrderMonitor]:
    worker = _current_worker()
    arrived = time.monotonic()
    host = host_of(worker)
    monitor = OrderMonitor(order, worker)

    def while_waiting() -> None:
        if monitor.ending:
            raise HaltedError
        if order.topic and not order.reserved and time.monotonic() - arrived > _PATIENCE:
            raise Reschedule

    with host.attend(monitor), host.gate.admit(order.memory, order.reserved or 1, while_waiting), one_blas_thread():
        monitor.check()
        monitor.tell(for_certain=order.watched, started=True)
        with compilation.watched_by(lambda is_compiling: monitor.tell(compiling=is_compiling)):
            yield monitor


def _compute(task: Task, monitor: OrderMonitor) -> Arrays:
    while True:
        monitor.check()
        monitor.begin(task)
        with contextlib.suppress(OvertakenError):
            result = task.compute(monitor.order.correlator, monitor)
            break
    monitor.finish()
    if monitor.order.checkpoints is not None and monitor.order.checkpoints.has_files(task.key):
        monitor.tell(for_certain=True, left_behind=True)  # they stay until the result is safe in the store
    return result


def compute_task(task: Task, correlator: Correlator | None) -> Arrays:
    with _admitted(Order((task,), correlator)) as monitor:
        return _compute(task, monitor)


def _attempt(task: Task, monitor: OrderMonitor) -> Result:
    try:
        return entry_for(task, _compute(task, monitor))
    except HaltedError:
        raise
    except Exception as error:
        logger.info("%s failed", task.name, exc_info=True)
        return f"{type(error).__name__}: {error}"


def compute_order(fingerprint: list[str], pickled: bytes) -> Answer:
    """Dask may bring it to a new worker before the runner has had a look at that one."""
    if problem := mismatch(fingerprint):
        return f"the sweep's process {problem}"
    order: Order = pickle.loads(pickled)
    if order.memory > host_of(_current_worker()).gate.memory:
        return "it came to a worker that is too small"
    try:
        with _admitted(order) as monitor:
            return [_attempt(task, monitor) for task in order.tasks]
    except HaltedError:
        return "it was stopped"
