"""Feeds sweeps to a cluster, and the cluster's results to the store.

A task is submitted only when a chosen worker has the cores and the memory for it. So nothing waits inside Dask,
a worker's death costs only what it was running, and the order and fairness are decided here.
"""

import collections
import contextlib
import queue
import secrets
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future

from sweep.errors import SweepWarning
from sweep.execution.ledger import Ledger
from sweep.execution.placement import Room, too_large, usable_memory
from sweep.execution.roster import Roster
from sweep.execution.worker import compute_bundle
from sweep.jobs.job import Task
from sweep.planning.bundles import BUNDLE_SECONDS

ATTEMPTS = 3
_SEARCH_DEPTH = 64  # tasks to look past when the first in line does not fit


@dataclass(eq=False)
class Flight:
    """A bundle of tasks on a worker."""

    tasks: list[Task]
    ledger: Ledger
    room: Room
    threads: int
    future: Future
    fractions: dict[str, float] = field(default_factory=dict)  # as the tasks report them

    @property
    def memory(self) -> int:
        return max(task.cost.memory for task in self.tasks)


class Runner:
    """One thread calls `step` in a loop. Others may `add` and `cancel`."""

    def __init__(self, client: Client, tend: Callable[[list[Ledger]], None] | None = None) -> None:
        """`tend` is called at each step with the active sweeps, to keep a batch queue stocked."""
        self.client, self.roster, self._tend = client, Roster(client), tend
        self.ledgers: list[Ledger] = []
        self.flights: list[Flight] = []
        self._flying: dict[str, Flight] = {}
        self._strikes: collections.Counter[str] = collections.Counter()
        self._lock = threading.RLock()
        self._news: queue.SimpleQueue[Future | dict[str, Any] | None] = queue.SimpleQueue()
        self._topic = f"sweep-{secrets.token_hex(8)}"
        client.subscribe_topic(self._topic, lambda event: self._news.put(event[1]))

    def add(self, ledger: Ledger) -> None:
        with self._lock:
            if ledger not in self.ledgers:
                ledger.started = time.monotonic()
                self.ledgers.append(ledger)
        self._news.put(None)

    def cancel(self, ledger: Ledger) -> None:
        ledger.cancelled = True
        self._news.put(None)

    def close(self) -> None:
        """Keep what has finished, and stop the rest."""
        with self._lock:
            try:
                for flight in [flight for flight in self.flights if flight.future.status == "finished"]:
                    self._land(flight)
            finally:
                for flight in list(self.flights):
                    self._ground(flight)
                with contextlib.suppress(Exception):  # the scheduler may be gone
                    self.client.unsubscribe_topic(self._topic)

    def step(self, timeout: float = 0.25) -> None:
        with self._lock:
            self.roster.survey()
            for ledger in self.ledgers:
                ledger.repair()
            self.ledgers = [ledger for ledger in self.ledgers if ledger.active]
            self._recall()
            self._launch_all()
        if self._tend is not None:
            self._tend(list(self.ledgers))
        with contextlib.suppress(queue.Empty):
            news = self._news.get(timeout=timeout)
            with self._lock:
                while True:
                    self._hear(news)
                    news = self._news.get_nowait()

    def _hear(self, news: Future | dict[str, Any] | None) -> None:
        if isinstance(news, Future):
            for arrived in [flight for flight in self.flights if flight.future.key == news.key]:
                self._land(arrived)
        elif news and (flight := self._flying.get(news["key"])):
            if "fraction" in news:
                flight.fractions[news["key"]] = news["fraction"]
            if "checkpoint" in news:  # it is getting somewhere, however often its workers die
                del self._strikes[news["key"]]
            if "warning" in news:
                warnings.warn(news["warning"], SweepWarning, stacklevel=1)

    def _recall(self) -> None:
        """Take back the flights whose worker has gone, or that no sweep wants any more."""
        for flight in list(self.flights):
            if self.roster.rooms.get(flight.room.address) is not flight.room:
                died = not self.roster.retired(flight.room.address)
                self._ground(flight)
                for task in flight.tasks:
                    self._retry(task, f"its worker died {ATTEMPTS} times, perhaps out of memory" if died else None)
            elif not any(ledger.wants(task) for ledger in self.ledgers for task in flight.tasks):
                self._ground(flight)

    def _ground(self, flight: Flight) -> None:
        self.flights.remove(flight)
        for task in flight.tasks:
            del self._flying[task.key]
        flight.room.busy_threads -= flight.threads
        flight.room.busy_memory -= flight.memory
        flight.future.release()  # a kernel that is still running notices, and stops

    def _land(self, flight: Flight) -> None:
        try:
            results = flight.future.result(timeout=2)
        except TimeoutError:
            self._news.put(flight.future)  # its worker may have just died, which the next survey shows
            self.roster.survey(now=True)
            self._recall()
            return
        except Exception as error:
            self.roster.survey(now=True)
            results = [f"{type(error).__name__}: {error}"] * len(flight.tasks)
        for task, result in zip(flight.tasks, results, strict=True):
            if isinstance(result, dict):
                flight.ledger.store.save(task, result)
                del self._strikes[task.key]
                for ledger in self.ledgers:
                    ledger.record(task)
        self._ground(flight)
        for task, result in zip(flight.tasks, results, strict=True):
            if not isinstance(result, dict):
                self._retry(task, result)

    def _retry(self, task: Task, failure: str | None) -> None:
        self._strikes[task.key] += failure is not None
        if failure is not None and self._strikes[task.key] >= ATTEMPTS:
            del self._strikes[task.key]
            for ledger in self.ledgers:
                ledger.fail(task, failure)
        for ledger in self.ledgers:
            ledger.enqueue(task)

    def _launch_all(self) -> None:
        """The sweep with the fewest cores goes next, so a small sweep is never stuck behind a large one."""

        def share(ledger: Ledger) -> tuple[int, float]:
            return sum(flight.threads for flight in self.flights if flight.ledger is ledger), ledger.seconds_computed

        rooms = [room for room in self.roster.rooms.values() if room.busy_threads < room.threads]
        contenders = list(self.ledgers)
        for ledger in contenders:
            ledger.lookahead = self.roster.cores + 1
            ledger.note = "" if self.roster.rooms else "waiting for workers"
        while rooms and contenders:
            ledger = min(contenders, key=share)
            if not self._launch_one(ledger, rooms):
                contenders.remove(ledger)
            rooms = [room for room in rooms if room.busy_threads < room.threads]

    def _next_task(self, ledger: Ledger) -> Task | None:
        while task := ledger.line.peek():
            if task.key in self._flying:
                ledger.line.pop()  # every sweep that wants it hears how it ends
            elif ledger.store.path(task).exists() and ledger.store.load(task) is not None:
                ledger.record(task, computed=False)  # another run on the same store did it
            elif task.cost.memory > usable_memory(self.roster.largest_limit):
                ledger.fail(task, too_large(task, self.roster.largest_limit))
            else:
                return task
        return None

    def _launch_one(self, ledger: Ledger, rooms: list[Room]) -> bool:
        passed_over: list[Task] = []
        try:
            while rooms and len(passed_over) < _SEARCH_DEPTH and (task := self._next_task(ledger)):
                cost, work = task.cost, sum(other.seconds_left for other in self.ledgers)
                fair_cores = self.roster.cores * cost.seconds / max(work, cost.seconds)
                able = [(room, room.threads_for(cost, fair_cores)) for room in rooms if cost.memory <= room.memory]
                if free := [(room, threads) for room, threads in able if room.fits(cost, threads)]:
                    self._submit(ledger, task, *min(free, key=lambda choice: (choice[0].busy_threads, choice[0].limit)))
                    return True
                passed_over.append(ledger.line.pop())
                if able and able[0][1] > 1:
                    rooms.remove(able[0][0])  # let that worker drain, or small tasks would hold its cores for ever
                elif all(cost.memory > room.memory for room in self.roster.rooms.values()):
                    ledger.note = f"waiting for a worker large enough for {task.group}"
            return False
        finally:
            for task in passed_over:
                ledger.enqueue(task)

    def _submit(self, ledger: Ledger, first: Task, room: Room, threads: int) -> None:
        try:
            correlator = ledger.correlator(source) if (source := first.job.correlator_job()) else None
        except LookupError:
            ledger.repair()
            return
        tasks = ledger.line.take_bundle(
            min(BUNDLE_SECONDS, ledger.seconds_left / self.roster.cores / 2),
            lambda task: not self._strikes[task.key] and task.key not in self._flying and room.fits(task.cost, 1),
        )
        more = f" and {len(tasks) - 1} more" if len(tasks) > 1 else ""
        key = f"{first.name}{more}-{secrets.token_hex(4)}"  # a new key each time, or Dask would revive a stopped task
        arguments = tuple(tasks), correlator, threads, ledger.checkpoints, self._topic
        future = self.client.submit(compute_bundle, *arguments, key=key, workers=[room.address])
        future.add_done_callback(self._news.put)
        flight = Flight(tasks, ledger, room, threads, future)
        self.flights.append(flight)
        self._flying.update({task.key: flight for task in tasks})
        room.busy_threads += threads
        room.busy_memory += flight.memory
