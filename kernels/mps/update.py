"""The two moves of a sweep: a gate on two sites, and a shift of the centre by one.

All tensors but the *centre* have orthonormal rows, and face it with their near cuts. Its own near cut lies behind it.

A truncation takes two rounds of subspace iteration, as in Unfried et al., arXiv:2212.09782. That discards hardly more
than an SVD, and unlike a Gram matrix it keeps the small weights of weak driving. At these sizes Gram and Schmidt's
method is quicker than LAPACK's QR, and it finds the rank, so that a bond is only as wide as it needs to be.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.mps.blocks import Matrices, as_real, copy_row, matrices_of, slot_starts, times_i, turned
from kernels.mps.charges import Charges
from kernels.support.arrays import Array
from kernels.support.jit import array_kernel, inner_array_kernel

ROUNDING = 1e-14
"""Of a state with norm 1: an amplitude that is no more than this is taken as 0."""

_STIR = 1e-2  # noise in the first guess; without it, a further symmetry could hide a whole family of states
_SPARE = 2  # multiplets that a sector may gain in one gate, on a cut that is full
_MISSES = 3  # guesses in a row that find nothing new, after which there is nothing left to find
_CANCELLED = 1e-2  # a row that has lost all but this share of its norm is orthogonalized again
_RESOLVED = 1e-9  # a smaller discarded weight would be lost in the rounding of the kept one


class Truncation(NamedTuple):
    chi: int  # the most states on a cut
    cutoff: float  # the least Schmidt value to keep
    noise: Array  # normal random numbers; a window of them is a random row


@inner_array_kernel
def _squared_norm(matrix: Array) -> float:
    flat = matrix.reshape(-1)
    return float(np.dot(flat, flat))


@inner_array_kernel
def _orthogonalize(row: Array, basis: Array, overlaps: Array, shadow: Array) -> float:
    """Remove the row's part along the orthonormal `basis`, and return its norm. The last two are working space."""
    norm = math.sqrt(np.dot(row, row))
    while len(basis) > 0 and norm > 0:
        before = norm
        np.dot(basis, row, overlaps)
        np.dot(overlaps, basis, shadow)
        for index in range(len(row)):
            row[index] -= shadow[index]
        norm = math.sqrt(np.dot(row, row))
        if not norm < _CANCELLED * before:
            break
    return norm


