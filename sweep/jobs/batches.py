"""How a job's samples are cut into batches, and added up again."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sweep.errors import SpecError
from sweep.jobs.job import Arrays, Job
from sweep.schema import limits

BATCH_SECONDS = 10.0
BATCH_BYTES = 2**25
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
        tally = self
        remaining = iter(batches)
        while not tally.converged and (batch := next(remaining, None)):
            tally = type(self)(self.job, self.job.absorb(tally.total, *batch), tally.batches + 1)
        return tally
