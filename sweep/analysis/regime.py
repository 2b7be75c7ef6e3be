"""The kind of transport that the steady states of several sizes show, as far as their errors can tell.

There are two exponents. That of the resistance between the baths' sites, R ∝ L^α, is precise, but a contact
resistance lowers it. That of the growth, dR/dL ∝ L^(α − 1), is free of contacts, but needs three sizes and is noisy.
A regime other than diffusion must show in both, among the longest chains.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.support.arrays import Array

UNDECIDED = "undecided"
_MARGIN = 0.15  # of an exponent, around 0 and 1, for what is left of the finite sizes
_SIGMAS = 2.0
_BEYOND_POWERS = 4.0  # an exponent above this is taken for an exponential
_STEEP = 2.5  # so is one above this, if the rate of decay stays within the next share
_STEADY_RATE = 0.25
_LONG_ENOUGH = 10  # bonds; shorter chains show powers that do not last, above all with weak baths
_EXACTLY = 0.02  # unless the resistance is this close to a line
_BEYOND_CONTACTS = 1.5  # two sizes with an exponent above this rule out diffusion
_ROUNDING = 1e-10  # relative, of a resistance


class Measured(NamedTuple):
    value: float
    error: float

    @property
    def low(self) -> float:
        return self.value - _SIGMAS * self.error

    @property
    def high(self) -> float:
        return self.value + _SIGMAS * self.error


class Finding(NamedTuple):
    regime: str
    reason: str = ""  # why it is undecided
    excludes_diffusion: bool = True
    decay_length: float = math.nan
    decay_length_error: float = math.nan


_DIFFUSIVE = Finding("diffusive", excludes_diffusion=False)
_UNKNOWN = Measured(math.nan, math.nan)


def _undecided(reason: str, excludes_diffusion: bool = False) -> Finding:
    return Finding(UNDECIDED, reason, excludes_diffusion)


def _slope(x: Array, y: Array, errors: Array) -> Measured:
    """By least squares."""
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    return Measured(float(weights @ y), math.hypot(*(weights * errors)))


class _Stretch(NamedTuple):
    """Some neighbouring sizes."""

    lengths: Array
    resistances: Array
    errors: Array

    def part(self, sizes: slice) -> "_Stretch":
        return _Stretch(self.lengths[sizes], self.resistances[sizes], self.errors[sizes])

    @property
    def middle(self) -> float:
        return math.sqrt(self.lengths[0] * self.lengths[-1])

    @property
    def exponent(self) -> Measured:
        """d log R / d log L."""
        return _slope(np.log(self.lengths), np.log(self.resistances), self.errors / self.resistances)

    @property
    def growth(self) -> Measured:
        """dR/dL."""
        return _slope(self.lengths, self.resistances, self.errors)

    @property
    def rate(self) -> Measured:
        """d log R / dL."""
        return _slope(self.lengths, np.log(self.resistances), self.errors / self.resistances)


def _exponent_of_growth(short: _Stretch, long: _Stretch) -> Measured:
    """α of dR/dL ∝ L^(α − 1)."""
    if len(long.lengths) > 2:  # without the sizes that they share, the two lie further apart
        short = short.part(slice(None, -1))
        long = long.part(slice(1, None))
    if not (short.growth.low > 0 and long.growth.low > 0):
        return _UNKNOWN
    span = math.log(long.middle / short.middle)
    shares = [stretch.growth.error / stretch.growth.value for stretch in (short, long)]
    # The error of a shared size moves the two growths in opposite ways.
    error = sum(shares) if short.lengths[-1] == long.lengths[0] else math.hypot(*shares)
    return Measured(1 + math.log(long.growth.value / short.growth.value) / span, error / span)


def _is_near_one(exponent: Measured) -> bool:
    return abs(exponent.value - 1) <= _MARGIN and exponent.error <= _MARGIN


def _insulator(short: _Stretch, long: _Stretch, is_rugged: bool) -> Finding | None:
    """If the longest sizes fall exponentially."""
    rate = long.rate.value
    scatter = _STEADY_RATE * rate if is_rugged else 0
    rate_error = math.hypot(long.rate.error, rate - short.rate.value, scatter)
    is_steady = rate_error < _STEADY_RATE * rate and long.exponent.low > max(short.exponent.high, _STEEP)
    if is_steady or long.exponent.low > _BEYOND_POWERS:
        return Finding("insulating", decay_length=1 / rate, decay_length_error=rate_error / rate**2)
    return None


def _power_law(short: _Stretch, long: _Stretch) -> Finding:
    """From three sizes or more."""
    exponent = long.exponent
    of_growth = _exponent_of_growth(short, long)
    is_far_from_one = of_growth.low > 1 + 2 * _MARGIN or of_growth.high < 1 - 2 * _MARGIN
    if _is_near_one(of_growth) or (_is_near_one(exponent) and not is_far_from_one):
        return _DIFFUSIVE
    growth_allows_it = of_growth.low > 1 + _MARGIN or math.isnan(of_growth.low)
    if exponent.low > 1 + _MARGIN and growth_allows_it:
        # An exponential's exponent would grow in proportion to L.
        if exponent.high < math.sqrt(long.middle / short.middle) * short.exponent.low:
            return Finding("subdiffusive")
        return _undecided(
            "slower than diffusion, but these sizes cannot tell a power from an exponential", excludes_diffusion=True
        )
    if exponent.high < 1 - _MARGIN and of_growth.high < 1 - _MARGIN:
        if exponent.low > _MARGIN and of_growth.high > _MARGIN:
            return Finding("superdiffusive")
        return _undecided(
            "faster than diffusion, but these sizes cannot tell whether it is ballistic", excludes_diffusion=True
        )
    return _undecided("the errors or the sizes leave more than one regime open")


def _of_two_sizes(both: _Stretch) -> Finding:
    if _is_near_one(both.exponent):
        return _DIFFUSIVE
    if both.exponent.low > _BEYOND_CONTACTS:
        return _undecided(
            "slower than diffusion, but two sizes cannot tell a power from an exponential", excludes_diffusion=True
        )
    return _undecided("two sizes cannot tell the bulk from the contacts")


def classify(lengths: Array, resistances: Array, errors: Array, is_dephased: bool, is_rugged: bool = False) -> Finding:
    """The regime that R = (s_B1 − s_B2)/j shows against L, the number of bonds between the baths.

    Sizes with a NaN are left out. One realization of disorder is *rugged*: its resistance jumps from size to size, by
    far more than its errors.
    """
    known = np.flatnonzero(np.isfinite(resistances) & np.isfinite(errors))
    if len(known) < 2:
        return _undecided("fewer than two sizes are stationary, with a known current and drop between the baths")
    order = known[np.argsort(lengths[known])]
    errors = np.hypot(errors, _ROUNDING * resistances)
    every_size = _Stretch(lengths[order], resistances[order], errors[order])
    half = len(order) // 2 + 1
    short = every_size.part(slice(None, half))
    long = every_size.part(slice(-half, None))
    has_three = len(order) > 2
    of_growth = _exponent_of_growth(short, long) if has_three else _UNKNOWN

    if of_growth.low > 1 - _EXACTLY and of_growth.high < 1 + _EXACTLY:
        return _DIFFUSIVE
    # 1/growth would be the bulk's D, which is about a mean free path. Dephasing ends every free flight.
    flies_through = long.growth.high * long.lengths[-1] < 1 and not is_dephased
    if flies_through and long.exponent.high < _MARGIN:
        return Finding("ballistic")
    if has_three and not is_dephased:
        insulator = _insulator(short, long, is_rugged)
        if insulator:
            return insulator
    if is_rugged:
        return _undecided("one realization of disorder scatters too much from size to size: take an ensemble")
    finding = _power_law(short, long) if has_three else _of_two_sizes(long)
    if is_dephased and finding.excludes_diffusion:
        return _undecided("dephasing makes a long enough chain diffusive, but these sizes do not show it yet")
    if finding.regime != UNDECIDED and long.lengths[-1] < _LONG_ENOUGH:
        return _undecided(
            f"it looks {finding.regime}, but the chains are too short to tell", finding.excludes_diffusion
        )
    return finding
