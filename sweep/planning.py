"""From a spec to a plan: which job serves each point, and which tasks make up each job."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dask.utils import format_bytes

from kernels.chain import Chain
from kernels.statistics import REPLICAS
from sweep import limits
from sweep.errors import SpecError
from sweep.jobs import Batch, Job, Task
from sweep.solvers import SOLVERS, correlator
from sweep.solvers.base import Assignment, Point, skip, time_points
from sweep.spec import Spec

CLOSED_DIMS = ("N", "delta", "boundary")
POINT_DIMS = ("solver", "N", "delta", "gamma", "mu", "boundary")

_ODD_RING = skip("a ring needs an even N, so that the baths face each other")


def axes(spec: Spec) -> dict[str, tuple[Any, ...]]:
    return {"solver": spec.driven_solvers, **dict(spec.grid)}


@dataclass(frozen=True)
class Plan:
    """Assignments are listed in the order of their dimensions, the last one fastest."""

    spec: Spec
    correlators: list[Assignment]  # over CLOSED_DIMS
    points: list[Assignment]  # over POINT_DIMS

    @functools.cached_property
    def jobs(self) -> list[Job]:
        """Each once, with correlators before the jobs that need them."""
        return list(dict.fromkeys(job for job, _, _ in self.correlators + self.points if job))

    @functools.cached_property
    def batches(self) -> dict[Job, list[Batch]]:
        return {job: job.batches() for job in self.jobs}

    @functools.cached_property
    def tasks(self) -> dict[str, Task]:
        return {task.key: task for batches in self.batches.values() for batch in batches for task in batch}


def result_bytes(spec: Spec) -> int:
    points = sum(math.prod(len(axes(spec)[dim]) for dim in dims) for dims in (POINT_DIMS, CLOSED_DIMS))
    return points * time_points(spec.time) * max(spec.grid.N) * (4 * 8 + 4 * REPLICAS * spec.fluctuations)


def _check_size(spec: Spec) -> None:
    points = max(math.prod(len(axes(spec)[dim]) for dim in dims) for dims in (POINT_DIMS, CLOSED_DIMS))
    if points > limits.POINTS:
        raise SpecError(f"grid: {points:,} points are over the limit of {limits.POINTS:,}. Split the sweep.")
    if result_bytes(spec) > limits.RESULT_BYTES:
        raise SpecError(
            f"grid: the result would take {format_bytes(result_bytes(spec))}, over the limit of "
            f"{format_bytes(limits.RESULT_BYTES)}. Use a larger time.step, or set fluctuations = false."
        )


def _not_listed(solver: str) -> Assignment:
    return skip(f"this size is not in {solver}.N")


def make_plan(spec: Spec, source: Callable[[Spec, Chain], Assignment] = correlator.assign) -> Plan:
    """`source` gives each chain its correlator."""
    _check_size(spec)
    grid = spec.grid

    @functools.cache
    def chain_of(sites: int, delta: float, boundary: str) -> Chain | None:
        return None if boundary == "periodic" and sites % 2 else Chain(sites, delta, boundary == "periodic")

    @functools.cache
    def correlator_of(chain: Chain | None) -> Assignment:
        if chain is None:
            return _ODD_RING
        if not spec.covers("correlator", chain.sites):
            return _not_listed("correlator")
        users = {"correlator", "prediction", "volterra"}.intersection(spec.solvers)
        if not any(spec.covers(solver, chain.sites) for solver in users):
            return skip("no solver needs the correlator at this size")
        return source(spec, chain)

    def points() -> Iterator[Assignment]:
        for solver, sites, delta, gamma, mu, boundary in itertools.product(*(axes(spec)[dim] for dim in POINT_DIMS)):
            if (chain := chain_of(sites, delta, boundary)) is None:
                yield _ODD_RING
            elif not spec.covers(solver, sites):
                yield _not_listed(solver)
            else:
                yield SOLVERS[solver](Point(spec, chain, gamma, mu, correlator_of(chain)))

    closed = itertools.product(grid.N, grid.delta, grid.boundary) if spec.has_correlator else ()
    plan = Plan(spec, [correlator_of(chain_of(*labels)) for labels in closed], list(points()))
    if not plan.jobs:
        reasons = dict.fromkeys(note for assignment in plan.points + plan.correlators for note in assignment.notes)
        raise SpecError(f"nothing is left to do, because every point is skipped: {'; '.join(reasons)}.")
    tasks = itertools.accumulate(len(job.sample_ranges()) * len(job.sectors()) for job in plan.jobs)
    if any(count > limits.TASKS for count in tasks):
        raise SpecError(
            f"the sweep has more than the limit of {limits.TASKS:,} tasks. Split it, or take fewer samples."
        )
    return plan
