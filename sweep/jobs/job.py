"""The units of work.

A *job* yields one result, such as a correlator or one point's trajectories. Its samples come in *batches*, and a
batch is one *task* per sector. A task's key names its content, so equal work is shared and stored once.
"""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs import NUMERICS_VERSION
from sweep.jobs.chains import identity_of
from sweep.schema.axes import AXES
from sweep.spec import TimeGrid

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Outcome:
    """A job's result at the sweep's times."""

    estimate: Estimate
    notes: tuple[str, ...] = ()
    truncation_error: float | None = None
    is_partial: bool = False  # from the samples so far
    limit: Estimate | None = None  # a correlator's mean over all times, where that is known

    def widened(self, bias: Array, *notes: str) -> Self:
        """With errors that also cover a possible bias, which has the shape of the mean."""
        return dataclasses.replace(self, estimate=self.estimate.widened(bias), notes=self.notes + notes)


@dataclass(frozen=True)
class Cost:
    seconds: float  # on one core of a nominal machine; never measured, so that batches are the same everywhere
    memory: int  # bytes
    gates: float = 0.0  # amplitudes × two-site gates
    can_use_threads: bool = False
    chance: float = 1.0  # that it is needed at all

    @property
    def expected_seconds(self) -> float:
        return self.chance * self.seconds


@dataclass(frozen=True, kw_only=True)
class Job:
    """Subclasses add their parameters as fields, and say how to compute and combine their tasks."""

    kind: ClassVar[str]
    revision: ClassVar[int] = 0  # raise it when stored results of this kind may be wrong; seeds stay as they are
    not_in_task_keys: ClassVar[tuple[str, ...]] = ("samples", "target_error")

    chain: Chain
    time: TimeGrid
    samples: int = 1
    target_error: float | None = None

    def cost(self, samples: int, sector: int) -> Cost:
        raise NotImplementedError

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        raise NotImplementedError

    def absorb(self, total: Any, samples: range, results: Sequence[Arrays]) -> Any:
        """Add a batch, with one result per sector, to the total so far, which starts as None."""
        return results[0]

    def finish(self, total: Any) -> Outcome:
        return Outcome(Estimate.exact(total["curves"]))

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        """With the warnings and the wider errors for a point whose result is `scale` times this one."""
        return outcome

    def has_converged(self, total: Any) -> bool:
        return False

    @property
    def may_stop_early(self) -> bool:
        """Then its batches are handed out a few at a time, and `has_converged` is asked after each."""
        return self.target_error is not None

    def correlator_job(self) -> "CorrelatorJob | None":
        """The job whose result every task of this one needs."""
        return None

    def at_full_precision(self) -> Self:
        """The same job without compact states, in itself or in its correlator."""
        return self

    def sectors(self) -> Sequence[int]:
        """Numbers of up spins. A correlator gives them a minus sign where its source is the second bath."""
        return (0,)

    def sector_name(self, sector: int) -> str:
        return f" {abs(sector)} up{' from B2' * (sector < 0)}" if sector else ""

    def sample_ranges(self) -> Sequence[range]:
        return (range(self.samples),)

    def batches(self) -> list["Batch"]:
        return [tuple(Task(self, samples, sector) for sector in self.sectors()) for samples in self.sample_ranges()]

    @property
    def label(self) -> str:
        """Its place on the grid, but for N."""
        values = identity_of(self.chain) | dict(self.chain.origin) | vars(self)
        numbers = [f"{axis.symbol}={values[axis.key]:g}" for axis in AXES if axis.key in values]
        return " ".join([*numbers, "ring" if self.chain.periodic else "open"])

    @functools.cached_property
    def identity(self) -> str:
        """Everything but the samples and the sector that a task's result depends on, as JSON."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        keyed = {name: value for name, value in fields.items() if name not in self.not_in_task_keys}
        if not keyed.get("compact"):  # as in the keys of format 1
            keyed.pop("compact", None)
        if self.revision:
            keyed["revision"] = self.revision
        return json.dumps({"kind": self.kind, "numerics": NUMERICS_VERSION, **keyed}, sort_keys=True, default=_plain)

    def derived_seed(self, seed: int, *purpose: object) -> int:
        """A seed from the sweep's seed and the physics alone, so that no other setting reshuffles the samples."""
        physics = [self.kind, _plain(self.chain), getattr(self, "gamma", None), getattr(self, "mu", None)]
        return int(digest(json.dumps([seed, *physics, *purpose]))[:15], 16)


@dataclass(frozen=True, kw_only=True)
class CorrelatorJob(Job):
    """A job that others build on. It samples on a grid of its own, so the output step is not part of its keys."""

    not_in_task_keys: ClassVar[tuple[str, ...]] = ("samples", "target_error", "time", "sources")

    stop: float
    sources: int = 1  # the baths that it is computed from

    @property
    def is_quantum(self) -> bool:
        return True

    def spacing(self) -> float:
        raise NotImplementedError

    def correlator(self, total: Any) -> Correlator:
        raise NotImplementedError

    def finish(self, total: Any) -> Outcome:
        """The estimate is [time, source, site]."""
        estimate = self.correlator(total).at(self.time.values())
        return Outcome(estimate.rearranged(lambda values: values[..., : self.chain.sites]))


@dataclass(frozen=True)
class Task:
    job: Job
    samples: range
    sector: int

    @functools.cached_property
    def description(self) -> str:
        samples = [self.samples.start, self.samples.stop]
        return f'{{"job": {self.job.identity}, "samples": {samples}, "sector": {self.sector}}}'

    @functools.cached_property
    def key(self) -> str:
        return digest(self.description)[:32]

    @property
    def answers(self) -> tuple["Task", ...]:
        """The tasks whose stored result serves for this one: itself, and then any at full precision."""
        precise = self.job.at_full_precision()
        return (self,) if precise is self.job else (self, Task(precise, self.samples, self.sector))

    @functools.cached_property
    def cost(self) -> Cost:
        return self.job.cost(len(self.samples), self.sector)

    @property
    def group(self) -> str:
        """Dask's dashboard colours and counts tasks by this."""
        return f"{self.job.kind} N={self.job.chain.sites}"

    @functools.cached_property
    def name(self) -> str:
        samples = f" samples {self.samples.start}..{self.samples[-1]}" if self.job.samples > 1 else ""
        return f"{self.group}-{self.job.label}{self.job.sector_name(self.sector)}{samples}"


Batch = tuple[Task, ...]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Job | Chain | TimeGrid) -> dict[str, Any]:
    if isinstance(value, Job):
        target = {} if value.target_error is None else {"target_error": value.target_error}
        return json.loads(value.identity) | {"samples": value.samples} | target
    return dict(value) if isinstance(value, TimeGrid) else identity_of(value)
