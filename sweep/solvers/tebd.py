"""Time-evolving block decimation of the density matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.lindblad.limit import is_calibrated
from kernels.lindblad.tebd import tebd_curves, tebd_stepping
from kernels.lindblad.tebd_errors import compared_errors, stepping_errors, truncation_errors
from kernels.mps.pauli import has_steep_ends, layer_count
from kernels.mps.state import full_chi
from kernels.propagation.splitting import SAMPLING_PHASE, Stepping, frequency
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs.job import Batch, Job, Kernel, Method, Sampling, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.schema.tables import SolverTable, count
from sweep.schema.values import Number
from sweep.solvers.base import Assignment, Point, warning
from sweep.solvers.costs import check_steps, curves_bytes, layers_cost

_OUTRUN = 1.0
"""A step is divided once the fastest rate turns by more than this in it. Results then go wrong quickly."""
_STORED_FACTOR = 2  # format 1 holds twice the truncation error
_TRUSTED_TRUNCATION = 0.06  # the largest error from truncation that needs no warning, as a share of the signal
_WEAK_DRIVING = 10  # times |μ| and the tolerance: below μ = 0.1 an error is reported sooner, as the signal shrinks
_ROUNDING = 1e-8  # an error from truncation below this is not worth a warning, however weak the signal

_CLEARLY = 3  # times the truncation's error, which shorter steps change too
_EXTRAS_SECONDS = 8e-4  # for each site and measurement
_COPIES = 4  # of the curves, while a task runs


class Options(SolverTable):
    chi: Annotated[int, count(1, "128", high=16_384)] = 128
    dt: Annotated[float, PlainValidator(Number(1e-6, 1, "0.05"))] = 0.05
    target_error: Annotated[float | None, PlainValidator(Number(1e-6, 0.5, "0.02"))] = None


@dataclass(frozen=True)
class _Settings:
    chi: int
    dt: float
    has_steep_ends: bool = False  # version 1.2 got those wrong, so its tasks must not serve
    halved: bool = False  # its steps, for a comparison


def _stepping(job: Job) -> Stepping:
    return tebd_stepping(job.problem, job.time.stop, job.settings.dt, job.time.horizon)


def _cost(task: Task) -> Cost:
    job = task.job
    check_steps(job.at_horizon.time.stop / job.settings.dt)
    stepping = _stepping(job)
    layers = len(stepping.driven_times) * layer_count(job.chain, stepping.weights)
    cost = layers_cost(job.chain.sites, job.settings.chi, layers * (2 if job.settings.halved else 1))
    curves = curves_bytes(job.chain, stepping.intervals + job.time.points, job.extras)
    of_extras = _EXTRAS_SECONDS * job.chain.sites * len(stepping.driven_times) if job.extras else 0
    return Cost(cost.seconds + of_extras, cost.memory + _COPIES * curves, final_states=cost.final_states + curves)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    settings = job.settings
    curves, truncation = tebd_curves(
        job.problem,
        job.time.values(),
        settings.chi,
        settings.dt,
        monitor,
        settings.halved,
        job.extras,
        job.time.horizon,
    )
    return {"curves": curves, "truncation_error": np.array(_STORED_FACTOR * truncation)}


def _too_small(chi: int) -> str:
    return warning(f"χ = {chi} is too small: see truncation_error, and raise tebd.chi")


def _too_long(error: float) -> str:
    return warning(f"the time step allows errors up to {error:.0e}, over the tolerance: lower tebd.dt")


def _finish(job: Job, total: Arrays) -> Outcome:
    """The errors are 0 if the result is within the tolerance and needs no warning."""
    chi = job.settings.chi
    columns = curve_columns(job.chain)
    times = job.time.values()
    discarded = float(total["truncation_error"]) / _STORED_FACTOR
    from_truncation = truncation_errors(job.problem, _stepping(job), chi, discarded, times)
    errors = stepping_errors(job.problem, _stepping(job), times) + from_truncation
    outcome = Outcome(columns, Estimate.exact(total["curves"]), truncation_error=discarded)

    signal = np.abs(total["curves"][:, columns.magnetization]).max()
    is_trusted = from_truncation[:, columns.magnetization].max() <= _TRUSTED_TRUNCATION * signal + _ROUNDING
    if not is_trusted:
        return outcome.widened(errors, _too_small(chi))
    if errors.max() > job.tolerance * min(_WEAK_DRIVING * abs(job.problem.mu), 1):
        return outcome.widened(errors)
    return outcome


# The tolerance only decides which errors are reported.
TEBD = Method(
    kind="tebd",
    keyed=("gamma", "mu", "time", "horizon"),
    kernel=Kernel(_cost, _compute),
    finish=_finish,
    sized_by="tebd.chi or N",
)


# No envelope is known for other couplings, baths, starts or observables. There, two cheaper runs show the errors.


def _three_runs(job: Job) -> list[Batch]:
    """The run itself, one at half its χ, and that one again in half as long steps."""
    chi = job.settings.chi
    smaller = replace(job.settings, chi=chi if chi >= full_chi(job.chain.sites) else max(chi // 2, 1))
    settings = [job.settings, smaller, replace(smaller, halved=True)]
    return [tuple(Task(replace(job, method=TEBD, settings=each), range(1)) for each in settings)]


def _all_results(job: Job, total: None, samples: range, results: Sequence[Arrays]) -> Sequence[Arrays]:
    return results


def _finish_compared(job: Job, total: Sequence[Arrays]) -> Outcome:
    chi = job.settings.chi
    columns = curve_columns(job.chain, job.extras)
    run, smaller, halved = (result["curves"] for result in total)
    discarded = float(total[0]["truncation_error"]) / _STORED_FACTOR
    found = compared_errors(job.problem, run, smaller, halved, chi, discarded, job.extras)
    spins = run[:, columns.magnetization]
    signal = np.abs(spins - spins[0]).max()
    notes = []
    if not found.from_truncation <= _TRUSTED_TRUNCATION * signal + _ROUNDING:
        notes.append(_too_small(chi))
    elif found.from_steps > max(job.tolerance, _CLEARLY * found.from_truncation):
        notes.append(_too_long(found.from_steps))
    return Outcome(columns, found.estimate, tuple(notes), truncation_error=discarded)


_COMPARED = Method(
    kind="compared tebd",
    keyed=TEBD.keyed,
    kernel=None,  # its tasks are those of the runs
    sampling=Sampling(batches=_three_runs, absorb=_all_results),
    finish=_finish_compared,
)


def assign(point: Point) -> Assignment:
    options = point.options(Options)
    dt = options.dt
    phase = dt * frequency(point.chain, point.problem.baths)
    if phase > _OUTRUN:
        dt /= math.ceil(phase / SAMPLING_PHASE)
    job = point.job(TEBD, settings=_Settings(options.chi, dt, has_steep_ends(point.chain)), extras=point.composed)
    if job.extras or not is_calibrated(point.problem):
        return Assignment(replace(job, method=_COMPARED))
    # Errors only grow, so they are largest at the stop time.
    error = float(stepping_errors(job.problem, _stepping(job), np.array([job.time.stop])).max())
    if error <= point.tolerance:
        return Assignment(job)
    return Assignment(job, notes=(_too_long(error),))
