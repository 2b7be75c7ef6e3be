"""An approximate inverse of the steady state's equation, in the eigenbasis of H."""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse

from kernels.closed.diagonalization import eigensystem
from kernels.lindblad.steady_equation import Row, SparseVector, SteadyEquation
from kernels.model.problem import Problem
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_WEAK = 0.7  # the damping up to which the baths count as a small correction to H
_SLOWEST = 1e-7  # rate that the rate equation believes, against the mean; below it, its rounding would stall GMRES


def typical_damping(problem: Problem) -> float:
    """The rate at which a typical entry of ρ decays."""
    return min(sum(bath.gamma for bath in problem.baths), _WEAK) + problem.chain.sites * problem.chain.dephasing / 8


class Preconditioner:
    """(c + i[H, ·])⁻¹, with c the typical damping. In H's eigenbasis it only couples M_ab with M_ba.

    Populations follow their rate equation instead, and strong baths get a factor of their own.
    """

    def __init__(self, equation: SteadyEquation, monitor: Monitor) -> None:
        self._liouvillian = equation.liouvillian
        self._gammas = [bath.gamma for bath in self._liouvillian.problem.baths]
        self._monitor = monitor
        self._damping = typical_damping(self._liouvillian.problem)
        systems = [eigensystem(basis.hamiltonian(), monitor) for basis in self._liouvillian.bases]
        self._energies = [energies for energies, _ in systems]
        self._modes = [modes for _, modes in systems]
        bounds = np.cumsum([0, *map(len, self._modes)])
        self._spans = [slice(first, last) for first, last in itertools.pairwise(bounds)]
        self._rate_equation = self._factored_rates(equation.rows)

    def from_populations(self, populations: Array) -> Array:
        """The vector that has these on the diagonal in H's eigenbasis."""
        blocks = [modes * populations[span] @ modes.T for modes, span in zip(self._modes, self._spans, strict=True)]
        return np.concatenate([block.ravel() for block in blocks])

    def _populations_of(self, vector: SparseVector) -> Array:
        populations = []
        for start, modes in zip(self._liouvillian.bounds, self._modes, strict=False):
            inside = (vector.entries >= start) & (vector.entries < start + modes.size)
            places = np.divmod(vector.entries[inside] - start, len(modes))
            block = scipy.sparse.csr_array((vector.values[inside], places), shape=modes.shape)
            populations.append((modes * (block @ modes)).sum(axis=0))
        return np.concatenate(populations)

    def _golden_rule(self) -> Array:
        """The rates [to, from] between H's eigenstates."""
        liouvillian = self._liouvillian
        states = 2**liouvillian.chain.sites
        rates = np.zeros((states, states), order="F")  # which LAPACK factors in place
        for up, flips in enumerate(liouvillian.flips):
            lower, upper = self._spans[up : up + 2]
            for downs, ups, raising, lowering in zip(*flips, strict=True):
                self._monitor.check()
                overlaps = (self._modes[up + 1][ups].T @ self._modes[up][downs]) ** 2
                rates[upper, lower] += raising * overlaps
                rates[lower, upper] += lowering * overlaps.T
        if liouvillian.chain.dephasing:
            for basis, modes, span in zip(liouvillian.bases, self._modes, self._spans, strict=True):
                for spins in basis.spins.T:
                    self._monitor.check()
                    rates[span, span] += liouvillian.chain.dephasing * (modes.T * spins @ modes) ** 2
        return rates

    def _factored_rates(self, rows: list[Row]) -> tuple[Array, Array]:
        """The LU factors of −W, where dp/dt = W p."""
        rates = self._golden_rule()
        np.fill_diagonal(rates, 0)
        leaving = rates.sum(axis=0)
        rates *= -1
        np.fill_diagonal(rates, leaving + _SLOWEST * leaving.mean())
        for row in rows:  # the equation gives these a rate of their own
            conserved = self._populations_of(row.quantity)
            for column, weight in zip(rates.T, conserved, strict=True):
                column += self._damping * weight * conserved
        return scipy.linalg.lu_factor(rates, overwrite_a=True, check_finite=False)

    def _through_baths(self, vector: Array) -> Array:
        """(1 − D/c)⁻¹ for the baths' dissipator D. Each has the rates 0, γ and 2γ, so this is a polynomial in D."""
        rates = sorted({sum(each) for each in itertools.product(*[(0, gamma, 2 * gamma) for gamma in self._gammas])})
        result = vector.copy()
        term = vector
        for rate, next_rate in itertools.pairwise(rates):  # Newton's interpolation
            term = self._liouvillian.from_baths(term) + rate * term
            term /= _WEAK + next_rate
            result += term
        return result

    def __call__(self, vector: Array) -> Array:
        if sum(self._gammas) > _WEAK:
            vector = self._through_baths(vector)
        solution = np.empty_like(vector)
        blocks = self._liouvillian.blocks(vector)
        results = self._liouvillian.blocks(solution)
        populations = []
        for energies, modes, block, result in zip(self._energies, self._modes, blocks, results, strict=True):
            self._monitor.check()
            given = modes.T @ block @ modes
            gaps = energies - energies[:, None]
            np.divide(self._damping * given + gaps * given.T, self._damping**2 + gaps**2, out=result)
            populations.append(given.diagonal().copy())
        relaxed = scipy.linalg.lu_solve(self._rate_equation, np.concatenate(populations), check_finite=False)
        for modes, result, span in zip(self._modes, results, self._spans, strict=True):
            self._monitor.check()
            np.fill_diagonal(result, relaxed[span])
            np.matmul(modes @ result, modes.T, out=result)
        return solution
