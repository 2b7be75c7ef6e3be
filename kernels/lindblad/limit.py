"""A steady state with its errors, and what is known of one before anything is computed."""

from typing import NamedTuple

import numpy as np

from kernels.columns import state_columns
from kernels.composition import ranges_of
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.repertoire import CALIBRATED, is_free
from kernels.observables import CURRENT, MAGNETIZATION, Extras
from kernels.support.arrays import Array

_PUMPED = 6.0  # times the baths' polarization; a search among short chains has found 2.4
_SLACK = 1 + 1e-9  # for rounding, because a frozen spin may sit at the very end of its range


class Limit(NamedTuple):
    """A steady state in the state's columns, with how far each value may still be from its limit."""

    values: Array
    errors: Array
    converged: bool


def by_column(chain: Chain, spin: float, current: float, extras: Extras = (), share_of_range: float = 0.0) -> Array:
    """One number for all sites and another for all bonds. Each extra gets a share of its own range."""
    state = state_columns(chain).filled({MAGNETIZATION: spin, CURRENT: current})
    if not extras:
        return state
    return np.concatenate([state, share_of_range * ranges_of(chain, extras)])


def is_calibrated(problem: Problem) -> bool:
    """Whether the narrow envelopes of errors, ranges and rates hold for it."""
    return problem.is_usual and CALIBRATED.covers(problem.chain)


def largest_spin(problem: Problem) -> float:
    """A bound on |⟨Sz⟩|. No spin is polarized more than the baths, unless fields and interactions together pump it."""
    chain = problem.chain
    if not is_calibrated(problem):
        return 0.5
    if is_free(chain) or not chain.detunings.any():
        return abs(problem.mu) / 2
    return min(_PUMPED * abs(problem.mu) / 2, 0.5)


def largest_values(problem: Problem, extras: Extras = ()) -> Array:
    """Bounds in the state's columns. An open chain carries no more than a bath can feed; on a ring spin circulates."""
    chain = problem.chain
    spin = largest_spin(problem)
    if not is_calibrated(problem):
        current = chain.speed / 2
    elif chain.periodic:
        current = spin
    else:
        current = abs(problem.mu) * min(problem.gamma, 0.5)
    return by_column(chain, spin, current, extras, share_of_range=1 / 2)


def allowed_errors(problem: Problem, tolerance: float, values: Array, extras: Extras = ()) -> Array:
    """The tolerance in the state's columns. It is relative: to the current for itself, and else to μ."""
    current = np.abs(values[state_columns(problem.chain).current]).mean()
    if not problem.bias:  # no current is driven
        return tolerance * by_column(problem.chain, problem.spread, problem.spread, extras, problem.spread)
    return tolerance * by_column(problem.chain, abs(problem.bias), current, extras, problem.spread)


def judged(problem: Problem, tolerance: float, values: Array, errors: Array, extras: Extras = ()) -> Limit:
    """The limit, in which an error that exceeds the range of its value gives way to it. A value outside it is NaN."""
    largest = largest_values(problem, extras)
    is_known = errors < largest
    values = np.where(is_known | (np.abs(values) <= _SLACK * largest), values, np.nan)
    errors = np.where(is_known, errors, largest + np.abs(values))
    return Limit(values, errors, bool((errors <= allowed_errors(problem, tolerance, values, extras)).all()))
