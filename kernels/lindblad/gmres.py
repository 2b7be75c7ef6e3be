"""One cycle of GMRES, which follows a few measurements of its solution. SciPy's shows only the residual."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from kernels.support.arrays import Array

_EXHAUSTED = 1e-14  # of a new vector, if this much is left outside the basis
_GAIN = 1e-12  # of the residual in one cycle, past which rounding takes over


def orthogonalize(vector: Array, known: Array) -> Array:
    """Takes the orthonormal rows of `known` out of the vector, in place, and returns how much it had of each."""
    total = np.zeros(len(known))
    for _ in range(2):  # once is not enough for orthogonality to the last digits
        overlaps = known @ vector
        vector -= overlaps @ known
        total += overlaps
    return total


class Cycle:
    """Solves A K y = b for x = K y, with one more Krylov vector in each `step`.

    `advance(vector, image)` writes A K · vector to `image`, and returns the measurements of K · vector.
    """

    def __init__(self, advance: Callable[[Array, Array], Array], basis: Array, measurements: int) -> None:
        """b is the first row of `basis`, and the other rows are room for the vectors."""
        self._advance = advance
        self._basis = basis
        self._first_residual = float(np.linalg.norm(basis[0]))
        basis[0] /= self._first_residual
        self._rotation = np.eye(len(basis))  # turns the Hessenberg matrix into the triangle
        self._triangle = np.zeros((len(basis), len(basis)))
        # The measurements of A⁻¹ on an orthonormal basis of the right-hand sides that it can solve so far.
        self._responses = np.zeros((len(basis), measurements))
        self._is_exhausted = False
        self.size = 0

    @property
    def residual(self) -> float:
        return self._first_residual * abs(self._rotation[self.size, 0])

    @property
    def is_over(self) -> bool:
        return self._is_exhausted or self.size + 1 == len(self._basis) or self.residual < _GAIN * self._first_residual

    def step(self) -> None:
        size = self.size + 1
        known = self._basis[:size]
        new = self._basis[size]
        measured = self._advance(known[-1], new)
        column = orthogonalize(new, known)
        outside = np.linalg.norm(new)
        self._is_exhausted = bool(outside <= _EXHAUSTED * np.linalg.norm(column))
        if not self._is_exhausted:
            new /= outside

        column = self._rotation[:size, :size] @ column
        cos, sin, column[-1] = scipy.linalg.lapack.dlartg(column[-1], outside)
        last_two = slice(size - 1, size + 1), slice(size + 1)
        self._rotation[last_two] = np.array([[cos, sin], [-sin, cos]]) @ self._rotation[last_two]
        self._triangle[:size, size - 1] = column
        self._responses[size - 1] = (measured - column[:-1] @ self._responses[: size - 1]) / column[-1]
        self.size = size

    def measurements(self) -> Array:
        """Those of x."""
        return self._first_residual * self._rotation[: self.size, 0] @ self._responses[: self.size]

    def sensitivity(self) -> Array:
        """The most that a right-hand side of norm 1 moves each measurement, as far as this Krylov space shows."""
        return np.linalg.norm(self._responses[: self.size], axis=0)

    def solution(self) -> Array:
        """y."""
        wanted = self._first_residual * self._rotation[: self.size, 0]
        weights = scipy.linalg.solve_triangular(self._triangle[: self.size, : self.size], wanted, check_finite=False)
        return weights @ self._basis[: self.size]
