"""Which source gives a quantum correlator."""

from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from kernels.observables import ENERGY_FLOW
from sweep.jobs.job import Method
from sweep.schema.tables import SolverTable, count
from sweep.schema.values import Choice, Number
from sweep.solvers import needs
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.closed import few_sectors, long_chains, thermal, typicality
from sweep.solvers.closed.sectors import Settings

STORAGES = Choice(("auto", "full", "compact"), {})
QUANTUM_SOURCES = ("auto", "typicality", "exact", *long_chains.LONG_SOURCES)
SOURCE_ALIASES = {"itebd": long_chains.INFINITE}

_NOT_COMPACT = "from full states: compact ones need amplitudes of one size, which β and the energy current do not leave"

# Sites.
EXACT_BY_DEFAULT = 12
EXACT_AT_MOST = 16
DEPHASED_AT_MOST = 14


class SourceOptions(SolverTable):
    """What the tables of the quantum correlators share."""

    source: Annotated[str, PlainValidator(Choice(QUANTUM_SOURCES, SOURCE_ALIASES))] = "auto"
    samples: Annotated[int | None, count(1, "4")] = None
    target_error: Annotated[float | None, PlainValidator(Number(1e-9, 0.1, "3e-4"))] = None
    chi: Annotated[int | None, count(long_chains.LEAST_CHI, "256", high=4096)] = None
    sectors: Annotated[str | None, PlainValidator(Choice(("all", few_sectors.FEW), {}))] = None  # all


class Sources(NamedTuple):
    """The methods that can give one kind of correlator."""

    sampled: Method
    diagonalized: Method
    dephased: Method  # there is then no H to diagonalize, so the master equation evolves the operator
    long: Method | None
    cooled: Method  # at β ≠ 0, from random states
    thermal: Method  # the same, from the eigenstates

    def assign(self, point: Point, options: SourceOptions, storage: str, contacts: int = 1) -> Assignment:
        source = options.source
        chain = point.chain
        if chain.beta and chain.dephasing:
            return skip("dephasing heats the chain to infinite temperature, so no state of β ≠ 0 is in equilibrium")
        if source in long_chains.LONG_SOURCES:
            if chain.beta:
                return skip(f"the source {source} is at infinite temperature; at β ≠ 0 use typicality or exact")
            if self.long is None:
                return skip(f"the source {source} does not have this correlator; use typicality or exact")
            return long_chains.assign(point, self.long, source, options.target_error, options.chi, contacts)
        if reason := needs.state_vector(point.problem):
            return skip(reason + (long_chains.advice(chain) if self.long and not chain.beta else ""))
        if reason := needs.exchange_current(point.problem):
            return skip(reason)
        if source == "exact" or (source == "auto" and point.chain.sites <= EXACT_BY_DEFAULT):
            return self._exact(point, contacts)
        if reason := needs.vector_gates(point.problem):
            return skip(reason)
        whole = self._sampled(point, options.samples, storage, contacts)
        return few_sectors.from_few(whole) if options.sectors == few_sectors.FEW else whole

    def _sampled(self, point: Point, samples: int | None, storage: str, contacts: int) -> Assignment:
        notes: tuple[str, ...] = ()
        if point.chain.beta or self.sampled.variant.flow == ENERGY_FLOW:
            notes = (_NOT_COMPACT,) if storage == "compact" else ()
            storage = "full"
        if point.chain.beta:
            found = thermal.assign(point, self.cooled, samples)
        else:
            found = typicality.assign(point, self.sampled, samples, storage, contacts)
        return found._replace(notes=found.notes + notes)

    def _exact(self, point: Point, contacts: int) -> Assignment:
        chain = point.chain
        if chain.dephasing and chain.sites > DEPHASED_AT_MOST:
            return _too_long("the exact correlator with dephasing", DEPHASED_AT_MOST)
        if chain.sites > EXACT_AT_MOST:
            return _too_long("the exact correlator", EXACT_AT_MOST)
        method = self.dephased if chain.dephasing else self.diagonalized
        if chain.beta:
            method = self.thermal
        return Assignment(point.job(method, settings=Settings(point.time.stop), contacts=contacts))


def _too_long(subject: str, largest: int) -> Assignment:
    return skip(f"{subject} is limited to N ≤ {largest}; use the source typicality")
