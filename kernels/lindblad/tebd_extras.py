"""The extras of TEBD: how they are measured, and how far they may be from their steady values."""

import numpy as np

from kernels.columns import Columns, state_columns, times_exchange
from kernels.composition import composition_of, ranges_of
from kernels.connected import connected, on_the_diagonal
from kernels.lindblad.tebd_remainder import Relaxed, Summary
from kernels.model.problem import Problem
from kernels.mps.state import PauliMPS
from kernels.mps.strings import expectations
from kernels.support.arrays import Array

_SAFETY = 2  # on a change, which stands in for all that is still to come
_ROUNDING = 1e-12  # of an observable's range


def measure(state: PauliMPS, columns: Columns) -> Array:
    """A density matrix's values [column], with the connected ⟨Sz Sz⟩."""
    plain = state_columns(columns.chain)
    values = times_exchange(plain, plain.join(state.measure()))
    if not columns.extras:
        return values
    if not np.isfinite(values).all():  # truncation has destroyed it
        return np.full(columns.size, np.nan)
    composition = composition_of(columns.chain, columns.extras)
    return connected(columns, np.concatenate([values, composition(expectations(state, composition.operators))]))


def _largest_of_each(columns: Columns, values: Array) -> Array:
    """[column]: the largest size within each observable."""
    return columns.filled({each: np.abs(part).max() for each, part in columns.split(values).items()})


def with_extras(problem: Problem, relaxed: Relaxed, columns: Columns, values: Array, changes: list[Array]) -> Relaxed:
    """The steady state with the extras among values[column].

    Their errors are the `changes` that more time, a larger χ and shorter steps have made or left open. Those can be
    small by chance, so each extra also takes on the relative error of the profile or of the current.
    """
    if not columns.extras:
        return relaxed
    state = Summary.of(problem.chain, relaxed.values)
    known = Summary.of(problem.chain, relaxed.errors)
    profile_share = known.profile.max() / abs(problem.bias / 2)
    share = max(profile_share, known.current / max(abs(state.current), known.current))
    errors = share * _largest_of_each(columns, values - on_the_diagonal(columns))
    errors += _SAFETY * sum(_largest_of_each(columns, change) for change in changes)

    extras = slice(len(relaxed.values), None)
    ranges = ranges_of(columns.chain, columns.extras)
    is_known = relaxed.has_settled and profile_share < 1
    errors = np.minimum(errors[extras] + _ROUNDING * ranges, ranges) if is_known else ranges
    return relaxed._replace(
        values=np.concatenate([relaxed.values, values[extras]]), errors=np.concatenate([relaxed.errors, errors])
    )
