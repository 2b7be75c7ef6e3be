"""The Lindblad equation in the block where bra and ket have equal Sz.

H and the jump operators are real, so the Hermitian ρ is held as the real matrix M = Re ρ + Im ρ, and
−i[H, ρ] becomes (H M)ᵀ − H Mᵀ. M is scaled so that infinite temperature is the identity.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from kernels.columns import state_columns
from kernels.connected import connected
from kernels.model.matrices import Basis
from kernels.model.problem import Bath, Problem
from kernels.model.repertoire import moves_spin_by_exchange
from kernels.model.terms import Term, Unsupported
from kernels.observables import Extras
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
    """Write the rate of one sector's M, without what jumps bring from the others."""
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


class Flips(NamedTuple):
    """The baths' jumps between a sector and the next. Raising a spin keeps the order, so the two lists pair up."""

    downs: Array  # [bath, pair] the lower sector's configurations with the bath's spin down
    ups: Array  # [bath, pair] the upper sector's with it up
    raising: Array  # [bath] the rates
    lowering: Array


@kernel
def _jump(
    downs: Array,
    ups: Array,
    raising: Array,
    lowering: Array,
    lower: Array,
    upper: Array,
    lower_rate: Array,
    upper_rate: Array,
) -> None:
    """Add what `Flips` bring to the rates of two neighbouring sectors."""
    for bath in range(len(downs)):
        own_downs = downs[bath]
        own_ups = ups[bath]
        own_raising = raising[bath]
        own_lowering = lowering[bath]
        for row in range(len(own_downs)):
            down = lower[own_downs[row]]
            up = upper[own_ups[row]]
            to_down = lower_rate[own_downs[row]]
            to_up = upper_rate[own_ups[row]]
            for column in range(len(own_downs)):
                to_up[own_ups[column]] += own_raising * down[own_downs[column]]
                to_down[own_downs[column]] += own_lowering * up[own_ups[column]]


def _sector(problem: Problem, basis: Basis, dephased: Array) -> _Sector:
    terms = problem.chain.terms
    hopping = basis.off_diagonal(terms)
    loss = np.zeros(len(basis))
    for bath in problem.baths:
        loss += np.where(basis.spins[:, bath.site] > 0, bath.lowering, bath.raising) / 2
    return _Sector(
        row_start=hopping.indptr.astype(np.uint32),
        columns=hopping.indices.astype(np.uint32),
        elements=hopping.data,
        energies=basis.diagonal(terms),
        configurations=basis.configurations.astype(np.uint32),
        loss=loss,
        dephased=dephased,
    )


def _flips(baths: Sequence[Bath], lower: Basis, upper: Basis) -> Flips:
    return Flips(
        downs=np.array([np.flatnonzero(lower.spins[:, bath.site] < 0) for bath in baths], np.uint32),
        ups=np.array([np.flatnonzero(upper.spins[:, bath.site] > 0) for bath in baths], np.uint32),
        raising=np.array([bath.raising for bath in baths], float),
        lowering=np.array([bath.lowering for bath in baths], float),
    )


