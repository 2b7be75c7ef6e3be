"""Which tasks Dask gets to see next, and in what order: a bounded window of each sweep, with fair priorities."""

import weakref
from collections.abc import Iterator

from sweep.execution.blame import Blame
from sweep.execution.flights import Fleet, Flight
from sweep.execution.ledger import Ledger
from sweep.execution.placement import too_large, usable_memory
from sweep.execution.roster import Roster
from sweep.execution.seating import PARKED
from sweep.execution.worker.orders import Order
from sweep.jobs.job import Task
from sweep.planning.bundles import BUNDLE_SECONDS, TaskLine

_BACKLOG_SECONDS = 15.0  # for each core. An adaptive cluster grows once it sees more than 5.
_FLIGHTS_PER_CORE = 3  # however long they are
_SPARE_FLIGHTS = 2
_MOST_FLIGHTS = 10_000  # that the backlog alone may add
_MOST_PARKED = 64  # to look past, for tasks that can start
_CORES_PER_REPORT = 100  # in one second


class Window:
    """Start-time fair queuing. Each line of a sweep has a clock of the work that it has been given, which sets a
    flight's turn. A sweep that joins starts at the turn now being served, so it waits for no backlog."""

    def __init__(self, fleet: Fleet, roster: Roster, blame: Blame, topic: str) -> None:
        self._fleet = fleet
        self._roster = roster
        self._blame = blame
        self._topic = topic
        self._clocks: weakref.WeakKeyDictionary[TaskLine, float] = weakref.WeakKeyDictionary()
        self._serving = 0.0

    def started(self, flight: Flight) -> None:
        self._serving = max(self._serving, flight.turn)

    def fill(self, ledger: Ledger) -> Iterator[Flight]:
        """Add flights to the fleet until this sweep's window is full."""
        ledger.expect(self._roster.cores)
        for line in (ledger.finishing, ledger.starting):
            yield from self._fill_from(line, ledger)

    def _fill_from(self, line: TaskLine, ledger: Ledger) -> Iterator[Flight]:
        fleet = self._fleet
        cores = self._roster.cores
        parked = [each for each in fleet.special if each.line is line and each.seat == PARKED]
        most_count = _FLIGHTS_PER_CORE * cores + _SPARE_FLIGHTS + min(len(parked), _MOST_PARKED)
        most_seconds = _BACKLOG_SECONDS * (cores + 1)
        while self._next_task(line, ledger):
            count = fleet.count[line]
            if count >= most_count and (count >= _MOST_FLIGHTS or fleet.seconds[line] >= most_seconds):
                return
            if order := self._next_order(line, ledger, max(cores, 1)):
                turn = max(self._clocks.get(line, 0.0), self._serving)
                flight = Flight(order, ledger, line, turn)
                self._clocks[line] = flight.turn + flight.cost.seconds
                fleet.add(flight)
                yield flight

    def _next_task(self, line: TaskLine, ledger: Ledger) -> Task | None:
        largest = self._roster.largest_limit
        while task := line.peek():
            if task.key in self._fleet.by_task:
                line.pop()  # every sweep that wants it hears how it ends
            elif ledger.store.has(task) and ledger.store.load(task):
                ledger.record(task, computed=False)  # another run on the same store did it
            elif largest and task.cost.memory > usable_memory(largest) and not self._roster.has_strangers:
                ledger.fail(task, too_large(task, largest))
            else:
                return task
        return None

    def _next_order(self, line: TaskLine, ledger: Ledger, cores: int) -> Order | None:
        def may_share(task: Task) -> bool:
            return self._blame.may_share_bundle(task) and task.key not in self._fleet.by_task

        tasks = line.take_bundle(min(BUNDLE_SECONDS, ledger.seconds_left / cores / 2), may_share)
        source = tasks[0].job.source
        try:
            correlator = ledger.correlator(source) if source else None
        except LookupError:
            ledger.repair()  # which lines these tasks up again, behind their correlator
            return None
        report_seconds = max(1.0, cores / _CORES_PER_REPORT)
        suspect = self._blame.is_suspect(tasks[0])
        return Order(tuple(tasks), correlator, ledger.checkpoints, self._topic, report_seconds, watched=suspect)
