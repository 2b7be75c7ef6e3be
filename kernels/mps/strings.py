"""Any operator's expectation values in a density matrix over Pauli strings. They cost χ², so plain arrays will do."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from kernels.model.densities import spin_pair
from kernels.model.terms import Operator
from kernels.mps.blocks import turned
from kernels.mps.charges import ONE, Z
from kernels.mps.pauli import PAULIS
from kernels.mps.state import PauliMPS
from kernels.support.arrays import Array

_WINDOW = 4  # sites; only Sz Sz reaches further


@functools.cache
def pauli_strings(operator: Operator) -> tuple[Array, Array]:
    """Its coefficients [string], and the strings as a Pauli matrix for each of its offsets: [string, offset]."""
    strings = np.array(list(itertools.product(range(4), repeat=len(operator.offsets))))
    matrices = [functools.reduce(np.kron, PAULIS[string]) for string in strings]
    coefficients = np.einsum("sij,ji->s", matrices, operator.matrix).real / len(operator.matrix)
    return coefficients[coefficients != 0], strings[coefficients != 0]


def _dense(state: PauliMPS, site: int) -> Array:
    """A site's tensor as [left state, Pauli matrix, right state], without the strings' weight."""
    charges = state.charges
    left, right = state.widths[site : site + 2]
    numbers = state.tensors[site]
    if state.position["is_at_last"]:
        numbers = turned(charges, numbers, right, left)
    rows, columns = (np.cumsum([0, *(widths * charges.sizes)]) for widths in (left, right))  # of each sector
    dense = np.zeros((rows[-1], 4, columns[-1]))
    for sector in np.flatnonzero(left):
        targets = charges.leads_to[sector, : charges.slots[sector]]
        matrix, numbers = np.split(numbers, [left[sector] * right[targets].sum()])
        blocks = np.split(matrix.reshape(left[sector], -1), np.cumsum(right[targets])[:-1], axis=1)
        for coefficient, target, block in zip(charges.coefficients[sector], targets, blocks, strict=False):
            own = dense[rows[sector] : rows[sector + 1], :, columns[target] : columns[target + 1]]
            members = coefficient[: charges.sizes[sector], :, : charges.sizes[target]]
            own += (members[:, None, :, :, None] * block[:, None, None, :]).reshape(own.shape)
    dense[:, Z:] /= state.weight
    return dense


def _traces_from_the_right(state: PauliMPS) -> list[Array]:
    """For each site, all tensors after it with the identity on them. Their scale is arbitrary."""
    traces = [np.ones(1)]
    for site in range(state.sites - 1, 0, -1):
        trace = _dense(state, site)[:, ONE] @ traces[-1]
        traces.append(trace / np.linalg.norm(trace))
    return traces[::-1]


def _string_values(state: PauliMPS) -> tuple[Array, Array]:
    """⟨P P P P⟩ on the four sites that end on each one: [site, 4, 4, 4, 4]; and ⟨Z_a Z_b⟩ for a < b: [a, b]."""
    windows = np.zeros((state.sites, 4**_WINDOW))
    pairs = np.zeros((state.sites, state.sites))
    recent = np.eye(4 ** (_WINDOW - 1), 1)  # [string on the last three sites, state]
    opened = np.zeros((0, 1))  # [the site of one earlier Z, state]
    for site, rest in enumerate(_traces_from_the_right(state)):
        tensor = _dense(state, site)
        closing = tensor @ rest  # [state, Pauli matrix]
        trace = recent[0] @ closing[:, ONE]
        windows[site] = (recent @ closing).ravel() / trace
        pairs[:site, site] = opened @ closing[:, Z] / trace

        opened = np.vstack([opened @ tensor[:, ONE], recent[0] @ tensor[:, Z]])
        recent = np.tensordot(recent[: len(recent) // 4], tensor, 1).reshape(len(recent), -1)
        scale = np.linalg.norm(recent[0])
        recent /= scale
        opened /= scale
    return windows.reshape(state.sites, *[4] * _WINDOW), pairs


def expectations(state: PauliMPS, operators: Sequence[Operator]) -> dict[Operator, Array]:
    """Each one's values [place], in a state that has just been measured, and fills its chain."""
    windows, pairs = _string_values(state)
    values = {}
    for operator in operators:
        if operator == spin_pair(operator.reach):
            values[operator] = pairs.diagonal(operator.reach) / 4
            continue
        coefficients, strings = pauli_strings(operator)
        in_window = np.full((len(strings), _WINDOW), ONE)
        in_window[:, np.array(operator.offsets) + _WINDOW - 1 - operator.reach] = strings
        values[operator] = windows[operator.reach :, *in_window.T] @ coefficients
    return values
