"""Product formulas, and the choice of formula, step and precision for a tolerance.

The constants are envelopes of measured errors; `benchmarks/accuracy.py` checks them. Errors depend on a step h
through x = h · frequency, which for the clean chain is √(4 + Δ²) + 2γ.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kernels.model.chain import Chain
from kernels.model.problem import Bath
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING, Operator
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE

OVERSHOOT = 3
"""Samples taken past the stop time, because a spline is poor near its end."""

SAMPLING_PHASE = 0.7
"""The x between the samples of a solver that steps by a formula of its own."""

HOPPING_FREQUENCY = 2
"""That of a free chain with J = 1."""

_COMPACT = "int8"

# Shares of the tolerance.
_SPLITTING_SHARE = 0.65
_INTERPOLATION_SHARE = 0.25
_ROUNDING_SHARE = 0.1

# The splitting's error, from Omelyan's scheme at x = 1.
_TRANSIENT = 9e-6
_DRIFT = 5e-5  # in unit time, times the size of a sample's fluctuations
_BALLISTIC = 1.2e-5  # in unit time, times 1/N
_LOCAL = 5e-5  # times the fields' share of the squared frequency…
_LOCAL_DRIFT = 9e-6  # …and this in unit time

# The spline's error, at x = _USUAL_SAMPLING.
_USUAL_SAMPLING = 1.6
_WIDEST_SAMPLING = 1.8
_SPLINE = 2e-5
_SPLINE_OF_NOISE = 2.5e-3  # times the size of a sample's fluctuations
_STRONG_DETUNING = 4  # doubles both
_BLOCH = 3e-4  # the overtones of Bloch oscillations, at a tilt of 1 or more

# A start with structure leaves oscillations that do not average out, least of all on a short chain. These are for a
# pure one at N = _SHORT_CHAIN, against a correlator's, whose signal is half as large.
_SHORT_CHAIN = 8
_QUENCH_TRANSIENT = 8e-5
_QUENCH_DRIFT = 5e-6  # in unit time, at any N…
_QUENCH_REVIVALS = 3  # …and so many times more from the chain's size
_QUENCH_SPLINE = 6e-4  # at any N, and as much again from the size
_QUENCH_ROUNDING_SHARE = 0.2  # of the tolerance, which these envelopes leave unused

# A cold state is like such a start at any N, and it has the fastest oscillations at their full weight.
_COLD = 6  # times 1 / frequency: the β from which that holds in full
_COLD_SPLINE = 2.5e-3
_COLD_SPLITTING = 2  # times a quench's

# Single precision's error.
_ROUNDING = 3e-7
_ROUNDING_IN_A_LAYER = 2e-9

_EARLY_SAMPLES = (0.15, 0.5, 1.5)  # in intervals


@dataclass(frozen=True)
class Scheme:
    """A symmetric splitting into alternating layers of odd and even bonds."""

    order: int
    leading: tuple[float, ...]  # the first weights; symmetry and normalization give the rest
    relative_error: float  # at x = 1, against Omelyan's scheme

    def weights(self, steps: int = 1) -> tuple[float, ...]:
        """The layers' fractions of an interval of several steps. Layers that meet between steps are merged."""
        half = [*self.leading, 0.5 - sum(self.leading[1::2])]
        step = [*half, 1 - 2 * sum(self.leading[::2]), *half[::-1]]
        inner = step[1:-1]
        merged = [step[0]]
        for _ in range(steps - 1):
            merged += [*inner, 2 * step[0]]
        merged += [*inner, step[0]]
        return tuple(weight / steps for weight in merged)


# Omelyan, Mryglod and Folk (2002); Blanes and Moan (2002).
OMELYAN_4 = Scheme(4, (0.1786178958448091, 0.7123418310626054, -0.06626458266981849), 1.0)
BLANES_MOAN_4 = Scheme(
    4, (0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818, -0.0420650803577195), 0.1
)
BLANES_MOAN_6 = Scheme(
    6,
    (
        *(0.0502627644003922, 0.148816447901042, 0.413514300428344, -0.132385865767784, 0.0450798897943977),
        *(0.067307604692185, -0.188054853819569, 0.432666402578175, 0.541960678450780),
    ),
    0.0017,
)
SCHEMES = (OMELYAN_4, BLANES_MOAN_4, BLANES_MOAN_6)


