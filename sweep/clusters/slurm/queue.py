"""Keeps a recipe's jobs in the queue while there is work."""

import collections
import contextlib
import importlib
import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from distributed import Client

from sweep.clusters.access import Access
from sweep.clusters.local import local_cluster
from sweep.clusters.slurm.commands import Queued, SlurmError
from sweep.clusters.slurm.jobs import BatchJob, BatchJobs
from sweep.clusters.slurm.recipe import Recipe
from sweep.clusters.slurm.script import job_script, refuse_unfit_directives
from sweep.errors import ClusterError
from sweep.execution.ledger import Ledger
from sweep.execution.roster import Roster
from sweep.execution.runner import Tend
from sweep.support.console import Display
from sweep.support.signals import uninterrupted

_SETBACKS = 3  # in a row, before giving up
# Seconds between looks at the queue, which grow while nothing changes.
_QUICKEST = 1.0
_SLOWEST = 30.0
_SLOWING = 1.5  # from one look to the next
_IDLE_SECONDS = 60.0
_RESPITE_SECONDS = 300.0  # between further tries, while other jobs keep the sweep going
_LISTING_SECONDS = 300.0  # for a new job to show in squeue, whose answers some sites cache
_LOG_LINES = 8


@dataclass
class _Wishes:
    """What the runner's thread tells the queue's."""

    memory: int = 0  # for each job; 0 for no jobs
    present: frozenset[str] = frozenset()  # workers
    useful: set[str] = field(default_factory=set)  # workers that have been usable
    faults: dict[str, str] = field(default_factory=dict)  # of those that are left out


