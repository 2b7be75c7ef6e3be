"""The jobs that one run or service has asked for. None is forgotten before SLURM has been told to cancel it."""

import itertools
import secrets
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

from sweep.clusters.slurm import commands
from sweep.clusters.slurm.commands import Queued, Receipt, SlurmError
from sweep.errors import SweepWarning

_CLOSING_SECONDS = 20.0
_RETRY_SECONDS = 1.0


@dataclass(eq=False)
class BatchJob:
    """Its worker has its name. That also identifies it in the queue, even if sbatch never answered."""

    name: str
    memory: int
    receipt: Receipt = field(default_factory=lambda: Receipt(None, None))
    submitted: float = field(default_factory=time.monotonic)
    seen: Queued | None = None  # its row when squeue last listed it
    is_listed: bool = False  # by the latest squeue
    is_cancelled: bool = False

    @property
    def job_id(self) -> str | None:
        return self.receipt.job_id

    @property
    def is_in_the_queue(self) -> bool:
        return self.is_listed and self.seen is not None and not self.seen.has_ended


class BatchJobs:
    """One thread changes it. Another may read `wanted`."""

    def __init__(self, script: Callable[[str, int], str]) -> None:
        self._script = script
        self._prefix = f"xxz-sweep-{secrets.token_hex(3)}-"
        self._serials = itertools.count(1)
        self._all: list[BatchJob] = []
        self.wanted: list[BatchJob] = []

    @property
    def are_settled(self) -> bool:
        return all(job.is_cancelled and not job.is_in_the_queue for job in self._all)

    def submit(self, memory: int) -> None:
        job = BatchJob(f"{self._prefix}{next(self._serials)}", memory)
        script = self._script(job.name, memory)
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

    def look(self) -> bool:
        """Find each job's row, by its name or else its id. False where a site rations or hides squeue."""
        try:
            rows = commands.queued({job.receipt.cluster for job in self._all})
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
            if row is None and job.job_id and not job.is_cancelled:  # a site may rename jobs
                row = by_id.get(job.job_id)
            job.is_listed = row is not None
            if row is not None:
                job.seen = row
                job.receipt = Receipt(row.job_id.partition("_")[0], job.receipt.cluster)
        return rows is not None

    def cancel_the_dismissed(self) -> None:
        """Again if they are still in the queue. One that cannot be cancelled does not hold up the others."""
        for job in self._all:
            if job in self.wanted or (job.is_cancelled and not job.is_in_the_queue):
                continue
            try:
                commands.cancel(job.name, job.receipt)
            except SlurmError as error:
                if error.will_pass:
                    raise
                if job.job_id and not error.says_it_has_ended:
                    continue
            job.is_cancelled = True

    def close(self) -> None:
        """Cancel them all, and see that they are gone. Otherwise warn, with the command that is left to the user."""
        self.wanted = []
        for job in self._all:
            if job.job_id is None:  # it may have been queued since it was cancelled by name
                job.is_cancelled = False
        deadline = time.monotonic() + _CLOSING_SECONDS
        while self._all:
            trouble = "scancel had no effect"
            try:
                self.cancel_the_dismissed()
                self.look()
                if self.are_settled:
                    return
            except SlurmError as error:
                trouble = str(error)
            if time.monotonic() > deadline:
                self._warn_of_leftovers(trouble)
                return
            time.sleep(_RETRY_SECONDS)

    def _warn_of_leftovers(self, trouble: str) -> None:
        left = [job for job in self._all if job.is_in_the_queue or not job.is_cancelled]
        remedy = "; ".join(f"scancel --name={job.name}" for job in left) or "squeue --me"
        message = f"could not check that the jobs named {self._prefix}… are cancelled: {trouble}. Run: {remedy}"
        warnings.warn(message, SweepWarning, stacklevel=1)
