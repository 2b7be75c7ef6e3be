"""Publishes sweeps to the page /sweeps, from threads of its own. A sweep goes on without the page if that fails."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from dashboards.live.plugin import SweepsPage
from sweep.execution.cells import cell_axes, cell_statuses, unused_axes
from sweep.execution.detail import Detail, point_detail
from sweep.execution.ledger import Ledger
from sweep.execution.progress import running_flights, summarize
from sweep.execution.runner import Runner
from sweep.execution.throughput import Throughput
from sweep.jobs.keys import digest

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
_PROGRESS_SHARE = 0.01  # of one core; a large grid is published less often
_DETAILS_SHARE = 0.2
_LONGEST_PAUSE_SECONDS = 2.0
_FAREWELL_SECONDS = 1.0  # that the end of a run waits for the page
_ANSWER_SECONDS = 10


@dataclass
class _Entry:
    """What the page has been told of one sweep. Only news that has arrived counts, so lost news is sent again."""

    key: str = field(default_factory=lambda: secrets.token_hex(8))
    started: float = field(default_factory=time.monotonic)
    throughput: Throughput = field(default_factory=Throughput)
    state: str | None = None
    details: dict[int, tuple[int, int]] = field(default_factory=dict)  # how far the sweep was when each was sent


def _fingerprint(ledger: Ledger) -> str:
    """Tells a rerun from another sweep of the same name, by the text that the service also compares."""
    return digest(ledger.plan.spec.to_toml())


def _detail_or_excuse(ledger: Ledger, index: int) -> Detail:
    try:
        return point_detail(ledger, index)
    except Exception as error:
        logger.debug("could not work out a point's curves", exc_info=True)
        return {"text": f"cannot be drawn: {error}", "status": "unreadable"}


class Board:
    def __init__(self, runner: Runner, ledgers: Callable[[], list[Ledger]]) -> None:
        self._runner = runner
        self._ledgers = ledgers
        self._entries: dict[Ledger, _Entry] = {}
        self._gone: list[str] = []
        self._watched: list[tuple[str, int]] = []
        self._stop = threading.Event()
        # A point's curves can take long, and the page takes a board that is silent for a dead one.
        self._threads = [
            threading.Thread(target=self._repeat, args=[step, share], name="sweep-board", daemon=True)
            for step, share in ((self._publish_progress, _PROGRESS_SHARE), (self._publish_details, _DETAILS_SHARE))
        ]
        self.path: str | None = None  # of the page, if there is one

    def __enter__(self) -> Self:
        try:
            client = self._runner.client
            client.register_plugin(SweepsPage())
            self.path = client.sync(client.scheduler.sweep_page, callback_timeout=60)
        except Exception as error:
            logger.warning("the dashboard has no page /sweeps: %s", error)
        if self.path:
            for thread in self._threads:
                thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        deadline = time.monotonic() + _FAREWELL_SECONDS
        if self.path:
            for thread in self._threads:
                thread.join(timeout=max(deadline - time.monotonic(), 0))

    def _repeat(self, step: Callable[[], None], share: float) -> None:
        """Until the board is stopped, and then once more."""
        is_last = False
        while not is_last:
            is_last = self._stop.is_set()
            started = time.thread_time()
            try:
                step()
            except Exception:
                logger.debug("could not publish to the dashboard", exc_info=True)
            pause = min((time.thread_time() - started) / share, _LONGEST_PAUSE_SECONDS)
            self._stop.wait(max(pause, _TICK_SECONDS))

    def _send(self, sweeps: dict[str, Any], details: list[tuple[str, int, Detail]], gone: list[str]) -> None:
        client = self._runner.client
        publish = client.scheduler.sweep_publish
        self._watched = client.sync(
            publish, sweeps=sweeps, details=details, gone=gone, callback_timeout=_ANSWER_SECONDS
        )
        # The page drops the curves that nobody looks at, so those must be sent anew.
        for entry in self._entries.values():
            for index in list(entry.details):
                if (entry.key, index) not in self._watched:
                    entry.details.pop(index, None)

    def _publish_progress(self) -> None:
        ledgers = self._ledgers()
        self._gone += [entry.key for ledger, entry in self._entries.items() if ledger not in ledgers]
        self._entries = {ledger: self._entries.get(ledger) or _Entry() for ledger in ledgers}
        # A notebook's client outlives its run, so the scheduler cannot tell that from the connection alone.
        farewell: dict[str, Any] = {"has_left": self._stop.is_set()}
        sweeps = {entry.key: self._news(ledger, entry) | farewell for ledger, entry in self._entries.items()}
        self._send(sweeps, [], self._gone)
        self._gone = []
        for entry in self._entries.values():
            entry.state = sweeps[entry.key].get("state", entry.state)

    def _publish_details(self) -> None:
        for ledger, entry in self._entries.items():
            version = (len(ledger.stored), ledger.pending_jobs)
            watched = [index for key, index in self._watched if key == entry.key]
            for index in watched:
                # One at a time, so that the point just clicked does not wait for those that were left.
                if entry.details.get(index) != version and (entry.key, index) in self._watched:
                    self._send({}, [(entry.key, index, _detail_or_excuse(ledger, index))], [])
                    if (entry.key, index) in self._watched:
                        entry.details[index] = version

    def _running_jobs(self, ledger: Ledger) -> set[str]:
        """A task may go on for another sweep after this one has stopped wanting it."""
        tasks = [task for flight in running_flights(self._runner) for task in flight.tasks]
        return {job.identity for task in tasks for job in ledger.waiting_for(task)}

    def _news(self, ledger: Ledger, entry: _Entry) -> dict[str, Any]:
        if entry.state in ("done", "failed", "cancelled") and not ledger.active:
            return {}
        was_active = ledger.active
        news = summarize(ledger, self._runner)
        if was_active and not ledger.active:  # it ended meanwhile, and its last news must be of one moment
            news = summarize(ledger, self._runner)
        entry.throughput.add(time.monotonic() - entry.started, news["gates"], is_running=bool(news["running"]))
        news["throughput"] = list(entry.throughput.rates)
        news["grid"] = cell_statuses(ledger, self._running_jobs(ledger))
        if entry.state is None:
            news["client"] = self._runner.client.id
            news["fingerprint"] = _fingerprint(ledger)
            news["axes"] = list(cell_axes(ledger.plan).items())
            news["unused_axes"] = unused_axes(ledger.plan)
            news["symbols"] = ledger.plan.spec.axes.symbols
        return news
