"""How large a sweep and its result are, and what would bring them within the limits."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from dask.utils import format_bytes

from kernels.observables import ALONG_THE_CHAIN, Observable
from kernels.support.statistics import REPLICAS
from sweep.errors import SpecError
from sweep.jobs.job import Job
from sweep.schema import limits
from sweep.spec import Spec

NOISE_TYPE = np.float32
_VALUE_AND_ERROR_BYTES = 2 * 8
_SPLIT = "Split the grid among several sweeps"
_STEP_FACTORS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]
_FEWEST_SAMPLES = 2  # that a solver accepts; the prediction's fewest are one task too


def _points(spec: Spec, family: str) -> int:
    return math.prod(len(labels) for labels in spec.axes_of(family).values())


def _most_points(spec: Spec) -> int:
    return max(_points(spec, family) for family in spec.families)


def _observable_bytes(spec: Spec, observable: Observable) -> int:
    """Of its variables at one point."""
    lengths = {"time": spec.time.points} | dict.fromkeys(ALONG_THE_CHAIN, max(spec.grid["N"]))
    entry_bytes = 0
    if observable.has_value:
        entry_bytes += _VALUE_AND_ERROR_BYTES
    if observable.keeps_noise and spec.fluctuations:
        entry_bytes += REPLICAS * np.dtype(NOISE_TYPE).itemsize
    return entry_bytes * math.prod(lengths[dim] for dim in observable.dims)


def result_bytes(spec: Spec) -> int:
    """The size of the result's observables in memory."""
    total = 0
    for family in spec.families:
        point_bytes = sum(_observable_bytes(spec, observable) for observable in spec.observables_of(family))
        total += _points(spec, family) * point_bytes
    return total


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
    advice = [_SPLIT if _most_points(spec) > 1 else "Lower time.stop"]
    if step := _step_that_fits(spec, limit):
        advice.append(f"raise time.step to at least {step:g}")
    if result_bytes(spec.model_copy(update={"fluctuations": False})) <= limit:
        advice.append("set fluctuations = false")
    return "; or ".join(advice) + "."


def check_size(spec: Spec) -> None:
    """Before anything is planned."""
    points = _most_points(spec)
    if points > limits.POINTS:
        raise SpecError(f"grid: {points:,} points are over the limit of {limits.POINTS:,}. {_SPLIT}.")
    if result_bytes(spec) > limits.RESULT_BYTES:
        raise SpecError(
            f"grid: the result would take {format_bytes(result_bytes(spec))}, over the limit of "
            f"{format_bytes(limits.RESULT_BYTES)}. {for_a_smaller_result(spec, limits.RESULT_BYTES)}"
        )


def _task_count(job: Job) -> int:
    return len(job.sample_ranges()) * len(job.method.parts(job))


def check_tasks(jobs: Sequence[Job], samples_keys: Callable[[], Mapping[Job, str]]) -> None:
    """`samples_keys` is only asked for advice."""
    if all(count <= limits.TASKS for count in itertools.accumulate(map(_task_count, jobs))):
        return
    fewest_tasks = 0
    keys = set()
    for job, key in samples_keys().items():
        fewest = _task_count(dataclasses.replace(job, samples=min(job.samples, _FEWEST_SAMPLES)))
        fewest_tasks += fewest
        if key not in keys and fewest < _task_count(job):
            keys.add(key)
    advice = _SPLIT
    if fewest_tasks <= limits.TASKS:
        advice = f"Lower {' and '.join(sorted(keys))}"
        if max(map(_task_count, jobs)) <= limits.TASKS:  # or one point alone is too much
            advice += f"; or {_SPLIT.lower()}"
    raise SpecError(f"the sweep has more than the limit of {limits.TASKS:,} tasks. {advice}.")
