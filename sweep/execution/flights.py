"""Bundles of tasks on their way through Dask."""

import collections
import dataclasses
import functools
import itertools
import operator
import pickle
import pkgutil
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task as DaskTask
from distributed import Client, Future

from sweep.execution.fingerprint import our_fingerprint
from sweep.execution.ledger import Ledger
from sweep.execution.seating import PARKED, Seat
from sweep.execution.worker.orders import Order
from sweep.jobs.job import Task
from sweep.jobs.outcome import Cost
from sweep.planning.bundles import TaskLine

_ENTRY = "sweep.execution.worker.tasks:compute_order"
_NO_WORKER_HAS = {"xxz-sweep-seat": 1}


@dataclass(eq=False)
class Flight:
    order: Order
    ledger: Ledger
    line: TaskLine  # that it came from
    turn: float  # lower goes first
    seat: Seat | None = None
    future: Future | None = None
    key: str = ""  # Dask's
    starts: dict[str, float] = field(default_factory=dict)  # when it began on each worker, the latest last
    fractions: dict[str, float] = field(default_factory=dict)  # as the tasks report them
    heard: float = 0.0  # when it last began or reported
    compiling: bool = False  # its worker is, or waits for another that is
    left_behind: set[str] = field(default_factory=set)  # finished tasks that still have a checkpoint
    finished: bool = False  # on its worker
    arrived: bool = False  # here, and being stored

    @property
    def tasks(self) -> tuple[Task, ...]:
        return self.order.tasks

    @property
    def worker(self) -> str | None:
        return next(reversed(self.starts), None)

    @property
    def has_ended_well(self) -> bool:
        """Dask may know it before the runner has heard."""
        return self.finished or (self.future is not None and self.future.status == "finished")

    @functools.cached_property
    def cost(self) -> Cost:
        costs = [task.cost for task in self.tasks]
        if len(costs) == 1:
            return costs[0]
        return Cost(sum(cost.seconds for cost in costs), self.order.memory)

    def node(self) -> DaskTask:
        """Our code is named, and our objects are bytes. So the scheduler needs neither, and a worker without them
        fails this one task rather than its connection. Dask queues what it takes for a "data producer"."""
        assert self.seat is not None
        order = dataclasses.replace(self.order, threads=self.seat.threads, reserved=self.seat.cores)
        entry = DaskTask(None, pkgutil.resolve_name, _ENTRY)
        return DaskTask(
            self.key, operator.call, entry, our_fingerprint(), pickle.dumps(order), _data_producer=self.seat.queued
        )


class Fleet:
    """All flights, by what the runner needs to look up.

    Futures are watched and released on the client's own thread, many at a time. From here, each would wake that thread.
    """

    def __init__(self, client: Client, on_done: Callable[[Future], None]) -> None:
        self._client = client
        self._on_done = on_done
        self._recalled: list[Future] = []
        self.flights: dict[Flight, None] = {}
        self.by_key: dict[str, Flight] = {}
        self.by_task: dict[str, Flight] = {}
        self.special: set[Flight] = set()  # parked, or with a reserved seat
        self.count: collections.Counter[TaskLine] = collections.Counter()
        self.seconds: dict[TaskLine, float] = collections.defaultdict(float)

    def add(self, flight: Flight) -> None:
        self.flights[flight] = None
        self.by_task |= {task.key: flight for task in flight.tasks}
        self.count[flight.line] += 1
        self.seconds[flight.line] += flight.cost.seconds

    def recall(self, flight: Flight) -> None:
        """Take it back from Dask, as of the next `release`. A kernel that is running notices, and stops."""
        if flight.future is not None:
            self._recalled.append(flight.future)
        self.by_key.pop(flight.key, None)
        self.special.discard(flight)
        flight.seat = None
        flight.future = None
        flight.starts = {}
        flight.fractions = {}
        flight.compiling = False

    def release(self) -> None:
        """Tell Dask of the flights that have been recalled."""
        if self._recalled:
            self._with_each(self._recalled, Future.release)
            self._recalled = []

    def _with_each(self, futures: list[Future], act: Callable[[Future], None]) -> None:
        def act_on_all() -> None:
            for future in futures:
                act(future)

        if loop := self._client.loop:  # a closed client has none
            loop.add_callback(act_on_all)

    def remove(self, flight: Flight) -> None:
        self.recall(flight)
        del self.flights[flight]
        for task in flight.tasks:
            del self.by_task[task.key]
        self.count[flight.line] -= 1
        self.seconds[flight.line] -= flight.cost.seconds
        if not self.count[flight.line]:
            del self.count[flight.line]
            del self.seconds[flight.line]

    def launch(self, seated: list[tuple[Flight, Seat]], at_once: int) -> None:
        """Submit them, `at_once` in a graph with one priority."""
        for flight, _ in seated:
            self.recall(flight)
        self.release()  # first, so that none starts in its old seat as well
        for seat, alike in itertools.groupby(seated, key=operator.itemgetter(1)):
            flights = [flight for flight, _ in alike]
            for first in range(0, len(flights), at_once):
                self._submit(flights[first : first + at_once], seat)

    def _submit(self, flights: list[Flight], seat: Seat) -> None:
        for flight in flights:
            flight.seat = seat
            more = f" and {len(flight.tasks) - 1} more" if len(flight.tasks) > 1 else ""
            # A new key each time, or Dask would revive a stopped task.
            flight.key = f"{flight.tasks[0].name}{more}-{secrets.token_hex(4)}"
            self.by_key[flight.key] = flight
            if seat.is_special:
                self.special.add(flight)
        where: dict[str, Any] = {}
        if seat == PARKED:
            where["resources"] = _NO_WORKER_HAS
        else:
            where["workers"] = list(seat.workers or ())
        nodes: dict[Any, DaskTask] = {flight.key: flight.node() for flight in flights}
        graph = HighLevelGraph.from_collections("sweep", nodes)  # Dask would hash a plain dict, orders and all
        futures = self._client.get(graph, list(nodes), sync=False, priority=-flights[0].turn, fifo_timeout=0, **where)
        for flight, future in zip(flights, futures, strict=True):
            flight.future = future
        self._with_each(futures, lambda future: future.add_done_callback(self._on_done))
