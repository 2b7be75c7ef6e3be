"""What is kept of the random runs of a driven chain, with or without a control variate, and the estimate from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from kernels.columns import Columns
from kernels.connected import connected_estimate
from kernels.model.problem import Problem
from kernels.observables import INJECTED, ZZ
from kernels.support.arrays import Array
from kernels.support.controls import Controls
from kernels.support.statistics import Estimate, Moments
from sweep.jobs.outcome import Arrays


def pack(moments: Moments) -> Arrays:
    return {"sizes": moments.sizes, "sums": moments.sums, "scatter": moments.scatter}


def merged(total: Moments | None, result: Arrays) -> Moments:
    """The total with a result that `pack` has made."""
    moments = Moments(result["sizes"], result["sums"], result["scatter"])
    return moments if total is None else total.merge(moments)


class Runs(NamedTuple):
    """One batch: [sample, time, column]."""

    values: Array
    controls: Array | None = None

    def reduced(self, linear: Callable[[Array], Array]) -> Self:
        return type(self)(linear(self.values), None if self.controls is None else linear(self.controls))

    def result(self, samples: range) -> Arrays:
        result = pack(Moments.of_samples(samples, self.values))
        if self.controls is None:
            return result
        kept = Controls.of_samples(samples, self.values, self.controls)
        return result | {"control_sums": kept.sums, "control_squares": kept.squares, "control_products": kept.products}


def _followers(problem: Problem, columns: Columns) -> dict[int, int]:
    """The columns whose control takes the weight of another, because a law ties the two."""
    if not problem.active_baths:  # the total spin stays constant
        return dict.fromkeys(range(columns.size), 0)
    if INJECTED in columns:  # it stays the integral of its bath's rate
        return {columns.span(INJECTED).start: problem.first_bath.site}
    return {}


@dataclass(frozen=True)
class Total:
    plain: Moments
    controls: Controls | None

    @classmethod
    def of(cls, earlier: Self | None, result: Arrays) -> Self:
        """The earlier total with one more `Runs.result`."""
        plain = merged(earlier.plain if earlier else None, result)
        if "control_sums" not in result:
            return cls(plain, None)
        controls = Controls(result["control_sums"], result["control_squares"], result["control_products"])
        return cls(plain, earlier.controls.merge(controls) if earlier and earlier.controls else controls)

    @property
    def count(self) -> int:
        return self.plain.count

    def corrected(self, problem: Problem, columns: Columns) -> Moments:
        if self.controls is None:
            return self.plain
        return self.controls.subtracted_from(self.plain, _followers(problem, columns))

    def estimate(self, problem: Problem, columns: Columns) -> Estimate:
        """Its ⟨Sz Sz⟩ is connected by the plain spins, whose noise cancels that of the plain products."""
        corrected = self.corrected(problem, columns).estimate()
        if ZZ not in columns:
            return corrected
        plain = connected_estimate(columns, self.plain.estimate())
        is_pair = np.zeros(columns.size, bool)
        is_pair[columns.span(ZZ)] = True
        assert plain.fluctuations is not None and corrected.fluctuations is not None
        return Estimate(
            np.where(is_pair, plain.mean, corrected.mean),
            np.where(is_pair, plain.error, corrected.error),
            np.where(is_pair, plain.fluctuations, corrected.fluctuations),
            self.count,
        )
