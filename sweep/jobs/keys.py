"""What names a task in the store, and what seeds its samples. Stored tasks stay in use only while neither changes."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from typing import TYPE_CHECKING, Any

from sweep.jobs import NUMERICS_VERSION

if TYPE_CHECKING:
    from sweep.jobs.job import Job, Task

KEYABLE = ("gamma", "mu", "time", "horizon", "tolerance", "seed")
_SEED_DIGITS = 15  # hexadecimal, which fit a signed 64-bit number
_KEY_DIGITS = 32


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def parameters_of(record: Any) -> dict[str, Any]:
    """A chain's or a job's settings, by name. One at its default is left out, so that adding one changes no key."""
    parameters = {}
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if field.compare and value != field.default:
            parameters[field.name] = value
    return parameters


def _as_input(job: Job) -> dict[str, Any]:
    """A job whose whole result another one uses. That also depends on how many samples it takes."""
    content = job_content(job) | {"samples": job.samples}
    if job.target_error is not None:
        content["target_error"] = job.target_error
    return content


def job_content(job: Job) -> dict[str, Any]:
    """All that a task's result depends on, but for its samples and its part of the job."""
    method = job.method
    content = {"kind": method.kind, "numerics": NUMERICS_VERSION, "chain": parameters_of(job.chain)}
    if method.revision:
        content["revision"] = method.revision
    if "gamma" in method.keyed and not job.problem.has_opposed_baths:
        content["baths"] = job.problem.baths
    elif "gamma" in method.keyed:
        content["gamma"] = job.problem.gamma
        if "mu" in method.keyed or job.problem.start:  # only from infinite temperature does one job serve every μ
            content["mu"] = job.problem.mu
    if "time" in method.keyed:
        content["time"] = {"stop": job.time.stop, "step": job.time.step}
    if job.keeps_states:  # at the horizon itself, the steps are those of a run without one
        content["horizon"] = job.time.horizon
    if "tolerance" in method.keyed:
        content["tolerance"] = job.tolerance
    if "seed" in method.keyed:
        content["seed"] = job.seed
    if job.problem.start:
        content["start"] = job.problem.start
    if job.extras:
        content["extras"] = [observable.name for observable in job.extras]
    if job.source is not None:
        content["source"] = _as_input(job.source)
    if job.single is not None:
        content["single"] = _as_input(job.single)
    if job.settings is not None:
        content |= parameters_of(job.settings)
    return content


def part_number(task: Task) -> int:
    """A task's part of its job, as the one number that format 1 calls "sector"."""
    if task.level:
        return task.level
    return -task.sector if task.contact else task.sector


def task_description(task: Task) -> str:
    """All that the task's result depends on, as JSON. The store keeps it beside the result."""
    samples = [task.samples.start, task.samples.stop]
    return f'{{"job": {task.job.identity}, "samples": {samples}, "sector": {part_number(task)}}}'


def task_key(task: Task) -> str:
    return digest(task.description)[:_KEY_DIGITS]


def derived_seed(job: Job, *purpose: object) -> int:
    """A seed from the sweep's seed and the physics alone, so that no other setting reshuffles the samples."""
    content = job_content(job)
    physics = [content["kind"], content["chain"], content.get("gamma"), content.get("mu")]
    physics += [content[name] for name in ("baths", "start") if name in content]
    return int(digest(json.dumps([job.seed, *physics, *purpose]))[:_SEED_DIGITS], 16)
