"""The Lindblad equation integrated in time: for the driven chain, and for a correlator under dephasing."""

import numpy as np

from kernels.closed.correlator import with_circulation
from kernels.columns import flow_columns, with_injected, without_injected
from kernels.composition import largest_scale, total_of
from kernels.lindblad.free_fermions import FreeFermions, are_free_fermions, from_fermions
from kernels.lindblad.krylov import evolve
from kernels.lindblad.liouvillian import Liouvillian
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.observables import CURRENT, FIRST_CURRENT, SPIN_FLOW, Extras, Flow
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.symmetry import Symmetries

_MARGIN = 1e-2  # of the tolerance for one step, so that all steps together keep it
_EARLY = 0.01  # γt, until which the baths have given only a part of their signal
_WEAKEST_SIGNAL = 1e-100
_BASIS_FOR_A_SITE = 6
_LARGEST_BASIS = 36

# The driven chain's vector is the deviation from infinite temperature, then the injected magnetization, then a
# constant that carries the baths' drive. The last two are scaled to the weight that an observable has in the first.
_DEVIATION = slice(-2)
_INJECTED = -2
_DRIVE = -1


def basis_size(sites: int) -> int:
    """The Krylov vectors of one step. A longer chain has a wider spectrum, and gains more from a large basis."""
    return min(_BASIS_FOR_A_SITE * (sites - 2), _LARGEST_BASIS)


def needs_only_fermions(problem: Problem, extras: Extras) -> bool:
    """Whether the N × N matrix of free fermions gives all of this, in place of the density matrix."""
    return are_free_fermions(problem) and from_fermions(problem, extras) == extras


def _signal(problem: Problem, stop: float) -> float:
    """The size of the magnetization, to which the tolerance is relative."""
    fed = sum(bath.gamma for bath in problem.baths) * stop
    share = 1 if problem.start else min(fed / _EARLY, 1)
    return max(share * problem.spread, _WEAKEST_SIGNAL)


def master_equation_curves(
    problem: Problem, times: Array, tolerance: float, monitor: Monitor, extras: Extras = ()
) -> Array:
    """The curves at `times`: [time, column]. Any observable that has operators can be among the extras."""
    chain = problem.chain
    equation: FreeFermions | Liouvillian
    if needs_only_fermions(problem, extras):
        equation = FreeFermions(problem, extras)
        scale = 1.0
    else:
        equation = Liouvillian(problem, extras=extras)
        scale = 2 ** (chain.sites / 2)
    bath = problem.first_bath
    bath_column = equation.columns.magnetization.start + bath.site
    constant = scale * _signal(problem, times[-1])
    source = equation.source()
    driven = np.flatnonzero(source)

    def apply(vector: Array, rate: Array) -> Array:
        drive = vector[_DRIVE] / constant
        equation.apply(vector[_DEVIATION], rate[_DEVIATION])
        rate[driven] += drive * source[driven]
        values = equation.measure(vector[_DEVIATION])
        rate[_INJECTED] = scale * bath.gamma * (bath.mu * drive - 2 * values[bath_column])
        rate[_DRIVE] = 0
        return with_injected(values, vector[_INJECTED] / scale)

    start = np.zeros(equation.size + 2)
    start[_DEVIATION] = equation.start()
    start[_DRIVE] = constant
    step_error = _MARGIN * tolerance * constant / largest_scale(chain, extras)
    curves = evolve(apply, start, times, step_error, basis_size(chain.sites), monitor)
    columns = equation.columns
    without_deviation = columns.join({each: each.at_infinite_temperature(chain) for each in columns.observables})
    measured = without_injected(curves)  # a view
    measured[:] = equation.connected(measured + without_deviation)
    return curves


def _evolved_operator(equation: Liouvillian, start: Array, times: Array, tolerance: float, monitor: Monitor) -> Array:
    """Its mean products with the observables, within one sector: [time, column]."""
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
    """What a sector, with any symmetric twin, adds to tr[Sz_r(t) Sz_source] / 2^N: [time, column]."""
    equation = Liouvillian(Problem(chain), sector)
    symmetries = Symmetries(chain)
    (basis,) = equation.bases
    parts = equation.columns.split(
        _evolved_operator(equation, np.diag(basis.spins[:, source]), times, tolerance, monitor)
    )
    parts[FIRST_CURRENT] = parts[CURRENT][:, 0]
    measured = with_circulation(chain, times, flow_columns(chain, symmetries.circulates).join(parts))
    return symmetries.mirror_average(symmetries.sector_weight(sector) * measured)


def dephased_sector_current_correlator(
    chain: Chain, sector: int, times: Array, tolerance: float, monitor: Monitor, flow: Flow = SPIN_FLOW
) -> Array:
    """The same for tr[J(t) J] / (N 2^N): [time]."""
    extras = () if flow.current == CURRENT else (flow.current,)
    equation = Liouvillian(Problem(chain), sector, extras)
    (basis,) = equation.bases
    total_current = basis.matrix(total_of(chain, flow.current)).toarray()
    measured = _evolved_operator(equation, total_current, times, tolerance / largest_scale(chain, extras), monitor)
    weight = Symmetries.of_flow(chain, flow).sector_weight(sector)
    return weight * measured[:, equation.columns[flow.current]].sum(axis=1) / chain.sites
