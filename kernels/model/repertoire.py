"""Which terms a method or a closed form holds for. It lists those that it knows, so a new term is refused."""

import functools
from typing import NamedTuple

from kernels.model.chain import Chain
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING, SPIN, Operator, Unsupported


class Repertoire(NamedTuple):
    """The Hamiltonians that have an exchange of 1 on every bond, and any of these."""

    uniform: tuple[Operator, ...] = ()  # with one strength along the chain
    varying: tuple[Operator, ...] = ()  # with any strengths; this also frees the exchange

    def lacks(self, chain: Chain) -> str | None:
        """What the chain has beyond this, in words. None if there is nothing."""
        return _first_lacking(self, chain)

    def covers(self, chain: Chain) -> bool:
        return self.lacks(chain) is None

    def require(self, chain: Chain) -> None:
        if lacking := self.lacks(chain):
            raise Unsupported(f"this method cannot take {lacking}")


@functools.lru_cache(maxsize=4096)
def _first_lacking(repertoire: Repertoire, chain: Chain) -> str | None:
    if EXCHANGE not in repertoire.varying and (chain.strengths(EXCHANGE) != 1).any():
        return "an exchange other than 1"
    for operator in chain.operators:
        if operator == EXCHANGE or operator in repertoire.varying:
            continue
        if operator not in repertoire.uniform:
            return operator.name
        if operator in chain.varying_operators:
            return f"{operator.name} that varies along the chain"
    return None


XX = Repertoire()
HOPPING_IN_FIELDS = Repertoire(varying=(EXCHANGE, SPIN))
XXZ = Repertoire(uniform=(ISING,))
CALIBRATED = Repertoire(uniform=(ISING, NEXT_ISING), varying=(SPIN,))
"""The chains with narrow, measured envelopes of errors, ranges and rates. Others get wider ones."""
ANY_COUPLINGS = Repertoire(uniform=(NEXT_ISING,), varying=(EXCHANGE, ISING, SPIN))
"""All that a sweep file can state. The gates, on state vectors and on Pauli strings, take just these."""


def is_free(chain: Chain) -> bool:
    """Whether it is a chain of free fermions. A ring is not, because its second bath has a string."""
    return not chain.periodic and HOPPING_IN_FIELDS.covers(chain)


def moves_spin_by_exchange(chain: Chain) -> bool:
    """Whether nothing else moves spin, so that the exchange's current obeys the continuity equation."""
    return all(operator == EXCHANGE or operator.is_diagonal for operator in chain.operators)
