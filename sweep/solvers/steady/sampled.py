"""The steady state of `trajectories` and `response`: each sample's mean over the second half of a long run.

Samples are independent, so their spread allows for any correlation in time. If that mean differs from the one over
the quarter before, or if the chain may remember its start, the job goes on to its next *level*: new samples that run
twice as long.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.lindblad.limit import largest_values
from kernels.lindblad.response import response_curves
from kernels.lindblad.trajectories import trajectory_curves
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, Moments, root_mean_square
from kernels.symmetry import Symmetries
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Arrays, Batch, Cost, Outcome, Task
from sweep.schema import limits
from sweep.solvers import response, trajectories
from sweep.solvers.base import (
    Assignment,
    Point,
    SampledJob,
    TooManySteps,
    check_steps,
    merged,
    pack,
    target_note,
    warning,
)
from sweep.solvers.steady import memory
from sweep.solvers.steady.base import SteadyJob, with_remainder
from sweep.spec import TimeGrid

LEVELS = 5
_SPLITTING_TIME = 50.0  # the baths erase the splitting's errors, so they add up for about this long at most
_SIGNIFICANT = 4.0  # standard errors, for the largest of all sites and bonds
_DRIFT_LEFT = 1 / 3
"""Of the change between the two means, in a run of at least four relaxation times."""
_HOPELESS = 0.5  # the share of a mode that would be left after the longest run


class _Total(NamedTuple):
    level: int
    moments: Moments  # [late mean, drift][sites then bonds]
    polarized: Moments | None  # the late mean from the other start; a partial result may lack it


class _Leftover(NamedTuple):
    """One sign that a run has not relaxed."""

    size: Array  # how far it may still move each spin and current
    matters: bool
    longer_helps: bool


def _beyond_noise(values: Array, noise: Array) -> Array:
    return np.sqrt((values**2 - noise**2).clip(0))


@dataclass(frozen=True, kw_only=True)
class Relaxation(SteadyJob):
    """`single` is the same solver's job for a time series, which lends its stepping, its costs and its seeds."""

    fewer_when_longer: ClassVar[bool]

    single: SampledJob

    @property
    def gamma(self) -> float:
        return self.single.gamma

    @property
    def driving(self) -> float:
        """The μ at which the samples run."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        return self.single.label

    @property
    def may_stop_early(self) -> bool:
        return True

    def curves(self, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor) -> Array:
        raise NotImplementedError

    def duration(self, level: int) -> float:
        """The first is six times a guess at the relaxation: through the bulk, and through weak or strong baths."""
        bulk = self.chain.baths.second**2 * (1 + self.chain.dephasing)
        contacts = self.chain.sites * (0.4 / self.gamma + 3 * self.gamma)
        return 2**level * math.ceil(bulk + contacts)

    def _samples(self, level: int) -> int:
        return max(self.samples >> level, min(self.samples, REPLICAS)) if self.fewer_when_longer else self.samples

    def _lengths(self, level: int) -> float:
        return self.duration(level) / self.single.time.stop

    def _ranges(self, level: int) -> Sequence[range]:
        seconds = self._lengths(level) * self.single.sample_cost().seconds
        size = self._lengths(level) * self.single.sample_bytes()
        return sample_ranges(self._samples(level), largest_batch(seconds, size), 8)

    def _levels(self) -> range:
        """Those whose runs stay within the limit on steps. The first must."""
        try:
            steps = self.single.stepping().intervals * self._lengths(0)
        except TooManySteps as refusal:  # which counts only the short run that lends its stepping
            raise TooManySteps(refusal.steps * max(self._lengths(0), 1)) from None
        check_steps(steps)
        return range(min(LEVELS, 1 + int(math.log2(limits.KERNEL_STEPS / steps))))

    def sample_ranges(self) -> Sequence[range]:
        return list(itertools.chain.from_iterable(map(self._ranges, self._levels())))

    def _polarized_task(self, level: int) -> Task:
        settings = {name: getattr(self.single, name) for name in ("chain", "time", "gamma", "tolerance", "seed")}
        single = trajectories.Trajectories(mu=self.driving, **settings)
        run = memory.PolarizedRun(chain=self.chain, time=self.time, single=single, duration=self.duration(level))
        return Task(run, memory.SAMPLES, level)

    def batches(self) -> list[Batch]:
        """The first of each level also has the run from the other start."""
        batches: list[Batch] = []
        for level in self._levels():
            first, *others = (Task(self, samples, level) for samples in self._ranges(level))
            batches.append((first, self._polarized_task(level)))
            batches.extend((task,) for task in others)
        return batches

    def sector_name(self, sector: int) -> str:
        return f" to tJ={self.duration(sector):g}"

    def cost(self, samples: int, sector: int) -> Cost:
        return memory.run_cost(self.single, self.duration(sector), samples, level=sector)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        stepping, quarters = memory.run_in_quarters(self.single, self.duration(sector))
        seed = self.single.derived_seed(self.single.seed, "steady", sector)
        curves = self.curves(stepping, quarters.ravel(), seed, samples, monitor)[..., :-1]
        early = curves[:, : quarters.shape[1]].mean(axis=1)
        late = curves[:, quarters.shape[1] :].mean(axis=1)
        return pack(Moments.of_samples(samples, np.stack([late, late - early], axis=1))) | {"level": np.array(sector)}

    def absorb(self, total: _Total | None, samples: range, results: Sequence[Arrays]) -> _Total:
        level = int(results[0]["level"])
        if total is not None and total.level == level:
            return total._replace(moments=merged(total.moments, results[0]))
        polarized = merged(None, results[1]) if len(results) > 1 else None
        return _Total(level, merged(None, results[0]), polarized)

    def _is_hopeless(self, share_left: float, level: int) -> bool:
        """Whether a mode that has kept this share of its start outlasts the longest run too."""
        return min(share_left, 1) ** (2 ** (self._levels()[-1] - level)) > _HOPELESS

    def _filling_time(self, total: _Total) -> float:
        """The relaxation time that the result's resistances suggest. It is 0 while the current is lost in noise."""
        chain = self.chain
        first, second = chain.baths
        late = np.vstack([total.moments.mean[0], total.moments.fluctuations()[:, 0]]) / (self.driving or 1)
        there, back = np.split(late[:, chain.sites :], [second], axis=1)
        current, *noises = (there.sum(axis=1) - back.sum(axis=1)) / chain.bonds
        if current <= _SIGNIFICANT * root_mean_square(np.array(noises)):
            return 0.0
        drop = max(late[0, first] - late[0, second], 0)
        return float(second * drop / np.pi**2 / current)

    def _drift(self, total: _Total) -> _Leftover:
        late, drift = total.moments.mean
        noise = total.moments.error[1]
        allowed = _SIGNIFICANT * noise * (1 + 4 / total.moments.count) + self.single.tolerance * np.abs(late).max()
        is_too_short = 4 * self._filling_time(total) > self.duration(total.level)
        matters = is_too_short or bool((abs(drift) > allowed).any())
        return _Leftover(_beyond_noise(drift, noise) * (1 if matters else _DRIFT_LEFT), matters, longer_helps=matters)

    def _memory(self, total: _Total) -> _Leftover:
        """The other start lies 1/2 from each spin's limit, and the true one up to |μ|/2."""
        sites = self.chain.sites
        scale = abs(self.driving) or 1  # `response` runs at μ = 0, and its result is per unit μ
        if total.polarized is None:
            return _Leftover(largest_values(self.chain, self.gamma, scale), matters=True, longer_helps=True)
        own_noise = total.moments.error[0]
        gap = total.polarized.mean
        noise = total.polarized.error
        if self.driving:
            gap = gap - total.moments.mean[0]
            noise = np.hypot(noise, own_noise)
        if Symmetries(self.chain).has_many_steady_states:  # only one of the two arcs was polarized
            gap = 2 * gap
            noise = 2 * noise
        shows = (abs(gap) > _SIGNIFICANT * noise + self.single.tolerance) & (scale * abs(gap) > own_noise)
        if not shows[:sites].any():
            return _Leftover(scale * _beyond_noise(gap, 2 * noise), matters=False, longer_helps=False)
        is_hopeless = self._is_hopeless(2 * abs(gap[:sites]).max(), total.level)
        return _Leftover(scale * np.hypot(gap, noise), matters=True, longer_helps=not is_hopeless)

    def _mirror(self, total: _Total) -> _Leftover:
        share_left = math.exp(-memory.mirror_rate(self.chain, self.gamma) * self.duration(total.level) / 2)
        size = share_left * memory.mirror_shift(self.chain, self.driving, total.moments.mean[0])
        matters = bool(size[0] > total.moments.error[0, : self.chain.sites].max())
        return _Leftover(size, matters, longer_helps=matters and not self._is_hopeless(share_left, total.level))

    def _leftovers(self, total: _Total) -> list[_Leftover]:
        return [self._drift(total), self._memory(total), self._mirror(total)]

    def _estimate(self, total: _Total) -> Estimate:
        late = total.moments.estimate().rearranged(lambda both: both[..., 0, :])
        remainder = np.linalg.norm([leftover.size for leftover in self._leftovers(total)], axis=0)
        return with_remainder(self.chain, late.mean, remainder, late)

    def _has_met_target(self, total: _Total) -> bool:
        if self.target_error is None or total.moments.count < REPLICAS:
            return False
        return bool(self._estimate(total).error[:, : self.chain.sites].max() < self.target_error)

    def has_converged(self, total: _Total) -> bool:
        has_enough = total.moments.count == self._samples(total.level) or self._has_met_target(total)
        return has_enough and not any(leftover.longer_helps for leftover in self._leftovers(total))

    def finish(self, total: _Total) -> Outcome:
        duration = self.duration(total.level)
        notes = [f"the mean over {duration / 2:g} ≤ tJ ≤ {duration:g}"]
        if self._drift(total).matters or self._memory(total).matters:
            notes.append(
                warning("the chain has not relaxed in the runs that it can be given: its errors allow for that")
            )
        if self._mirror(total).matters:
            notes.append(
                warning("the ring's symmetry is broken too weakly to relax in a run: its errors allow for that")
            )
        if self.target_error is not None:
            notes.append(target_note(self._has_met_target(total)))
        return Outcome(self._estimate(total), tuple(notes))


