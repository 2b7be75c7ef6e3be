"""From a spec to a plan: which job serves each point, and which tasks make up each job."""

import functools
from dataclasses import dataclass
from typing import Any

from sweep.errors import SpecError
from sweep.jobs.job import Batch, Job, Task
from sweep.planning.points import COMPUTED, Assigner, Source, grid_of
from sweep.planning.size import check_size, check_tasks
from sweep.planning.steps import step_refusal
from sweep.solvers.base import Assignment, TooManySteps
from sweep.spec import Spec


@dataclass(frozen=True)
class Plan:
    """Assignments are listed in the order of their dimensions, the last one fastest."""

    spec: Spec
    correlators: list[Assignment]  # over the spec's closed axes
    current_correlators: list[Assignment]  # the same
    points: list[Assignment]  # over its driven axes
    source: Source

    @property
    def shown(self) -> list[Assignment]:
        """What progress counts as its points: the correlators, if it has nothing else."""
        return self.points or self.correlators or self.current_correlators

    @property
    def shown_axes(self) -> dict[str, tuple[Any, ...]]:
        return self.spec.driven_axes if self.points else self.spec.closed_axes

    @functools.cached_property
    def jobs(self) -> list[Job]:
        """Each once, with correlators before the jobs that need them."""
        return list(
            dict.fromkeys(job for job, _, _ in self.correlators + self.current_correlators + self.points if job)
        )

    @functools.cached_property
    def batches(self) -> dict[Job, list[Batch]]:
        return {job: job.batches() for job in self.jobs}

    @functools.cached_property
    def tasks(self) -> dict[str, Task]:
        return {task.key: task for batches in self.batches.values() for batch in batches for task in batch}


def _assigned(spec: Spec, source: Source) -> Plan:
    assign = Assigner(spec, source).assign
    closed = list(grid_of(spec.closed_axes))
    correlators = [assign("correlator", labels) for labels in closed if spec.has_correlator]
    currents = [assign("current_correlator", labels) for labels in closed if "current_correlator" in spec.solvers]
    points = [assign(labels["solver"], labels) for labels in grid_of(spec.driven_axes)]
    return Plan(spec, correlators, currents, points, source)


def make_plan(spec: Spec, source: Source = COMPUTED) -> Plan:
    check_size(spec)
    try:
        plan = _assigned(spec, source)
        check_tasks(plan.jobs)
        for batches in filter(None, plan.batches.values()):
            _ = batches[0][0].cost  # where a job counts its steps, if it has not for its batches
    except TooManySteps:
        raise step_refusal(spec, source) from None
    if not plan.jobs:
        reasons = dict.fromkeys(
            note for assignment in plan.shown + plan.current_correlators for note in assignment.notes
        )
        raise SpecError(f"nothing is left to do, because every point is skipped: {'; '.join(reasons)}.")
    return plan
