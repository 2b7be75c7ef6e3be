"""The full stochastic unraveling."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns, with_injected
from kernels.composition import largest_scale
from kernels.connected import connected
from kernels.curves import driven_curves
from kernels.lindblad.control_variate import controlled_curves, has_surprises
from kernels.lindblad.limit import by_column, is_calibrated
from kernels.lindblad.trajectories import buffer_count, buffer_size, proposal_rate, trajectory_states
from kernels.model.problem import Problem
from kernels.model.terms import ISING, NEXT_ISING
from kernels.observables import INJECTED, ZZ
from kernels.propagation.dephasing import dephasing_kicks
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import sector_chances
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate
from sweep.jobs.job import Job, Kernel, Method, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.schema.tables import SolverTable, count, positive
from sweep.schema.values import flag
from sweep.solvers import sampled
from sweep.solvers.base import Assignment, Point, warning
from sweep.solvers.costs import evolution_cost, stepping_for
from sweep.solvers.sampled import FEW_EVENTS, Controlled, Sampler, is_controlled, unseen_minority, unseen_signal
from sweep.solvers.totals import Runs

_WEAKEST_SIGNAL = 0.2  # against a correlator's; below it, steps grow no further
_TYPICAL_SHARE = 0.5 / math.sqrt(2)  # of two buffers: one, and a typical sector rather than the largest
_WITH_MEASUREMENTS = 1.6  # bath terms and currents add this much to the gates' time
_COVERED_SCALE = 2.5  # up to this `largest_scale`, the spins' steps keep the energies within the tolerance too
# `benchmarks/accuracy.py energy` checks these two.
_SWINGING_ENERGY = 1.5
_SWINGING_PAIRS = 12
_WITH_ENERGY = 1.2
_WITH_PAIRS = 2
_PINNED = 10  # a spin that leaves the bath's site this many times more slowly than a free one
_COVERED = 3  # standard errors
_TOO_FEW = warning("too few samples have carried spin into the chain to show its spread: the errors allow for that")
_NO_SURPRISES = "the control variate is left out, because with this start and no bath it has nothing to subtract"


def _true_or_unset(value: object) -> bool | None:
    """`false` stays out of a sweep's text, so that every release reads it."""
    return flag(value) or None


class Options(SolverTable):
    samples: Annotated[int, count(2, "10_000")] = 10_000
    target_error: Annotated[float | None, positive("1e-3")] = None
    control_variate: Annotated[bool | None, PlainValidator(_true_or_unset)] = None


def _strictness(job: Job) -> float:
    """For the extras. After a start with structure they swing at their full size, and pairs of spins twice as fast."""
    if not job.extras:
        return 1
    scale = largest_scale(job.chain, job.extras) / job.chain.speed
    if not np.ptp(job.problem.start_profile):
        return max(scale / _COVERED_SCALE, 1)
    return max(_SWINGING_ENERGY * scale, _SWINGING_PAIRS if ZZ in job.extras else 1)


def _stepping(job: Job) -> Stepping:
    # The signal, and its error with it, is about 2μ times a correlator's. Weak driving allows longer steps.
    signal = max(2 * job.problem.spread, _WEAKEST_SIGNAL)
    tolerance = job.tolerance / signal / _strictness(job)
    return stepping_for(job.chain, job.time.stop, tolerance, job.problem.baths, job.problem.start, job.time.horizon)


def _curves(job: Job, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor) -> Runs:
    problem = job.problem
    states = trajectory_states(problem, stepping, seed, samples, monitor, extras=job.extras)
    if is_controlled(job):
        return Runs(*controlled_curves(problem, stepping.driven_times, states, times, monitor, job.extras))
    return Runs(driven_curves(problem, stepping.driven_times, states, times, job.extras).swapaxes(0, 1))


def _sample_cost(job: Job) -> Cost:
    stepping = _stepping(job)
    events = proposal_rate(job.problem) + dephasing_kicks(job.chain).rate
    steps = stepping.intervals + events * job.time.stop
    size = buffer_size(job.chain.sites)
    both_buffers = evolution_cost(job.chain, stepping, 2 * size, steps)
    in_use = evolution_cost(job.chain, stepping, buffer_count(job.problem) * size, steps)
    seconds = both_buffers.seconds * _TYPICAL_SHARE * _WITH_MEASUREMENTS
    if job.extras:
        seconds *= _WITH_PAIRS if ZZ in job.extras else _WITH_ENERGY
    return Cost(seconds, in_use.memory, both_buffers.gates * _TYPICAL_SHARE, final_states=in_use.final_states)