class Liouvillian:
    """Acts on a vector of each sector's M in turn."""

    def __init__(self, problem: Problem, sector: int | None = None, extras: Extras = ()) -> None:
        """Without baths, a single sector can be asked for."""
        chain = problem.chain
        if not moves_spin_by_exchange(chain):
            raise Unsupported("only the exchange may move spin")
        self.problem = problem
        self.chain = chain
        self.columns = state_columns(chain, extras)
        sectors = range(chain.sites + 1) if sector is None else [sector]
        self.bases = [Basis.sector(chain, up) for up in sectors]
        self.bounds = np.cumsum([0, *(len(basis) ** 2 for basis in self.bases)])  # of the blocks in a vector
        self.size = int(self.bounds[-1])
        self._spans = [slice(first, last) for first, last in itertools.pairwise(self.bounds.tolist())]

        dephased = chain.dephasing / 2 * np.bitwise_count(np.arange(2**chain.sites))
        self._sectors = [_sector(problem, basis, dephased) for basis in self.bases]
        neighbours = itertools.pairwise(self.bases) if problem.baths else []
        self.flips = [_flips(problem.baths, lower, upper) for lower, upper in neighbours]
        self._rooms = self._working_space()
        self._meter = self._measurements()

    def _working_space(self) -> list[tuple[Array, Array]]:
        """For each sector, room for its transposed block and for a panel. All share the same memory."""
        largest = max(map(len, self.bases))
        memory = np.empty(largest * (largest + _PANEL))
        rooms = []
        for size in map(len, self.bases):
            rows = memory[: size * (size + _PANEL)].reshape(-1, size)
            rooms.append((rows[:size], rows[size:]))
        return rooms

    def _measurements(self) -> scipy.sparse.csr_array:
        """[column, entry of the vector]. In real forms, tr Oρ is the sum of the entries' products."""
        columns = []
        entries = []
        weights = []
        for observable in self.columns.observables:
            first_column = self.columns.span(observable).start
            blocks = zip(self._spans, self.bases, strict=True)
            for (span, basis), piece in itertools.product(blocks, observable.pieces(self.chain)):
                for elements in basis.elements(Term(piece.operator, piece.strengths)):
                    columns.append(first_column + piece.entries[elements.places])
                    entries.append(span.start + len(basis) * elements.rows + elements.columns)
                    weights.append(elements.values / 2**self.chain.sites)
        places = np.concatenate(columns), np.concatenate(entries)
        return scipy.sparse.csr_array((np.concatenate(weights), places), (self.columns.size, self.size))

    def blocks(self, vector: Array) -> list[Array]:
        """Views of each sector's M."""
        return [vector[span].reshape(len(basis), -1) for span, basis in zip(self._spans, self.bases, strict=True)]

    def source(self) -> Array:
        """The rate of change at infinite temperature, 4 Σ_B γ_B μ_B Sz_B. Summing the jumps would lose a tiny μ."""
        drives = np.zeros(self.chain.sites)
        for bath in self.problem.baths:
            drives[bath.site] += 4 * bath.gamma * bath.mu
        return np.concatenate([np.diag(basis.spins @ drives).ravel() for basis in self.bases])

    def start(self) -> Array:
        """The problem's start, less infinite temperature."""
        profile = self.problem.start_profile
        weights = [np.prod(1 + 4 * profile * basis.spins, axis=1) for basis in self.bases]
        return np.concatenate([np.diag(each - 1).ravel() for each in weights])

    def measure(self, vector: Array) -> Array:
        """The observables, in `columns`."""
        return self._meter @ vector

    def connected(self, measured: Array) -> Array:
        """measured[…, column] with the connected ⟨Sz Sz⟩."""
        return connected(self.columns, measured)

    def apply(self, vector: Array, rate: Array) -> None:
        """Writes the vector's rate of change to `rate`."""
        blocks = self.blocks(vector)
        rates = self.blocks(rate)
        for sector, block, change, room in zip(self._sectors, blocks, rates, self._rooms, strict=True):
            _within_sector(sector, block, change, *room)
        self._add_jumps(blocks, rates)

    def _add_jumps(self, blocks: list[Array], rates: list[Array]) -> None:
        for up, flips in enumerate(self.flips):
            _jump(*flips, blocks[up], blocks[up + 1], rates[up], rates[up + 1])

    def from_baths(self, vector: Array) -> Array:
        """The baths' part of the rate alone."""
        rate = np.empty_like(vector)
        blocks = self.blocks(vector)
        rates = self.blocks(rate)
        for sector, block, change in zip(self._sectors, blocks, rates, strict=True):
            np.multiply(-sector.loss - sector.loss[:, None], block, out=change)
        self._add_jumps(blocks, rates)
        return rate
