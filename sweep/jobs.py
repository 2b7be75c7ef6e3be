"""The units of work.

A *job* yields one result, such as a correlator or one point's trajectories. Its samples come in *batches*, and a
batch is one *task* per sector. A task's key names its content, so equal work is shared and stored once.
"""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from kernels.chain import Chain
from kernels.correlator import Correlator
from kernels.jit import Array
from kernels.monitor import Monitor
from kernels.statistics import Estimate
from sweep import limits
from sweep.errors import SpecError
from sweep.spec import TimeGrid

NUMERICS_VERSION = 1
"""Part of every key. Raise it with any change to what a task returns or to how samples are cut into batches."""

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Outcome:
    """A job's result at the sweep's times."""

    estimate: Estimate
    notes: tuple[str, ...] = ()
    truncation_error: float | None = None


@dataclass(frozen=True)
class Cost:
    seconds: float  # on one core of a nominal machine; never measured, so that batches are the same everywhere
    memory: int  # bytes
    gates: float = 0.0  # amplitudes × two-site gates
    can_use_threads: bool = False


@dataclass(frozen=True, kw_only=True)
class Job:
    """Subclasses add their parameters as fields, and say how to compute and combine their tasks."""

    kind: ClassVar[str]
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

    def has_converged(self, total: Any) -> bool:
        return False

    def correlator_job(self) -> "CorrelatorJob | None":
        """The job whose result every task of this one needs."""
        return None

    def sectors(self) -> Sequence[int]:
        return (0,)

    def sample_ranges(self) -> Sequence[range]:
        return (range(self.samples),)

    def batches(self) -> list["Batch"]:
        return [tuple(Task(self, samples, sector) for sector in self.sectors()) for samples in self.sample_ranges()]

    @property
    def label(self) -> str:
        baths = [f"{symbol}={getattr(self, key):g}" for key, symbol in _SYMBOLS.items() if hasattr(self, key)]
        boundary = "ring" if self.chain.periodic else "open"
        return " ".join([f"Δ={self.chain.delta:g}", *baths, boundary])

    @functools.cached_property
    def identity(self) -> str:
        """Everything but the samples and the sector that a task's result depends on, as JSON."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        keyed = {name: value for name, value in fields.items() if name not in self.not_in_task_keys}
        return json.dumps({"kind": self.kind, "numerics": NUMERICS_VERSION, **keyed}, sort_keys=True, default=_plain)

    def derived_seed(self, seed: int, *purpose: object) -> int:
        """A seed from the sweep's seed and the physics alone, so that no other setting reshuffles the samples."""
        physics = [self.kind, _plain(self.chain), *(getattr(self, key, None) for key in _SYMBOLS)]
        return int(digest(json.dumps([seed, *physics, *purpose]))[:15], 16)


@dataclass(frozen=True, kw_only=True)
class CorrelatorJob(Job):
    """A job that others build on. It samples on a grid of its own, so the output step is not part of its keys."""

    not_in_task_keys: ClassVar[tuple[str, ...]] = ("samples", "target_error", "time")

    stop: float

    @property
    def is_quantum(self) -> bool:
        return True

    def spacing(self) -> float:
        raise NotImplementedError

    def correlator(self, total: Any) -> Correlator:
        raise NotImplementedError

    def finish(self, total: Any) -> Outcome:
        return Outcome(self.correlator(total).at(self.time.values()))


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

    @functools.cached_property
    def cost(self) -> Cost:
        return self.job.cost(len(self.samples), self.sector)

    @property
    def group(self) -> str:
        """Dask's dashboard colours and counts tasks by this."""
        return f"{self.job.kind} N={self.job.chain.sites}"

    @property
    def name(self) -> str:
        sector = f" {self.sector} up" if self.sector else ""
        samples = f" samples {self.samples.start}..{self.samples[-1]}" if self.job.samples > 1 else ""
        return f"{self.group}-{self.job.label}{sector}{samples}"


Batch = tuple[Task, ...]

_SYMBOLS = {"gamma": "γ", "mu": "μ"}


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Job | Chain | TimeGrid) -> dict[str, Any]:
    if isinstance(value, Job):
        return json.loads(value.identity) | {"samples": value.samples}
    return dict(value) if isinstance(value, TimeGrid) else dataclasses.asdict(value)


BATCH_SECONDS, BATCH_BYTES = 10.0, 2**25
BUNDLE_SECONDS = 0.5
"""Tasks shorter than this travel together, as one Dask task."""

_ROUND_NUMBERS = sorted(
    {*(2**power for power in range(1, 8)), *(k * 10**power for k in (1, 2, 5) for power in range(7))}
)


@functools.lru_cache(maxsize=1024)
def sample_ranges(samples: int, largest: int, smallest: int = 1) -> tuple[range, ...]:
    """Cut samples into batches that grow up to about `largest`.

    The cuts do not depend on `samples`, so asking for more reuses every full batch. They fall on the numbers that
    people type, so the last batch is usually full too.
    """
    size = max(number for number in _ROUND_NUMBERS if number <= max(largest, 1) and str(number).rstrip("0") in "125")
    if samples // size > limits.TASKS:
        raise SpecError(f"{samples:,} samples need more than the limit of {limits.TASKS:,} tasks. Ask for fewer.")
    early = [number for number in _ROUND_NUMBERS if smallest <= number < min(size, samples)]
    cuts = [0, *early, *range(size, samples, size), samples]
    return tuple(map(range, cuts, cuts[1:]))


def largest_batch(seconds: float, size: float) -> int:
    """The samples in one task, if each takes this long and this many bytes."""
    return int(min(BATCH_SECONDS / seconds, BATCH_BYTES / size))


def can_share_bundle(first: Task, other: Task) -> bool:
    return first.group == other.group and first.job.correlator_job() == other.job.correlator_job()


@dataclass(frozen=True)
class Tally:
    """A job's batches, added up in their fixed order until it has converged."""

    job: Job
    total: Any = None
    batches: int = 0

    @property
    def converged(self) -> bool:
        return self.batches > 0 and self.job.has_converged(self.total)

    @property
    def finished(self) -> bool:
        return self.batches == len(self.job.sample_ranges()) or self.converged

    def add(self, batches: Iterable[tuple[range, Sequence[Arrays]]]) -> Self:
        tally, remaining = self, iter(batches)
        while not tally.converged and (batch := next(remaining, None)):
            tally = type(self)(self.job, self.job.absorb(tally.total, *batch), tally.batches + 1)
        return tally
