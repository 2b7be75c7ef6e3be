"""The Lindblad equation integrated in time: for the driven chain, and for a correlator under dephasing."""

import numpy as np

from kernels.chain import Chain
from kernels.closed.correlator import with_circulation
from kernels.lindblad.free_fermions import FreeFermions
from kernels.lindblad.krylov import evolve
from kernels.lindblad.liouvillian import Liouvillian
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.symmetry import Symmetries

_MARGIN = 1e-2  # of the tolerance for one step, so that all steps together keep it


def basis_size(sites: int) -> int:
    """A longer chain has a wider spectrum, and gains more from a large basis."""
    return min(6 * (sites - 2), 36)


def master_equation_curves(
    chain: Chain, gamma: float, mu: float, times: Array, tolerance: float, monitor: Monitor
) -> Array:
    """The curves at `times`: [time, curve].

    The vector is the deviation from infinite temperature, then the injected magnetization, then a constant that
    carries the baths' drive. The last two are scaled to the weight that an observable has in the first.
    """
    equation = (
        FreeFermions(chain, gamma, mu) if chain.is_free else Liouvillian(chain, range(chain.sites + 1), gamma, mu)
    )
    scale = 1.0 if chain.is_free else 2 ** (chain.sites / 2)
    source = equation.source()
    constant = scale * max(abs(mu), 1e-3)
    driven = np.flatnonzero(source)

    def apply(vector: Array, rate: Array) -> Array:
        deviation = vector[:-2]
        injected = vector[-2] / scale
        drive = vector[-1] / constant
        equation.apply(deviation, rate[:-2])
        rate[driven] += drive * source[driven]
        values = equation.measure(deviation)
        rate[-2:] = scale * gamma * (mu * drive - 2 * values[chain.baths.first]), 0
        return np.concatenate([values, [injected]])

    start = np.append(np.zeros(equation.size + 1), constant)
    return evolve(apply, start, times, _MARGIN * tolerance * constant, basis_size(chain.sites), monitor)


def _evolved_operator(equation: Liouvillian, start: Array, times: Array, tolerance: float, monitor: Monitor) -> Array:
    """Its mean products, within one sector, with each Sz and each bond's current: [time, column]."""
    sites = equation.chain.sites
    states = len(start)

    def apply(vector: Array, rate: Array) -> Array:
        equation.apply(vector, rate)
        return equation.measure(vector)

    step_error = _MARGIN / 10 * tolerance * np.sqrt(states)
    return evolve(apply, start.ravel(), times, step_error, basis_size(sites), monitor) * 2**sites / states


def dephased_sector_correlator(
    chain: Chain, sector: int, times: Array, tolerance: float, monitor: Monitor, source: int = 0
) -> Array:
    """What a sector, with any symmetric twin, adds to the correlator with a site: [time, column]."""
    equation = Liouvillian(chain, [sector])
    symmetries = Symmetries(chain)
    measured = _evolved_operator(equation, np.diag(equation.bases[0].spins[:, source]), times, tolerance, monitor)
    measured = with_circulation(chain, times, measured[:, : chain.sites + symmetries.circulates])
    return symmetries.mirror_average(symmetries.sector_weight(sector) * measured)


def dephased_sector_current_correlator(
    chain: Chain, sector: int, times: Array, tolerance: float, monitor: Monitor
) -> Array:
    """The same for tr[J(t) J] / (N 2^N): [time]."""
    equation = Liouvillian(chain, [sector])
    forward = equation.bases[0].forward(range(chain.bonds))
    measured = _evolved_operator(equation, (forward - forward.T).toarray(), times, tolerance, monitor)
    return (
        Symmetries(chain, has_source=False).sector_weight(sector) * measured[:, chain.sites :].sum(axis=1) / chain.sites
    )
