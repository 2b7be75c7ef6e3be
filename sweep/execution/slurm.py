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

from sweep.errors import ClusterError
from sweep.execution.clusters import LOOPBACK, Access, starting_cluster
from sweep.execution.ledger import Ledger
from sweep.execution.placement import limit_to_hold
from sweep.jobs import Task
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
    memory, tended, busy = 0, 0.0, time.monotonic()
    sized: set[Ledger] = set()

    def tend(ledgers: list[Ledger]) -> None:
        nonlocal memory, tended, busy, sized
        if ledgers and not sized.issuperset(ledgers):
            sized = set(ledgers)
            needed = recipe.memory_for(task for ledger in ledgers for task in ledger.missing_tasks())
            if needed > memory:  # jobs keep the size they were asked for, so replace them
                memory = needed
                cluster.scale(0)
                cluster.sync(cluster._correct_state)
                cluster.new_spec["options"]["memory"] = f"{memory}B"
        if time.monotonic() - tended > _TEND_SECONDS:
            tended, busy = time.monotonic(), time.monotonic() if ledgers else busy
            memory = memory if time.monotonic() - busy < _IDLE_SECONDS else 0
            cluster.scale(jobs=recipe.jobs if memory else 0)  # this also replaces retired jobs
            try:
                cluster.sync(cluster._correct_state)
            except RuntimeError as error:
                raise ClusterError(f"SLURM refused a job. {error}") from None

    with cluster, Client(cluster, set_as_default=False) as client:
        yield client, tend
