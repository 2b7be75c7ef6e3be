"""What a runner and a worker send each other."""

from dataclasses import dataclass

from kernels.closed.correlator import Correlator
from sweep.execution.checkpoints import Checkpoints
from sweep.jobs.job import Task


@dataclass(frozen=True)
class Order:
    """A bundle of tasks, and how to run it."""

    tasks: tuple[Task, ...]
    correlator: Correlator | None = None
    checkpoints: Checkpoints | None = None
    topic: str | None = None  # for news, which are dicts with the Dask `key` and the `worker`
    report_seconds: float = 1.0
    threads: int = 1  # for the kernel
    reserved: int = 0  # cores that the runner has set aside on this very worker
    watched: bool = False  # it is suspected of killing workers, so its start must be known for certain

    @property
    def memory(self) -> int:
        return max(task.cost.memory for task in self.tasks)


Result = bytes | str
"""An entry for the store, packed by the worker to spare the runner. Text is the message of the task's own failure."""

Answer = list[Result] | str
"""A result for each task, or why the order did not run, through no fault of its own."""
