"""The prediction without sampling noise, to first order in μ. One job serves every μ."""

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.prediction.volterra import volterra_curves
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate, root_mean_square
from sweep.jobs.job import Job, Kernel, Method, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point
from sweep.solvers.convolved import cautions, convolution_cost, linear_problem, memories_of, with_start


def _cost(task: Task) -> Cost:
    return convolution_cost(task.job)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    times = job.time.values()
    curves = []
    for memory in memories_of(job, correlator):
        monitor.check()
        curves.append(volterra_curves(memory, times))
    return {"curves": with_start(job, curves[0]), "fluctuations": np.array(curves)[1:] - curves[0]}


def _finish(job: Job, total: Arrays) -> Outcome:
    columns = curve_columns(job.chain)
    fluctuations = total["fluctuations"]
    if not fluctuations.size:
        return Outcome(columns, Estimate.exact(total["curves"]))
    return Outcome(columns, Estimate(total["curves"], root_mean_square(fluctuations), fluctuations, samples=0))


VOLTERRA = Method(kind="volterra", keyed=("gamma", "time", "tolerance"), kernel=Kernel(_cost, _compute), finish=_finish)


def assign(point: Point) -> Assignment:
    source = point.correlator.job
    if source is None:
        return point.correlator
    problem, scale = linear_problem(point, source)
    return Assignment(point.job(VOLTERRA, problem=problem, source=source), scale, notes=cautions(point, source))
