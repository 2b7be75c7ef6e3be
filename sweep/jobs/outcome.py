"""What a task costs, and what a job gives."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from kernels.columns import Columns
from kernels.observables import Observable
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate

Arrays = dict[str, Array]
"""A task's result, as the store holds it."""


@dataclass(frozen=True)
class Cost:
    seconds: float  # on one core of a nominal machine; never measured, so that batches are the same everywhere
    memory: int  # bytes
    gates: float = 0.0  # amplitudes × two-site gates
    can_use_threads: bool = False
    chance: float = 1.0  # that it is needed at all
    final_states: int = 0  # bytes, with their records: what a horizon keeps on disk

    @property
    def expected_seconds(self) -> float:
        return self.chance * self.seconds


@dataclass(frozen=True)
class Outcome:
    """A job's result at the sweep's times."""

    columns: Columns
    estimate: Estimate  # [time, column]
    notes: tuple[str, ...] = ()
    truncation_error: float | None = None
    is_partial: bool = False  # from the samples so far
    timeless: Mapping[Observable, Estimate] = field(default_factory=dict)  # those that are no function of time

    def widened(self, bias: Array, *notes: str) -> Self:
        """With errors that also cover a possible bias, which has the shape of the mean."""
        return dataclasses.replace(self, estimate=self.estimate.widened(bias), notes=self.notes + notes)
