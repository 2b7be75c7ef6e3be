"""What the solvers share: their interface, the cost of the propagator, and jobs that average samples."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.propagation.dephasing import dephasing_kicks
from kernels.propagation.layout import MAX_SITES, arc_lengths
from kernels.propagation.schedule import LONGEST_WINDOW
from kernels.propagation.splitting import Stepping, choose_stepping, frequency
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Moments
from sweep.errors import WARNING
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Arrays, Cost, Job, Outcome
from sweep.schema import limits
from sweep.spec import Spec, TimeGrid

LINEAR_MU = 0.3
"""Here first order in μ is off by about 3% on a chain without fields."""

FEW_EVENTS = 30
"""Fewer random events than this, in all samples together, do not show their own spread."""


class Assignment(NamedTuple):
    """A point's result is `scale` times its job's. Without a job it is skipped, and the note says why."""

    job: Job | None
    scale: float = 1.0
    notes: tuple[str, ...] = ()


class Point(NamedTuple):
    spec: Spec
    chain: Chain
    gamma: float
    mu: float
    correlator: Assignment  # of this chain


def skip(reason: str) -> Assignment:
    return Assignment(None, notes=(reason,))


def warning(text: str) -> str:
    return WARNING + text


def target_note(is_met: bool) -> str:
    return "stopped at target_error" if is_met else warning("stopped at `samples` before reaching target_error")


def unseen_signal(events: Array, samples: int, mu: float) -> Array:
    """By time, how far the magnetization can be off if one sample expects so few events that each carry spin μ."""
    return np.where(events * samples < FEW_EVENTS, abs(mu) * events / np.sqrt(1 + events * samples), 0)


TOO_LONG = skip(f"state vectors are limited to N ≤ {MAX_SITES}")


def solvers_for_long(chain: Chain) -> str:
    """Advice for a chain that is too long for `exact`, to end a note with. Only what covers the chain is named."""
    has_tebd = not chain.periodic and not chain.delta2
    if chain.sites <= MAX_SITES:
        return "; use tebd, response or trajectories" if has_tebd else "; use response or trajectories"
    return "; use tebd" if has_tebd else ""


class TooManySteps(Exception):
    """A run would be over the limit. The plan turns this into a refusal with advice."""

    def __init__(self, steps: float) -> None:
        super().__init__(steps)
        self.steps = steps


def check_steps(steps: float) -> None:
    if steps > limits.KERNEL_STEPS:
        raise TooManySteps(steps)


@functools.lru_cache(maxsize=4096)
def stepping_for(chain: Chain, stop: float, tolerance: float, gamma: float = 0.0) -> Stepping:
    stepping = choose_stepping(chain, stop, tolerance, gamma)
    check_steps(stepping.intervals + dephasing_kicks(chain).rate * stop)
    return stepping


def evolution_cost(chain: Chain, stepping: Stepping, size: int, steps: float, samples: int = 1) -> Cost:
    """Of taking a state of `size` real numbers through `steps` steps, for each sample."""
    itemsize = np.dtype(stepping.dtype).itemsize
    arc = max(arc_lengths(chain.sites))
    updates = samples * steps * len(stepping.weights) * size
    per_update = 2.4e-12 * itemsize * (chain.sites + 8) * (1.0 if arc <= 14 else 1.7)
    tables = 200 * 2**arc + 64 * itemsize * math.comb(arc, arc // 2)
    tables += 32 * max(itemsize, 4) * len(stepping.weights) * 2 ** min(arc, LONGEST_WINDOW)  # the rows' factors
    if chain.delta2 or chain.fields:  # every stage has factors, and Δ′ takes three times the passes
        per_update *= 1.6 if chain.delta2 else 1.1
    return Cost(updates * per_update + 2e-4 * samples * steps, size * itemsize + tables, updates * chain.bonds / 4)


def integration_cost(chain: Chain, gamma: float, stop: float, tolerance: float, entries: int, spins: int) -> Cost:
    """Of the master equation on a vector of this many entries, in which so many spins can differ in bra and ket."""
    check_steps(stop * frequency(chain, gamma))
    widest = spins * (frequency(chain, gamma) + np.ptp(chain.field_profile) / 8)  # of the spectrum
    evaluations = 2 * stop * widest * (1e-4 / tolerance) ** 0.1
    return Cost(evaluations * (2.5e-4 + 5e-9 * entries), 8 * 44 * entries)


def curves_bytes(chain: Chain, times: float) -> int:
    return int(8 * times * (2 * chain.sites + 1))


def time_points(time: TimeGrid) -> int:
    return 1 if time.is_steady else math.ceil(time.stop / time.step) + 1


def pack(moments: Moments) -> Arrays:
    return {"sizes": moments.sizes, "sums": moments.sums, "scatter": moments.scatter}


def merged(total: Moments | None, result: Arrays) -> Moments:
    moments = Moments(result["sizes"], result["sums"], result["scatter"])
    return moments if total is None else total.merge(moments)


@dataclass(frozen=True, kw_only=True)
class SampledJob(Job):
    """The mean over random runs of the propagator on a driven chain."""

    gamma: float
    tolerance: float
    seed: int

    def stepping(self) -> Stepping:
        return stepping_for(self.chain, self.time.stop, self.tolerance, self.gamma)

    def sample_cost(self) -> Cost:
        raise NotImplementedError

    def sample_bytes(self) -> int:
        return curves_bytes(self.chain, self.stepping().intervals + time_points(self.time))

    def cost(self, samples: int, sector: int) -> Cost:
        one = self.sample_cost()
        records = 4 * (samples + REPLICAS) * self.sample_bytes()
        return Cost(samples * one.seconds, one.memory + records, samples * one.gates)

    def sample_ranges(self) -> Sequence[range]:
        return sample_ranges(self.samples, largest_batch(self.sample_cost().seconds, self.sample_bytes()), 8)

    def absorb(self, total: Moments | None, samples: range, results: Sequence[Arrays]) -> Moments:
        return merged(total, results[0])

    def largest_error(self, total: Moments) -> Array:
        return total.error[:, : self.chain.sites].max()

    def has_converged(self, total: Moments) -> bool:
        # A few samples could pass by a lucky small spread.
        if self.target_error is None or total.count < REPLICAS:
            return False
        return bool(self.largest_error(total) < self.target_error)

    def finish(self, total: Moments) -> Outcome:
        notes = () if self.target_error is None else (target_note(self.has_converged(total)),)
        return Outcome(total.estimate(), notes)
