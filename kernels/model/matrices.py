"""Terms as sparse matrices on a list of configurations. Bit r of a configuration is site r, and 1 is up.

A Hermitian matrix is held in its *real form*, Re O + Im O. For a real one, such as H, that is the matrix itself.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from kernels.model.chain import Chain
from kernels.model.terms import Operator, Term
from kernels.support.arrays import Array


class Elements(NamedTuple):
    """Entries of a term's matrix, with the place on the chain that each comes from."""

    places: Array
    rows: Array
    columns: Array
    values: Array


class Basis:
    """Ascending configurations, which make up whole sectors of Sz."""

    def __init__(self, chain: Chain, configurations: Array) -> None:
        self.chain = chain
        self.configurations = configurations
        self._bits = (configurations[:, None] >> np.arange(chain.sites)) & 1
        self.spins = self._bits - 0.5  # [configuration, site]

    @classmethod
    def whole(cls, chain: Chain) -> Self:
        return cls(chain, np.arange(2**chain.sites))

    @classmethod
    def sector(cls, chain: Chain, up: int) -> Self:
        """The configurations with `up` spins up."""
        return cls(chain, np.flatnonzero(np.bitwise_count(np.arange(2**chain.sites)) == up))

    def __len__(self) -> int:
        return len(self.configurations)

    def _sites_of(self, operator: Operator) -> Array:
        """[place, the operator's spin]."""
        return (np.arange(self.chain.places(operator))[:, None] + operator.offsets) % self.chain.sites

    def _local_states(self, operator: Operator) -> Array:
        """The row of the operator's own matrix that each configuration has at each place: [configuration, place]."""
        states = np.zeros((len(self), self.chain.places(operator)), int)
        for sites in self._sites_of(operator).T:
            is_down = 1 - self._bits[:, sites]
            states *= 2
            states += is_down
        return states

    def elements(self, term: Term) -> Iterator[Elements]:
        """The term's real form, in one piece for each entry of its operator."""
        operator = term.operator
        local = operator.matrix.real + operator.matrix.imag
        states = self._local_states(operator)
        sites = self._sites_of(operator)
        strengths = np.broadcast_to(term.strength, len(sites))
        for row_state, column_state in zip(*np.nonzero(local), strict=True):
            rows, places = np.nonzero(states == row_state)
            is_turned = np.unravel_index(row_state ^ column_state, [2] * len(operator.offsets))
            turned_spins = 2**sites @ is_turned  # a mask for each place
            columns = np.searchsorted(self.configurations, self.configurations[rows] ^ turned_spins[places])
            yield Elements(places, rows, columns, strengths[places] * local[row_state, column_state])

    def matrix(self, terms: Iterable[Term]) -> scipy.sparse.csr_array:
        """The real form of the terms' sum."""
        total = scipy.sparse.csr_array((len(self), len(self)))
        for term in terms:
            for _, rows, columns, values in self.elements(term):
                total += scipy.sparse.csr_array((values, (rows, columns)), shape=total.shape)
        return total

    def diagonal(self, terms: Iterable[Term]) -> Array:
        """The sum of those of the terms that are diagonal: [configuration]."""
        total = np.zeros(len(self))
        for operator, strength in terms:
            if not operator.is_diagonal:
                continue
            values = operator.matrix.diagonal().real[self._local_states(operator)]
            if np.ndim(strength):
                total += values @ strength
            else:  # one rounding, so that equal energies stay equal
                total += strength * values.sum(axis=1)
        return total

    def off_diagonal(self, terms: Iterable[Term]) -> scipy.sparse.csr_array:
        """The sum of the others."""
        return self.matrix(term for term in terms if not term.operator.is_diagonal)

    def hamiltonian(self) -> scipy.sparse.csr_array:
        terms = self.chain.terms
        return self.off_diagonal(terms) + scipy.sparse.diags_array(self.diagonal(terms))
