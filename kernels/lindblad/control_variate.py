"""A trajectory's control: curves with a mean of zero that follow most of its noise.

The mean obeys ds_r/dt = j_{r−1} − j_r + γ (μ − 2 s_r), with the last term on a bath's site. A single trajectory does
not: it jumps. What it gains beyond that equation is a *surprise*, and so is its start's distance from the mean start.
Surprises have a mean of zero, and so has any linear function of them. The control is what a model makes of them.
"""

import numpy as np

from kernels.columns import state_columns
from kernels.curves import driven_curves
from kernels.lindblad.spreading import spreading_model, spreading_step
from kernels.model.images import driven_images
from kernels.model.problem import Problem
from kernels.observables import Extras
from kernels.support.arrays import Array
from kernels.support.interpolation import integrated
from kernels.support.monitor import Monitor

_SHARE_DIGITS = 6  # of an interval's length, so that equal intervals share their matrices


def has_surprises(problem: Problem) -> bool:
    """Dephasing changes no ⟨Sz⟩. So without baths only the start's sector is left, unless a flip cancels it."""
    if problem.active_baths:
        return True
    return not problem.has_pure_start and not any(image.flips for image in driven_images(problem))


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
    expected = problem.start_profile + integrated(sampled, _inflow(problem, states), sampled)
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


def controlled_curves(
    problem: Problem, sampled: Array, states: Array, times: Array, monitor: Monitor, extras: Extras = ()
) -> tuple[Array, Array]:
    """The curves and their controls, each [sample, time, column], from the states[sampling time, sample, column].

    The extras' controls are 0.
    """
    spread = np.zeros_like(states)
    of_the_model = state_columns(problem.chain).size
    spread[..., :of_the_model] = _spread(problem, sampled, surprises(problem, sampled, states), monitor)
    at_rest = driven_curves(problem, sampled, np.zeros_like(states[:, :1]), times, extras)  # `injected` is not 0
    curves = driven_curves(problem, sampled, states, times, extras)
    controls = driven_curves(problem, sampled, spread, times, extras) - at_rest
    return curves.swapaxes(0, 1), controls.swapaxes(0, 1)
