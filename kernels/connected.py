"""The connected ⟨Sz_a Sz_b⟩ − ⟨Sz_a⟩⟨Sz_b⟩ and its errors, from the plain products that kernels measure.

Each function leaves the other columns as they are, and does nothing where ⟨Sz Sz⟩ was not asked for.
"""

import numpy as np

from kernels.columns import Columns
from kernels.observables import ZZ
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate, root_mean_square


def _outer(first: Array, second: Array) -> Array:
    """[…, pair of sites] of two arrays […, site]."""
    products = first[..., :, None] * second[..., None, :]
    return products.reshape(*products.shape[:-2], -1)


def _with_pairs(columns: Columns, values: Array, change: Array) -> Array:
    changed = values.copy()
    changed[..., columns.span(ZZ)] += change
    return changed


def on_the_diagonal(columns: Columns) -> Array:
    """[column]: Sz² = 1/4, which is all that is left at infinite temperature."""
    if ZZ not in columns:
        return np.zeros(columns.size)
    return _with_pairs(columns, np.zeros(columns.size), np.eye(columns.chain.sites).ravel() / 4)


def connected(columns: Columns, values: Array) -> Array:
    """Of one state's values[…, column]."""
    if ZZ not in columns:
        return values
    spins = values[..., columns.magnetization]
    return _with_pairs(columns, values + on_the_diagonal(columns), -_outer(spins, spins))


def connected_bounds(columns: Columns, values: Array, errors: Array) -> Array:
    """Errors […, column] that hold whichever signs those of the plain values have."""
    if ZZ not in columns:
        return errors
    sizes = np.abs(values[..., columns.magnetization])
    shifts = errors[..., columns.magnetization]
    return _with_pairs(columns, errors, _outer(sizes, shifts) + _outer(shifts, sizes) + _outer(shifts, shifts))


def connected_estimate(columns: Columns, plain: Estimate) -> Estimate:
    """Of a mean over samples. Its fluctuations give the correlations, and its errors their sizes."""
    if ZZ not in columns or plain.fluctuations is None:
        return Estimate(connected(columns, plain.mean), plain.error, plain.fluctuations, plain.samples)
    sizes = root_mean_square(plain.fluctuations)
    draws = plain.fluctuations * np.divide(plain.error, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    spins = plain.mean[..., columns.magnetization]
    spin_errors = plain.error[..., columns.magnetization]
    spin_draws = draws[..., columns.magnetization]
    covariance = np.mean([_outer(draw, draw) for draw in spin_draws], axis=0)  # by which a product of means is biased

    pairs = columns.span(ZZ)
    fluctuations = plain.fluctuations.copy()
    fluctuations[..., pairs] = draws[..., pairs] - _outer(spins, spin_draws) - _outer(spin_draws, spins)
    second_order = _outer(spin_errors, spin_errors) ** 2 + covariance**2
    error = plain.error.copy()
    error[..., pairs] = np.sqrt(root_mean_square(fluctuations[..., pairs]) ** 2 + second_order)
    return Estimate(
        _with_pairs(columns, connected(columns, plain.mean), covariance), error, fluctuations, plain.samples
    )
