"""How far TEBD's curves may be off, from its steps and from its truncation.

Where `limit.is_calibrated` holds, they come from envelopes of measured errors, with a margin of about 1.5;
`benchmarks/tebd_errors.py` checks them. A typical error is five to twenty times smaller. Other problems compare three
runs. A *phase* is a time times the chain's frequency.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernels.columns import Columns, curve_columns
from kernels.composition import largest_scale, ranges_of
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING
from kernels.observables import CURRENT, INJECTED, MAGNETIZATION, Extras
from kernels.propagation.splitting import Stepping, frequency
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Estimate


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

_FURTHER_CHI = 2.0  # the error, over the change from half the χ
_FURTHER_STEPS = 2.5  # the same for half the step, where second order alone would give 4/3
_OF_THE_STATE = 0.25  # the least error of an extra, over that of the spins, each against its range
_LEAST_CHI = 16  # two smaller ones can agree by chance
_NOTHING_DISCARDED = 1e-20
_ROUNDING = 1e-12  # relative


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


class Compared(NamedTuple):
    estimate: Estimate
    from_truncation: float  # the largest errors of the magnetization
    from_steps: float


def _envelope(columns: Columns, change: Array) -> Array:
    """Of change[time, column]: the largest so far within each observable, because a change passes through 0.

    With few times that may be all that is seen of it. Spins and currents swing out of phase, so each covers the other.
    """
    chain = columns.chain
    envelope = np.empty_like(change)
    for observable in columns.observables:
        span = columns.span(observable)
        envelope[:, span] = np.maximum.accumulate(np.abs(change[:, span]).max(axis=1, keepdims=True))
    spins = envelope[:, columns.magnetization].max(axis=1, keepdims=True)
    currents = envelope[:, columns.current].max(axis=1, keepdims=True)
    envelope[:, columns.magnetization] = np.maximum(spins, currents / frequency(chain))
    envelope[:, columns.current] = np.maximum(currents, spins * abs(chain.coupling(EXCHANGE)))
    of_state = np.maximum(spins, currents / chain.speed)
    for observable in columns.extras:  # one may have nothing to show but the errors of the state
        without_fields = ranges_of(replace(chain, fields=()), (observable,))
        of_fields = ranges_of(chain, (observable,)) - without_fields  # these multiply the spins and currents themselves
        span = columns.span(observable)
        envelope[:, span] = np.maximum(envelope[:, span], of_state * (of_fields + _OF_THE_STATE * without_fields))
    return envelope


def compared_errors(
    problem: Problem, run: Array, smaller: Array, halved: Array, chi: int, discarded: float, extras: Extras = ()
) -> Compared:
    """A run's curves [time, column] with their errors. `smaller` has half its χ, and `halved` also half its steps."""
    chain = problem.chain
    columns = curve_columns(chain, extras)
    spins = columns.magnetization
    with_chi = _FURTHER_CHI * (run - smaller)
    with_steps = _FURTHER_STEPS * (smaller - halved)
    from_truncation = _envelope(columns, with_chi)
    from_steps = _envelope(columns, with_steps)
    if chi < _LEAST_CHI and discarded > _NOTHING_DISCARDED:
        from_truncation[1:] += np.abs(run[1:]) + largest_scale(chain, extras) * problem.spread
    signs = np.resize([[1, 1], [1, -1], [-1, 1], [-1, -1]], (REPLICAS, 2))
    fluctuations = np.tensordot(signs, [with_chi, with_steps], axes=1)
    error = from_truncation + from_steps + _ROUNDING * problem.spread
    estimate = Estimate(run, error, fluctuations, samples=0)
    return Compared(estimate, from_truncation[:, spins].max(), from_steps[:, spins].max())
