"""The sources `infinite` and `tebd`: a correlator from matrix product states of a growing χ.

Each χ is a task, and the next one starts only if the target is not yet met. The tasks of the infinite chain know
nothing of N, so all rings share them.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.closed.long_chain import (
    Resolution,
    Run,
    has_flip,
    period,
    resolution,
    unit_cell,
    unrolled_sites,
)
from kernels.closed.truncation import revival_bias, with_truncation
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.mps.pauli import layer_count
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.monitor import Monitor
from sweep.jobs.job import Batch, Job, Kernel, Method, Sampling, Supply, Task, no_outcome
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, skip, warning
from sweep.solvers.costs import check_steps, layers_cost

INFINITE = "infinite"
LONG_SOURCES = (INFINITE, "tebd")
DEFAULT_CHI = 256
LEAST_CHI = 4  # the operator has so many states at t = 0
_TARGET_IN_TOLERANCES = 3  # by default
_FIRST_CHI = 16
_COMPARED = 3  # levels, from which the errors come
_FULL_SHARE = 0.3  # of an unrolled chain's bonds that are as wide as χ, in the mean over time
_RECORD_COPIES = 4


class Quantity(NamedTuple):
    """The `variant` of these methods: what it takes to get one kind of correlator."""

    solver: str
    run: Callable[[Chain, int, Resolution, Monitor], Run]  # from a source site
    on_the_chain: Callable[[Job, Sequence[Arrays]], Array]  # [time, …], from a result for each contact
    outcome: Callable[[Job, Correlator], Outcome]
    largest: float  # of its values
    infinite_revision: int = 0  # of its runs on the infinite chain


@dataclass(frozen=True)
class Settings:
    stop: float
    target: float
    chi: int  # of a run; for a whole correlator, the largest to try


@dataclass(frozen=True)
class _RunSettings(Settings):
    from_far_end: bool = False  # of an open chain; a ring's second contact is the first of a shifted cell


class _Level(NamedTuple):
    chi: int
    times: Array
    values: Array
    may_miss_revivals: bool


def _quantity(job: Job) -> Quantity:
    return job.method.variant


# One run.


def _resolution(run: Job, level: int) -> Resolution:
    settings = run.settings
    return resolution(run.chain, settings.stop, settings.target, settings.chi, level, run.time.horizon)


def _cost(task: Task) -> Cost:
    chain = task.job.chain
    resolved = _resolution(task.job, task.level)
    chi, _, stepping = resolved
    check_steps(stepping.intervals_to_horizon)
    sites = unrolled_sites(chain, resolved.duration)
    cost = layers_cost(sites, chi, stepping.intervals * layer_count(chain, stepping.weights), has_flip(chain))
    seconds = cost.seconds * (_FULL_SHARE if chain.periodic else 1)
    record = 8 * stepping.intervals * sites
    return Cost(seconds, cost.memory + _RECORD_COPIES * record, final_states=cost.final_states + record)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    chain = task.job.chain
    resolved = _resolution(task.job, task.level)
    source = chain.contacts.second if task.job.settings.from_far_end else chain.contacts.first
    run = _quantity(task.job).run(chain, source, resolved, monitor)
    return {name: np.asarray(value) for name, value in (run._asdict() | {"chi": resolved.chi}).items()}


def _name(task: Task) -> str:
    from_where = " from B2" if task.job.settings.from_far_end else ""
    return f" χ={task.job.settings.chi}{from_where}"


@functools.cache
def _run_method(quantity: Quantity, is_infinite: bool) -> Method:
    source = INFINITE if is_infinite else "tebd"
    return Method(
        kind=f"{source} {quantity.solver.replace('_', ' ')}",
        keyed=("horizon",),
        revision=quantity.infinite_revision if is_infinite else 0,
        kernel=Kernel(_cost, _compute),
        part_name=_name,
        finish=no_outcome,
        sized_by=f"{quantity.solver}.chi or {'time.stop' if is_infinite else 'N'}",
        is_infinite=is_infinite,
        variant=quantity,
    )


def _task(job: Job, chi: int, level: int, contact: int) -> Task:
    chain = job.chain
    settings = _RunSettings(
        job.settings.stop, job.settings.target, chi, from_far_end=contact == 1 and not chain.periodic
    )
    if chain.periodic:
        chain = unit_cell(chain, chain.contacts[contact])
    method = _run_method(_quantity(job), chain.periodic)
    run = dataclasses.replace(job, method=method, problem=Problem(chain), settings=settings, contacts=1)
    return Task(run, range(1), level=level)


# The runs of one correlator.


def _dimensions(largest: int) -> list[int]:
    """Each level's χ. It doubles, up to the largest."""
    count = max((largest // _FIRST_CHI).bit_length(), _COMPARED)
    return [max(largest >> halvings, LEAST_CHI) for halvings in reversed(range(count))]


def _ranges(job: Job) -> Sequence[range]:
    return [range(1)] * (len(_dimensions(job.settings.chi)) - _COMPARED + 1)


def _batches(job: Job) -> list[Batch]:
    """The first has as many levels as give an error, and each further one has one."""
    by_level = [
        tuple(_task(job, chi, level, contact) for contact in range(job.contacts))
        for level, chi in enumerate(_dimensions(job.settings.chi))
    ]
    first = tuple(task for tasks in by_level[:_COMPARED] for task in tasks)
    return [first, *by_level[_COMPARED:]]


def _absorb(job: Job, total: list[_Level] | None, samples: range, results: Sequence[Arrays]) -> list[_Level]:
    levels = list(total or [])
    for first in range(0, len(results), job.contacts):
        by_contact = results[first : first + job.contacts]
        values = _quantity(job).on_the_chain(job, by_contact)
        may_miss_revivals = not job.chain.periodic and any(result["is_truncated"] for result in by_contact)
        levels.append(_Level(int(by_contact[0]["chi"]), by_contact[0]["times"], values, may_miss_revivals))
    return levels[-_COMPARED:]


def _from_levels(job: Job, total: list[_Level]) -> Correlator:
    """With the errors that a larger χ makes smaller."""
    finest = total[-1]
    is_even = not job.chain.dephasing
    coarser = [spline(level.times, level.values, is_even)(finest.times) for level in total[:-1]]
    estimate = with_truncation(job.chain, finest.times, [*coarser, finest.values], finest.chi, job.settings.target)
    if finest.chi < _FIRST_CHI:  # tiny χ can agree by chance
        estimate = estimate.widened(np.abs(finest.values) + _quantity(job).largest * job.chain.speed**2)
    return Correlator(finest.times, estimate, is_even)


def _correlator(job: Job, total: list[_Level]) -> Correlator:
    correlator = _from_levels(job, total)
    if not total[-1].may_miss_revivals:
        return correlator
    bias = revival_bias(job.chain, correlator.times)
    on_all_columns = np.multiply.outer(bias, np.ones(correlator.estimate.mean.shape[1:]))
    return dataclasses.replace(correlator, estimate=correlator.estimate.widened(on_all_columns))


def _lost_at(job: Job, correlator: Correlator) -> float | None:
    """The first time at which an error exceeds the target. None if there is none before the stop."""
    times = np.append(correlator.times[correlator.times < job.settings.stop], job.settings.stop)
    errors = correlator.errors_at(times).reshape(len(times), -1).max(axis=1)
    is_lost = ~(errors <= job.settings.target)
    return float(times[is_lost.argmax()]) if is_lost.any() else None


def _has_converged(job: Job, total: list[_Level]) -> bool:
    return _lost_at(job, _from_levels(job, total)) is None


def _finish(job: Job, total: list[_Level]) -> Outcome:
    correlator = _correlator(job, total)
    notes = [f"stopped at χ = {total[-1].chi}"]
    lost_at = _lost_at(job, correlator)
    if lost_at is not None:
        solver = _quantity(job).solver
        advice = f"raise {solver}.chi"
        if total[-1].may_miss_revivals and lost_at * job.chain.speed > job.chain.sites:
            advice = "truncation hides the revivals after tJ = N, so stop sooner, or use the source typicality"
        notes.append(warning(f"the errors exceed {solver}.target_error from tJ = {lost_at:.3g} on: {advice}"))
    return dataclasses.replace(_quantity(job).outcome(job, correlator), notes=tuple(notes))


def _spacing(job: Job) -> float:
    """That of the first level which can be the last, so that a prediction's cost is known before the runs."""
    task = _task(job, _FIRST_CHI, _COMPARED - 1, contact=0)
    return _resolution(task.job, task.level).stepping.spacing


def method_for(quantity: Quantity) -> Method:
    return Method(
        kind=f"long {quantity.solver.replace('_', ' ')}",
        keyed=("horizon",),
        kernel=None,  # its tasks are those of the runs
        sampling=Sampling(_ranges, _batches, _absorb, _has_converged, may_stop_early=True, in_turn=True),
        finish=_finish,
        supply=Supply(_correlator, _spacing),
        variant=quantity,
    )


def _unmet(source: str, chain: Chain) -> str | None:
    if lacking := ANY_COUPLINGS.lacks(chain):
        return f"the errors of the source {source} are not known for {lacking}"
    if source != INFINITE:
        return "the source tebd is for open chains; for a ring use the source infinite" if chain.periodic else None
    if not chain.periodic:
        return "the infinite chain is folded onto rings; for an open chain use the source tebd"
    if period(chain) == chain.sites:
        return "these fields or couplings do not repeat, so there is no infinite chain; use tebd on an open chain"
    return None


def advice(chain: Chain) -> str:
    """For a chain that is too long for the other sources, to end a note with."""
    usable = [source for source in LONG_SOURCES if _unmet(source, chain) is None]
    return f"; use the source {usable[0]}" if usable else ""


def assign(
    point: Point, method: Method, source: str, target: float | None, chi: int | None, contacts: int
) -> Assignment:
    if reason := _unmet(source, point.chain):
        return skip(reason)
    target = target or float(f"{_TARGET_IN_TOLERANCES * point.tolerance:.12g}")  # as it would be typed
    settings = Settings(point.time.stop, target, chi or DEFAULT_CHI)
    notes = ("from the infinite chain",) if source == INFINITE else ()
    return Assignment(point.job(method, settings=settings, contacts=contacts), notes=notes)
