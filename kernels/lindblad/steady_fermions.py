"""The steady state of free fermions with any exchange and fields: an open chain at Δ = Δ′ = 0."""

import numpy as np
import scipy.sparse.linalg

from kernels.lindblad.free_fermions import FreeFermions
from kernels.lindblad.limit import Limit, judged
from kernels.lindblad.orbitals import from_orbitals
from kernels.model.problem import Problem
from kernels.observables import (
    CURRENT,
    MAGNETIZATION,
)
from kernels.support.arrays import Array

_EPSILON = np.finfo(float).eps


def _residual(equation: FreeFermions, vector: Array, source: Array) -> float:
    """A bound on its norm as an operator, with what rounding may hide."""
    rounding = _EPSILON * (abs(equation.matrix) @ np.abs(vector) + np.abs(source))
    entries = (np.abs(equation.matrix @ vector + source) + rounding).reshape(equation.sites, -1)
    return float((entries + entries.T).sum(axis=1).max())


def _solved_directly(problem: Problem) -> tuple[Array, Array]:
    """The values and their errors.

    The equation keeps a matrix positive. So a residual r moves a spin by at most r T, where T solves the equation
    with a source on every site: the time that a fermion stays. That is a bound, if T itself can be found.
    """
    chain = problem.chain
    equation = FreeFermions(problem)
    columns = equation.columns
    unbounded = np.full(columns.size, np.inf)
    try:
        solve = scipy.sparse.linalg.splu(equation.matrix.tocsc()).solve
    except RuntimeError:  # singular to the last bit
        return np.nan * unbounded, unbounded

    def refined(source: Array) -> Array:
        rough = solve(-source)
        return rough + solve(-source - equation.matrix @ rough)

    everywhere = np.eye(chain.sites).ravel()
    dwelling = refined(everywhere)
    vector = refined(equation.source())
    values = equation.measure(vector)
    if not _residual(equation, dwelling, everywhere) < 0.5:
        return values, unbounded
    spin_errors = 2 * equation.measure(dwelling)[columns.magnetization] * _residual(equation, vector, equation.source())
    # Every bond carries what the bath on the first site feeds.
    bath = min(problem.active_baths)
    fed = bath.gamma * (bath.mu - 2 * values[columns.magnetization][bath.site])
    current_error = 2 * bath.gamma * spin_errors[bath.site] + np.abs(values[columns.current] - fed).max()
    return values, columns.join({MAGNETIZATION: spin_errors, CURRENT: np.full(chain.bonds, current_error)})


def free_steady_state(problem: Problem, tolerance: float) -> Limit:
    """The limit between two baths, by a direct solve. Where that is not enough, the orbitals may give a number."""
    values, errors = _solved_directly(problem)
    limit = judged(problem, tolerance, values, errors)
    if limit.converged or problem.chain.dephasing:
        return limit
    other_values, other_errors = from_orbitals(problem)
    is_better = other_errors < errors
    values = np.where(is_better, other_values, values)
    errors = np.where(is_better, other_errors, errors)
    return judged(problem, tolerance, values, errors)
