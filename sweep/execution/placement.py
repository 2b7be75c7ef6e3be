"""What a worker can hold, and how many threads a task gets there."""

from collections.abc import Iterable
from dataclasses import dataclass

from dask.utils import format_bytes
from distributed.system import MEMORY_LIMIT

from sweep.errors import ClusterError
from sweep.jobs.job import Task
from sweep.jobs.outcome import Cost

_SAFE_FRACTION = 0.9  # the nanny ends a worker at 95% of its limit
_PROCESS_BYTES = 400 * 2**20  # Python, Dask and the compiler


def usable_memory(limit: float | None) -> int:
    """What tasks may take of a worker's memory limit, or of this machine's if there is none."""
    return max(0, int(_SAFE_FRACTION * (limit or MEMORY_LIMIT)) - _PROCESS_BYTES)


def limit_to_hold(memory: int) -> int:
    """The smallest worker memory limit that holds tasks of this total size."""
    return int((memory + _PROCESS_BYTES) / _SAFE_FRACTION) + 2


def too_large(task: Task, limit: int) -> str:
    return (
        f"{task.group} needs {format_bytes(task.cost.memory)} for one task, which takes a worker with "
        f"{format_bytes(limit_to_hold(task.cost.memory))} of memory; the largest available has {format_bytes(limit)}. "
        f"Use fewer or larger workers, or a smaller {task.job.method.sized_by}."
    )


def refuse_oversized(tasks: Iterable[Task], limit: int) -> None:
    certain = (task for task in tasks if not task.is_optional)
    largest = max(certain, key=lambda task: task.cost.memory, default=None)
    if largest is not None and largest.cost.memory > usable_memory(limit):
        raise ClusterError(too_large(largest, limit))


@dataclass(frozen=True)
class Room:
    """What a worker has."""

    address: str
    threads: int
    limit: int

    @property
    def memory(self) -> int:
        return usable_memory(self.limit)

    def threads_for(self, cost: Cost, fair_cores: float) -> int:
        """One thread per task is the most efficient. A task gets more where cores would otherwise stand idle:
        when few of its size fit in memory, or when its fair share of the cluster is several cores."""
        if not cost.can_use_threads:
            return 1
        by_memory = self.threads // max(self.memory // cost.memory, 1)
        return min(max(by_memory, round(fair_cores), 1), self.threads)


def local_shape(tasks: Iterable[Task], cores: int, memory: int) -> tuple[int, int]:
    """Processes, and threads in each, for one machine.

    Processes keep failures apart and suit the solvers that hold the GIL. But they divide the memory, and one task
    can only use the threads of its own process.
    """
    costs = [task.cost for task in tasks]
    work = sum(cost.seconds for cost in costs)
    largest = max((cost.memory for cost in costs), default=0)
    longest = max((cost.seconds for cost in costs if cost.can_use_threads), default=0)
    for threads in (threads for threads in range(1, cores + 1) if cores % threads == 0):
        if largest <= usable_memory(memory * threads // cores) and longest * cores <= 1.5 * threads * work:
            return cores // threads, threads
    return 1, cores
