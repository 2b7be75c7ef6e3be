"""What a sweep will cost, before it runs."""

import collections
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from dask.system import CPU_COUNT
from dask.utils import format_bytes, format_time

from kernels.support.monitor import Monitor
from sweep.defaults import CHECKPOINT_SECONDS
from sweep.execution.checkpoints import Checkpoints, checkpoints_for
from sweep.execution.ledger import Ledger
from sweep.execution.placement import limit_to_hold
from sweep.execution.worker.blas import one_blas_thread
from sweep.jobs.job import Task
from sweep.planning.plan import Plan, make_plan
from sweep.planning.size import result_bytes
from sweep.results.notes import NOTE_SEPARATOR
from sweep.results.store import Store
from sweep.solvers.closed.few_sectors import likely_spared
from sweep.solvers.table import CLOSED_SOLVERS, CORRELATOR, SOLVERS
from sweep.spec import read_spec

_SAMPLED_SITES = 22  # of the correlator that is timed: by typicality…
_EXACT_SITES = 12  # …or by diagonalization
_START_SECONDS = 8.0  # for the cluster
_WORTH_A_HINT = 3600.0  # core seconds that a setting would save


@dataclass(frozen=True)
class TaskGroup:
    name: str
    tasks: int
    stored: int
    peak_memory: int  # bytes, of one task
    core_seconds: float  # of the tasks that are left


@dataclass(frozen=True)
class Forecast:
    """What `sweep.plan` returns. Print it for a table."""

    name: str
    points: int
    skipped: dict[str, int]  # points by reason
    groups: tuple[TaskGroup, ...]
    cores: int
    seconds: float  # an upper bound where there is a target_error, and a guess for a steady state
    result_bytes: int
    has_targets: bool = False  # at which sampling may stop early
    kept_bytes: int = 0  # on disk, of the final states that time.horizon keeps
    hints: tuple[str, ...] = ()

    @property
    def tasks(self) -> int:
        return sum(group.tasks for group in self.groups)

    @property
    def stored(self) -> int:
        return sum(group.stored for group in self.groups)

    @property
    def peak_memory(self) -> int:
        return max((group.peak_memory for group in self.groups), default=0)

    def __repr__(self) -> str:
        row = "{:<30}{:>9}{:>9}{:>17}{:>16}".format
        lines = [f"{self.name}: {self.points:,} points, {self.tasks:,} tasks, {self.stored:,} of them stored", ""]
        lines.append(row("", "tasks", "stored", "memory per task", "core time left"))
        lines += [
            row(each.name, each.tasks, each.stored, format_bytes(each.peak_memory), format_time(each.core_seconds))
            for each in self.groups
        ]
        lines += ["", *(f"Skipped: {count:,} points, because {reason}" for reason, count in self.skipped.items())]
        worker = format_bytes(limit_to_hold(self.peak_memory))
        lines.append(f"Peak memory per task: {format_bytes(self.peak_memory)}, on a worker with at least {worker}")
        lines.append(f"Result size: {format_bytes(self.result_bytes)}")
        if self.kept_bytes:
            lines.append(f"Final states kept for time.horizon: {format_bytes(self.kept_bytes)} of disk")
        lines.append(f"Estimated time: {format_time(self.seconds)} on {self.cores} cores like this machine's")
        if self.has_targets:
            lines.append(
                "That is the most: points that sample until their errors are small enough may stop far sooner."
            )
        return "\n".join([*lines, *self.hints])


def calibrate(tasks: Iterable[Task]) -> float:
    """Seconds on this machine for one second of the cost model. It compiles the propagator only if the tasks use it."""
    uses_propagator = any(task.cost.gates for task in tasks)
    sites = _SAMPLED_SITES if uses_propagator else _EXACT_SITES
    trial = {"solvers": CORRELATOR, "grid": {"N": sites, "delta": 1.5}, "time": {"stop": 20}}
    (job,) = make_plan(read_spec(trial)).jobs
    task = Task(job, range(2 if uses_propagator else 1), sector=sites // 2 - 1)
    with one_blas_thread():
        Task(job, range(1), sector=1).compute(None, Monitor())  # loads or compiles what it needs
        started = time.perf_counter()
        task.compute(None, Monitor())
    return (time.perf_counter() - started) / task.cost.seconds


def _seconds_left(task: Task, checkpoints: Checkpoints) -> float:
    if not task.job.has_horizon:
        return task.cost.expected_seconds
    return task.cost.expected_seconds * (1 - checkpoints.final_states(task).share_done)


def _hints_on_sectors(plan: Plan, seconds_of: Mapping[str, float]) -> Iterator[str]:
    """`seconds_of` has the tasks that are left."""
    left = [plan.tasks[key] for key in seconds_of]
    certain = [task for task in left if not task.is_optional]
    if certain and len(certain) < len(left):
        seconds = format_time(sum(seconds_of[task.key] for task in certain))
        memory = format_bytes(max(task.cost.memory for task in certain))
        yield f"That is with all sectors. If the first few do, it takes {seconds} of core time and {memory} per task."
    for solver in CLOSED_SOLVERS:
        jobs = {job for job, _, _ in plan.assignments.get(SOLVERS[solver].family, ()) if job}
        spared = {task.key for job in jobs for task in likely_spared(job)}
        saving = sum(seconds_of.get(key, 0.0) for key in spared)
        if saving > _WORTH_A_HINT:
            yield f'{solver}.sectors = "few" would probably save {format_time(saving)} of core time.'


def forecast(plan: Plan, store: Store, cores: int | None = None) -> Forecast:
    cores = cores or CPU_COUNT
    ledger = Ledger(plan, store, verify=True)
    left = {task.key: task for task in ledger.missing_tasks()}
    pace = calibrate(left.values()) if left else 0.0
    checkpoints = checkpoints_for(store, None, CHECKPOINT_SECONDS)
    seconds_of = {key: pace * _seconds_left(task, checkpoints) for key, task in left.items()}
    by_group: dict[str, list[Task]] = collections.defaultdict(list)
    for task in plan.tasks.values():
        by_group[task.group].append(task)
    groups = tuple(
        TaskGroup(
            name,
            tasks=len(tasks),
            stored=sum(task.key in ledger.stored for task in tasks),
            peak_memory=max(task.cost.memory for task in tasks),
            core_seconds=sum(seconds_of.get(task.key, 0.0) for task in tasks),
        )
        for name, tasks in by_group.items()
    )
    longest = max((seconds_of[key] for key, task in left.items() if not task.cost.can_use_threads), default=0)
    seconds = max(sum(group.core_seconds for group in groups) / cores, longest) + _START_SECONDS * bool(left)
    assignments = plan.shown
    skipped = collections.Counter(NOTE_SEPARATOR.join(notes) for job, _, notes in assignments if job is None)
    has_targets = any(task.job.target_error is not None and not task.job.time.is_steady for task in left.values())
    size = result_bytes(plan.spec)
    kept = plan.kept_bytes
    hints = tuple(_hints_on_sectors(plan, seconds_of))
    points = len(assignments)
    return Forecast(plan.spec.name, points, dict(skipped), groups, cores, seconds, size, has_targets, kept, hints)
