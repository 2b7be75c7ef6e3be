"""The correlator of perfect diffusion. It is a closed form, so its job has no tasks."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import Correlator, diffusive_correlator, diffusive_spacing
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.support.statistics import Estimate
from sweep.jobs.job import Job, Method, Sampling, Supply, no_batches
from sweep.jobs.outcome import Outcome
from sweep.solvers.base import Assignment, Point, skip, warning
from sweep.solvers.closed.outcomes import finish_spins, spin_outcome
from sweep.solvers.costs import check_steps

_RUN_IN_DECAY_TIMES = 4 / 3  # a steady state is the mean over the last quarter of a run, so it must settle before that
_ONE_D = warning("perfect diffusion has one D on all bonds, although their exchange differs")


@dataclass(frozen=True)
class _Settings:
    stop: float
    constant: float  # D


def bare(chain: Chain) -> Chain:
    """What a diffusive correlator keeps of a chain: its shape, contacts and μ̄, and Δ, which is in format 1's keys."""
    return Chain(chain.sites, chain.delta, chain.periodic, moved_contacts=chain.moved_contacts, mu_bar=chain.mu_bar)


def _spacing(job: Job) -> float:
    return diffusive_spacing(job.settings.constant, job.tolerance)


def _correlator(job: Job, total: None) -> Correlator:
    return diffusive_correlator(job.chain, job.settings.constant, job.settings.stop, job.tolerance)


def _finish(job: Job, total: None) -> Outcome:
    if not job.time.is_steady:
        return finish_spins(job, total)
    chain = job.chain
    return spin_outcome(chain, Estimate.exact(np.full((1, 1, chain.sites), chain.susceptibility / chain.sites)))


PERFECT_DIFFUSION = Method(
    kind="diffusive correlator",
    keyed=("tolerance",),
    kernel=None,
    sampling=Sampling(ranges=no_batches),
    finish=_finish,
    supply=Supply(_correlator, _spacing, is_quantum=False),
)


def _time_to_settle(chain: Chain, constant: float, tolerance: float) -> int:
    """The slowest mode between the baths decays at the rate π² D / L²."""
    decays = _RUN_IN_DECAY_TIMES * math.log(1 / tolerance)
    return math.ceil(decays * (chain.far_site + 1) ** 2 / np.pi**2 / constant)


def assign(point: Point, constant: float) -> Assignment:
    if point.chain.beta:
        return skip("the source diffusive is at infinite temperature; at β ≠ 0 use typicality or exact")
    if 0 in point.chain.exchange:
        return skip("perfect diffusion has one D on all bonds, so it cannot have a cut one; use another source")
    notes = (_ONE_D,) if len(set(map(abs, point.chain.exchange))) > 1 else ()
    chain = bare(point.chain)
    stop = point.time.stop
    if point.time.is_steady:
        stop = _time_to_settle(chain, constant, point.tolerance)
    else:
        check_steps(stop / diffusive_spacing(constant, point.tolerance))
    job = point.job(PERFECT_DIFFUSION, problem=Problem(chain), settings=_Settings(stop, constant))
    return Assignment(job, notes=notes)
