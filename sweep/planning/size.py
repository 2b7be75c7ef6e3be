"""How large a sweep and its result are, and what would bring them within the limits."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

from dask.utils import format_bytes

from kernels.support.statistics import REPLICAS
from sweep.errors import SpecError
from sweep.jobs.job import Job
from sweep.schema import limits
from sweep.solvers.base import time_points
from sweep.spec import Spec

_SPLIT = "Split the grid among several sweeps"
_STEP_FACTORS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]
_FEWEST_SAMPLES = 2  # that a solver accepts; the prediction's fewest are one task too


def _points(spec: Spec) -> list[int]:
    return [math.prod(map(len, axes.values())) for axes in (spec.driven_axes, spec.closed_axes)]


def result_bytes(spec: Spec) -> int:
    driven, closed = _points(spec)
    points = driven + closed * (1 + spec.has_second_correlator)
    return points * time_points(spec.time) * max(spec.grid.N) * (4 * 8 + 4 * REPLICAS * spec.fluctuations)


def _step_that_fits(spec: Spec, limit: int) -> float | None:
    if spec.time.is_steady:  # which has one time, whatever the step
        return None
    for factor in _STEP_FACTORS:
        step = float(f"{factor * spec.time.step:g}")  # as it is printed
        coarser = spec.model_copy(update={"time": spec.time.model_copy(update={"step": step})})
        if result_bytes(coarser) <= limit:
            return step
    return None


def for_a_smaller_result(spec: Spec, limit: int) -> str:
    """Advice, each piece of which brings the result within so many bytes."""
    advice = [_SPLIT if max(_points(spec)) > 1 else "Lower time.stop"]
    if step := _step_that_fits(spec, limit):
        advice.append(f"raise time.step to at least {step:g}")
    if result_bytes(spec.model_copy(update={"fluctuations": False})) <= limit:
        advice.append("set fluctuations = false")
    return "; or ".join(advice) + "."


def check_size(spec: Spec) -> None:
    """Before anything is planned."""
    points = max(_points(spec))
    if points > limits.POINTS:
        raise SpecError(f"grid: {points:,} points are over the limit of {limits.POINTS:,}. {_SPLIT}.")
    if result_bytes(spec) > limits.RESULT_BYTES:
        raise SpecError(
            f"grid: the result would take {format_bytes(result_bytes(spec))}, over the limit of "
            f"{format_bytes(limits.RESULT_BYTES)}. {for_a_smaller_result(spec, limits.RESULT_BYTES)}"
        )


def _task_count(job: Job) -> int:
    return len(job.sample_ranges()) * len(job.sectors())


def _samples_key(job: Job) -> str:
    solver = job.kind.removeprefix("steady ").replace(" ", "_")
    return "prediction.sequences" if solver == "prediction" else f"{solver}.samples"


def check_tasks(jobs: Sequence[Job]) -> None:
    if all(count <= limits.TASKS for count in itertools.accumulate(map(_task_count, jobs))):
        return
    fewest_tasks = 0
    keys = set()
    for job in jobs:
        fewest = _task_count(dataclasses.replace(job, samples=min(job.samples, _FEWEST_SAMPLES)))
        fewest_tasks += fewest
        if _samples_key(job) not in keys and fewest < _task_count(job):
            keys.add(_samples_key(job))
    advice = _SPLIT
    if fewest_tasks <= limits.TASKS:
        advice = f"Lower {' and '.join(sorted(keys))}"
        if max(map(_task_count, jobs)) <= limits.TASKS:  # or one point alone is too much
            advice += f"; or {_SPLIT.lower()}"
    raise SpecError(f"the sweep has more than the limit of {limits.TASKS:,} tasks. {advice}.")
