"""The Lindblad equation in the block where bra and ket have equal Sz.

H and the jump operators are real, so the Hermitian ρ is held as the real matrix M = Re ρ + Im ρ, and
−i[H, ρ] becomes (H M)ᵀ − H Mᵀ. M is scaled so that infinite temperature is the identity.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from kernels.chain import Chain
from kernels.closed.diagonalization import SectorBasis
from kernels.support.arrays import Array
from kernels.support.jit import kernel

_PANEL = 32  # rows that are transposed together


class _Sector(NamedTuple):
    """H's hopping as a sparse matrix, its diagonal, and what damps an entry of M.

    The diagonal enters only by its differences, so that large fields do not round away the slow change of populations.
    """

    row_start: Array
    columns: Array
    elements: Array
    energies: Array
    configurations: Array
    loss: Array  # [configuration] half the rate of the baths' jumps
    dephased: Array  # [the bits in which bra and ket differ] the rate


@kernel
def _multiply_row(sector: _Sector, matrix: Array, row: int, product: Array) -> None:
    """A row of the hopping times the matrix."""
    product[:] = 0
    for index in range(sector.row_start[row], sector.row_start[row + 1]):
        element = sector.elements[index]
        other = matrix[sector.columns[index]]
        for column in range(len(product)):
            product[column] += element * other[column]


@kernel
def _within_sector(sector: _Sector, block: Array, rate: Array, transposed: Array, panel: Array) -> None:
    size = len(block)
    for first in range(0, size, _PANEL):
        rows = range(first, min(first + _PANEL, size))
        for row in rows:
            _multiply_row(sector, block, row, panel[row - first])
        for column in range(size):
            for row in rows:
                transposed[column, row] = block[row, column]
                rate[column, row] = panel[row - first, column]
    for row in range(size):
        product = panel[0]
        own = block[row]
        change = rate[row]
        _multiply_row(sector, transposed, row, product)
        loss = sector.loss[row]
        configuration = sector.configurations[row]
        energy = sector.energies[row]
        across = transposed[row]
        for column in range(size):
            damping = loss + sector.loss[column] + sector.dephased[configuration ^ sector.configurations[column]]
            turning = (sector.energies[column] - energy) * across[column]
            change[column] += turning - product[column] - damping * own[column]


@kernel
def _jump(lower: Array, upper: Array, lower_rate: Array, upper_rate: Array, ends: Array, rates: Array) -> None:
    """Between two neighbouring sectors, by ends[bath, its spin down or up, configuration] and rates[bath, the same]."""
    for bath in range(2):
        downs = ends[bath, 0]
        ups = ends[bath, 1]
        raising = rates[bath, 0]
        lowering = rates[bath, 1]
        for row in range(len(downs)):
            down = lower[downs[row]]
            up = upper[ups[row]]
            to_down = lower_rate[downs[row]]
            to_up = upper_rate[ups[row]]
            for column in range(len(downs)):
                to_up[ups[column]] += raising * down[downs[column]]
                to_down[downs[column]] += lowering * up[ups[column]]


class Liouvillian:
    """Acts on a vector of each sector's M in turn. That is all sectors, or without baths a single one."""

    def __init__(self, chain: Chain, sectors: Sequence[int], gamma: float = 0.0, mu: float = 0.0) -> None:
        self.chain = chain
        self.bases = [SectorBasis(chain, up) for up in sectors]
        self.bounds = np.cumsum([0, *(len(basis) ** 2 for basis in self.bases)])
        self.size = int(self.bounds[-1])
        first, second = chain.baths
        dephased = chain.dephasing / 2 * np.bitwise_count(np.arange(2**chain.sites))
        room = np.empty((largest := max(map(len, self.bases))) * (largest + _PANEL))
        self._sectors = []
        self._rooms = []
        for basis in self.bases:
            h = basis.hopping()
            loss = gamma * (1 - mu * (basis.spins[:, first] - basis.spins[:, second]))
            starts, columns, spins = (each.astype(np.uint32) for each in (h.indptr, h.indices, basis.configurations))
            self._sectors.append(_Sector(starts, columns, h.data, basis.energies(), spins, loss, dephased))
            self._rooms.append(
                np.split(room[: len(basis) * (len(basis) + _PANEL)].reshape(-1, len(basis)), [len(basis)])
            )
        # Raising one spin keeps the order of configurations, so the two lists pair up.
        self.flips = [
            np.array(
                [
                    [*np.nonzero(lower.spins[:, site] < 0), *np.nonzero(upper.spins[:, site] > 0)]
                    for site in chain.baths
                ],
                np.uint32,
            )
            for lower, upper in itertools.pairwise(self.bases)
        ]
        self.flip_rates = gamma * (1 + mu * np.array([[1.0, -1.0], [-1.0, 1.0]]))
        spans = itertools.starmap(slice, itertools.pairwise(self.bounds.tolist()))
        self._blocks = [(span, (len(basis),) * 2) for span, basis in zip(spans, self.bases, strict=True)]
        self._meter = self._measurements()

    def _measurements(self) -> scipy.sparse.csr_array:
        """From the vector to the traces with each Sz, then with each bond's current."""
        rows = []
        entries = []
        weights = []
        for start, basis in zip(self.bounds, self.bases, strict=False):
            size = len(basis)
            diagonal = np.arange(len(basis))
            terms = [(site, diagonal, diagonal, spins) for site, spins in enumerate(basis.spins.T)]
            for row, (x, y) in enumerate(map(basis.hops, range(self.chain.bonds)), self.chain.sites):
                terms += [(row, x, y, np.full(len(x), 0.5)), (row, y, x, np.full(len(x), -0.5))]
            for row, ket, bra, weight in terms:
                rows.append(np.full(len(ket), row))
                entries.append(start + size * ket + bra)
                weights.append(weight / 2**self.chain.sites)
        places = np.concatenate(rows), np.concatenate(entries)
        return scipy.sparse.csr_array(
            (np.concatenate(weights), places), (self.chain.sites + self.chain.bonds, self.size)
        )

    def blocks(self, vector: Array) -> list[Array]:
        return [vector[span].reshape(shape) for span, shape in self._blocks]

    def source(self) -> Array:
        """The rate of change at infinite temperature."""
        return self.from_baths(np.concatenate([np.eye(len(basis)).ravel() for basis in self.bases]))

    def measure(self, vector: Array) -> Array:
        """⟨Sz⟩ on each site, then the current on each bond."""
        return self._meter @ vector

    def apply(self, vector: Array, rate: Array) -> None:
        blocks = self.blocks(vector)
        rates = self.blocks(rate)
        for sector, block, change, room in zip(self._sectors, blocks, rates, self._rooms, strict=True):
            _within_sector(sector, block, change, *room)
        self._add_jumps(blocks, rates)

    def _add_jumps(self, blocks: list[Array], rates: list[Array]) -> None:
        for up, ends in enumerate(self.flips):
            _jump(blocks[up], blocks[up + 1], rates[up], rates[up + 1], ends, self.flip_rates)

    def from_baths(self, vector: Array) -> Array:
        """Their part of the rate alone."""
        rate = np.empty_like(vector)
        blocks = self.blocks(vector)
        rates = self.blocks(rate)
        for sector, block, change in zip(self._sectors, blocks, rates, strict=True):
            np.multiply(-sector.loss - sector.loss[:, None], block, out=change)
        self._add_jumps(blocks, rates)
        return rate
