"""The steady state of free fermions with any exchange and fields: an open chain at Δ = Δ′ = 0."""

import numpy as np
import scipy.sparse.linalg

from kernels.columns import state_columns
from kernels.connected import on_the_diagonal
from kernels.lindblad.free_fermions import FreeFermions
from kernels.lindblad.limit import Limit, judged
from kernels.lindblad.orbitals import from_orbitals
from kernels.model.problem import Problem
from kernels.observables import Extras
from kernels.support.arrays import Array

_EPSILON = np.finfo(float).eps


def _residual(equation: FreeFermions, vector: Array, source: Array) -> float:
    """A bound on its norm as an operator, with what rounding may hide."""
    rounding = _EPSILON * (abs(equation.matrix) @ np.abs(vector) + np.abs(source))
    entries = (np.abs(equation.matrix @ vector + source) + rounding).reshape(equation.sites, -1)
    return float((entries + entries.T).sum(axis=1).max())


def _solved_directly(problem: Problem, extras: Extras) -> tuple[Array, Array]:
    """The values, less those of infinite temperature, and their errors.

    The equation keeps a matrix positive. So a residual r moves a spin by at most r T, where T solves the equation
    with a source on every site: the time that a fermion stays. That is a bound, if T itself can be found.
    """
    chain = problem.chain
    equation = FreeFermions(problem, extras)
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
    values = equation.connected(equation.measure(vector)) - on_the_diagonal(columns)
    if not _residual(equation, dwelling, everywhere) < 0.5:
        return values, unbounded
    spin_errors = 2 * equation.measure(dwelling)[columns.magnetization] * _residual(equation, vector, equation.source())
    # Every bond carries what the bath on the first site feeds.
    bath = min(problem.active_baths)
    fed = bath.gamma * (bath.mu - 2 * values[columns.magnetization][bath.site])
    current_error = 2 * bath.gamma * spin_errors[bath.site] + np.abs(values[columns.current] - fed).max()
    errors = equation.errors(vector, spin_errors)
    errors[columns.current] = current_error
    return values, errors


def free_steady_state(problem: Problem, tolerance: float, extras: Extras = ()) -> Limit:
    """The limit between two baths, by a direct solve. Where that is not enough, the orbitals may give the state."""
    columns = state_columns(problem.chain, extras)
    values, errors = _solved_directly(problem, extras)
    if not judged(problem, tolerance, values, errors, extras).converged and not problem.chain.dephasing:
        other_values, other_errors = from_orbitals(problem)
        better = np.flatnonzero(other_errors < errors[: len(other_errors)])
        values[better] = other_values[better]
        errors[better] = other_errors[better]
    limit = judged(problem, tolerance, values, errors, extras)
    return limit._replace(values=limit.values + on_the_diagonal(columns))
