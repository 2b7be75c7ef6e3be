"""What a sampled steady state may still remember of its start. A mode that is slower than the run shows no drift.

Two kinds of mode are looked for. A spin or a domain that hardly moves shows in a few trajectories from a fully
polarized start. A weakly broken mirror does not show in any spin, so it is bounded from its rate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.columns import state_columns, without_injected
from kernels.lindblad.limit import by_column, is_calibrated
from kernels.lindblad.trajectories import trajectory_curves
from kernels.model.images import conserves_mirror, driven_images, mirror_through_baths
from kernels.model.problem import Problem
from kernels.model.terms import ISING, NEXT_ISING
from kernels.observables import Extras
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Moments
from sweep.jobs.job import Job, Kernel, Method, Task, no_outcome
from sweep.jobs.keys import derived_seed
from sweep.jobs.outcome import Arrays
from sweep.solvers.steady import runs
from sweep.solvers.totals import pack
from sweep.solvers.trajectories import TRAJECTORIES

SAMPLES = range(32)
_WEAK_DETUNING = 0.1  # such fields hold no spin, and hardly stir the total magnetization

# Envelopes of `exact` at N = 4 to 8, with and without a weak breaking term. `benchmarks/trust.py` checks the outcome.
_MIRROR_RATE = 0.3  # of decay, over the squared fields that break it; at weaker coupling it is γ
_MIRROR_ON_SPINS = 0.1  # the shift, over μ² ⟨P⟩
_MIRROR_ON_CURRENTS = 0.4  # the relative shift, over |μ| ⟨P⟩
_MIRROR_ON_ANY = 0.25  # the shift in any other model, over its spread
_FIRST_CASIMIR = 8  # sites, from which a free ring conserves more than its mirror


@dataclass(frozen=True)
class _Settings:
    duration: int
    second_start: bool = False


def _usual_polarized_start(problem: Problem) -> Array:
    """⟨Sz⟩ on each site: ±1/2, or 0 at infinite temperature.

    With its images it keeps the symmetries of the driven chain, so that it stirs no mode that the true start leaves
    alone. So it is a domain wall if the steady profile is odd, and else uniform.
    """
    chain = problem.chain
    site = np.arange(chain.sites)
    far = chain.far_site
    start = np.full(chain.sites, 0.5 if problem.mu >= 0 else -0.5)
    has_odd_profile = any(image.flips for image in driven_images(problem))
    if has_odd_profile or np.abs(chain.detunings).max() < _WEAK_DETUNING:
        start[(site >= far / 2) & (site < 3 * far / 2)] *= -1
    if conserves_mirror(problem):  # one arc at infinite temperature keeps the weights of all that is conserved
        start[far + 1 :] = 0
    return start


def _uniformly_polarized(problem: Problem, spin: float) -> Array:
    """⟨Sz⟩ = `spin` wherever the baths reach, but for what keeps the true start's weight of a conserved mirror.

    A segment that they do not reach keeps its magnetization. So it has the true start's spins, sorted along it.
    """
    chain = problem.chain
    true_start = problem.start_profile
    start = true_start.copy()
    for segment in chain.segments:
        if any(bath.site in segment for bath in problem.active_baths):
            start[segment] = spin
        else:
            ascending = np.sort(true_start[segment])
            start[segment] = ascending if spin > 0 else ascending[::-1]
    mirror = mirror_through_baths(problem)
    if mirror and conserves_mirror(problem):
        # ⟨mirror⟩ = Π (1/2 + 2 s_r s_image) over the pairs, so each pair must keep its product s_r s_image.
        images = mirror.sites(chain)
        is_second_of_pair = (images < np.arange(chain.sites)) & (start == spin)
        start[is_second_of_pair] = (true_start * true_start[images] / spin)[is_second_of_pair]
    return start


def polarized_starts(problem: Problem) -> list[Array]:
    """Where the true start may lie anywhere, there are two, on either side of it."""
    if is_calibrated(problem):
        return [_usual_polarized_start(problem)]
    return [_uniformly_polarized(problem, spin) for spin in (0.5, -0.5)]


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    """The mean over the second half of runs from one of the `polarized_starts`."""
    single = runs.single_of(task.job)
    stepping, quarters = runs.in_quarters(task)
    second_half = quarters[1:].ravel()
    seed = derived_seed(single, "polarized", task.level)
    start = polarized_starts(single.problem)[1 if task.job.settings.second_start else 0]
    polarized = replace(single.problem, start=tuple(start))
    images = driven_images(single.problem) if is_calibrated(single.problem) else []
    curves = trajectory_curves(
        polarized,
        stepping,
        second_half,
        seed,
        task.samples,
        monitor,
        images,
        from_configurations=True,
        extras=single.extras,
    )
    return pack(Moments.of_samples(task.samples, without_injected(curves).mean(axis=1)))


_POLARIZED_RUN = Method(
    kind="polarized run", keyed=(), kernel=Kernel(runs.cost, _compute), part_name=runs.name, finish=no_outcome
)


def polarized_tasks(job: Job, driven: Problem, level: int) -> list[Task]:
    """Those that a steady job adds to each of its levels. `driven` has the μ at which the job's samples run."""
    single = replace(runs.single_of(job), method=TRAJECTORIES, problem=driven, settings=None)
    place = tuple((parameter, text) for parameter, text in job.place if parameter != "mu" or driven.spread)
    run = Job(
        method=_POLARIZED_RUN,
        problem=driven,
        time=job.time,
        tolerance=job.tolerance,
        settings=_Settings(runs.duration(driven, level)),
        single=single,
        place=place,
    )
    jobs = [run, replace(run, settings=replace(run.settings, second_start=True))]
    return [Task(each, SAMPLES, level=level) for each in jobs[: len(polarized_starts(driven))]]


def mirror_rate(problem: Problem) -> float:
    """A low estimate of the rate at which a chain forgets what its mirror would conserve. It is infinite if there is
    nothing to forget."""
    chain = problem.chain
    mirror = mirror_through_baths(problem)
    if mirror is None:
        return math.inf
    if conserves_mirror(problem):
        breaking = chain.coupling(ISING) ** 2 + chain.coupling(NEXT_ISING) ** 2
        if breaking == 0 or chain.sites < _FIRST_CASIMIR:
            return math.inf
    else:
        breaking = sum(np.sum(np.square(term.strength)) for term in mirror.asymmetry(chain)) / 2
    by_terms = min(_MIRROR_RATE, *(bath.gamma for bath in problem.active_baths)) * breaking / (1 + breaking)
    return by_terms + chain.dephasing * (chain.sites - 2) / 4


def mirror_shift(problem: Problem, values: Array, extras: Extras = ()) -> Array:
    """How far the loss of the mirror P may move this state. ⟨P⟩ is that of independent spins."""
    chain = problem.chain
    columns = state_columns(chain)
    if not is_calibrated(problem):
        return _MIRROR_ON_ANY * problem.spread * by_column(chain, 1, chain.speed, extras, share_of_range=1)
    arc = values[columns.magnetization][1 : chain.far_site].clip(-0.5, 0.5)
    weight = np.prod((1 + 4 * arc**2) / 2)
    current = np.abs(values[columns.current]).mean()
    driving = abs(problem.mu)
    shifts = by_column(
        chain, _MIRROR_ON_SPINS * driving, _MIRROR_ON_CURRENTS * current, extras, _MIRROR_ON_ANY * driving
    )
    return weight * driving * shifts
