"""Feeds sweeps to a cluster, and the cluster's results to the store.

Dask does the scheduling: it queues, places, steals and scales. The runner keeps it supplied, reserves workers for the
few tasks that need one, and decides what a failure means.
"""

import collections
import contextlib
import functools
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from distributed import Client, Future

from sweep.errors import SweepError, SweepWarning
from sweep.execution.blame import Blame
from sweep.execution.collector import Collector
from sweep.execution.flights import Fleet, Flight
from sweep.execution.ledger import Ledger
from sweep.execution.link import Link
from sweep.execution.roster import Member, Roster
from sweep.execution.seating import Seating
from sweep.execution.waiting import count_waiting
from sweep.execution.window import Window
from sweep.execution.worker.orders import Answer
from sweep.jobs.job import Task

Tend = Callable[[list[Ledger], Roster], list[str]]
"""Keeps a cluster of ours supplied with workers for these sweeps, and returns notes. It must not block."""

_RETRY_SECONDS = 1.0  # after a mishap, by when the roster knows more
_SHORT_SECONDS = 60.0  # a task that is better repeated than waited for
_CLOSING_SECONDS = 1.0
_CORES_PER_EXTRA_FLIGHT = 16  # a larger cluster gets more flights in one graph
# A message to Dask costs as much as several tasks in it. With many flights, steps and downloads wait for more to share.
_PAUSE_PER_FLIGHT = 5e-5  # seconds
_LONGEST_PAUSE = 0.25
_PAUSES_PER_DOWNLOAD = 6


class _Mishap(NamedTuple):
    retry_at: float
    flight: Flight
    reason: str


def _acquit(_: Task) -> None:
    return None


