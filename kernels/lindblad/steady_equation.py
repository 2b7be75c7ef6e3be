"""The steady state's equation L ρ = 0, made to have one solution: the limit from the problem's start.

The row of the equation along a conserved quantity is empty, so it takes the condition that this quantity keeps its
first value. If H or dephasing break the mirror by ε, its row is not empty but of size ε, and would drown in
the rounding of the others. So it is built from the breaking terms alone, and scaled up.
"""

from typing import NamedTuple

import numpy as np

from kernels.lindblad.conserved import Matrix, conserved_operators, mirror, mirror_breaking, new_direction
from kernels.lindblad.liouvillian import Liouvillian
from kernels.model.images import mirror_through_baths
from kernels.support.arrays import Array

_WEAKLY_BROKEN = 1.0  # the size of the mirror's row up to which it is replaced


class SparseVector(NamedTuple):
    entries: Array
    values: Array

    def dot(self, vector: Array) -> float:
        return float(self.values @ vector[self.entries])


class Row(NamedTuple):
    """A row of the equation that is replaced."""

    quantity: SparseVector  # what L conserves, or nearly; of norm 1
    condition: SparseVector  # takes the place of quantity · L


def _as_vector(liouvillian: Liouvillian, operator: Matrix) -> SparseVector:
    entries = []
    values = []
    for start, basis in zip(liouvillian.bounds, liouvillian.bases, strict=False):
        block = operator[basis.configurations][:, basis.configurations].tocoo()
        entries.append(start + len(basis) * block.row.astype(np.int64) + block.col)
        values.append(block.data)
    return SparseVector(np.concatenate(entries), np.concatenate(values))


def _replaced_rows(liouvillian: Liouvillian, rate: float) -> list[Row]:
    chain = liouvillian.chain
    conserved = conserved_operators(liouvillian.problem)
    pairs = [(quantity, -rate * quantity) for quantity in conserved]
    image = mirror_through_baths(liouvillian.problem)
    broken = new_direction(mirror(chain, image), conserved) if image and image.keeps_operators(chain) else None
    if image and broken is not None:
        breaking = mirror_breaking(chain, image)
        if breaking.data.any() and np.linalg.norm(breaking.data) < _WEAKLY_BROKEN * 2 ** (chain.sites / 2):
            breaking.data /= np.abs(breaking.data).max()  # or its square could underflow
            pairs.append((broken, breaking / np.linalg.norm(breaking.data)))
    return [Row(_as_vector(liouvillian, quantity), _as_vector(liouvillian, condition)) for quantity, condition in pairs]


class SteadyEquation:
    """A x + `source` = 0, for the deviation x from the start."""

    def __init__(self, liouvillian: Liouvillian, rate: float) -> None:
        """`rate` is a typical one of relaxation. The conserved quantities get it."""
        self.liouvillian = liouvillian
        self.rows = _replaced_rows(liouvillian, rate)
        start = liouvillian.start()
        self.source = np.empty(liouvillian.size)
        liouvillian.apply(start, self.source)
        self.source += liouvillian.source()
        self.start_values = liouvillian.measure(start)
        self.start_norm = float(np.linalg.norm(start))

    def apply(self, vector: Array, image: Array) -> None:
        """Writes A · vector to `image`."""
        self.liouvillian.apply(vector, image)
        for quantity, condition in self.rows:
            image[quantity.entries] += (condition.dot(vector) - quantity.dot(image)) * quantity.values