@dataclass(frozen=True, kw_only=True)
class SteadyTrajectories(Relaxation):
    kind = "steady trajectories"
    fewer_when_longer = True  # their noise averages out in time

    single: trajectories.Trajectories

    @property
    def driving(self) -> float:
        return self.single.mu

    def curves(self, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor) -> Array:
        return trajectory_curves(self.chain, self.gamma, self.single.mu, stepping, times, seed, samples, monitor)


@dataclass(frozen=True, kw_only=True)
class SteadyResponse(Relaxation):
    kind = "steady response"
    fewer_when_longer = False  # it is an integral, whose noise does not

    @property
    def driving(self) -> float:
        return 0.0

    def curves(self, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor) -> Array:
        return response_curves(self.chain, self.gamma, stepping, times, seed, samples, monitor, with_currents=True)

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        return self.single.at_point(outcome, scale)


def _relaxing(kind: type[Relaxation], in_time: Assignment) -> Assignment:
    if not isinstance(job := in_time.job, SampledJob):
        return in_time
    single = dataclasses.replace(job, time=TimeGrid(stop=_SPLITTING_TIME), samples=1, target_error=None)
    return in_time._replace(
        job=kind(chain=job.chain, time=job.time, samples=job.samples, target_error=job.target_error, single=single)
    )


def assign_trajectories(point: Point) -> Assignment:
    return _relaxing(SteadyTrajectories, trajectories.assign(point))


def assign_response(point: Point) -> Assignment:
    return _relaxing(SteadyResponse, response.assign(point))
