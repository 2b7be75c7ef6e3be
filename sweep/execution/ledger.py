"""One sweep's bookkeeping: which tasks are stored, which may start, and how each job stands."""

import collections
import dataclasses
import functools
import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import xarray as xr

from kernels.closed.correlator import Correlator
from sweep.execution.checkpoints import Checkpoints
from sweep.jobs.batches import BATCH_SECONDS, Tally
from sweep.jobs.job import Batch, Job, Task
from sweep.jobs.outcome import Arrays
from sweep.planning.bundles import Rank, TaskLine
from sweep.planning.plan import Plan
from sweep.planning.size import result_bytes
from sweep.results.blocks import is_large
from sweep.results.dataset import Finding, assemble
from sweep.results.store import Store
from sweep.support.paths import shown

_MOST_REPAIRS = 3
_CRITICAL_SHARE = 1 / 4  # of a core's work in the whole sweep: a longer task goes ahead


@dataclass(eq=False)
class _Account:
    job: Job
    batches: list[Batch]
    rank: Rank
    tally: Tally  # what has been read so far, to check a target or to feed dependent jobs
    missing: set[str] = field(default_factory=set)
    released: int = 0  # batches that may start
    dependents: list["_Account"] = field(default_factory=list)
    status: str = "pending"
    message: str = ""
    repairs: int = 0


