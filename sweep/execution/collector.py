"""Brings results from the workers into the store, for as long as that takes, while the runner goes on."""

import asyncio
import collections
import functools
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from sweep.execution.checkpoints import Checkpoints
from sweep.execution.flights import Flight
from sweep.execution.link import Link
from sweep.execution.worker.orders import Answer
from sweep.jobs.job import Task
from sweep.results.store import Store

_MOST_DOWNLOADS = 32  # each from another worker
_MOST_AT_ONCE = 16  # flights in one download
_WRITERS = 4  # threads
_MOST_UNSTORED_BYTES = 2**28  # behind a slow store, further results wait on their workers
_REMOVAL_SECONDS = 30  # to wait for a worker to delete checkpoints


class Collector:
    """One download from each worker at a time, so that a slow or lost one holds up nobody else."""

    def __init__(self, link: Link, deliver: Callable[[Flight, Answer], None]) -> None:
        """`deliver` gets each flight once its results are stored, and its checkpoints are gone."""
        self._link = link
        self._deliver = deliver
        self._ready: dict[str | None, list[Flight]] = collections.defaultdict(list)
        self._ready_since: dict[str | None, float] = {}
        self._downloads: dict[str | None, Future[Any]] = {}
        self._writers = ThreadPoolExecutor(_WRITERS, "sweep-store")
        self._unstored_bytes = 0

    def add(self, flight: Flight) -> None:
        self._ready[flight.worker].append(flight)
        self._ready_since.setdefault(flight.worker, time.monotonic())

    def give_up_on(self, worker: str) -> None:
        """Its flights must have been recalled."""
        if download := self._downloads.pop(worker, None):
            download.cancel()

    def _is_due(self, worker: str | None, patience: float) -> bool:
        is_full = len(self._ready[worker]) >= _MOST_AT_ONCE
        has_waited = time.monotonic() - self._ready_since[worker] >= patience
        return worker not in self._downloads and (is_full or has_waited)

    def start_downloads(self, patience: float = 0.0) -> None:
        """A result waits up to `patience` seconds for others from its worker."""
        for worker in [worker for worker in self._ready if self._is_due(worker, patience)]:
            if len(self._downloads) >= _MOST_DOWNLOADS or self._unstored_bytes > _MOST_UNSTORED_BYTES:
                return
            flights = [flight for flight in self._ready.pop(worker) if flight.future]
            if len(flights) > _MOST_AT_ONCE:
                self._ready[worker] = flights[_MOST_AT_ONCE:]
            else:
                del self._ready_since[worker]
            by_key = {flight.key: flight for flight in flights[:_MOST_AT_ONCE]}
            if by_key:
                arrive = functools.partial(self._arrive, worker, by_key)
                self._downloads[worker] = self._link.start(self._gather(list(by_key)), arrive)

    async def _gather(self, keys: list[str]) -> Any:
        # The client's own `gather` would join this with other workers' downloads, and retry for ever.
        scheduler: Any = self._link.client.scheduler
        return await scheduler.gather(keys=keys)

    def _arrive(self, worker: str | None, flights: dict[str, Flight], reply: Any) -> None:
        self._downloads.pop(worker, None)
        if isinstance(reply, dict):
            answers = reply.get("data", {})
            missing = reply.get("keys", ())
        else:  # the download itself failed
            answers = {}
            missing = list(flights)
        arrivals = {}
        for key, flight in flights.items():
            if not flight.future:
                continue
            if key in answers:
                flight.arrived = True
                arrivals[flight] = answers[key]
            elif key in missing:
                self._deliver(flight, f"its result could not be fetched from {worker}")
            else:  # another one spoilt the download
                self.add(flight)
        if arrivals:
            size = sum(map(_bytes_in, arrivals.values()))
            self._unstored_bytes += size
            writing = self._writers.submit(_store, arrivals)
            self._link.when_done(writing, functools.partial(self._stored, arrivals, size))

    def _stored(self, arrivals: dict[Flight, Answer], size: int, error: Exception | None) -> None:
        self._unstored_bytes -= size
        if error:
            raise error
        for flight, answer in arrivals.items():
            self._hand_over(flight, answer)

    def _hand_over(self, flight: Flight, answer: Answer) -> None:
        if flight.left_behind and not isinstance(answer, str):
            self._link.start(self._clear_up(flight), lambda _: self._deliver(flight, answer))
        else:
            self._deliver(flight, answer)

    async def _clear_up(self, flight: Flight) -> None:
        """Only its worker is sure to see the folder. If that has gone, the next run or pruning removes the files."""
        if worker := flight.worker:
            removal = self._link.client.run(_remove, flight.order.checkpoints, flight.left_behind, workers=[worker])
            await asyncio.wait_for(removal, _REMOVAL_SECONDS)

    def close(self) -> None:
        for download in self._downloads.values():
            download.cancel()
        self._writers.shutdown()


async def _remove(checkpoints: Checkpoints, keys: set[str]) -> None:
    for key in keys:
        await asyncio.to_thread(checkpoints.remove, key)  # a large file takes seconds


def _bytes_in(answer: Answer) -> int:
    return sum(len(result) for result in answer if isinstance(result, bytes))


def _store(arrivals: dict[Flight, Answer]) -> None:
    by_store: dict[Store, list[tuple[Task, bytes]]] = collections.defaultdict(list)
    for flight, answer in arrivals.items():
        if isinstance(answer, str):  # why none of its tasks ran
            continue
        for task, result in zip(flight.tasks, answer, strict=True):
            if isinstance(result, bytes):
                by_store[flight.ledger.store].append((task, result))
    for store, entries in by_store.items():
        store.save_entries(entries)
