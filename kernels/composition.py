"""From the expectation values of single operators to the observables that are made of them."""

import functools
from collections.abc import Mapping

import numpy as np
import scipy.sparse

from kernels.columns import columns_of
from kernels.model.chain import Chain
from kernels.model.terms import Operator, Term
from kernels.observables import Observable
from kernels.support.arrays import Array


@functools.cache
def _norm(operator: Operator) -> float:
    return float(np.linalg.norm(operator.matrix, 2))


class Composition:
    """A linear map. It takes the values […, place] of each of its `operators`, and gives […, column]."""

    def __init__(self, chain: Chain, observables: tuple[Observable, ...]) -> None:
        self.columns = columns_of(chain, observables)
        first_entries: dict[Operator, int] = {}  # of each operator's values, among those of all
        size = 0
        rows: list[int] = []
        entries: list[int] = []
        strengths: list[float] = []
        for observable in observables:
            for piece in observable.pieces(chain):
                places = np.arange(len(piece.strengths))
                if piece.operator not in first_entries:
                    first_entries[piece.operator] = size
                    size += len(places)
                rows.extend(self.columns.span(observable).start + piece.entries)
                entries.extend(first_entries[piece.operator] + places)
                strengths.extend(piece.strengths)
        self.operators = tuple(first_entries)
        self._matrix = scipy.sparse.csr_array((strengths, (rows, entries)), shape=(self.columns.size, size))

    def _applied(self, matrix: scipy.sparse.csr_array, values: Mapping[Operator, Array]) -> Array:
        if not self.operators:
            return np.zeros(self.columns.size)
        joined = np.concatenate([values[operator] for operator in self.operators], axis=-1)
        composed = matrix @ joined.reshape(-1, joined.shape[-1]).T
        return composed.T.reshape(*joined.shape[:-1], -1)

    def __call__(self, values: Mapping[Operator, Array]) -> Array:
        return self._applied(self._matrix, values)

    def bound(self, sizes: Mapping[Operator, Array]) -> Array:
        """The most that values of these sizes can add up to."""
        return self._applied(abs(self._matrix), sizes)

    @functools.cached_property
    def largest(self) -> Array:
        """[column]: a bound that holds in any state. For a spin it would be 1/2."""
        chain = self.columns.chain
        return self.bound({operator: np.full(chain.places(operator), _norm(operator)) for operator in self.operators})


composition_of = functools.lru_cache(maxsize=64)(Composition)


def total_of(chain: Chain, observable: Observable) -> list[Term]:
    """Its sum over the chain, with each operator once."""
    totals: dict[Operator, Array] = {}
    for operator, strengths, _ in observable.pieces(chain):
        totals[operator] = totals.get(operator, 0) + strengths
    return [Term(operator, strengths) for operator, strengths in totals.items()]


def ranges_of(chain: Chain, extras: tuple[Observable, ...]) -> Array:
    """[column]: from the least value that each can have to the largest. That of a spin would be 1."""
    columns = columns_of(chain, extras)
    parts = {}
    for observable in extras:
        if observable.is_pairwise:  # ±1/4, whether or not it is connected
            parts[observable] = np.full(observable.width(chain), 1 / 2)
        else:
            parts[observable] = 2 * composition_of(chain, (observable,)).largest
    return columns.join(parts) if extras else np.zeros(0)


@functools.lru_cache(maxsize=4096)
def largest_scale(chain: Chain, extras: tuple[Observable, ...]) -> float:
    """How many times larger than a spin the currents and the extras can be, and so their errors."""
    return float(ranges_of(chain, extras).max(initial=chain.speed))
