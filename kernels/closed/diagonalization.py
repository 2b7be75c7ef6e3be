"""The Hamiltonian as a matrix, and the exact correlator of a small chain."""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse

from kernels.chain import Chain
from kernels.closed.correlator import with_circulation
from kernels.propagation.layout import by_up_count
from kernels.support.arrays import Array
from kernels.support.lapack import eigh_in_a_process
from kernels.support.monitor import Monitor, resumable_steps
from kernels.symmetry import Symmetries

_LARGEST_IN_PLACE = 2000  # states: about a second
_PANEL_OPERATIONS = 5e10  # of one matrix product between checks
_DEGENERATE = (1e-14, 1e-12)  # splittings, against the largest energy: surely rounding, and perhaps


class SectorBasis:
    """The configurations with `up` spins up, in ascending order. Bit r is site r."""

    def __init__(self, chain: Chain, up: int) -> None:
        self.chain = chain
        self.configurations = by_up_count(chain.sites)[up]
        self.spins = (self.configurations[:, None] >> np.arange(chain.sites) & 1) - 0.5

    def __len__(self) -> int:
        return len(self.configurations)

    def hops(self, bond: int) -> tuple[Array, Array]:
        """The indices of the configurations with ↑↓ on this bond, and of their partners with ↓↑."""
        other = (bond + 1) % self.chain.sites
        up_down = np.flatnonzero(self.spins[:, bond] > self.spins[:, other])
        return up_down, np.searchsorted(self.configurations, self.configurations[up_down] ^ (1 << bond | 1 << other))

    def forward(self, bonds: range) -> scipy.sparse.csr_array:
        """F, with ½ at [↑↓, ↓↑] on these bonds. Their hopping is F + Fᵀ, and their current i(F − Fᵀ)."""
        rows, columns = np.hstack([self.hops(bond) for bond in bonds])
        return scipy.sparse.csr_array((np.full(len(rows), 0.5), (rows, columns)), shape=(len(self), len(self)))

    def energies(self) -> Array:
        """The diagonal of H."""
        chain = self.chain
        spins = self.spins
        nearest = (spins * np.roll(spins, -1, axis=1))[:, : chain.bonds].sum(axis=1)
        next_nearest = (spins * np.roll(spins, -2, axis=1))[:, : chain.next_nearest_pairs].sum(axis=1)
        return chain.delta * nearest + chain.delta2 * next_nearest + spins @ chain.field_profile

    def hopping(self) -> scipy.sparse.csr_array:
        """The rest of H."""
        forward = self.forward(range(self.chain.bonds))
        return forward + forward.T

    def hamiltonian(self) -> scipy.sparse.csr_array:
        return self.hopping() + scipy.sparse.diags_array(self.energies())


def eigensystem(hamiltonian: scipy.sparse.csr_array, monitor: Monitor) -> tuple[Array, ...]:
    if hamiltonian.shape[0] > _LARGEST_IN_PLACE:
        return eigh_in_a_process(hamiltonian, monitor.check)
    return scipy.linalg.eigh(hamiltonian.toarray(), overwrite_a=True, driver="evd")


def _in_eigenbasis(operator: scipy.sparse.sparray, vectors: Array, monitor: Monitor) -> Array:
    matrix = np.empty(vectors.shape)
    panel = max(1, int(_PANEL_OPERATIONS / vectors.size))
    for first in range(0, len(vectors), panel):
        monitor.check()
        matrix[first : first + panel] = vectors.T[first : first + panel] @ operator @ vectors
    return matrix


def _oscillations(weights: Array, energies: Array, times: Array, odd: bool, monitor: Monitor) -> Array:
    """Σ_ab weights_ab cos (E_a − E_b)t, or the same with the sine."""
    sums = []
    for first in range(0, len(times), 256):
        phases = np.outer(times[first : first + 256], energies)
        cos = np.cos(phases)
        sin = np.sin(phases)
        total = 0
        for left, right in ((sin, cos), (-cos, sin)) if odd else ((cos, cos), (sin, sin)):
            monitor.check()
            total += (left @ weights * right).sum(axis=1)
        sums.append(total)
    return np.concatenate(sums)


def exact_sector_correlator(chain: Chain, sector: int, times: Array, monitor: Monitor, source: int = 0) -> Array:
    """What a sector, with any symmetric twin, adds to the correlator with a site: [time, column]."""
    basis = SectorBasis(chain, sector)
    symmetries = Symmetries(chain)
    energies, vectors = eigensystem(basis.hamiltonian(), monitor)
    operators = [scipy.sparse.diags_array(spins) for spins in basis.spins.T]
    if symmetries.circulates:
        forward = basis.forward(range(1))
        operators.append(forward.T - forward)  # i times the current
    at_source = _in_eigenbasis(operators[source], vectors, monitor)
    measured = np.zeros((len(times), len(operators)))
    for column, _, _ in resumable_steps(monitor, len(operators), 1, 1, measured):
        overlaps = _in_eigenbasis(operators[column], vectors, monitor)
        overlaps *= at_source
        measured[:, column] = _oscillations(overlaps, energies, times, column == chain.sites, monitor)
    share = symmetries.sector_weight(sector) / len(basis)
    return symmetries.mirror_average(share * with_circulation(chain, times, measured))


def _degenerate_weight(weights: Array, energies: Array, splitting: float) -> float:
    """Σ_ab weights_ab over the levels that lie within `splitting` of each other. The energies ascend."""
    edges = np.flatnonzero(np.diff(energies, prepend=-np.inf, append=np.inf) > splitting)
    return sum(weights[first:last, first:last].sum() for first, last in itertools.pairwise(edges))


def exact_sector_current_correlator(chain: Chain, sector: int, times: Array, monitor: Monitor) -> tuple[Array, Array]:
    """The same for tr[J(t) J] / (N 2^N): [time], and its mean over all times.

    That mean, the Drude weight, comes from degenerate pairs. It is given without and with those that rounding leaves
    in doubt.
    """
    basis = SectorBasis(chain, sector)
    energies, vectors = eigensystem(basis.hamiltonian(), monitor)
    forward = basis.forward(range(chain.bonds))
    weights = _in_eigenbasis(forward - forward.T, vectors, monitor) ** 2
    share = Symmetries(chain, has_source=False).sector_weight(sector) / len(basis) / chain.sites
    scale = 1 + np.abs(energies).max()
    drude = [_degenerate_weight(weights, energies, scale * splitting) for splitting in _DEGENERATE]
    return share * _oscillations(weights, energies, times, False, monitor), share * np.array(drude)