@dataclass(frozen=True)
class Stepping:
    """How to get from one sampling time to the next, and how often."""

    weights: tuple[float, ...]
    spacing: float
    intervals: int
    dtype: str  # of the state
    intervals_beyond: int = 0  # that a later run may add, up to the horizon for which the steps were chosen

    def until(self, stop: float, fewest: int = 0) -> "Stepping":
        """The same steps, as far as this earlier time needs them."""
        intervals = max(math.ceil(stop / self.spacing) + OVERSHOOT, fewest)
        return replace(self, intervals=intervals, intervals_beyond=self.intervals_to_horizon - intervals)

    def halved(self) -> "Stepping":
        """Twice as many intervals of half the length."""
        beyond = 2 * self.intervals_beyond
        return replace(self, spacing=self.spacing / 2, intervals=2 * self.intervals, intervals_beyond=beyond)

    @property
    def intervals_to_horizon(self) -> int:
        return self.intervals + self.intervals_beyond

    def to_horizon(self, times: Array) -> Array:
        """Its `times` or `driven_times`, followed by those that a later run may add."""
        return np.concatenate([times, self.spacing * np.arange(self.intervals + 1, self.intervals_to_horizon + 1)])

    def compacted(self) -> "Stepping":
        return replace(self, dtype=_COMPACT)

    @property
    def is_compact(self) -> bool:
        return self.dtype == _COMPACT

    @property
    def rounding_error(self) -> float:
        """Of arithmetic in single precision, where a rounded gate is not quite unitary."""
        return _ROUNDING + _ROUNDING_IN_A_LAYER * len(self.weights) * self.intervals

    @property
    def times(self) -> Array:
        return self.spacing * np.arange(self.intervals + 1)

    @property
    def driven_times(self) -> Array:
        """The same, denser at the start: a driven chain's curves have no mirror image to steady the spline there."""
        return np.sort(np.concatenate([self.times, self.spacing * np.array(_EARLY_SAMPLES)]))


def _largest_cost(chain: Chain, operator: Operator) -> float:
    """A bound on what one hop can cost by this operator: twice its norm, on each place that touches the two sites."""
    touched = 2 * len(operator.offsets)
    return 2 * float(np.linalg.norm(operator.matrix, 2)) * abs(chain.coupling(operator)) * touched


def _of_neighbours(chain: Chain, by_bond: Array) -> Array:
    """[bond]: the mean of the values on the two bonds beside it."""
    padded = np.pad(by_bond, 1, "wrap" if chain.periodic else "edge")
    return (padded[:-2] + padded[2:]) / 2


def _ising_costs(chain: Chain) -> Array:
    """[bond]: a hop leaves its own bond's Ising energy as it is, and changes that of the two beside it."""
    return _of_neighbours(chain, np.abs(chain.strengths(ISING) - chain.coupling(NEXT_ISING)))


@functools.lru_cache(maxsize=4096)
def hop_energies(chain: Chain) -> tuple[float, ...]:
    """What one hop can cost: by the Ising terms on the nearest and the next sites, and by the fields."""
    if not ANY_COUPLINGS.covers(chain):
        return tuple(_largest_cost(chain, operator) for operator in chain.operators)
    return float(_ising_costs(chain).max()), 2 * chain.coupling(NEXT_ISING), float(np.abs(chain.detunings).max())


@functools.lru_cache(maxsize=4096)
def _coherent_frequency(chain: Chain) -> float:
    """That of the fastest place. One strong bond alone swings at J, and a chain of them at 2J."""
    if not ANY_COUPLINGS.covers(chain):
        return math.hypot(HOPPING_FREQUENCY * chain.speed, *hop_energies(chain))
    exchange = np.abs(chain.strengths(EXCHANGE))
    hopping = np.maximum(exchange + _of_neighbours(chain, exchange), HOPPING_FREQUENCY)
    ising = _ising_costs(chain)
    fastest = np.hypot(hopping, ising).argmax()
    _, *other_costs = hop_energies(chain)
    return math.hypot(hopping[fastest], ising[fastest], *other_costs)


