"""The full stochastic unraveling."""

import math
from typing import Annotated

import numpy as np

from kernels.lindblad.trajectories import state_size, trajectory_curves
from kernels.model.problem import Problem
from kernels.model.terms import ISING, NEXT_ISING
from kernels.propagation.dephasing import dephasing_kicks
from kernels.propagation.splitting import Stepping
from sweep.jobs.job import Job, Method
from sweep.jobs.outcome import Cost, Outcome
from sweep.schema.tables import SolverTable, count, positive
from sweep.solvers import sampled
from sweep.solvers.base import Assignment, Point, warning
from sweep.solvers.costs import evolution_cost, stepping_for
from sweep.solvers.sampled import FEW_EVENTS, Sampler, unseen_signal

_WEAKEST_SIGNAL = 0.2  # against a correlator's; below it, steps grow no further
_TYPICAL_SHARE = 0.5 / math.sqrt(2)  # of the state: one buffer, and a typical sector rather than the largest
_WITH_MEASUREMENTS = 1.6  # bath terms and currents add this much to the gates' time
_PINNED = 10  # a spin that leaves the bath's site this many times more slowly than a free one
_COVERED = 3  # standard errors
_TOO_FEW = warning("too few samples have carried spin into the chain to show its spread: the errors allow for that")


class Options(SolverTable):
    samples: Annotated[int, count(2, "10_000")] = 10_000
    target_error: Annotated[float | None, positive("1e-3")] = None


def _stepping(job: Job) -> Stepping:
    # The signal, and its error with it, is about 2μ times a correlator's. Weak driving allows longer steps.
    signal = max(2 * abs(job.problem.mu), _WEAKEST_SIGNAL)
    return stepping_for(job.chain, job.time.stop, job.tolerance / signal, job.problem.baths)


def _sample_cost(job: Job) -> Cost:
    stepping = _stepping(job)
    events = 2 * job.problem.gamma * (1 + abs(job.problem.mu)) + dephasing_kicks(job.chain).rate
    steps = stepping.intervals + events * job.time.stop
    both_buffers = evolution_cost(job.chain, stepping, state_size(job.chain.sites), steps)
    seconds = both_buffers.seconds * _TYPICAL_SHARE * _WITH_MEASUREMENTS
    return Cost(seconds, both_buffers.memory, both_buffers.gates * _TYPICAL_SHARE)


def _pinning(problem: Problem) -> float:
    """How many times more slowly a spin leaves the first bath's site than in a free chain."""
    chain = problem.chain
    bonds_of_bath = [0, -1] if chain.periodic else [0]
    detuning = abs(chain.detunings[bonds_of_bath]).min()
    damping = 2 * problem.gamma + chain.dephasing
    interactions = chain.coupling(ISING) ** 2 + chain.coupling(NEXT_ISING) ** 2
    return max((interactions + 4 * detuning**2 + damping**2) / 2, 1)


def _at_point(job: Job, outcome: Outcome, scale: float) -> Outcome:
    """A spread says nothing of events that no sample has met. Here that is a jump whose spin gets past the bath's
    site, which is rare at small γ, and also where a large Δ, field or rate pins it there."""
    problem = job.problem
    estimate = outcome.estimate
    pinning = _pinning(problem)
    events = 2 * problem.gamma * job.time.stop / pinning
    covered = 0.0
    if pinning < _PINNED:  # in a chain that moves freely, the random state's own noise may cover them
        last_errors = estimate.error[-1, outcome.columns.magnetization]
        covered = _COVERED * last_errors[problem.baths[0].site + 1]
    if events * estimate.samples >= FEW_EVENTS or events * abs(problem.mu) <= job.tolerance + covered:
        return outcome
    bias = unseen_signal(events * job.time.values() / job.time.stop, estimate.samples, problem.mu)
    return outcome.widened(np.broadcast_to(bias[:, None], estimate.mean.shape), _TOO_FEW)


TRAJECTORIES = Method(
    kind="trajectories",
    keyed=("gamma", "mu", "time", "tolerance", "seed"),
    kernel=sampled.KERNEL,
    sampling=sampled.SAMPLING,
    finish=sampled.finish,
    at_point=_at_point,
    variant=Sampler(_stepping, _sample_cost, trajectory_curves),
)


def assign(point: Point) -> Assignment:
    options = point.options(Options)
    return Assignment(point.job(TRAJECTORIES, samples=options.samples, target_error=options.target_error))
