"""Workers as SLURM jobs, through dask-jobqueue, from a recipe file."""

import contextlib
import logging
import re
import shutil
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes
from distributed import Client
from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError, field_validator

from sweep.clusters.access import Access
from sweep.clusters.local import starting_cluster
from sweep.defaults import LOOPBACK
from sweep.errors import ClusterError
from sweep.execution.ledger import Ledger
from sweep.execution.placement import limit_to_hold
from sweep.jobs.job import Task
from sweep.spec.reader import read_text

Tend = Callable[[list[Ledger]], None]
"""Keeps the queue stocked with jobs for these sweeps."""

_TEND_SECONDS = 2.0
_IDLE_SECONDS = 60.0


class Recipe(BaseModel):
    """sweeps/slurm/recipe.toml explains the keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    jobs: PositiveInt
    cores: PositiveInt
    walltime: str
    node_memory: str
    queue: str | None = None
    account: str | None = None
    directives: list[str] = []
    prologue: list[str] = []
    log_directory: str = "slurm-logs"

    @field_validator("walltime")
    @classmethod
    def _is_walltime(cls, walltime: str) -> str:
        if not re.fullmatch(r"(\d+-)?\d+:\d\d:\d\d", walltime):
            raise ValueError("expected HH:MM:SS or D-HH:MM:SS")
        return walltime

    @field_validator("node_memory")
    @classmethod
    def _is_size(cls, size: str) -> str:
        parse_bytes(size)
        return size

    @classmethod
    def read(cls, path: Path) -> "Recipe":
        try:
            return cls.model_validate(tomllib.loads(read_text(path)))
        except ValidationError as error:
            problems = [f"{path}: {'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
            raise ClusterError("\n".join(problems)) from None
        except tomllib.TOMLDecodeError as error:
            raise ClusterError(f"{path}: {error}") from None

    @property
    def largest_limit(self) -> int:
        return parse_bytes(self.node_memory)

    def memory_for(self, tasks: Iterable[Task]) -> int:
        """Enough for each core to hold one of the largest tasks, as far as the node allows."""
        largest = sorted((task.cost.memory for task in tasks), reverse=True)[: self.cores]
        return min(limit_to_hold(sum(largest)) + 2**28, self.largest_limit)

    def retirement(self) -> list[str]:
        """Leave in the last tenth of the wall time, at most ten minutes early, and not all at once."""
        parts = reversed([int(part) for part in re.split("[-:]", self.walltime)])
        seconds = sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
        margin = min(seconds / 10, 600)
        return ["--lifetime", f"{seconds - 0.75 * margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"]


class _Queue:
    """Keeps the recipe's jobs in the queue while there is work."""

    def __init__(self, cluster: Any, recipe: Recipe) -> None:
        self.cluster, self.recipe = cluster, recipe
        self.memory = 0  # that the jobs were asked for with; 0 while there are none
        self.sized_for: set[Ledger] = set()
        self.tended, self.busy = 0.0, time.monotonic()

    async def _scale(self, jobs: int) -> None:
        """Also replaces retired jobs. It waits for sbatch, because `scale` alone would swallow a refusal."""
        for name in [name for name, job in self.cluster.workers.items() if job.job_id is None]:
            await self.cluster.workers.pop(name).close()
        self.cluster.scale(jobs)
        try:
            await self.cluster._correct_state()
        except RuntimeError as error:
            raise ClusterError(f"SLURM refused a job: {str(error).rpartition('stderr:')[2].strip()}") from None

    def tend(self, ledgers: list[Ledger]) -> None:
        if not self.sized_for.issuperset(ledgers):
            self.sized_for = set(ledgers)
            needed = self.recipe.memory_for(task for ledger in ledgers for task in ledger.missing_tasks())
            if needed > self.memory:  # a job keeps the size it was asked for with, so replace them
                self.cluster.sync(self._scale, 0)
                self.memory, self.cluster.new_spec["options"]["memory"] = needed, f"{needed}B"
        if (now := time.monotonic()) - self.tended > _TEND_SECONDS:
            self.tended, self.busy = now, now if ledgers else self.busy
            self.memory = self.memory if now - self.busy < _IDLE_SECONDS else 0
            self.cluster.sync(self._scale, self.recipe.jobs if self.memory else 0)


@contextlib.contextmanager
def slurm_cluster(recipe: Recipe, access: Access) -> Iterator[tuple[Client, Tend]]:
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise ClusterError('--slurm needs dask-jobqueue. In the checkout, run: pip install ".[hpc]"') from None
    if shutil.which("sbatch") is None:
        raise ClusterError("--slurm needs SLURM's sbatch, which is not on the PATH. Run this on a login node.")

    loopback_only = ["--host", LOOPBACK] if access.host == LOOPBACK else []
    with starting_cluster(access):
        cluster: Any = SLURMCluster(
            job_name="xxz-sweep",
            cores=recipe.cores,
            processes=1,  # one process, so that one task can have the job's memory and all its cores
            memory=recipe.node_memory,
            walltime=recipe.walltime,
            queue=recipe.queue,
            account=recipe.account,
            job_extra_directives=recipe.directives,
            job_script_prologue=recipe.prologue,
            log_directory=recipe.log_directory,
            worker_extra_args=[*recipe.retirement(), "--dashboard-address", f"{LOOPBACK}:0", *loopback_only],
            protocol=access.protocol,
            security=access.security,
            scheduler_options={"host": access.host, "port": access.port, "dashboard_address": access.dashboard_address},
            silence_logs=logging.CRITICAL,
        )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client, _Queue(cluster, recipe).tend
