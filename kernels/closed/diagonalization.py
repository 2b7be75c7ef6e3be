"""The Hamiltonian as a matrix, and the exact correlator of a small chain."""

import numpy as np
import scipy.linalg
import scipy.sparse

from kernels.chain import Chain
from kernels.propagation.layout import by_up_count
from kernels.support.arrays import Array
from kernels.support.lapack import in_a_process
from kernels.support.monitor import Monitor, resumable_steps
from kernels.symmetry import Symmetries

_LARGEST_IN_PLACE = 2000  # states: about a second
_PANEL_OPERATIONS = 5e10  # of one matrix product between checks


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

    def hamiltonian(self) -> scipy.sparse.csr_array:
        ising = (self.spins * np.roll(self.spins, -1, axis=1))[:, : self.chain.bonds].sum(axis=1)
        rows, columns = np.hstack([self.hops(bond) for bond in range(self.chain.bonds)])
        hopping = scipy.sparse.csr_array((np.full(len(rows), 0.5), (rows, columns)), shape=(len(self), len(self)))
        return (hopping + hopping.T + scipy.sparse.diags_array(self.chain.delta * ising)).tocsr()


def _eigensystem(hamiltonian: scipy.sparse.csr_array, monitor: Monitor) -> tuple[Array, ...]:
    if hamiltonian.shape[0] > _LARGEST_IN_PLACE:
        return in_a_process("eigh", hamiltonian, monitor.check)
    return scipy.linalg.eigh(hamiltonian.toarray(), overwrite_a=True, driver="evd")


def _in_eigenbasis(diagonal: Array, vectors: Array, monitor: Monitor) -> Array:
    matrix, panel = np.empty(vectors.shape), max(1, int(_PANEL_OPERATIONS / vectors.size))
    for first in range(0, len(vectors), panel):
        monitor.check()
        matrix[first : first + panel] = vectors.T[first : first + panel] * diagonal @ vectors
    return matrix


def exact_sector_correlator(chain: Chain, sector: int, times: Array, monitor: Monitor) -> Array:
    """What a sector, with any symmetric twin, adds to c_r(t): [time, site]."""
    basis = SectorBasis(chain, sector)
    energies, vectors = _eigensystem(basis.hamiltonian(), monitor)
    source = _in_eigenbasis(basis.spins[:, 0], vectors, monitor)
    correlator = np.zeros((len(times), chain.sites))
    for site, _, _ in resumable_steps(monitor, chain.sites, 1, 1, correlator):
        overlaps = _in_eigenbasis(basis.spins[:, site], vectors, monitor)
        overlaps *= source
        for first in range(0, len(times), 256):
            phases = np.outer(times[first : first + 256], energies)
            for wave in (np.cos(phases), np.sin(phases)):
                monitor.check()
                correlator[first : first + 256, site] += (wave @ overlaps * wave).sum(axis=1)
    return Symmetries(chain).sector_weight(sector) * correlator / len(basis)
