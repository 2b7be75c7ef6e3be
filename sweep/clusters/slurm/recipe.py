"""A recipe file: what each job asks for."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path

from dask.utils import parse_bytes
from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError, field_validator

from sweep.errors import ClusterError
from sweep.execution.placement import limit_to_hold
from sweep.jobs.job import Task
from sweep.spec.reader import read_text
from sweep.support.files import check_writable
from sweep.support.paths import full_path

MIB = 2**20
_SPARE_MIB = 256  # for each job, beyond what its tasks need
_WALLTIME_UNITS = (1, 60, 3600, 86400)  # seconds in each field of D-HH:MM:SS, from the right
_MARGINS_IN_A_WALLTIME = 10  # a worker retires within the last of them
_LONGEST_MARGIN = 600  # seconds
_STAGGER = 0.25  # of the margin, either way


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
        if parse_bytes(size) < MIB:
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
        return parse_bytes(self.node_memory) // MIB * MIB

    def memory_for(self, tasks: Iterable[Task]) -> int:
        """Enough for each core to hold one of the largest tasks, as far as the node allows."""
        largest = sorted((task.cost.memory for task in tasks), reverse=True)[: self.cores]
        mebibytes = limit_to_hold(sum(largest)) // MIB + _SPARE_MIB
        return min(mebibytes * MIB, self.largest_limit)

    def retirement(self) -> list[str]:
        """Leave in the last tenth of the wall time, at most ten minutes early, and not all at once."""
        parts = reversed([int(part) for part in re.split("[-:]", self.walltime)])
        seconds = sum(part * unit for part, unit in zip(parts, _WALLTIME_UNITS, strict=False))
        margin = min(seconds / _MARGINS_IN_A_WALLTIME, _LONGEST_MARGIN)
        lifetime = seconds - (1 - _STAGGER) * margin
        stagger = _STAGGER * margin
        return ["--lifetime", f"{lifetime:.0f}s", "--lifetime-stagger", f"{stagger:.0f}s"]

    def log(self, name: str, job_id: str, stream: str = "err") -> Path:
        return full_path(self.log_directory) / f"{name}-{job_id}.{stream}"

    def check_logs(self) -> None:
        log = self.log("job", "0")
        if re.search(r"[\n\\]", str(log)):
            raise ClusterError(
                f"log_directory: SLURM cannot take a line break or a backslash in {str(log.parent)!r}. Name another."
            )
        check_writable(log)