class Queue:
    """SLURM can be slow to answer, so a thread of its own does all the asking."""

    def __init__(self, recipe: Recipe, script: Callable[[str, int], str]) -> None:
        self._recipe = recipe
        self._jobs = BatchJobs(script)
        self._wishes = _Wishes()
        self._sized_for: set[Ledger] = set()
        self._busy = time.monotonic()  # when last
        self._setbacks: list[str] = []
        self._proven: set[str] = set()  # jobs that have already cleared the setbacks
        self._submitted = -math.inf  # when last
        self._trouble = ""  # that should pass
        self._changed = threading.Event()
        self._closing = False
        threading.Thread(target=self._tend_until_closed, name="sweep-slurm", daemon=True).start()

    def __call__(self, ledgers: list[Ledger], roster: Roster) -> list[str]:
        self._wish_for(ledgers, roster)
        setbacks = list(self._setbacks)
        jobs = self._jobs.wanted
        if len(setbacks) >= _SETBACKS and ledgers and not (jobs or roster.rooms):
            raise ClusterError(f"gave up on SLURM after {len(setbacks)} tries: {setbacks[-1]}")
        notes = setbacks[-1:]
        if self._trouble:
            notes.append(f"SLURM does not answer, so we keep trying: {self._trouble}")
        if not roster.rooms:
            states = collections.Counter(_state(job.seen) for job in jobs if job.was_accepted)
            notes += [f"SLURM jobs {state}: {count}" for state, count in states.items()]
        return notes

    def _wish_for(self, ledgers: list[Ledger], roster: Roster) -> None:
        wishes = self._wishes
        members = roster.members.values()
        before = wishes.memory, wishes.present
        wishes.present = frozenset(member.name for member in members if not member.fault)
        wishes.useful |= {member.name for member in members if member.room}
        wishes.faults |= {member.name: member.fault for member in members if member.fault}
        if not self._sized_for.issuperset(ledgers):
            tasks = (task for ledger in ledgers for task in ledger.missing_tasks())
            wishes.memory = max(wishes.memory, self._recipe.memory_for(tasks))
            self._setbacks = []
            self._changed.set()
        self._sized_for = set(ledgers)
        if ledgers:
            self._busy = time.monotonic()
        if time.monotonic() - self._busy > _IDLE_SECONDS:
            wishes.memory = 0
        if before != (wishes.memory, wishes.present):
            self._changed.set()

    def _tend_until_closed(self) -> None:
        pause = _QUICKEST
        while not self._closing:
            before = [(job.name, job.seen) for job in self._jobs.wanted]
            try:
                self._tend()
                self._trouble = ""
            except SlurmError as error:
                self._trouble = str(error)
            except Exception as error:  # this thread must not end in silence
                self._setbacks.append(f"cannot submit a job: {error!r}")
            quiet = before == [(job.name, job.seen) for job in self._jobs.wanted]
            pause = min(_SLOWING * pause, _SLOWEST) if quiet else _QUICKEST
            if self._changed.wait(pause) and not self._closing:
                self._changed.clear()
                pause = _QUICKEST

    def _tend(self) -> None:
        wishes = self._wishes
        if not (wishes.memory or wishes.present) and self._jobs.are_settled:
            return
        useful = wishes.useful & {job.name for job in self._jobs.wanted}
        if useful - self._proven:
            self._setbacks = []
            self._proven = useful
        can_see = self._jobs.look()
        for job in self._jobs.wanted:
            self._review(job, can_see)
        self._jobs.cancel_the_dismissed()
        for _ in range(self._target() - len(self._jobs.wanted)):
            if self._closing or not self._submit():
                break

    def _review(self, job: BatchJob, can_see: bool) -> None:
        wishes = self._wishes
        if not wishes.memory or job.memory < wishes.memory:  # a job keeps the size that it was asked for with
            self._jobs.dismiss(job)
        elif job.name in wishes.faults and job.name not in wishes.present:
            self._setbacks.append(f"the worker of job {job.job_id} is not used: it {wishes.faults[job.name]}")
            self._jobs.dismiss(job)
        elif self._has_ended(job, can_see):
            if job.was_accepted and job.name not in wishes.useful:
                self._setbacks.append(self._obituary(job))
            self._jobs.dismiss(job)

    def _has_ended(self, job: BatchJob, can_see: bool) -> bool:
        """Absence from squeue's list is not enough."""
        if job.is_listed:
            return not job.is_in_the_queue
        if job.name in self._wishes.present:
            return False
        if job.name in self._wishes.useful or not job.was_accepted:
            return True
        if not can_see:
            return False
        return job.seen is not None or time.monotonic() - job.submitted > _LISTING_SECONDS

    def _target(self) -> int:
        """After a setback, one job at a time finds out whether its cause is still there."""
        if not self._wishes.memory:
            return 0
        if not self._setbacks:
            return self._recipe.jobs
        is_worth_a_try = self._wishes.present and time.monotonic() - self._submitted > _RESPITE_SECONDS
        if len(self._setbacks) >= _SETBACKS and not is_worth_a_try:
            return 0
        return min(len(self._jobs.wanted) + 1, self._recipe.jobs)

    def _submit(self) -> bool:
        self._submitted = time.monotonic()
        try:
            self._jobs.submit(self._wishes.memory)
        except SlurmError as error:
            if error.will_pass:
                raise
            self._setbacks.append(f"SLURM refused a job: {error}")
            return False
        return True

    def _obituary(self, job: BatchJob) -> str:
        log = self._recipe.log(job.name, str(job.job_id))
        lines: list[str] = []
        for path in (log.with_suffix(".out"), log):
            with contextlib.suppress(OSError), path.open(errors="replace") as file:
                lines += collections.deque(file, _LOG_LINES)
        ending = "".join(lines[-_LOG_LINES:]).rstrip()
        last_words = f"{log} ends with:\n{ending}" if lines else f"It wrote nothing to {log}."
        if job.seen is None:
            return f"job {job.job_id or job.name} never showed in squeue, and was cancelled. {last_words}"
        verdict = f" SLURM says: {_state(job.seen)}." if job.seen.has_ended else ""
        return f"job {job.job_id} ended before its worker connected.{verdict} {last_words}"

    def close(self) -> None:
        """Cancel our jobs, including one that sbatch is still queueing."""
        with uninterrupted():
            self._closing = True
            self._changed.set()
            if not self._jobs.are_settled:
                with contextlib.suppress(OSError):  # a full disk under the log must not keep them
                    Display().say("cancelling the SLURM jobs")
            self._jobs.close()


def _state(row: Queued | None) -> str:
    if row is None:
        return "submitted"
    if row.state == "RUNNING":
        return "running, but not yet connected"
    if row.reason == "None":
        return row.state.lower()
    return f"{row.state.lower()} ({row.reason})"


@contextlib.contextmanager
def slurm_cluster(recipe: Recipe, access: Access) -> Iterator[tuple[Client, Tend]]:
    try:
        with uninterrupted():  # which also undoes the import's taking over Ctrl-C
            importlib.import_module("dask_jobqueue")
    except ImportError:
        raise ClusterError('--slurm needs dask-jobqueue. In the checkout, run: pip install ".[hpc]"') from None
    for command in ("sbatch", "scancel"):
        if shutil.which(command) is None:
            raise ClusterError(f"--slurm needs SLURM's {command}, which is not on the PATH. Run this on a login node.")
    recipe.check_logs()
    refuse_unfit_directives(recipe)
    with local_cluster(0, 1, access) as client:
        address = client.cluster.scheduler_address
        queue = Queue(recipe, lambda name, memory: job_script(recipe, name, memory, address, access))
        with contextlib.closing(queue):
            yield client, queue
