"""Local operators, and the terms that repeat one along the chain. A spin's matrices are in the order (↑, ↓)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kernels.support.arrays import Array

SX = np.array([[0, 1], [1, 0]]) / 2
SY = np.array([[0, -1j], [1j, 0]]) / 2
SZ = np.array([[1, 0], [0, -1]]) / 2
RAISING = SX + 1j * SY
LOWERING = SX - 1j * SY


class Unsupported(ValueError):
    """A method was given a problem for which it does not hold."""


@dataclass(frozen=True)
class Operator:
    """A matrix on the sites r + offsets. Each r at which it fits on the chain is one of its *places*."""

    name: str
    offsets: tuple[int, ...]  # ascending, from 0
    matrix: Array = field(compare=False, repr=False)  # as np.kron orders the sites

    def __post_init__(self) -> None:
        rows, columns = np.nonzero(self.matrix)
        if (np.bitwise_count(rows) != np.bitwise_count(columns)).any():
            raise Unsupported(f"{self.name} changes the total Sz, and every method relies on its sectors")

    @property
    def reach(self) -> int:
        """The distance from its first site to its last."""
        return self.offsets[-1]

    @property
    def is_diagonal(self) -> bool:
        return np.count_nonzero(self.matrix) == np.count_nonzero(self.matrix.diagonal())


EXCHANGE = Operator("the exchange", (0, 1), np.kron(SX, SX) + np.kron(SY, SY))
ISING = Operator("Δ", (0, 1), np.kron(SZ, SZ))
NEXT_ISING = Operator("Δ′", (0, 2), np.kron(SZ, SZ))
SPIN = Operator("the field", (0,), SZ)
SPIN_CURRENT = Operator("the current", (0, 1), np.kron(SX, SY) - np.kron(SY, SX))


class Term(NamedTuple):
    """Σ_r strength_r O_r, over the places of the operator O."""

    operator: Operator
    strength: float | Array  # one for all places, or one for each


class Jump(NamedTuple):
    """The jump operator √rate · matrix, on one site."""

    site: int
    matrix: Array
    rate: float
