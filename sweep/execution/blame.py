"""Whose fault it is when a task does not finish. Each method returns the message with which it fails, or None."""

import collections
import math
import time
from dataclasses import dataclass

from sweep.jobs.job import Task

ATTEMPTS = 3
PATIENT_ATTEMPTS = 10
"""Where the task may well be innocent: the fault was not in its code, or the cluster loses workers anyway."""

_MEMORY_SECONDS = 3600.0  # for which a cluster counts as losing workers


@dataclass
class _Record:
    name: str = ""
    errors: int = 0
    mishaps: int = 0
    near_deaths: int = 0  # of workers that it shared
    deaths: int = 0  # of workers that ran nothing else
    stalls: int = 0  # whole lives of workers, spent without getting further
    furthest: int = 0  # checkpoint


class Blame:
    def __init__(self) -> None:
        self._records: dict[str, _Record] = collections.defaultdict(_Record)
        self._innocent_loss = -math.inf  # when a worker was last lost through no task's fault

    @property
    def _allowed_losses(self) -> int:
        return PATIENT_ATTEMPTS if time.monotonic() - self._innocent_loss < _MEMORY_SECONDS else ATTEMPTS

    def may_share_bundle(self, task: Task) -> bool:
        return task.key not in self._records

    def is_suspect(self, task: Task) -> bool:
        """It then gets a worker to itself. One death is not enough: that would serialize all tasks of a lost node."""
        record = self._records.get(task.key)
        return record is not None and record.near_deaths + record.deaths >= 2

    def notes(self) -> dict[str, str]:
        """By task key."""
        return {
            key: f"{record.name} has outlasted {record.stalls} workers without getting further"
            for key, record in list(self._records.items())
            if record.stalls >= 2
        }

    def raised(self, task: Task, message: str) -> str | None:
        record = self._records[task.key]
        record.errors += 1
        return message if record.errors >= ATTEMPTS else None

    def did_not_run(self, task: Task, reason: str) -> str | None:
        record = self._records[task.key]
        record.mishaps += 1
        if record.mishaps < PATIENT_ATTEMPTS:
            return None
        return f"it could not be run, {record.mishaps} times: {reason}"

    def worker_died(self, task: Task, alone: bool) -> str | None:
        record = self._records[task.key]
        if alone:
            record.deaths += 1
        else:
            record.near_deaths += 1
        if record.deaths < self._allowed_losses:
            return None
        return f"its worker died {record.deaths} times, perhaps out of memory or at a wall time"

    def outlasted_worker(self, task: Task) -> str | None:
        record = self._records[task.key]
        record.name = task.name.replace("-", " ", 1)
        record.stalls += 1
        if record.stalls < self._allowed_losses:
            return None
        return (
            f"it outlasted {record.stalls} workers without getting further. "
            "Give them a longer wall time, and a --checkpoints folder that they all see"
        )

    def idle_worker_died(self) -> None:
        self._innocent_loss = time.monotonic()

    def saved(self, key: str, steps: int) -> None:
        """A checkpoint clears a task only if it is the furthest so far: the next worker may not see it."""
        record = self._records[key]
        if steps > record.furthest:
            record.furthest = steps
            record.near_deaths = 0
            record.deaths = 0
            record.stalls = 0

    def finished(self, task: Task) -> None:
        record = self._records.pop(task.key, None)
        if record and (record.deaths or record.stalls):
            self._innocent_loss = time.monotonic()

    def forget(self, task: Task) -> None:
        self._records.pop(task.key, None)
