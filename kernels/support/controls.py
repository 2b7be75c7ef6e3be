"""The mean of samples, less a fitted multiple of their controls, which have a mean of zero.

Even and odd samples are the two *halves*. Each is corrected with the multiple that is best for the other, so the fit
brings no bias, and the errors come from samples that it has not seen.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Moments

_HALVES = 2
_LARGEST_WEIGHT = 2.0  # a larger one is chance, or the fit of a control that holds only rounding


def _by_half(by_group: Array) -> Array:
    """Sums [half, …] of values[group, …]."""
    return np.array([by_group[half::_HALVES].sum(axis=0) for half in range(_HALVES)])


@dataclass(frozen=True)
class Controls:
    """What is kept of the controls, beside the samples' own `Moments`."""

    sums: Array  # [group, time, column]
    squares: Array  # [half, time, column]
    products: Array  # with the samples' values: [half, time, column]

    @classmethod
    def of_samples(cls, samples: range, values: Array, controls: Array) -> Self:
        """Of both arrays [sample, time, column]."""
        groups = [slice((group - samples.start) % REPLICAS, None, REPLICAS) for group in range(REPLICAS)]
        halves = [slice((half - samples.start) % _HALVES, None, _HALVES) for half in range(_HALVES)]
        return cls(
            sums=np.array([controls[group].sum(axis=0) for group in groups]),
            squares=np.array([np.einsum("stc,stc->tc", controls[half], controls[half]) for half in halves]),
            products=np.array([np.einsum("stc,stc->tc", controls[half], values[half]) for half in halves]),
        )

    def merge(self, other: Self) -> Self:
        return type(self)(self.sums + other.sums, self.squares + other.squares, self.products + other.products)

    def weights(self, plain: Moments) -> Array:
        """[half, column]: the multiples that leave the other half the least variance, over all times together.

        The squares are about the true mean, 0. So a control gets no weight from samples that have all missed the
        rare events that balance it.
        """
        means = _by_half(plain.sums) / _by_half(plain.sizes).clip(min=1)[:, None, None]
        covariances = (self.products - means * _by_half(self.sums)).sum(axis=1)
        variances = self.squares.sum(axis=1)
        best = np.divide(covariances, variances, out=np.zeros_like(variances), where=variances > 0)
        of_even, of_odd = best.clip(0, _LARGEST_WEIGHT)
        return np.array([of_odd, of_even])

    def subtracted_from(self, plain: Moments, followers: Mapping[int, int]) -> Moments:
        """The moments of the corrected samples. Each column among the `followers` takes the weight of another."""
        weights = self.weights(plain)[:, None, :]
        for follower, leader in followers.items():
            weights[..., follower] = weights[..., leader]
        sums = weights[np.arange(REPLICAS) % _HALVES] * self.sums
        total = sums.sum(axis=0)
        own_scatter = (weights**2 * self.squares).sum(axis=0) - total**2 / plain.count
        shared_scatter = (weights * self.products).sum(axis=0) - plain.mean * total
        scatter = plain.scatter - 2 * shared_scatter + own_scatter
        return Moments(plain.sizes, plain.sums - sums, scatter.clip(min=0))
