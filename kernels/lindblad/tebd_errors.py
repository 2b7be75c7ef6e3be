"""How far TEBD's curves may be off, from its steps and from its truncation.

The constants are envelopes of measured errors, with a margin of about 1.5; `benchmarks/tebd_errors.py` checks them.
They hold for the problems that `limit.is_measured` names. A typical error is five to twenty times smaller. A *phase* is a time times the chain's frequency.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.terms import ISING, NEXT_ISING
from kernels.observables import (
    CURRENT,
    INJECTED,
    MAGNETIZATION,
    curve_columns,
)
from kernels.propagation.splitting import Stepping, frequency
from kernels.support.arrays import Array


class _Drift(NamedTuple):
    """What each term adds to an error in unit time, in steps of phase 1."""

    hopping: float
    delta: float
    detuning: float
    dephasing: float


# By the order of the steps.
_STATE_DRIFT = {2: _Drift(2.1e-2, 4.4e-2, 3e-2, 5e-3), 4: _Drift(6.5e-5, 2.9e-4, 1.7e-4, 2.3e-5)}
_INJECTED_DRIFT = {2: _Drift(1.1e-2, 3.2e-2, 1.8e-2, 1.2e-3), 4: _Drift(1e-5, 1.1e-4, 1.1e-4, 6e-6)}
_LAYERS_IN_A_STEP = {2: 2, 4: 6}
_NEXT_NEIGHBOURS = 2  # Δ′ counts so many times as much as Δ
_LEAST_HOPPING = 0.05  # the errors of a strong Δ or field stop falling with the hopping's share of the frequency

# The spline misses the fast rise of a bath's spin. These are for samples that are a phase of 1 apart.
_STATE_SPLINE = 9e-6
_INJECTED_SPLINE = 5e-7

_TRUNCATION = 0.2  # the largest error over √(discarded weight)…
_SMALL_CHI = 20  # …which grows as 1/χ below this
_USUAL_LAYERS = 5.4  # in a phase of 1, at the default step
_ON_BATH_SITE = 0.25  # the share of the truncation's error that stays on the bath's site, and so enters `injected`


def _as_curves(chain: Chain, state: Array, injected: Array) -> Array:
    """[time, column], with the same error on every site and bond."""
    on_sites = np.outer(state, np.ones(chain.sites))
    on_bonds = np.outer(state, np.ones(chain.bonds))
    return curve_columns(chain).join({MAGNETIZATION: on_sites, CURRENT: on_bonds, INJECTED: injected})


def _drift(chain: Chain, rate: float, drift: _Drift) -> float:
    hopping = 1 / rate
    detuning = float(np.abs(chain.detunings).max()) / rate
    interaction = (abs(chain.coupling(ISING)) + _NEXT_NEIGHBOURS * abs(chain.coupling(NEXT_ISING))) / rate
    against_hopping = drift.delta * interaction + drift.detuning * detuning**2
    return (
        drift.hopping * hopping**2
        + against_hopping * (hopping + _LEAST_HOPPING)
        + drift.dephasing * chain.dephasing / rate
    )


def stepping_errors(problem: Problem, stepping: Stepping, times: Array) -> Array:
    """[time, column]: the errors of the product formula and of the spline."""
    chain = problem.chain
    gamma = problem.gamma
    if gamma == 0:
        return _as_curves(chain, np.zeros_like(times), np.zeros_like(times))
    rate = frequency(problem.chain, problem.baths)
    bath_share = 2 * gamma / rate
    order = 2 if min(stepping.weights) > 0 else 4  # no formula of a higher order only steps forward
    steps = (len(stepping.weights) - 1) // _LAYERS_IN_A_STEP[order]
    sampling_phase = stepping.spacing * rate
    splitting = bath_share * (sampling_phase / steps) ** order
    spline = bath_share**4 * sampling_phase**8

    # The state's error adds up until the baths erase it. That of `injected` adds up for ever.
    onset = np.minimum(rate * times, 1)
    remembered = np.minimum(times, 1 + 1 / (2 * gamma)) + onset / rate
    state = splitting * _drift(chain, rate, _STATE_DRIFT[order]) * remembered + _STATE_SPLINE * spline * onset
    injected = splitting * _drift(chain, rate, _INJECTED_DRIFT[order]) * times + _INJECTED_SPLINE * spline * onset
    return abs(problem.mu) * _as_curves(chain, state, injected)


def truncation_errors(problem: Problem, stepping: Stepping, chi: int, discarded: float, times: Array) -> Array:
    """[time, column]: the errors that go with the whole run's discarded weight."""
    # Shorter steps discard less weight in all, but lose the same amplitude.
    layers = len(stepping.weights) / (stepping.spacing * frequency(problem.chain, problem.baths))
    error = _TRUNCATION * max(1, _SMALL_CHI / chi) * math.sqrt(discarded * layers / _USUAL_LAYERS)
    return _as_curves(problem.chain, np.where(times > 0, error, 0), _ON_BATH_SITE * error * 2 * problem.gamma * times)