class Ledger:
    """Results live in the store. An entry is checked when it is read, and computed again if it has gone bad.

    One thread changes a ledger. Any thread may ask for its findings.
    """

    def __init__(self, plan: Plan, store: Store, checkpoints: Checkpoints | None = None, verify: bool = False) -> None:
        """With `verify`, entries are also checked now, for a caller that will not read them soon."""
        self.plan = plan
        self.store = store
        self.checkpoints = checkpoints
        self.cores = 1
        self.cancelled = False
        self.started = time.monotonic()
        self.seconds_waited = 0.0  # since then, for workers or for the compiler
        self.computed = 0
        self.seconds_computed = 0.0
        self.gates_computed = 0.0
        is_stored = store.load if verify else store.has
        self.stored = {key for key, task in plan.tasks.items() if is_stored(task)}
        self._remove_spent_checkpoints()
        # A point that has its correlator is nearly done, so it does not queue behind the other correlators.
        self.finishing = TaskLine(self._may_start)
        self.starting = TaskLine(self._may_start)
        self.correlator = functools.lru_cache(maxsize=8)(self._load_correlator)
        self.seconds_left = 0.0
        self.seconds_in_all = sum(task.cost.expected_seconds for task in plan.tasks.values())
        self.failures: list[tuple[Job, str]] = []
        self.pending_jobs = len(plan.jobs)
        self._damaged: collections.deque[tuple[_Account, set[str]]] = collections.deque()
        self._wanted_by: dict[str, list[_Account]] = {}
        self._discounted: set[str] = set()
        self._is_large = is_large(result_bytes(plan.spec))
        self._accounts: dict[Job, _Account] = {}
        for job in plan.jobs:
            self._accounts[job] = self._open_account(job)
        for account in self._accounts.values():
            self._review(account)

    def _remove_spent_checkpoints(self) -> None:
        """A run that is killed just after it has stored a result leaves that task's checkpoint behind."""
        if self.checkpoints is None:
            return
        for key in self.checkpoints.keys() & self.stored:
            if self.store.load(self.plan.tasks[key]):
                self.checkpoints.remove(key)
            else:
                self.stored.remove(key)

    def _open_account(self, job: Job) -> _Account:
        batches = self.plan.batches[job]
        seconds = sum(task.cost.seconds for batch in batches for task in batch)
        index = len(self._accounts)
        account = _Account(job, batches, (seconds, index), Tally(job))
        if source := job.source:
            self._accounts[source].dependents.append(account)
            account.rank = (*self._accounts[source].rank, *account.rank)  # by correlator, so that they can be bundled
        self._want_missing(account)
        return account

    def _want_missing(self, account: _Account) -> None:
        for task in itertools.chain.from_iterable(account.batches):
            if task.key not in self.stored and task.key not in account.missing:
                account.missing.add(task.key)
                if task.key not in self._wanted_by:
                    self.seconds_left += task.cost.expected_seconds
                self._wanted_by.setdefault(task.key, []).append(account)

    @property
    def reused(self) -> int:
        return max(len(self.stored) - self.computed, 0)

    @property
    def active(self) -> bool:
        return (self.pending_jobs > 0 or bool(self._damaged)) and not self.cancelled

    def missing_tasks(self) -> list[Task]:
        return [self.plan.tasks[key] for key in list(self._wanted_by)]

    @property
    def tasks_left(self) -> int:
        return len(self._wanted_by)

    def wants(self, task: Task) -> bool:
        return not self.cancelled and task.key in self._wanted_by

    def unwanted(self, keys: set[str]) -> set[str]:
        return keys if self.cancelled else keys.difference(self._wanted_by)

    def waiting_for(self, task: Task) -> list[Job]:
        """The jobs that want it. Its own may not be among them."""
        return [] if self.cancelled else [account.job for account in self._wanted_by.get(task.key, ())]

    def status(self, job: Job) -> tuple[str, str]:
        account = self._accounts[job]
        return account.status, account.message

    @functools.cached_property
    def _shown(self) -> list[_Account | None]:
        return [self._accounts[job] if job else None for job, _, _ in self.plan.shown]

    def point_statuses(self) -> list[str]:
        return [account.status if account else "skipped" for account in self._shown]

    def _is_ready(self, account: _Account) -> bool:
        source = account.job.source
        return source is None or self._accounts[source].status == "done"

    def _may_start(self, task: Task) -> bool:
        return self.wants(task) and self._is_ready(self._wanted_by[task.key][0])

    def _review(self, account: _Account) -> None:
        """Close a job that is complete, or release the batches that it may now start."""
        if account.status != "pending" or not self._is_ready(account):
            return
        allowed = len(account.batches)
        if account.job.may_stop_early:
            account.tally = self._add_up(account)
            ahead = 1 if account.job.method.sampling.in_turn else self.cores + 1  # of where the target was last checked
            allowed = min(allowed, account.tally.batches + ahead)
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
        account.status = status
        account.message = message
        self._spare_memory(account)
        self.pending_jobs -= 1
        if status == "failed":
            self.failures.append((account.job, message))
        for key in account.missing:
            self._wanted_by[key].remove(account)
            if not self._wanted_by[key]:
                del self._wanted_by[key]
                self.seconds_left -= self.plan.tasks[key].cost.expected_seconds
        account.missing = set()
        for dependent in account.dependents:
            if status == "done":
                self._review(dependent)
            else:
                self._close(dependent, status, f"its correlator failed: {message}")

    def _spare_memory(self, account: _Account) -> None:
        """All jobs' tallies together are as large as the result. The store can give each again."""
        if self._is_large:
            account.tally = Tally(account.job)

    def _rank(self, task: Task) -> Rank:
        """Job by job and the quickest first, so that an interrupted sweep has whole points to show. Only a task
        so long that the end of the sweep would wait for it goes ahead."""
        seconds = task.cost.seconds
        is_critical = seconds > max(self.seconds_in_all / self.cores * _CRITICAL_SHARE, BATCH_SECONDS)
        urgency = -seconds if is_critical else 0.0
        account = self._wanted_by[task.key][0]
        return urgency, *account.rank, task.samples.start, -seconds

    def enqueue(self, task: Task) -> None:
        if self._may_start(task):
            line = self.finishing if task.job.source else self.starting
            line.push(task, self._rank(task))

    def expect(self, cores: int) -> None:
        before = self.cores
        self.cores = max(cores, 1)
        if self.cores.bit_length() != before.bit_length():  # they have passed a power of two
            for line in (self.finishing, self.starting):
                line.rerank(self._rank)

    def discount(self, key: str, head_start: float) -> None:
        """A task has resumed with this fraction done. Only the first time is that the work of an earlier run."""
        if key in self._wanted_by and key not in self._discounted:
            self._discounted.add(key)
            self.seconds_computed -= head_start * self.plan.tasks[key].cost.seconds
            self.gates_computed -= head_start * self.plan.tasks[key].cost.gates

    def record(self, task: Task, computed: bool = True) -> None:
        """Note that the store now has this task."""
        if not self.wants(task):
            return
        self.stored.add(task.key)
        self.seconds_left -= task.cost.expected_seconds
        if computed:
            self.computed += 1
            self.seconds_computed += task.cost.seconds
            self.gates_computed += task.cost.gates
        accounts = self._wanted_by.pop(task.key)
        for account in accounts:
            account.missing.remove(task.key)
        for account in accounts:
            self._review(account)

    def fail(self, task: Task, message: str) -> None:
        for account in list(self._wanted_by.get(task.key, ())):
            self._close(account, "failed", message)

    def repair(self) -> None:
        """Reopen the jobs in which reading found a damaged or deleted entry."""
        while self._damaged:
            account, bad = self._damaged.popleft()
            unchecked = [task for batch in account.batches for task in batch if task.key not in bad]
            bad |= {task.key for task in unchecked if task.key in self.stored and not self.store.load(task)}
            if account.status == "failed" or bad <= account.missing:
                continue
            self.stored -= bad
            if account.status == "done":
                self.pending_jobs += 1
            account.status = "pending"
            account.repairs += 1
            for each in (account, *account.dependents):
                each.released = 0
            self._want_missing(account)
            if account.repairs > _MOST_REPAIRS:
                folder = shown(self.store.folder)
                self._close(account, "failed", f"its entries in {folder} keep getting damaged or deleted")
            self._review(account)

    def _add_up(self, account: _Account, skip_gaps: bool = False) -> Tally:
        """The stored batches in order, up to the first missing one. With `skip_gaps`, all that there are."""
        tally = account.tally

        def stored() -> Iterator[tuple[range, list[Arrays]]]:
            for batch in itertools.islice(account.batches, tally.batches, None):
                if all(task.key in self.stored for task in batch):
                    loaded = {task.key: self.store.load(task) for task in batch}
                    results = {key: result for key, result in loaded.items() if result}
                    if len(results) == len(loaded):
                        yield batch[0].samples, [results[task.key] for task in batch]  # two parts may be one task
                        continue
                    self._damaged.append((account, loaded.keys() - results.keys()))
                elif account.status == "done":  # another job has found that an entry of both is bad
                    self._damaged.append((account, {task.key for task in batch} - self.stored))
                if not skip_gaps:
                    return

        return tally.add(stored())

    def _load_correlator(self, job: Job) -> Correlator:
        account = self._accounts[job]
        account.tally = self._add_up(account)
        if not account.tally.finished:
            raise LookupError("it is being computed again")
        correlator = job.correlator(account.tally.total)
        self._spare_memory(account)
        return correlator

    def finding(self, job: Job, partial: bool = False) -> Finding:
        """With `partial`, a pending job's outcome from the batches that it has so far."""
        account = self._accounts[job]
        if account.status == "failed" or (account.status == "pending" and not partial):
            return account.message or None
        # A prediction's first batch carries the correlator's noise, and a larger χ is judged by those before it.
        needs_all = job.source is not None or job.method.sampling.in_turn
        tally = self._add_up(account, skip_gaps=account.status == "pending" and not needs_all)
        if account.status == "done":
            return job.finish(tally.total) if tally.finished else None
        if not tally.batches:
            return None
        return dataclasses.replace(job.finish(tally.total), notes=(), is_partial=True)

    def dataset(self, partial: bool = False) -> xr.Dataset:
        return assemble(self.plan, functools.partial(self.finding, partial=partial))

    def free_memory(self) -> None:
        """For a sweep that has ended, in a process that lives on."""
        self.correlator.cache_clear()
        for account in self._accounts.values():
            account.tally = Tally(account.job)
