"""Which source gives a quantum correlator."""

from typing import NamedTuple

from sweep.jobs.job import Method
from sweep.schema.values import Choice
from sweep.solvers import needs
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.closed import typicality
from sweep.solvers.closed.sectors import Settings

STORAGES = Choice(("auto", "full", "compact"), {})
QUANTUM_SOURCES = ("auto", "typicality", "exact")

# Sites.
EXACT_BY_DEFAULT = 12
EXACT_AT_MOST = 16
DEPHASED_AT_MOST = 14


class Sources(NamedTuple):
    """The methods that can give one kind of correlator."""

    sampled: Method
    diagonalized: Method
    dephased: Method  # there is then no H to diagonalize, so the master equation evolves the operator

    def assign(self, point: Point, source: str, samples: int | None, storage: str, contacts: int = 1) -> Assignment:
        if reason := needs.first_unmet((needs.state_vector, needs.exchange_current), point.problem):
            return skip(reason)
        if source == "exact" or (source == "auto" and point.chain.sites <= EXACT_BY_DEFAULT):
            return self._exact(point, contacts)
        if reason := needs.vector_gates(point.problem):
            return skip(reason)
        return typicality.assign(point, self.sampled, samples, storage, contacts)

    def _exact(self, point: Point, contacts: int) -> Assignment:
        chain = point.chain
        if chain.dephasing and chain.sites > DEPHASED_AT_MOST:
            return _too_long("the exact correlator with dephasing", DEPHASED_AT_MOST)
        if chain.sites > EXACT_AT_MOST:
            return _too_long("the exact correlator", EXACT_AT_MOST)
        method = self.dephased if chain.dephasing else self.diagonalized
        return Assignment(point.job(method, settings=Settings(point.time.stop), contacts=contacts))


def _too_long(subject: str, largest: int) -> Assignment:
    return skip(f"{subject} is limited to N ≤ {largest}; use the source typicality")