def frequency(chain: Chain, baths: Sequence[Bath] = ()) -> float:
    """The scale of a local observable's rate of change."""
    damping = sum(bath.gamma for bath in baths)
    return _coherent_frequency(chain) + damping + chain.dephasing


def _splitting_error(chain: Chain, stop: float) -> float:
    """The largest error of one sample's correlator from Omelyan's scheme at x = 1."""
    stop *= chain.speed
    drift = _DRIFT * stop * 2 ** (-chain.sites / 2)  # in the phases of finite-size and sampling fluctuations
    weakest_zz = np.abs(chain.strengths(ISING)).min() / chain.speed
    free_time = 2 / max(float(weakest_zz) ** 2, 1e-12)
    ballistic = _BALLISTIC / chain.sites * min(stop, free_time)  # fronts run at the wrong speed
    # Fields cause local oscillations, which last longer the stronger they are. Their phases drift too.
    detuning_squared = float(np.mean(chain.detunings**2))
    lifetime = min(stop, free_time + detuning_squared)
    local = (_LOCAL + _LOCAL_DRIFT * lifetime) * detuning_squared / frequency(chain) ** 2
    return _TRANSIENT + drift + ballistic + local


def _size_effect(chain: Chain) -> float:
    return 2 ** ((_SHORT_CHAIN - chain.sites) / 4)


def _quench_error(chain: Chain, stop: float) -> float:
    """What a start with structure adds to `_splitting_error`."""
    return _QUENCH_TRANSIENT + _QUENCH_DRIFT * chain.speed * stop * (1 + _QUENCH_REVIVALS * _size_effect(chain))


def _coldness(chain: Chain) -> float:
    """From 0 at infinite temperature to 1."""
    return min(abs(chain.beta) * frequency(chain) / _COLD, 1) ** 2


def _widest_sampling(chain: Chain, tolerance: float, contrast: float) -> float:
    """The largest x from which the spline recovers a correlator."""
    detuning = float(np.abs(chain.detunings).max())
    tilt = abs(float(np.median(chain.detunings)))
    error = _SPLINE + _SPLINE_OF_NOISE * 2 ** (-chain.sites / 2)
    error *= 1 + min(detuning / _STRONG_DETUNING, 1) ** 2
    error += _BLOCH * min(tilt, 1) ** 2
    error += contrast * _QUENCH_SPLINE * (1 + _size_effect(chain))
    error += _coldness(chain) * _COLD_SPLINE
    widest = _USUAL_SAMPLING * (_INTERPOLATION_SHARE * tolerance / error) ** (1 / (DEGREE + 1))
    return min(_WIDEST_SAMPLING, widest)


def choose_stepping(
    chain: Chain, stop: float, tolerance: float, baths: Sequence[Bath] = (), start: Sequence[float] = ()
) -> Stepping:
    """The stepping with the fewest layers that keeps a correlator within the tolerance up to `stop`.

    With a `start`, it is for the curves from there, scaled to a correlator's size.
    The times at which results are wanted play no part: they are interpolated, so they cannot change a result.
    """
    contrast = max(start, default=0) - min(start, default=0)
    structure = contrast + _COLD_SPLITTING * _coldness(chain)
    allowed = _SPLITTING_SHARE * tolerance / (_splitting_error(chain, stop) + structure * _quench_error(chain, stop))
    widest = _widest_sampling(chain, tolerance, contrast)
    options = []
    for scheme in SCHEMES:
        longest = (allowed / scheme.relative_error) ** (1 / scheme.order)
        for steps in {max(1, math.floor(widest / longest)), math.ceil(widest / longest)}:
            x = min(widest, steps * longest)
            weights = scheme.weights(steps)
            options.append((len(weights) / x, x, weights))
    _, x, weights = min(options)
    spacing = x / frequency(chain, baths)
    intervals = math.ceil(stop / spacing) + OVERSHOOT
    single = Stepping(weights, spacing, intervals, "float32")
    for_rounding = (_ROUNDING_SHARE + contrast * _QUENCH_ROUNDING_SHARE) * tolerance
    return single if single.rounding_error <= for_rounding else replace(single, dtype="float64")