def _pinning(problem: Problem) -> float:
    """How many times more slowly a spin leaves the first bath's site than in a free chain."""
    chain = problem.chain
    bonds_of_bath = [0, -1] if chain.periodic else [0]
    detuning = abs(chain.detunings[bonds_of_bath]).min()
    damping = 2 * problem.gamma + chain.dephasing
    interactions = chain.coupling(ISING) ** 2 + chain.coupling(NEXT_ISING) ** 2
    return max((interactions + 4 * detuning**2 + damping**2) / 2, 1)


def _turns(job: Job, current: float) -> Array:
    """[column]: what a spin that turns can do to each."""
    state = by_column(job.chain, 1, current, job.extras, share_of_range=1)
    return with_injected(state, 1)


def _unseen_events(job: Job, samples: int) -> Array:
    """[time, column]. In any model, events of a chance up to 1/samples may all be missed, and each can turn a spin."""
    problem = job.problem
    times = job.time.values()
    other_sectors = 1 - sector_chances(problem.start_profile).max()
    events = other_sectors + times * (proposal_rate(problem) + dephasing_kicks(job.chain).rate)
    # Events of opposite sign cancel, up to the spread. In a polarized chain they are all of one sign.
    chance = np.minimum(events, 1 / samples) * min(2 * problem.spread, 1)
    chance = np.maximum(chance, np.minimum(events, unseen_minority(problem, samples)))
    columns = curve_columns(job.chain, job.extras)
    bias = np.outer(chance, _turns(job, current=job.chain.speed))
    bias[:, columns[INJECTED]] *= 2 * problem.first_bath.gamma * times
    return bias


def _with_unseen(job: Job, outcome: Outcome) -> Outcome:
    """A spread says nothing of events that no sample has met. Here that is a jump whose spin gets past the bath's
    site, which is rare at small γ, and also where a large Δ, field or rate pins it there."""
    problem = job.problem
    if job.extras and outcome.estimate.samples < REPLICAS:  # they may all start in sectors of one energy
        of_extras = by_column(job.chain, 0, 0, job.extras, share_of_range=1 / (2 * outcome.estimate.samples))
        outcome = outcome.widened(np.broadcast_to(with_injected(of_extras, 0), outcome.estimate.mean.shape))
    estimate = outcome.estimate
    if not is_calibrated(problem):
        return outcome.widened(_unseen_events(job, estimate.samples))
    pinning = _pinning(problem)
    events = 2 * problem.gamma * job.time.stop / pinning
    covered = 0.0
    if pinning < _PINNED:  # in a chain that moves freely, the random state's own noise may cover them
        last_errors = estimate.error[-1, outcome.columns.magnetization]
        covered = _COVERED * last_errors[problem.baths[0].site + 1]
    if events * estimate.samples >= FEW_EVENTS or events * abs(problem.mu) <= job.tolerance + covered:
        return outcome
    bias = unseen_signal(events * job.time.values() / job.time.stop, estimate.samples, problem.mu)
    return outcome.widened(np.outer(bias, _turns(job, current=1)), _TOO_FEW)


TRAJECTORIES = Method(
    kind="trajectories",
    keyed=("gamma", "mu", "time", "horizon", "tolerance", "seed"),
    kernel=sampled.KERNEL,
    sampling=sampled.SAMPLING,
    finish=sampled.finish,
    variant=Sampler(_stepping, _sample_cost, _curves, _with_unseen),
)


def _follow(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    (curves,) = _curves(job, _stepping(job), job.time.values(), 0, range(1), monitor).values
    return {"curves": connected(curve_columns(job.chain, job.extras), curves)}


def _quench_cost(task: Task) -> Cost:
    return _sample_cost(task.job)


def _finish_quench(job: Job, total: Arrays) -> Outcome:
    notes = ("one state is the whole answer, so nothing is sampled",)
    return Outcome(curve_columns(job.chain, job.extras), Estimate.exact(total["curves"]), notes)


_QUENCH = Method(
    kind="quench", keyed=("time", "horizon", "tolerance"), kernel=Kernel(_quench_cost, _follow), finish=_finish_quench
)


def assign(point: Point) -> Assignment:
    problem = point.problem
    if problem.is_unitary and problem.has_pure_start:
        quench = Problem(point.chain.with_contacts(()), start=problem.start)
        return Assignment(point.job(_QUENCH, problem=quench, extras=point.composed))
    options = point.options(Options)
    job = point.job(TRAJECTORIES, extras=point.composed, samples=options.samples, target_error=options.target_error)
    if not options.control_variate:
        return Assignment(job)
    if not has_surprises(problem):
        return Assignment(job, notes=(_NO_SURPRISES,))
    return Assignment(replace(job, settings=Controlled(control_variate=True)))
