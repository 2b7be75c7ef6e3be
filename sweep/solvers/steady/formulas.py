"""Steady states from a closed form."""

from collections.abc import Callable
from typing import NamedTuple

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.lindblad import closed_forms
from kernels.model.problem import Problem
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs.job import Job, Kernel, Method, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point
from sweep.solvers.steady.outcomes import as_curves

_SETUP_SECONDS = 1e-3
_ENTRY_SECONDS = 2e-7  # Prosen's form has N² entries
_ENTRY_BYTES = 64


class _Formula(NamedTuple):
    holds: Callable[[Problem], bool]
    values: Callable[[Problem], Array]
    note: str


_FORMULAS = (  # the first that holds is taken
    _Formula(closed_forms.is_free_chain, closed_forms.free_chain, "from the closed form for free fermions"),
    _Formula(
        closed_forms.is_fully_driven_chain, closed_forms.fully_driven_chain, "from Prosen's closed form for |μ| = 1"
    ),
)


def _formula_for(problem: Problem) -> _Formula | None:
    return next((formula for formula in _FORMULAS if formula.holds(problem)), None)


def _cost(task: Task) -> Cost:
    entries = task.job.chain.sites**2
    return Cost(_SETUP_SECONDS + _ENTRY_SECONDS * entries, _ENTRY_BYTES * entries)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    return {"values": task.job.method.variant(task.job)}


def _finish(job: Job, total: Arrays) -> Outcome:
    return Outcome(curve_columns(job.chain, job.extras), Estimate.exact(as_curves(total["values"])))


def closed_form(kind: str, keyed: tuple[str, ...], values: Callable[[Job], Array]) -> Method:
    """The method that takes a job's steady state, in the state's columns, from this function."""
    return Method(kind=kind, keyed=keyed, kernel=Kernel(_cost, _compute), finish=_finish, variant=values)


def _undriven_values(job: Job) -> Array:
    return closed_forms.undriven_chain(job.problem, job.extras)


def _values_at_rest(job: Job) -> Array:
    return closed_forms.chain_at_rest(job.problem, job.extras)


def _formula_values(job: Job) -> Array:
    formula = _formula_for(job.problem)
    assert formula is not None
    return formula.values(job.problem)


_UNDRIVEN = closed_form("undriven", (), _undriven_values)
_AT_REST = closed_form("equilibrium", ("gamma", "mu"), _values_at_rest)
_FORMULA = closed_form("steady formula", ("gamma", "mu"), _formula_values)


def assign_at_rest(point: Point) -> Assignment | None:
    """For any solver, if no current flows in the end. One job serves all points at which infinite temperature lasts."""
    if closed_forms.is_undriven(point.problem):
        job = point.job(_UNDRIVEN, problem=Problem(point.chain), extras=point.composed)
        return Assignment(job, notes=("nothing drives the chain",))
    if closed_forms.comes_to_rest(point.problem):
        job = point.job(_AT_REST, extras=point.composed)
        return Assignment(job, notes=("no current flows, so this is the equilibrium",))
    return None


def assign_formula(point: Point) -> Assignment | None:
    """None if no closed form holds."""
    formula = _formula_for(point.problem)
    if formula is None:
        return None
    return Assignment(point.job(_FORMULA), notes=(formula.note,))
