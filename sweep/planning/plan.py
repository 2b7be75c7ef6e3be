"""From a spec to a plan: which job serves each point, and which tasks make up each job."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

from kernels.observables import DRIVEN, FAMILIES, FLOWS
from sweep.errors import SpecError
from sweep.jobs.job import Batch, Job, Task
from sweep.planning.points import COMPUTED, Assigner, Source, grid_of
from sweep.planning.size import check_size, check_tasks
from sweep.planning.steps import step_refusal
from sweep.solvers.base import Assignment
from sweep.solvers.costs import TooManySteps
from sweep.solvers.table import CLOSED_SOLVERS, SOLVERS, closed_solver
from sweep.spec import Spec


@dataclass(frozen=True)
class Plan:
    spec: Spec
    assignments: dict[str, list[Assignment]]  # for each family of the result, over its axes with the last one fastest
    source: Source

    @property
    def points(self) -> list[Assignment]:
        """Those of the driven chain."""
        return self.assignments.get(DRIVEN, [])

    @property
    def _shown_family(self) -> str:
        return next(family for family in FAMILIES if family in self.assignments)

    @property
    def shown(self) -> list[Assignment]:
        """What progress counts as its points: the correlators, if it has nothing else."""
        return self.assignments[self._shown_family]

    @property
    def shown_axes(self) -> dict[str, tuple[Any, ...]]:
        return self.spec.axes_of(self._shown_family)

    @functools.cached_property
    def jobs(self) -> list[Job]:
        """Each once, with correlators before the jobs that need them."""
        everything = itertools.chain.from_iterable(self.assignments.values())
        return list(dict.fromkeys(each for job, _, _ in everything if job for each in (job.source, job) if each))

    def samples_keys(self) -> dict[Job, str]:
        """For each job, the key of the sweep file that sets its samples."""
        keys = {}
        for family, assignments in self.assignments.items():
            for labels, (job, _, _) in zip(grid_of(self.spec.axes_of(family)), assignments, strict=True):
                solver = SOLVERS[labels["solver"]] if family == DRIVEN else closed_solver(family)
                if job:
                    keys[job] = f"{solver.name}.{solver.samples_key}"
        return keys

    @functools.cached_property
    def batches(self) -> dict[Job, list[Batch]]:
        return {job: job.batches() for job in self.jobs}

    @functools.cached_property
    def tasks(self) -> dict[str, Task]:
        """A task that several jobs share is optional only if it is so for all."""
        tasks: dict[str, Task] = {}
        for batches in self.batches.values():
            for task in itertools.chain.from_iterable(batches):
                if task.key not in tasks or not task.is_optional:
                    tasks[task.key] = task
        return tasks

    @property
    def kept_bytes(self) -> int:
        """On disk, of the final states that time.horizon keeps."""
        if not self.spec.time.may_go_on:
            return 0
        return sum(task.cost.final_states for task in self.tasks.values() if task.job.keeps_states)


def _assigned(spec: Spec, source: Source) -> Plan:
    assign = Assigner(spec, source).assign
    assignments = {}
    for name in CLOSED_SOLVERS:
        family = SOLVERS[name].family
        if family in spec.families:
            assignments[family] = [assign(name, labels) for labels in grid_of(spec.closed_axes)]
    if DRIVEN in spec.families:
        assignments[DRIVEN] = [assign(labels["solver"], labels) for labels in grid_of(spec.driven_axes)]
    return Plan(spec, assignments, source)


def make_plan(spec: Spec, source: Source = COMPUTED) -> Plan:
    check_size(spec)
    try:
        plan = _assigned(spec, source)
        check_tasks(plan.jobs, plan.samples_keys)
        for batches in filter(None, plan.batches.values()):
            _ = batches[-1][-1].cost  # where a job counts its steps, if it has not for its batches
    except TooManySteps:
        raise step_refusal(spec, source) from None
    if not plan.jobs:
        skipped = plan.shown + [each for flow in FLOWS.values() for each in plan.assignments.get(flow.family, [])]
        reasons = dict.fromkeys(note for assignment in skipped for note in assignment.notes)
        raise SpecError(f"nothing is left to do, because every point is skipped: {'; '.join(reasons)}.")
    return plan