class Runner:
    """One thread calls `step` in a loop. Others may `add`, `cancel` and read."""

    def __init__(self, client: Client, tend: Tend | None = None) -> None:
        self.client = client
        self._tend = tend
        self._topic = f"sweep-{secrets.token_hex(8)}"
        self._link = Link(client)
        self.blame = Blame()
        self.roster = Roster(self._link)
        self.fleet = Fleet(client, lambda future: self._link.post(self._hear_end, future))
        self._window = Window(self.fleet, self.roster, self.blame, self._topic)
        self._collector = Collector(self._link, self._land)
        self.ledgers: list[Ledger] = []
        self._joining = threading.Lock()
        self.notes: list[str] = []  # on the cluster
        self._mishaps: collections.deque[_Mishap] = collections.deque()
        self._unseated: list[Flight] = []
        self._seated_for = -1  # the roster's version
        self._surveyed = time.monotonic()
        client.subscribe_topic(self._topic, lambda event: self._link.post(self._hear, event[1]))

    def meet_workers(self) -> None:
        """Wait until those that are there have answered, or have had their time."""
        self.roster.survey(now=True)
        while self.roster.has_strangers:
            self._link.deliver(0.1)
            self.roster.survey()

    def add(self, ledger: Ledger) -> None:
        with self._joining:
            if ledger not in self.ledgers:
                ledger.started = time.monotonic()
                ledger.seconds_waited = 0.0
                self.ledgers = [*self.ledgers, ledger]
        self._link.post(lambda: None)  # wakes the loop

    def cancel(self, ledger: Ledger) -> None:
        """Its tasks stop at the next survey, except for those that another sweep wants by then."""
        ledger.cancelled = True

    def fail_all(self, message: str) -> None:
        for ledger in self.ledgers:
            for task in ledger.missing_tasks():
                ledger.fail(task, message)
        for flight in list(self.fleet.flights):
            self.fleet.remove(flight)
        self.fleet.release()

    def close(self) -> None:
        """Stop what is running, and keep what has finished if that is quick."""
        patience = _PAUSES_PER_DOWNLOAD * self._pause  # so much more may be waiting on the workers
        for flight in [flight for flight in self.fleet.flights if not flight.has_ended_well]:
            self.fleet.remove(flight)
        self.fleet.release()
        deadline = time.monotonic() + _CLOSING_SECONDS + patience
        with contextlib.suppress(SweepError):
            while self.fleet.flights and time.monotonic() < deadline and self.client.status == "running":
                self._collector.start_downloads()
                self._link.deliver(0.05)
        self._collector.close()
        for flight in list(self.fleet.flights):
            for task in filter(flight.ledger.store.has, flight.tasks):  # stored, but we have not heard yet
                flight.ledger.record(task)
            self.fleet.remove(flight)
        self.fleet.release()
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self.client.unsubscribe_topic(self._topic)

    @property
    def _pause(self) -> float:
        return min(_PAUSE_PER_FLIGHT * len(self.fleet.flights), _LONGEST_PAUSE)

    def step(self, timeout: float = 0.25) -> None:
        time.sleep(self._pause)
        self._link.deliver(timeout)
        self._survey()
        self._retry_mishaps()
        for ledger in self.ledgers:
            ledger.repair()
            if ledger.active:
                self._unseated.extend(self._window.fill(ledger))
        self._seat()
        self.fleet.release()
        self._collector.start_downloads(patience=_PAUSES_PER_DOWNLOAD * self._pause)

    def _survey(self, now: bool = False) -> None:
        """What is too slow for every step."""
        gone = self.roster.survey(now)
        if gone is None:
            return
        count_waiting(self.ledgers, self.fleet, self.roster, since=self._surveyed)
        self._surveyed = time.monotonic()
        for member in gone:
            self._part_with(member)
        ailing = [member for member in self.roster.members.values() if member.fault or member.stalled]
        if ailing:
            self._rescue_from(ailing)
        with self._joining:
            self.ledgers = [ledger for ledger in self.ledgers if ledger.active]
        self._stop_unwanted()
        notes = list(self._worker_notes())
        if self._tend:
            notes += self._tend(self.ledgers, self.roster)
        self.notes = notes

    def _stop_unwanted(self) -> None:
        unwanted = set(self.fleet.by_task)
        for ledger in self.ledgers:
            unwanted = ledger.unwanted(unwanted)
        for flight in {self.fleet.by_task[key] for key in unwanted}:
            if not flight.finished and all(task.key in unwanted for task in flight.tasks):
                self.fleet.remove(flight)
                for task in flight.tasks:
                    self.blame.forget(task)

    def _worker_notes(self) -> Iterable[str]:
        if not self.roster.rooms:
            yield "waiting for workers"
        yield from self.roster.left_out
        busy = {flight.worker for flight in self.fleet.flights if flight.starts}
        for member in self.roster.members.values():
            if member.silent:
                yield f"{member} has stopped answering"
            elif member.status == "paused" and member.address not in busy:
                yield f"{member} is paused, because its memory is nearly full"

    def _seat(self) -> None:
        changed = self._seated_for != self.roster.version
        self._seated_for = self.roster.version
        candidates = self.fleet.flights if changed else {*self._unseated, *self.fleet.special}
        self._unseated = []
        held = {mishap.flight for mishap in self._mishaps}
        waiting = [
            each for each in candidates if each in self.fleet.flights and each not in held and self._may_move(each)
        ]
        if not waiting:
            return
        seating = Seating(
            self.roster,
            running=[flight.seat for flight in self.fleet.special if flight.seat and flight.starts],
            waiting=[flight.seat for flight in self.fleet.special if flight.seat and not flight.starts],
        )
        work = sum(ledger.seconds_left for ledger in self.ledgers)
        moves = []
        for flight in sorted(waiting, key=lambda flight: flight.turn):
            cost = flight.cost
            fair_cores = self.roster.cores * cost.seconds / max(work, cost.seconds)
            seat = seating.place(cost, fair_cores, alone=flight.order.watched)
            if seat != flight.seat:
                moves.append((flight, seat))
        self.fleet.launch(moves, at_once=1 + self.roster.cores // _CORES_PER_EXTRA_FLIGHT)

    def _may_move(self, flight: Flight) -> bool:
        return not (flight.starts or flight.finished or (flight.seat and flight.seat.cores))

    def _reseat(self, flight: Flight) -> None:
        self.fleet.recall(flight)
        self._unseated.append(flight)

    def _hear(self, news: dict[str, Any]) -> None:
        if "warning" in news:
            warnings.warn(news["warning"], SweepWarning, stacklevel=1)
        if "checkpoint" in news and any(news["task"] in ledger.plan.tasks for ledger in self.ledgers):
            self.blame.saved(news["task"], news["checkpoint"])
        flight = self.fleet.by_key.get(news["key"])
        if flight is None:
            return
        if "started" in news:
            flight.heard = time.monotonic()
            flight.starts = flight.starts | {news["worker"]: flight.heard}
            flight.fractions = {}
            flight.compiling = False
            self._window.started(flight)
        elif "compiling" in news:
            flight.compiling = news["compiling"]
            flight.heard = time.monotonic()
        elif "fraction" in news:
            for ledger in self.ledgers:
                ledger.discount(news["task"], news["head_start"])
            flight.fractions[news["task"]] = news["fraction"]
            flight.heard = time.monotonic()
        elif "left_behind" in news:
            flight.left_behind.add(news["task"])
        elif flight.seat and flight.seat.cores > flight.seat.threads and not self.blame.is_suspect(flight.tasks[0]):
            self._settle(flight, _acquit)  # its checkpoint has cleared it, so it gives the worker back

    def _hear_end(self, future: Future) -> None:
        flight = self.fleet.by_key.get(str(future.key))
        if flight is None:
            return
        if future.status in ("finished", "lost", "pending"):  # the download shows if it has been lost since
            flight.finished = True
            self.fleet.special.discard(flight)
            self._collector.add(flight)
            return
        self._survey(now=True)  # a worker's death is judged there
        if flight.future and flight.key == future.key:
            reason = repr(future.exception()) if future.status == "error" else "Dask cancelled it"
            self._land(flight, reason)

    def _land(self, flight: Flight, answer: Answer) -> None:
        if flight not in self.fleet.flights:
            return
        if isinstance(answer, str):
            self.roster.doubt(flight.worker or "")
            self.fleet.recall(flight)
            self._mishaps.append(_Mishap(time.monotonic() + _RETRY_SECONDS, flight, answer))
            return
        failures = {
            task.key: result for task, result in zip(flight.tasks, answer, strict=True) if isinstance(result, str)
        }
        for task in flight.tasks:
            if task.key not in failures:
                self.blame.finished(task)
                for ledger in self.ledgers:
                    ledger.record(task)

        def judge(task: Task) -> str | None:
            if task.key in failures:
                return self.blame.raised(task, failures[task.key])
            return None

        self._settle(flight, judge)

    def _settle(self, flight: Flight, judge: Callable[[Task], str | None]) -> None:
        """End a flight. Each of its tasks fails with the judge's message, or lines up again if it is still wanted."""
        self.fleet.remove(flight)
        for task in flight.tasks:
            message = judge(task)
            if message:
                self.blame.forget(task)
            for ledger in self.ledgers:
                if message:
                    ledger.fail(task, message)
                else:
                    ledger.enqueue(task)

    def _retry_mishaps(self) -> None:
        while self._mishaps and self._mishaps[0].retry_at < time.monotonic():
            _, flight, reason = self._mishaps.popleft()
            if flight in self.fleet.flights:
                judge = functools.partial(self.blame.did_not_run, reason=reason)
                self._settle(flight, _acquit if self.roster.has_strangers else judge)

    def _part_with(self, member: Member) -> None:
        expected, keys = self.roster.departure(member)
        known = [self.fleet.by_key.get(key) for key in keys]
        given = [flight for flight in known if flight and not flight.arrived]
        if not (expected or keys):
            self.blame.idle_worker_died()
        # The news of a start can die with the worker, so those next in line count as present too.
        given.sort(key=lambda flight: (member.address not in flight.starts, flight.turn))
        for place, flight in enumerate(given):
            was_present = place <= member.threads
            judge = self._judge_of(flight, member, expected) if was_present else _acquit
            self._settle(flight, judge)
        if not expected:  # one that retires hands its results to another
            self._abandon(member, lambda flight: flight.finished)
        for flight in list(self.fleet.special):
            if flight.seat and flight.seat.workers == {member.address}:
                self._reseat(flight)

    def _judge_of(self, flight: Flight, member: Member, expected: bool) -> Callable[[Task], str | None]:
        began = flight.starts.get(member.address)
        now = time.monotonic()
        if expected:
            had_a_fair_chance = began is not None and now - began > (now - member.joined) / 2 and len(flight.tasks) == 1
            return self.blame.outlasted_worker if had_a_fair_chance else _acquit
        has_it_all = member.threads == 1 or (flight.seat is not None and flight.seat.cores == member.threads)
        alone = began is not None and has_it_all and len(flight.tasks) == 1
        return lambda task: self.blame.worker_died(task, alone)

    def _abandon(self, member: Member, is_lost: Callable[[Flight], bool]) -> None:
        """Run again, without blame, some of what a worker has begun."""
        self._collector.give_up_on(member.address)
        for flight in list(self.fleet.flights):
            if flight.worker == member.address and not flight.arrived and is_lost(flight):
                self._settle(flight, _acquit)

    def _rescue_from(self, ailing: list[Member]) -> None:
        """Dask steals only from a worker with more tasks than threads, so it can leave one stranded."""
        for member in ailing:
            if member.fault:
                self._abandon(member, lambda _: True)
            elif member.silent:
                self._abandon(member, lambda flight: flight.finished or flight.cost.seconds < _SHORT_SECONDS)
        given = self._link.ask("processing")
        for member in ailing:
            for key in given.get(member.address, ()):
                flight = self.fleet.by_key.get(key)
                if flight and not flight.starts and not flight.finished:
                    self._reseat(flight)
