"""A sweep as the cells of the live page's grid. A cell is a point, or all realizations of one."""

from typing import Any

import numpy as np

from dashboards.labels import STATUSES
from kernels.support.arrays import Array
from sweep.analysis.ensemble import EACH
from sweep.execution.ledger import Ledger
from sweep.planning.plan import Plan
from sweep.schema.axes import Labels
from sweep.solvers.base import Assignment
from sweep.solvers.table import CLOSED_SOLVERS, SOLVERS
from sweep.spec import Spec

BY_URGENCY = ("failed", "running", "pending", "done", "skipped")
"""A cell has the first of these that any of its realizations has."""

_URGENCY = {status: rank for rank, status in enumerate(BY_URGENCY)}
_CODES = np.array([STATUSES.index(status) for status in BY_URGENCY], np.uint8)


def _closed_solvers(spec: Spec) -> tuple[str, ...]:
    return tuple(solver for solver in spec.solvers if solver in CLOSED_SOLVERS)


def _closed_assignments(plan: Plan, solver: str) -> list[Assignment]:
    return plan.assignments[SOLVERS[solver].family]


def _without_realizations(axes: dict[str, tuple[Any, ...]]) -> dict[str, tuple[Any, ...]]:
    return {dim: values for dim, values in axes.items() if dim != EACH}


def _realizations(spec: Spec) -> int:
    return len(spec.closed_axes.get(EACH, [0]))


def cell_axes(plan: Plan) -> dict[str, tuple[Any, ...]]:
    """The solver comes first. Those of the closed chain follow those of the driven one."""
    solvers = plan.spec.driven_solvers + _closed_solvers(plan.spec)
    others = {dim: values for dim, values in plan.shown_axes.items() if dim != "solver"}
    return {"solver": solvers} | _without_realizations(others)


def unused_axes(plan: Plan) -> dict[str, list[str]]:
    """For each solver of the closed chain, the baths' axes. Its cells repeat along them."""
    unused = [dim for dim in cell_axes(plan) if dim != "solver" and dim not in plan.spec.closed_axes]
    return dict.fromkeys(_closed_solvers(plan.spec), unused)


def members_of(plan: Plan, labels: Labels) -> list[Assignment]:
    """A cell's realizations, which follow each other in the plan."""
    if labels["solver"] in CLOSED_SOLVERS:
        assignments = _closed_assignments(plan, labels["solver"])
        axes = _without_realizations(plan.spec.closed_axes)
    else:
        assignments = plan.points
        axes = _without_realizations(plan.spec.driven_axes)
    positions = [values.index(labels[dim]) for dim, values in axes.items()]
    cell = int(np.ravel_multi_index(positions, [len(values) for values in axes.values()]))
    count = _realizations(plan.spec)
    return assignments[cell * count : (cell + 1) * count]


def _urgencies(ledger: Ledger, assignments: list[Assignment], running: set[str]) -> Array:
    """Of each cell that these assignments make up."""
    if assignments is ledger.plan.shown:
        statuses = ledger.point_statuses()  # much quicker on a large grid
    else:
        statuses = [ledger.status(job)[0] if job else "skipped" for job, _, _ in assignments]
    urgencies = [
        _URGENCY["running" if job and status == "pending" and job.identity in running else status]
        for (job, _, _), status in zip(assignments, statuses, strict=True)
    ]
    return np.reshape(urgencies, (-1, _realizations(ledger.plan.spec))).min(axis=1)


def cell_statuses(ledger: Ledger, running: set[str]) -> bytes:
    """An index into STATUSES for each cell. `running` has the identities of the jobs that workers are on."""
    plan = ledger.plan
    axes = cell_axes(plan)
    del axes["solver"]
    shape = [len(values) for values in axes.values()]
    closed_shape = [len(values) if dim in plan.spec.closed_axes else 1 for dim, values in axes.items()]
    blocks = [_urgencies(ledger, plan.points, running)] if plan.points else []
    for solver in _closed_solvers(plan.spec):
        closed = _urgencies(ledger, _closed_assignments(plan, solver), running)
        blocks.append(np.broadcast_to(closed.reshape(closed_shape), shape).ravel())
    return _CODES[np.concatenate(blocks)].tobytes()
