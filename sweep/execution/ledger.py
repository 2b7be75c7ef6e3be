"""One sweep's bookkeeping: which tasks are stored, which may start, and how each job stands."""

import collections
import functools
import heapq
import itertools
import time
from dataclasses import dataclass, field

import xarray as xr

from kernels.correlator import Correlator
from sweep.dataset import Finding, assemble
from sweep.execution.checkpoints import Checkpoints
from sweep.jobs import BATCH_SECONDS, BUNDLE_SECONDS, Batch, CorrelatorJob, Job, Tally, Task
from sweep.planning import Plan
from sweep.store import Store


@dataclass(eq=False)
class _Account:
    job: Job
    batches: list[Batch]
    rank: tuple[float, ...]  # lower goes first
    tally: Tally  # kept up only for a job with a target, which decides by it when to stop
    missing: set[str] = field(default_factory=set)
    released: int = 0  # batches that may start
    dependents: list["_Account"] = field(default_factory=list)
    status: str = "pending"
    message: str = ""


class Ledger:
    """Results live in the store, so a ledger's memory does not depend on their size."""

    def __init__(self, plan: Plan, store: Store, checkpoints: Checkpoints | None = None) -> None:
        self.plan, self.store, self.checkpoints = plan, store, checkpoints
        self.lookahead = 1  # batches to run past the point where a job's target was last checked
        self.cancelled, self.note = False, ""
        self.started = time.monotonic()
        self.computed, self.seconds_computed, self.gates_computed = 0, 0.0, 0.0
        self.stored = {key for key, task in plan.tasks.items() if store.load(task) is not None}
        self.reused = len(self.stored)
        self._queue: list[tuple[tuple[float, ...], int, Task]] = []
        self._queued: set[str] = set()
        self._order = itertools.count()
        self.correlator = functools.lru_cache(maxsize=8)(self._load_correlator)
        self._wanted_by: dict[str, list[_Account]] = collections.defaultdict(list)
        self._accounts: dict[Job, _Account] = {}
        for job in plan.jobs:
            self._accounts[job] = self._open_account(job)
        self.seconds_left = sum(plan.tasks[key].cost.seconds for key in self._wanted_by)
        self.seconds_in_all = sum(task.cost.seconds for task in plan.tasks.values())
        self.failures: list[tuple[Job, str]] = []
        self.pending_jobs = len(self._accounts)
        for account in self._accounts.values():
            self._review(account)

    def _open_account(self, job: Job) -> _Account:
        batches = self.plan.batches[job]
        tasks = [task for batch in batches for task in batch]
        longest, index = max((task.cost.seconds for task in tasks), default=0), len(self._accounts)
        account = _Account(job, batches, (-longest, index), Tally(job))
        if source := job.correlator_job():
            self._accounts[source].dependents.append(account)
            if longest < BUNDLE_SECONDS:  # line up by correlator, so that they can be bundled
                account.rank = (0, self._accounts[source].rank[1], index)
        for task in tasks:
            if task.key not in self.stored:
                account.missing.add(task.key)
                self._wanted_by[task.key].append(account)
        return account

    @property
    def active(self) -> bool:
        return self.pending_jobs > 0 and not self.cancelled

    def missing_tasks(self) -> list[Task]:
        return [self.plan.tasks[key] for key in list(self._wanted_by)]

    @property
    def tasks_left(self) -> int:
        return len(self._wanted_by)

    def wants(self, task: Task) -> bool:
        return not self.cancelled and task.key in self._wanted_by

    def status(self, job: Job) -> tuple[str, str]:
        account = self._accounts[job]
        return account.status, account.message

    def _is_ready(self, account: _Account) -> bool:
        source = account.job.correlator_job()
        return source is None or self._accounts[source].status == "done"

    def _review(self, account: _Account) -> None:
        """Close a job that is complete, or release the batches that it may now start."""
        if account.status != "pending" or not self._is_ready(account):
            return
        allowed = len(account.batches)
        if account.job.target_error is not None:
            ahead = itertools.islice(account.batches, account.tally.batches, None)
            complete = itertools.takewhile(lambda batch: all(task.key in self.stored for task in batch), ahead)
            account.tally = self.store.tally(account.job, complete, account.tally)
            allowed = min(allowed, account.tally.batches + self.lookahead)
        if not account.missing or account.tally.converged:
            self._close(account, "done")
            return
        for batch in account.batches[account.released : allowed]:
            for task in batch:
                self.enqueue(task)
        account.released = max(account.released, allowed)

    def _close(self, account: _Account, status: str, message: str = "") -> None:
        if account.status != "pending":
            return
        account.status, account.message, account.tally = status, message, Tally(account.job)
        self.pending_jobs -= 1
        if status == "failed":
            self.failures.append((account.job, message))
        for key in account.missing:
            self._wanted_by[key].remove(account)
            if not self._wanted_by[key]:
                del self._wanted_by[key]
                self.seconds_left -= self.plan.tasks[key].cost.seconds
        for dependent in account.dependents:
            if status == "done":
                self._review(dependent)
            else:
                self._close(dependent, status, f"its correlator failed: {message}")

    def enqueue(self, task: Task) -> None:
        """Long tasks go longest first. Short ones go job by job, so that points finish one after another, and
        predictions ahead of the sampled solvers, so that there is something to look at."""
        if not self.wants(task) or task.key in self._queued:
            return
        account, seconds = self._wanted_by[task.key][0], task.cost.seconds
        if self._is_ready(account):
            quick_to_show = account.dependents or account.job.correlator_job()
            longest = -max(seconds, BATCH_SECONDS if quick_to_show else min(-account.rank[0], BATCH_SECONDS))
            self._queued.add(task.key)
            heapq.heappush(self._queue, ((longest, *account.rank, -seconds), next(self._order), task))

    def dequeue(self) -> Task | None:
        while self._queue:
            task = heapq.heappop(self._queue)[-1]
            self._queued.remove(task.key)
            if self.wants(task):
                return task
        return None

    def record(self, task: Task, computed: bool = True) -> None:
        """Note that the store now has this task."""
        if not self.wants(task):
            return
        self.stored.add(task.key)
        self.seconds_left -= task.cost.seconds
        if computed:
            self.computed += 1
            self.seconds_computed += task.cost.seconds
            self.gates_computed += task.cost.gates
        else:
            self.reused += 1
        accounts = self._wanted_by.pop(task.key)
        for account in accounts:
            account.missing.remove(task.key)
        for account in accounts:
            self._review(account)

    def fail(self, task: Task, message: str) -> None:
        for account in list(self._wanted_by.get(task.key, ())):
            self._close(account, "failed", message)

    def _load_correlator(self, job: CorrelatorJob) -> Correlator:
        tally = self.store.tally(job, self.plan.batches[job])
        if not tally.finished:
            raise LookupError(_VANISHED)
        return job.correlator(tally.total)

    def finding(self, job: Job, preview: bool = False) -> Finding:
        """With `preview`, a pending job's outcome from the batches that it has so far."""
        status, message = self.status(job)
        if status == "failed" or (status == "pending" and not preview):
            return message or None
        tally = self.store.tally(job, self.plan.batches[job], skip_gaps=status == "pending")
        if tally.finished or (status == "pending" and tally.batches):
            return job.finish(tally.total)
        return _VANISHED if status == "done" else None

    def dataset(self) -> xr.Dataset:
        return assemble(self.plan, self.finding)


_VANISHED = "a finished task has gone from the store; run the sweep again to recompute it"
