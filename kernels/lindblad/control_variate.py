"""A trajectory's control: curves with a mean of zero that follow most of its noise.

The mean obeys ds_r/dt = j_{r−1} − j_r + γ (μ − 2 s_r), with the last term on a bath's site. A single trajectory does
not: it jumps. What it gains beyond that equation is a *surprise*, and so is its start's distance from the mean start.
Surprises have a mean of zero, and so has any linear function of them. The control is what a model makes of them.
"""

from collections.abc import Callable

import numpy as np

from kernels.lindblad.spreading import spreading_model, spreading_step
from kernels.model.images import driven_images
from kernels.model.problem import Problem
from kernels.observables import INJECTED, Extras, curve_columns, state_columns
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.monitor import Monitor

_SHARE_DIGITS = 6  # of an interval's length, so that equal intervals share their matrices
_FEW_TIMES = 400  # up to here, a product with a full matrix is faster than a spline


def has_surprises(problem: Problem) -> bool:
    """Dephasing changes no ⟨Sz⟩. So without baths only the start's sector is left, unless a flip cancels it."""
    if problem.active_baths:
        return True
    return not problem.has_pure_start and not any(image.flips for image in driven_images(problem))


def _over_time(linear: Callable[[Array], Array], values: Array) -> Array:
    """A linear map of values[time, …]. Many short curves go through its matrix."""
    if len(values) > min(_FEW_TIMES, values[0].size):
        return linear(values)
    return np.tensordot(linear(np.eye(len(values))), values, axes=1)


def _integral(sampled: Array, values: Array, times: Array) -> Array:
    return _over_time(lambda each: spline(sampled, each).antiderivative()(times), values)


def _inflow(problem: Problem, states: Array) -> Array:
    """The equation's right side […, site], from states[…, column]."""
    chain = problem.chain
    columns = state_columns(chain)
    currents = states[..., columns.current]
    bond = np.arange(chain.bonds)
    into_sites = np.zeros((chain.bonds, chain.sites))
    into_sites[bond, bond] = -1
    into_sites[bond, (bond + 1) % chain.sites] = 1
    inflow = currents @ into_sites
    for bath in problem.baths:
        inflow[..., bath.site] += bath.gamma * (bath.mu - 2 * states[..., columns.magnetization][..., bath.site])
    return inflow


def surprises(problem: Problem, sampled: Array, states: Array) -> Array:
    """[time, sample, site] from states[time, sample, column]: at the start, and then in the interval before."""
    spins = states[..., state_columns(problem.chain).magnetization]
    expected = problem.start_profile + _integral(sampled, _inflow(problem, states), sampled)
    return np.diff(spins - expected, axis=0, prepend=0)


def _spread(problem: Problem, sampled: Array, added: Array, monitor: Monitor) -> Array:
    """The model's spins and currents [time, sample, column], from the spin added[time, sample, site]."""
    model = spreading_model(problem)
    first = float(sampled[1])
    shares = np.round(np.diff(sampled, prepend=0) / first, _SHARE_DIGITS).tolist()
    steps = {share: spreading_step(problem, share * first) for share in set(shares)}
    state = np.zeros((added.shape[1], len(model.generator)))
    readings = np.empty((*added.shape[:2], model.readings.shape[1]))
    for index, share in enumerate(shares):
        monitor.check()
        state = state @ steps[share].of_state + added[index] @ steps[share].of_spins
        readings[index] = state @ model.readings
    return readings


def control_curves(
    problem: Problem, sampled: Array, states: Array, times: Array, monitor: Monitor, extras: Extras = ()
) -> Array:
    """[sample, time, column] for the trajectories' states[sampling time, sample, column]. It is 0 for the extras."""
    spread = _spread(problem, sampled, surprises(problem, sampled, states), monitor)
    state = state_columns(problem.chain)
    columns = curve_columns(problem.chain, extras)
    bath = problem.first_bath
    controls = np.zeros((len(times), states.shape[1], columns.size))
    controls[..., : state.size] = _over_time(lambda each: spline(sampled, each)(times), spread)
    bath_spin = spread[..., state.magnetization][..., bath.site]
    controls[..., columns[INJECTED]] = -2 * bath.gamma * _integral(sampled, bath_spin, times)
    return controls.swapaxes(0, 1)
