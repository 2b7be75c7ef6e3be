"""The full stochastic unraveling."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.lindblad.trajectories import state_size, trajectory_curves
from kernels.propagation.dephasing import dephasing_kicks
from kernels.propagation.layout import MAX_SITES
from kernels.propagation.splitting import Stepping
from kernels.support.monitor import Monitor
from kernels.support.statistics import Moments
from sweep.jobs.job import Arrays, Cost, Outcome
from sweep.solvers.base import (
    FEW_EVENTS,
    TOO_LONG,
    Assignment,
    Point,
    SampledJob,
    evolution_cost,
    pack,
    stepping_for,
    unseen_signal,
    warning,
)

_PINNED = 10


@dataclass(frozen=True, kw_only=True)
class Trajectories(SampledJob):
    kind = "trajectories"

    mu: float

    def stepping(self) -> Stepping:
        # The signal, and its error with it, is about 2μ times a correlator's. Weak driving allows longer steps.
        return stepping_for(self.chain, self.time.stop, self.tolerance / max(2 * abs(self.mu), 0.2), self.gamma)

    def sample_cost(self) -> Cost:
        stepping = self.stepping()
        events = 2 * self.gamma * (1 + abs(self.mu)) + dephasing_kicks(self.chain).rate
        steps = stepping.intervals + events * self.time.stop
        both_buffers = evolution_cost(self.chain, stepping, state_size(self.chain.sites), steps)
        typical_share = 0.5 / math.sqrt(2)  # one buffer, and a typical sector rather than the largest
        seconds = both_buffers.seconds * typical_share * 1.6  # bath terms and currents add to the gates
        return Cost(seconds, both_buffers.memory, both_buffers.gates * typical_share)

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        """A spread says nothing of events that no sample has met. Here that is a jump whose spin gets past the bath's
        site, which is rare at small γ, and also where a large Δ, field or rate pins it there."""
        chain = self.chain
        estimate = outcome.estimate
        detuning = abs(chain.detunings[[0, -1] if chain.periodic else [0]]).min()
        pinning = max(
            (chain.delta**2 + chain.delta2**2 + 4 * detuning**2 + (2 * self.gamma + chain.dephasing) ** 2) / 2, 1
        )
        events = 2 * self.gamma * self.time.stop / pinning
        # In a chain that moves freely, the random state's own noise may cover them.
        covered = 3 * estimate.error[-1, self.chain.baths.first + 1] if pinning < _PINNED else 0
        if events * estimate.samples >= FEW_EVENTS or events * abs(self.mu) <= self.tolerance + covered:
            return outcome
        bias = unseen_signal(events * self.time.values() / self.time.stop, estimate.samples, self.mu)
        caution = warning(
            "too few samples have carried spin into the chain to show its spread: the errors allow for that"
        )
        return outcome.widened(np.broadcast_to(bias[:, None], estimate.mean.shape), caution)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        seed = self.derived_seed(self.seed)
        times = self.time.values()
        curves = trajectory_curves(self.chain, self.gamma, self.mu, self.stepping(), times, seed, samples, monitor)
        return pack(Moments.of_samples(samples, curves))


def assign(point: Point) -> Assignment:
    if point.chain.sites > MAX_SITES:
        return TOO_LONG
    spec = point.spec
    job = Trajectories(
        chain=point.chain,
        time=spec.time,
        samples=spec.trajectories.samples,
        target_error=spec.trajectories.target_error,
        gamma=point.gamma,
        mu=point.mu,
        tolerance=spec.tolerance,
        seed=spec.seed,
    )
    return Assignment(job)
