"""How large a sweep and its result are, and what would bring them within the limits."""

import dataclasses
import itertools
import math
import resource
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import psutil
from dask.utils import format_bytes

from kernels.observables import ALONG_THE_CHAIN, Observable
from kernels.support.statistics import REPLICAS
from sweep.errors import SpecError
from sweep.jobs.job import Job
from sweep.schema import limits
from sweep.spec import Spec

NOISE_TYPE = np.float32
_VALUE_AND_ERROR_BYTES = 2 * 8
_COPIES_OF_A_POINT = 4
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


def _point_bytes(spec: Spec, family: str) -> int:
    return sum(_observable_bytes(spec, observable) for observable in spec.observables_of(family))


def largest_point_bytes(spec: Spec) -> int:
    return max(_point_bytes(spec, family) for family in spec.families)


def result_bytes(spec: Spec) -> int:
    """The size of the result's observables, in memory or on disk."""
    return sum(_points(spec, family) * _point_bytes(spec, family) for family in spec.families)


def _step_that_fits(spec: Spec, limit: int, size: Callable[[Spec], int]) -> float | None:
    if spec.time.is_steady:  # which has one time, whatever the step
        return None
    for factor in _STEP_FACTORS:
        step = float(f"{factor * spec.time.step:g}")  # as it is printed
        coarser = spec.model_copy(update={"time": spec.time.model_copy(update={"step": step})})
        if size(coarser) <= limit:
            return step
    return None


def _for_a_smaller_result(spec: Spec, limit: int, size: Callable[[Spec], int] = result_bytes) -> str:
    """Advice, each piece of which brings the result, or another `size`, within so many bytes."""
    advice = [_SPLIT if size(spec) > largest_point_bytes(spec) and _most_points(spec) > 1 else "Lower time.stop"]
    if step := _step_that_fits(spec, limit, size):
        advice.append(f"raise time.step to at least {step:g}")
    if size(spec.model_copy(update={"fluctuations": False})) <= limit:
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
            f"{format_bytes(limits.RESULT_BYTES)}. {_for_a_smaller_result(spec, limits.RESULT_BYTES)}"
        )


def memory_left() -> int:
    """What this process may take: the machine's or the container's memory, or what `ulimit -v` and `-d` leave."""
    from distributed.system import MEMORY_LIMIT  # slow to import

    used = psutil.Process().memory_info()
    left = MEMORY_LIMIT
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            left = min(left, max(limit - taken, 0))
    return left


def check_fits_in_memory(spec: Spec, remedy: str = "", copies: int = 1) -> None:
    """Before the work, for a result that will be held whole. `remedy` is a further sentence of advice."""
    left = memory_left()
    needed = copies * result_bytes(spec)
    if needed > left:
        raise SpecError(
            f"the result takes {format_bytes(needed)}, and this process has {format_bytes(left)} of "
            f"memory. {_for_a_smaller_result(spec, left // copies)} {remedy}".rstrip()
        )


def check_points_fit_in_memory(spec: Spec) -> None:
    """Before the work, for a result that will be written in blocks. A point is still added up whole."""
    left = memory_left()
    point = largest_point_bytes(spec)
    if _COPIES_OF_A_POINT * point > left:
        advice = _for_a_smaller_result(spec, left // _COPIES_OF_A_POINT, largest_point_bytes)
        raise SpecError(
            f"one point takes {format_bytes(point)}, and up to {format_bytes(_COPIES_OF_A_POINT * point)} while it is "
            f"added up. This process has {format_bytes(left)} of memory. {advice}"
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
