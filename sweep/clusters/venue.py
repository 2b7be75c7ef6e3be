"""Where a sweep runs: on a cluster that exists, on this machine, or in a batch queue."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from dask.system import CPU_COUNT
from distributed import Client

from sweep.clusters.access import Access
from sweep.clusters.existing import connect, dashboard_link
from sweep.clusters.local import Reviver, local_cluster, local_memory_limit, worker_shape
from sweep.clusters.slurm.queue import slurm_cluster
from sweep.clusters.slurm.recipe import Recipe
from sweep.execution.placement import local_shape, refuse_oversized
from sweep.execution.runner import Runner
from sweep.jobs.job import Task
from sweep.support.garbage import fewer_full_collections


@dataclass(frozen=True)
class Venue:
    client: Client | None = None
    scheduler: str | None = None
    slurm: Recipe | None = None
    workers: int | None = None
    threads: int | None = None
    access: Access = field(default_factory=Access)

    @property
    def is_ours(self) -> bool:
        return self.client is None and self.scheduler is None

    def dashboard(self, runner: Runner, path: str) -> str:
        return dashboard_link(runner.client, path, self.access if self.is_ours else None)

    def _shape(self, tasks: list[Task] | None) -> tuple[int, int]:
        if self.workers is not None or self.threads is not None:
            return worker_shape(self.workers, self.threads)
        # Without a plan, one process can take the largest task that the machine can hold.
        return (1, CPU_COUNT) if tasks is None else local_shape(tasks, CPU_COUNT, local_memory_limit(1))

    @contextlib.contextmanager
    def open(self, tasks: list[Task] | None = None) -> Iterator[Runner]:
        """A runner for these tasks, or for any to come. Tasks too large are refused before anything starts."""
        with fewer_full_collections(), contextlib.ExitStack() as stack:
            if self.client is not None:
                runner = Runner(self.client)
            elif self.scheduler is not None:
                runner = Runner(stack.enter_context(connect(self.scheduler, self.access.security)))
            elif self.slurm is not None:
                refuse_oversized(tasks or (), self.slurm.largest_limit)
                runner = Runner(*stack.enter_context(slurm_cluster(self.slurm, self.access)))
                runner.roster.largest_limit = self.slurm.largest_limit
            else:
                workers, threads = self._shape(tasks)
                refuse_oversized(tasks or (), local_memory_limit(workers))
                client = stack.enter_context(local_cluster(workers, threads, self.access))
                runner = Runner(client, Reviver(client.cluster))
            stack.callback(runner.close)
            runner.meet_workers()
            runner.roster.refuse_oversized(tasks or ())
            yield runner
