"""How a job's samples are cut into batches, and added up again."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sweep.errors import SpecError
from sweep.jobs.job import Job
from sweep.jobs.outcome import Arrays
from sweep.schema import limits

BATCH_SECONDS = 10.0
BATCH_BYTES = 2**25
_ROUND_SIZES = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]
_EARLY_CUTS = sorted({*_ROUND_SIZES, 4, 8, 16, 32, 64, 128})


@functools.lru_cache(maxsize=1024)
def sample_ranges(samples: int, largest: int, smallest: int = 1) -> tuple[range, ...]:
    """The samples cut into batches that grow up to about `largest`.

    The cuts do not depend on `samples`, so asking for more reuses every full batch. They fall on the numbers that
    people type, so the last batch is usually full too.
    """
    size = max(number for number in _ROUND_SIZES if number <= max(largest, 1))
    if samples // size > limits.TASKS:
        raise SpecError(f"{samples:,} samples need more than the limit of {limits.TASKS:,} tasks. Ask for fewer.")
    early = [number for number in _EARLY_CUTS if smallest <= number < min(size, samples)]
    cuts = [0, *early, *range(size, samples, size), samples]
    return tuple(range(first, last) for first, last in itertools.pairwise(cuts))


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
        """The tally with these batches. None is read past the one with which it converges."""
        tally = self
        if tally.converged:
            return tally
        for samples, results in batches:
            tally = type(self)(self.job, self.job.absorb(tally.total, samples, results), tally.batches + 1)
            if tally.converged:
                break
        return tally
