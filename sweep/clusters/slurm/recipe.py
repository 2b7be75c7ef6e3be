"""A recipe file, and the job script that it gives."""

import re
import shlex
import sys
import tomllib
from collections.abc import Iterable
from pathlib import Path

import dask.config
from dask.utils import parse_bytes
from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError, field_validator

from sweep.clusters.access import Access
from sweep.defaults import LOOPBACK
from sweep.errors import ClusterError
from sweep.execution.placement import limit_to_hold
from sweep.jobs.job import Task
from sweep.spec.reader import read_text

_MIB = 2**20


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
        if parse_bytes(size) < _MIB:
            raise ValueError('expected a size with its unit, such as "96GB"')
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
        """SLURM counts whole MiB, and refuses a job that asks for one more than the node has."""
        return parse_bytes(self.node_memory) // _MIB * _MIB

    def memory_for(self, tasks: Iterable[Task]) -> int:
        """Enough for each core to hold one of the largest tasks, as far as the node allows."""
        largest = sorted((task.cost.memory for task in tasks), reverse=True)[: self.cores]
        return min((limit_to_hold(sum(largest)) // _MIB + 256) * _MIB, self.largest_limit)

    def retirement(self) -> list[str]:
        """Leave in the last tenth of the wall time, at most ten minutes early, and not all at once."""
        parts = reversed([int(part) for part in re.split("[-:]", self.walltime)])
        seconds = sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
        margin = min(seconds / 10, 600)
        return ["--lifetime", f"{seconds - 0.75 * margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"]

    def log(self, name: str, job_id: str, stream: str = "err") -> Path:
        return Path(self.log_directory).expanduser().absolute() / f"{name}-{job_id}.{stream}"

    def script(self, name: str, memory: int, scheduler: str, access: Access) -> str:
        """dask-jobqueue writes it, so that a site's settings for that apply. It quotes nothing and rounds memory up."""
        from dask_jobqueue.slurm import SLURMJob

        flags = [*self.retirement(), "--memory-limit", str(memory), "--dashboard-address", f"{LOOPBACK}:0"]
        flags += ["--host", LOOPBACK] if access.host == LOOPBACK else []
        files = access.security.get_tls_config_for_role("worker") if access.security else {}
        flags += [f"--tls-{key.replace('_', '-')}={files[key]}" for key in ("ca_file", "cert", "key") if files.get(key)]
        logs = [str(self.log(name, "\0", stream)).replace("%", "%%").replace("\0", "%j") for stream in ("err", "out")]
        return SLURMJob(
            scheduler=shlex.quote(scheduler),
            name=name,
            python=dask.config.get("jobqueue.slurm.python", None) or shlex.quote(sys.executable),
            cores=self.cores,
            processes=1,  # so that one task can have the job's memory and all its cores
            memory=f"{memory}B",
            job_mem=f"{memory // _MIB}M",
            walltime=self.walltime,
            queue=self.queue,
            account=self.account,
            job_name=name,
            # Ours come last and win, because we find a job and its log by its name.
            job_extra_directives=[
                *self.directives,
                f"-J {name}",
                *map("{} {}".format, ("-e", "-o"), map(shlex.quote, logs)),
            ],
            job_script_prologue=self.prologue,
            worker_extra_args=list(map(shlex.quote, flags)),
        ).job_script()
