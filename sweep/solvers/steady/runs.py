"""The long runs of a sampled steady state. Each *level* has new samples, which run twice as long as the last."""

import dataclasses
import math

from kernels.model.problem import Problem
from kernels.propagation.splitting import OVERSHOOT, Stepping
from kernels.support.arrays import Array
from sweep.jobs.job import Job, Task
from sweep.jobs.outcome import Cost
from sweep.schema import limits
from sweep.solvers.costs import TooManySteps, check_steps
from sweep.solvers.sampled import sampler_of, working_bytes

LEVELS = 5
_NEXT_LEVEL = 1 / 4  # the chance that a job needs one more
_COPIES = 8  # of each sample's curves, while a task runs
# Times N: six times the relaxation through the baths.
_WEAK_BATHS = 0.4  # over γ
_STRONG_BATHS = 3  # times γ


def single_of(job: Job) -> Job:
    assert job.single is not None
    return job.single


def duration(problem: Problem, level: int) -> int:
    """The length of a run. The first is six times a guess at the relaxation, through the bulk and the baths."""
    chain = problem.chain
    gammas = [bath.gamma for bath in problem.active_baths]
    length = chain.far_site * (1 if problem.has_opposed_baths else 2)  # others may have to fill the chain from one end
    bulk = length**2 * (1 + chain.dephasing)
    baths = chain.sites * (_WEAK_BATHS / (sum(gammas) / 2) + _STRONG_BATHS * max(gammas))
    return 2**level * math.ceil(bulk + baths)


def lengths(job: Job, level: int) -> float:
    """The same, in runs of the job in time."""
    return duration(job.problem, level) / single_of(job).time.stop


def levels(job: Job) -> range:
    """Those whose runs stay within the limit on steps. The first must."""
    single = single_of(job)
    try:
        steps = sampler_of(single).stepping(single).intervals * lengths(job, 0)
    except TooManySteps as refusal:  # which counts only the short run that lends its stepping
        raise TooManySteps(refusal.steps * max(lengths(job, 0), 1)) from None
    check_steps(steps)
    return range(min(LEVELS, 1 + int(math.log2(limits.KERNEL_STEPS / steps))))


def in_quarters(task: Task) -> tuple[Stepping, Array]:
    """The stepping of a task's runs, and the sampling times of their last three quarters: [quarter, time]."""
    single = single_of(task.job)
    stepping = sampler_of(single).stepping(single)
    quarter = math.ceil(duration(single.problem, task.level) / stepping.spacing / 4)
    stepping = dataclasses.replace(stepping, intervals=4 * quarter + OVERSHOOT)
    return stepping, stepping.times[quarter + 1 : 4 * quarter + 1].reshape(3, quarter)


def cost(task: Task) -> Cost:
    single = single_of(task.job)
    one = sampler_of(single).sample_cost(single)
    runs = len(task.samples) * duration(single.problem, task.level) / single.time.stop
    memory = one.memory + int(_COPIES * runs * working_bytes(single))
    return Cost(runs * one.seconds, memory, runs * one.gates, chance=_NEXT_LEVEL**task.level)


def name(task: Task) -> str:
    return f" to tJ={duration(task.job.problem, task.level):g}"