@inner_array_kernel
def _orthonormal(rows: Array, parts: int, floor: float, all_until: int) -> Array:
    """Orthonormal rows that span these, but for remainders up to `floor`. Those from `all_until` on are random."""
    count, length = rows.shape
    basis = np.empty((parts * count, length))  # each complex row is followed by i times itself
    overlaps = np.empty(parts * count)
    shadow = np.empty(length)
    found = 0
    misses = 0
    for number in range(count):
        if found == length or misses == _MISSES:
            break
        row = basis[found]
        copy_row(rows[number], 1.0, row)
        norm = _orthogonalize(row, basis[:found], overlaps[:found], shadow)
        if norm > floor:
            copy_row(row, 1 / norm, row)
            if parts == 2:
                times_i(row, basis[found + 1])
            found += parts
            misses = 0
        elif number >= all_until:
            misses += 1
    result = np.empty((found // parts, length))
    for number in range(len(result)):
        copy_row(basis[parts * number], 1.0, result[number])
    return result


@inner_array_kernel
def _joined(first: Array, second: Array, parts: int) -> Array:
    """first† · second."""
    real_first = as_real(first, parts)
    if parts == 2:
        real_first = real_first[:, : first.shape[1] // 2].copy()
    return real_first.T @ as_real(second, parts)


@inner_array_kernel
def _mix(
    charges: Charges, gate: Array, pairs: Matrices, row_starts: Array, column_starts: Array, widths: Array
) -> None:
    """Apply a reduced gate to two joined tensors, in place."""
    for group in range(len(charges.ends)):
        rows = widths[0, charges.ends[group, 0]]
        columns = widths[2, charges.ends[group, 1]]
        count = charges.ends[group, 2]
        if rows * columns == 0:
            continue
        mixing = np.empty((count, count))
        before = np.empty((count, rows * columns))
        for path in range(count):
            for other in range(count):
                mixing[path, other] = gate[charges.entries[group, path, other]]
            middle, back, on = charges.paths[group, path]
            block = pairs[middle][row_starts[middle, back] :]
            for row in range(rows):
                first = column_starts[middle, on]
                copy_row(block[row, first : first + columns], 1.0, before[path, row * columns :])
        after = mixing @ before
        for path in range(count):
            middle, back, on = charges.paths[group, path]
            block = pairs[middle][row_starts[middle, back] :]
            for row in range(rows):
                first = column_starts[middle, on]
                copy_row(after[path, row * columns : (row + 1) * columns], 1.0, block[row, first:])


@inner_array_kernel
def _leading_basis(pair: Array, parts: int, old: Array, spare: int, floor: float, noise: Array) -> Array:
    """Orthonormal rows Q such that Q† Q leaves most of a real `pair`. `old` are the rows that its bond had before."""
    rows, columns = pair.shape
    known = len(old)
    guess = np.empty((min(known + spare, min(rows, columns) // parts + _MISSES), columns))
    for number in range(len(guess)):
        copy_row(noise[number : number + columns], 1.0, guess[number])
        if number < known:
            for index in range(columns):
                guess[number, index] = old[number, index] + _STIR / math.sqrt(columns) * guess[number, index]
    rough = _orthonormal(guess @ pair.T, parts, floor, known)
    return _orthonormal(rough @ pair @ pair.T, parts, 0.0, len(rough))


@inner_array_kernel
def _choose(charges: Charges, weights: Array, counts: Array, chi: int, floor: float) -> None:
    """Set weights[sector, multiplet] to 0, the least first, until at most χ states are left, all above `floor`."""
    states = 0
    for sector in range(len(counts)):
        states += charges.sizes[sector] * counts[sector]
    while True:
        least = math.inf
        where = (0, 0)
        for sector in range(len(counts)):
            for number in range(counts[sector]):
                weight = weights[sector, number] / charges.sizes[sector]
                if 0 < weight < least:
                    least = weight
                    where = (sector, number)
        if least == math.inf or (states <= chi and least > floor):
            return
        weights[where] = 0
        states -= charges.sizes[where[0]]


@inner_array_kernel
def _kept(rows: Array, weights: Array) -> Array:
    """The rows that have a weight. They move up within `rows`."""
    count = 0
    for number in range(len(rows)):
        if weights[number] > 0:
            copy_row(rows[number], 1.0, rows[count])
            count += 1
    return rows[:count]


@inner_array_kernel
def _store(matrices: Matrices, factor: float, tensor: Array) -> None:
    first = 0
    for matrix in matrices:
        copy_row(matrix.reshape(-1), factor, tensor[first:])
        first += matrix.size


@inner_array_kernel
def _residual_weight(pair: Array, basis: Array, rows: Array, parts: int) -> float:
    residual = _joined(basis, rows, parts).reshape(-1)
    flat = pair.reshape(-1)
    for index in range(len(residual)):
        residual[index] -= flat[index]
    return float(np.dot(residual, residual))


@array_kernel
def apply_gate(
    charges: Charges, gate: Array, centre: Array, following: Array, widths: Array, truncation: Truncation
) -> tuple[float, float]:
    """Apply a reduced gate to the centre and the following tensor, which becomes the centre and gets the norm 1.

    widths[cut, sector] are those behind, between and ahead of the two. Returns the kept and the discarded weight.
    """
    sectors = len(charges.sizes)
    row_starts = slot_starts(charges, widths[0])
    column_starts = slot_starts(charges, widths[2])
    firsts = matrices_of(turned(charges, centre, widths[0], widths[1]), widths[1], row_starts)
    seconds = matrices_of(following, widths[1], column_starts)
    pairs = [_joined(firsts[sector], seconds[sector], charges.parts[sector]) for sector in range(sectors)]
    _mix(charges, gate, pairs, row_starts, column_starts, widths)

    total = 0.0
    room = truncation.chi
    for sector in range(sectors):
        total += _squared_norm(pairs[sector])
        room -= charges.sizes[sector] * widths[1, sector]
    floor = truncation.cutoff * math.sqrt(total)
    bases = []
    rests = []
    counts = np.empty(sectors, np.int64)
    weights = np.empty((sectors, truncation.chi + _SPARE))
    for sector in range(sectors):
        parts = charges.parts[sector]
        pair = as_real(pairs[sector], parts)
        spare = _SPARE + room // charges.sizes[sector]
        basis = _leading_basis(pair, parts, seconds[sector], spare, floor, truncation.noise)
        rest = basis @ pair
        counts[sector] = len(basis)
        for number in range(len(basis)):
            weights[sector, number] = np.dot(rest[number], rest[number])
        bases.append(basis)
        rests.append(rest)
    _choose(charges, weights, counts, truncation.chi, floor**2)

    kept = 0.0
    for sector in range(sectors):
        bases[sector] = _kept(bases[sector], weights[sector])
        rests[sector] = _kept(rests[sector], weights[sector])
        widths[1, sector] = len(bases[sector])
        kept += _squared_norm(rests[sector])
    lost = total - kept
    if lost < _RESOLVED * total:
        lost = 0.0
        for sector in range(sectors):
            lost += _residual_weight(pairs[sector], bases[sector], rests[sector], charges.parts[sector])
    _store(bases, 1.0, centre)
    _store(rests, 1 / math.sqrt(kept), following)
    return kept, lost


@array_kernel
def shift(charges: Charges, centre: Array, following: Array, widths: Array) -> float:
    """Make the following tensor the centre, with the norm 1. Returns the squared norm that it had."""
    firsts = matrices_of(turned(charges, centre, widths[0], widths[1]), widths[1], slot_starts(charges, widths[0]))
    seconds = matrices_of(following, widths[1], slot_starts(charges, widths[2]))
    total = 0.0
    for first in firsts:
        total += _squared_norm(first)
    bases = []
    rests = []
    kept = 0.0
    for sector in range(len(firsts)):
        parts = charges.parts[sector]
        basis = _orthonormal(firsts[sector], parts, ROUNDING * math.sqrt(total), len(firsts[sector]))
        rest = basis @ as_real(firsts[sector], parts).T @ as_real(seconds[sector], parts)
        widths[1, sector] = len(basis)
        kept += _squared_norm(rest)
        bases.append(basis)
        rests.append(rest)
    _store(bases, 1.0, centre)
    _store(rests, 1 / math.sqrt(kept), following)
    return kept
