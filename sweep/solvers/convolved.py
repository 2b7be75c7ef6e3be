"""What `prediction` and `volterra` share: both convolve the closed chain's correlator with the baths' injection."""

from dataclasses import replace

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.repertoire import CALIBRATED
from kernels.model.terms import ISING, NEXT_ISING
from kernels.prediction.convolution import Memory, cell_count
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS
from sweep.jobs.job import Job
from sweep.jobs.outcome import Cost
from sweep.schema.values import rounded
from sweep.solvers.base import LINEAR_MU, Point, per_unit_mu, warning
from sweep.solvers.costs import check_steps, curves_bytes

_SETUP_SECONDS = 0.02
_BYTE_SECONDS = 1e-6  # for the curves of all replicas
_COPIES = 6  # of those curves

# Where the prediction holds, by the maps in docs/solvers.md.
_STRONG_GAMMA = 0.3
_SHORT_CHAIN = 12
_LEAST_DELTA = 1.2
_MOST_DELTA = 2
_MOST_DELTA2 = 0.25
_MOST_DETUNING = 0.1
_STRONG_DEPHASING = 1


def chain_to_correlate(problem: Problem) -> Chain:
    """The chain whose correlator a prediction needs: at the start's magnetization, with its sources on the baths."""
    return replace(problem.chain, mu_bar=rounded(2 * problem.start[0])) if problem.start else problem.chain


def linear_problem(point: Point, source: Job) -> tuple[Problem, float]:
    """The problem of Volterra's equation, and the point's scale. From infinite temperature one serves every μ."""
    problem = replace(point.problem, chain=source.chain)
    return (problem, 1.0) if problem.start else per_unit_mu(problem)


def with_start(job: Job, curves: Array) -> Array:
    """The curves [time, column], from their change since t = 0."""
    whole = curves.copy()
    whole[:, curve_columns(job.chain).magnetization] += job.problem.start_profile
    return whole


def strongest_gamma(problem: Problem) -> float:
    return max(bath.gamma for bath in problem.baths)


def strongest_driving(problem: Problem) -> float:
    """The largest |μ_B − μ̄|."""
    return max(abs(rounded(bath.mu - 2 * problem.start_profile[0])) for bath in problem.baths)


def source_of(job: Job) -> Job:
    assert job.source is not None
    return job.source


def _cells(job: Job) -> int:
    source = source_of(job)
    return cell_count(job.time.stop, source.supply.spacing(source), strongest_gamma(job.problem), job.tolerance)


def memories_of(job: Job, correlator: Correlator | None) -> list[Memory]:
    """The correlator's memory, then one for each of its fluctuations."""
    assert correlator is not None
    return Memory.of(job.problem, correlator, job.time.stop, _cells(job))


def convolution_cost(job: Job) -> Cost:
    cells = _cells(job)
    check_steps(cells)
    size = source_of(job).contacts * curves_bytes(job.chain, cells + job.time.points)
    return Cost(_SETUP_SECONDS + _BYTE_SECONDS * size, _COPIES * REPLICAS * size)


def cautions(point: Point, source: Job) -> tuple[str, ...]:
    """The correlator's notes, and where a prediction from it is known to miss the Lindblad equation."""
    chain = point.chain
    delta = abs(chain.coupling(ISING))
    delta2 = abs(chain.coupling(NEXT_ISING))
    detuning = abs(chain.detunings).max()
    quantum = source.supply.is_quantum
    coherent = quantum and chain.dephasing < _STRONG_DEPHASING
    known_failures = {
        f"strong driving (|μ| > {LINEAR_MU})": strongest_driving(point.problem) > LINEAR_MU,
        f"strong coupling (γ > {_STRONG_GAMMA})": strongest_gamma(point.problem) > _STRONG_GAMMA,
        "ballistic transport (|Δ| < 1)": coherent and delta < 1,
        f"nearly isotropic chains (1 ≤ |Δ| < {_LEAST_DELTA})": coherent and 1 <= delta < _LEAST_DELTA,
        f"strong anisotropy (|Δ| > {_MOST_DELTA})": quantum and delta > _MOST_DELTA,
        f"next-nearest neighbours (|Δ′| > {_MOST_DELTA2})": quantum and delta2 > _MOST_DELTA2,
        f"fields that differ by over {_MOST_DETUNING} on a bond": quantum and detuning > _MOST_DETUNING,
        "open chains, whose edge spins relax slowly": coherent and not chain.periodic,
        f"short chains (N ≤ {_SHORT_CHAIN})": coherent and chain.sites <= _SHORT_CHAIN,
        "μ̄ ≠ 0, where part of the current is ballistic": coherent and bool(point.problem.start),
        "baths that are not on opposite sites": coherent and bool(chain.moved_contacts),
        "terms on which it has not been tried": quantum and not CALIBRATED.covers(chain),
    }
    unreliable = [f"the prediction is unreliable for {case}" for case, holds in known_failures.items() if holds]
    return (*point.correlator.notes, *map(warning, unreliable))
