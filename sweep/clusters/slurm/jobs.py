"""The jobs that one run or service has asked for. None is forgotten before SLURM has been told to cancel it."""

import itertools
import secrets
import shlex
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

from sweep.clusters.slurm import commands
from sweep.clusters.slurm.commands import PATIENCE, Queued, Receipt, SlurmError
from sweep.errors import SweepWarning

_CLOSING_SECONDS = 20.0
_RETRY_SECONDS = 1.0


@dataclass(eq=False)
class BatchJob:
    """Its worker has its name. That also identifies it in the queue, even if sbatch never answered."""

    name: str
    memory: int
    receipt: Receipt | None = None  # unless sbatch failed
    submitted: float = field(default_factory=time.monotonic)
    seen: Queued | None = None  # its row when squeue last listed it
    is_listed: bool = False  # by the latest squeue
    is_cancelled: bool = False

    @property
    def job_id(self) -> str | None:
        if self.seen is not None:
            return self.seen.job_id
        return self.receipt.job_id if self.receipt else None

    @property
    def was_accepted(self) -> bool:
        return self.receipt is not None or self.seen is not None

    @property
    def is_in_the_queue(self) -> bool:
        return self.is_listed and self.seen is not None and not self.seen.has_ended

    @property
    def is_settled(self) -> bool:
        return self.is_cancelled and not self.is_in_the_queue


class BatchJobs:
    """One thread submits and dismisses. Another may read `wanted`, and `close`."""

    def __init__(self, script: Callable[[str, int], str]) -> None:
        self._script = script
        self._prefix = f"xxz-sweep-{secrets.token_hex(3)}-"
        self._serials = itertools.count(1)
        self._all: list[BatchJob] = []
        self.wanted: list[BatchJob] = []
        self._submitting = threading.Lock()
        self._is_closed = False

    @property
    def are_settled(self) -> bool:
        return all(job.is_settled for job in self._all)

    @property
    def _clusters(self) -> set[str | None]:
        return {job.receipt.cluster for job in self._all if job.receipt}

    def submit(self, memory: int) -> None:
        job = BatchJob(f"{self._prefix}{next(self._serials)}", memory)
        script = self._script(job.name, memory)
        with self._submitting:
            if self._is_closed:
                return
            self._all.append(job)
            self.wanted = [*self.wanted, job]
            try:
                job.receipt = commands.submit(script)
            except SlurmError as error:
                if not error.will_pass:
                    self.dismiss(job)  # a site's wrapper can fail after it has queued the job
                raise

    def dismiss(self, job: BatchJob) -> None:
        self.wanted = [other for other in self.wanted if other is not job]

    def look(self, patience: float = PATIENCE) -> bool:
        """Find each job's row, by its name or else its id. False where a site rations or hides squeue."""
        try:
            rows = commands.queued(self._clusters, patience)
        except SlurmError as error:
            if error.will_pass:
                raise
            rows = None
        # A row that has ended must not hide a live one, as after sbatch was repeated.
        ended_first = sorted(rows or (), key=lambda row: not row.has_ended)
        by_name = {row.name: row for row in ended_first}
        by_id = {row.job_id: row for row in ended_first}
        for job in self._all:
            row = by_name.get(job.name)
            if row is None and job.job_id and not job.is_settled:  # a site may rename jobs
                row = by_id.get(job.job_id)
            job.seen = row or job.seen
            job.is_listed = row is not None
        return rows is not None

    def _cancellation(self, job: BatchJob) -> list[str]:
        """By name where we can. An id means another job on another cluster, and misses a job's twin."""
        keeps_its_name = job.seen is not None and job.seen.name == job.name
        if keeps_its_name or job.receipt is None or job.receipt.job_id is None:
            return commands.cancellation(f"--name={job.name}", self._clusters)
        return commands.cancellation(job.receipt.job_id, [job.receipt.cluster])

    def _cancel(self, job: BatchJob, patience: float = PATIENCE) -> None:
        """If SLURM refuses, the job is left for the next try, and does not hold up the others."""
        try:
            commands.call(self._cancellation(job), patience)
        except SlurmError as error:
            if error.is_out_of_reach:
                raise
            if job.was_accepted and not error.says_it_has_ended:
                return
        job.is_cancelled = True

    def cancel_the_dismissed(self) -> None:
        """Again if they are still in the queue."""
        for job in self._all:
            if job not in self.wanted and not job.is_settled:
                self._cancel(job)

    def close(self) -> None:
        """Cancel them all, and see that they are gone. Otherwise warn, with the commands that are left to the user."""
        self._is_closed = True
        with self._submitting:  # waits for an sbatch that is under way
            deadline = time.monotonic() + _CLOSING_SECONDS
        for job in self._all:
            if not job.was_accepted:  # it may have been queued since it was cancelled by name
                job.is_cancelled = False

        def patience() -> float:
            return max(deadline - time.monotonic(), _RETRY_SECONDS)

        while self._all:
            trouble = "scancel had no effect"
            try:
                for job in self._all:
                    if not job.is_settled:
                        self._cancel(job, patience())
                self.look(patience())
                if self.are_settled:
                    return
            except SlurmError as error:
                trouble = str(error)
            if time.monotonic() > deadline:
                self._warn_of_leftovers(trouble)
                return
            time.sleep(_RETRY_SECONDS)

    def _warn_of_leftovers(self, trouble: str) -> None:
        left = [shlex.join(self._cancellation(job)) for job in self._all if not job.is_settled]
        remedy = "; ".join(left) or "squeue --me"
        message = f"could not check that the jobs named {self._prefix}… are cancelled: {trouble}. Run: {remedy}"
        warnings.warn(message, SweepWarning, stacklevel=1)
