"""The prediction's mean to first order in μ: each rate of injection solves f_b(t) = γ_b (μ_b − 2 s_b(t))."""

import numpy as np
import scipy.fft

from kernels.prediction.convolution import LAGRANGE, NODES, WEIGHTS, Memory
from kernels.support.arrays import Array


def _product(a: Array, b: Array, terms: int) -> Array:
    """The first terms of the product of two power series, whose coefficients are matrices: [power, row, column]."""
    size = scipy.fft.next_fast_len(2 * terms, real=True)
    a_spectrum = scipy.fft.rfft(a[:terms], size, axis=0)
    b_spectrum = scipy.fft.rfft(b[:terms], size, axis=0)
    return scipy.fft.irfft(a_spectrum @ b_spectrum, size, axis=0)[:terms]


def _inverse(series: Array) -> Array:
    """The inverse of such a series, by Newton's iteration, which doubles the number of correct terms each time."""
    inverse = np.linalg.inv(series[:1])
    while len(inverse) < len(series):
        known = len(inverse)
        terms = min(2 * known, len(series))
        residual = _product(series, inverse, terms)[known:]  # the terms before these are 1, 0, 0, …
        correction = _product(inverse, residual, terms - known)
        inverse = np.concatenate([inverse, -correction])
    return inverse


def _coupling(memory: Memory) -> Array:
    """∫ f_b(τ) C_ab(t − τ) dτ as a matrix: [cells between, node i at t, channel a, node j of f, channel b]."""
    width = memory.width
    cells_between = np.arange(memory.cells)[:, None, None]
    lags = width * (cells_between + NODES[:, None] - NODES)  # [cells between, i, j]
    coupling = np.einsum("j,cijab->ciajb", width * WEIGHTS, memory.at_baths(np.abs(lags)))

    # Within its own cell a node feels only what came before it: a quadrature over that part, with the points k.
    earlier = NODES[:, None] * NODES  # [i, k]
    weights = width * NODES[:, None] * WEIGHTS  # [i, k]
    powers = earlier[..., None] ** np.arange(len(NODES))
    interpolation = np.einsum("jp,ikp->ikj", LAGRANGE, powers)  # f at these points, from f at the nodes j
    felt = memory.at_baths(width * (NODES[:, None] - earlier))
    coupling[0] = np.einsum("ik,ikab,ikj->iajb", weights, felt, interpolation)
    return coupling


def volterra_curves(memory: Memory, times: Array) -> Array:
    """The curves without their start: [time, curve].

        f_a(t) + 8γ_a Σ_b ∫ f_b(τ) C_ab(t − τ) dτ = γ_a (μ_a − μ̄),    with τ from 0 to t

    is solved by collocation at the Gauss nodes. Cells couple only by their distance, so that inverts a power series.
    """
    unknowns = len(NODES) * len(memory.biases)  # in each cell
    gammas = np.tile(memory.gammas, len(NODES))
    equations = 8 * gammas[:, None] * _coupling(memory).reshape(-1, unknowns, unknowns)
    equations[0] += np.eye(unknowns)
    driving = gammas * np.tile(memory.biases, len(NODES))
    rates = np.cumsum(_inverse(equations) @ driving, axis=0)  # every cell is driven alike
    rates = rates.reshape(memory.cells, len(NODES), -1)  # [cell, node, channel]
    deposits = memory.width * WEIGHTS[:, None] * rates
    return memory.curves(deposits, times)
