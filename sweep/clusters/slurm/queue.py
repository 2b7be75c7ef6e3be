"""Keeps a recipe's jobs in the queue while there is work."""

import collections
import contextlib
import importlib
import itertools
import math
import secrets
import shutil
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from distributed import Client

from sweep.clusters.access import Access
from sweep.clusters.local import local_cluster
from sweep.clusters.slurm import commands
from sweep.clusters.slurm.commands import Queued, SlurmError
from sweep.clusters.slurm.recipe import Recipe
from sweep.errors import ClusterError, SweepWarning
from sweep.execution.ledger import Ledger
from sweep.execution.roster import Roster
from sweep.execution.runner import Tend
from sweep.support.files import check_writable

_SETBACKS = 3  # in a row, before giving up
_QUICKEST, _SLOWEST = 1.0, 30.0  # seconds between looks at the queue, which grow while nothing changes
_IDLE_SECONDS = 60.0
_CLOSING_SECONDS = 20.0
_LOG_LINES = 8


@dataclass
class _Job:
    """Its worker has its name. That also identifies it in the queue, even if sbatch never answered."""

    name: str
    memory: int
    job_id: str | None = None
    seen: Queued | None = None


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
        self._recipe, self._script = recipe, script
        self._prefix = f"xxz-sweep-{secrets.token_hex(3)}-"
        self._serials = itertools.count(1)
        self._jobs: dict[str, _Job] = {}
        self._wishes, self._sized_for, self._busy = _Wishes(), set[Ledger](), time.monotonic()
        self._setbacks: list[str] = []
        self._proven: set[str] = set()  # jobs that have already cleared the setbacks
        self._submitted = -math.inf  # when last
        self._trouble = ""  # that should pass
        self._changed, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._tend_until_closed, name="sweep-slurm", daemon=True)
        self._thread.start()

    def __call__(self, ledgers: list[Ledger], roster: Roster) -> list[str]:
        wishes, members = self._wishes, roster.members.values()
        before = wishes.memory, wishes.present
        wishes.useful |= {member.name for member in members if member.room}
        wishes.faults |= {member.name: member.fault for member in members if member.fault}
        wishes.present = frozenset(member.name for member in members if not member.fault)
        if not self._sized_for.issuperset(ledgers):
            tasks = (task for ledger in ledgers for task in ledger.missing_tasks())
            wishes.memory, self._setbacks = max(wishes.memory, self._recipe.memory_for(tasks)), []
            self._changed.set()
        self._sized_for, self._busy = set(ledgers), time.monotonic() if ledgers else self._busy
        if time.monotonic() - self._busy > _IDLE_SECONDS:
            wishes.memory = 0
        if before != (wishes.memory, wishes.present):
            self._changed.set()
        setbacks, jobs = list(self._setbacks), list(self._jobs.values())
        if len(setbacks) >= _SETBACKS and ledgers and not (jobs or roster.rooms):
            raise ClusterError(f"gave up on SLURM after {len(setbacks)} tries: {setbacks[-1]}")
        notes = [*setbacks[-1:], *[f"SLURM does not answer, so we keep trying: {self._trouble}"] * bool(self._trouble)]
        if not roster.rooms:
            states = collections.Counter(_state(job.seen) for job in jobs if job.seen)
            notes += [f"SLURM jobs {state}: {count}" for state, count in states.items()]
        return notes

    def _tend_until_closed(self) -> None:
        pause = _QUICKEST
        while not self._closing:
            before = [(job.name, job.seen) for job in self._jobs.values()]
            try:
                self._tend()
                self._trouble = ""
            except SlurmError as error:
                self._trouble = str(error)
            except Exception as error:  # this thread must not end in silence
                self._setbacks.append(f"cannot submit a job: {error!r}")
            quiet = before == [(job.name, job.seen) for job in self._jobs.values()]
            pause = min(1.5 * pause, _SLOWEST) if quiet else _QUICKEST
            if self._changed.wait(pause) and not self._closing:
                self._changed.clear()
                pause = _QUICKEST

    def _tend(self) -> None:
        wishes = self._wishes
        if not (wishes.memory or self._jobs):
            return
        if wishes.useful.intersection(self._jobs) - self._proven:
            self._setbacks, self._proven = [], wishes.useful.intersection(self._jobs)
        listed = {row.name: row for row in self._queued() if row.state != "COMPLETING"}
        for job in list(self._jobs.values()):
            job.seen = listed.get(job.name)
            job.job_id = job.seen.job_id if job.seen else job.job_id
            unwanted = (
                not wishes.memory or job.memory < wishes.memory
            )  # a job keeps the size that it was asked for with
            unfit = job.name in wishes.faults and job.name not in wishes.present
            if job.job_id and (unfit or not (job.seen or unwanted or job.name in wishes.useful)):
                self._setbacks.append(self._obituary(job))
            if unwanted or unfit or not job.seen:
                del self._jobs[job.name]
        for stray in (row for name, row in listed.items() if name not in self._jobs):
            commands.cancel(stray.job_id)
        # After a setback, one job at a time finds out whether its cause is still there.
        wanted = self._recipe.jobs if not self._setbacks else len(self._jobs) + 1
        if len(self._setbacks) >= _SETBACKS:
            wanted = wanted if wishes.present and time.monotonic() - self._submitted > 10 * _SLOWEST else 0
        while wishes.memory and len(self._jobs) < min(wanted, self._recipe.jobs) and not self._closing:
            if not self._submit(wishes.memory):
                break

    def _queued(self) -> list[Queued]:
        try:
            return commands.queued(self._prefix)
        except SlurmError as error:
            if error.will_pass:
                raise
        # Some sites ration or hide squeue. A job then counts as queued until its worker has come and gone.
        ended = self._wishes.useful - self._wishes.present
        return [
            Queued(job.job_id, "SUBMITTED", "None", name)
            for name, job in self._jobs.items()
            if job.job_id and name not in ended
        ]

    def _submit(self, memory: int) -> bool:
        job = _Job(f"{self._prefix}{next(self._serials)}", memory)
        self._jobs[job.name], self._submitted = job, time.monotonic()
        try:
            job.job_id = commands.submit(self._script(job.name, memory))
        except SlurmError as error:
            if error.will_pass:
                raise
            self._setbacks.append(f"SLURM refused a job: {error}")
            del self._jobs[job.name]
        return job.name in self._jobs

    def _obituary(self, job: _Job) -> str:
        if fault := self._wishes.faults.get(job.name):
            return f"the worker of job {job.job_id} is not used: it {fault}"
        log, lines = self._recipe.log(job.name, str(job.job_id)), list[str]()
        for path in (log.with_suffix(".out"), log):
            with contextlib.suppress(OSError), path.open(errors="replace") as file:
                lines += collections.deque(file, _LOG_LINES)
        ending = (
            f"{log} ends with:\n{''.join(lines[-_LOG_LINES:]).rstrip()}" if lines else f"It wrote nothing to {log}."
        )
        return f"job {job.job_id} ended before its worker connected. {ending}"

    def close(self) -> None:
        """Cancel our jobs, including any that were queued without our hearing of it."""
        self._closing = True
        self._changed.set()
        self._thread.join(_CLOSING_SECONDS)
        deadline = time.monotonic() + _CLOSING_SECONDS
        while self._submitted > -math.inf:
            try:
                for job in [job for job in self._jobs.values() if job.job_id]:
                    with contextlib.suppress(SlurmError):  # the queue shows whether it is still there
                        commands.cancel(str(self._jobs.pop(job.name).job_id))
                for row in self._queued():
                    if row.state != "COMPLETING":
                        commands.cancel(row.job_id)
                return
            except SlurmError as error:
                if time.monotonic() > deadline:
                    message = f"could not check that the jobs named {self._prefix}… are cancelled: {error}"
                    warnings.warn(message, SweepWarning, stacklevel=1)
                    return
                time.sleep(_QUICKEST)


def _state(job: Queued) -> str:
    if job.state == "RUNNING":
        return "running, but not yet connected"
    return job.state.lower() + (f" ({job.reason})" if job.reason != "None" else "")


@contextlib.contextmanager
def slurm_cluster(recipe: Recipe, access: Access) -> Iterator[tuple[Client, Tend]]:
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        importlib.import_module("dask_jobqueue")
    except ImportError:
        raise ClusterError('--slurm needs dask-jobqueue. In the checkout, run: pip install ".[hpc]"') from None
    signal.signal(signal.SIGINT, on_ctrl_c)  # the import takes it over
    if shutil.which("sbatch") is None:
        raise ClusterError("--slurm needs SLURM's sbatch, which is not on the PATH. Run this on a login node.")
    check_writable(recipe.log("job", "0"))
    with local_cluster(0, 1, access) as client:
        address = client.cluster.scheduler_address
        with contextlib.closing(
            Queue(recipe, lambda name, memory: recipe.script(name, memory, address, access))
        ) as queue:
            yield client, queue
