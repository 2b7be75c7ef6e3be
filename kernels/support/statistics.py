"""Means, standard errors, and the fluctuations that let an analysis carry errors through correlated data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from kernels.support.arrays import Array

REPLICAS = 16


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error.

    `fluctuations[replica]` are draws of the mean's own noise, with its correlations between entries. The standard
    error of any smooth f(mean) is the root mean square of f(mean + fluctuation) − f(mean).
    """

    mean: Array
    error: Array
    fluctuations: Array | None  # None: nothing was sampled
    samples: int

    @classmethod
    def exact(cls, values: Array) -> Self:
        return cls(values, np.zeros_like(values), None, 0)

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        """`move` selects or permutes along the last axes."""
        fluctuations = None if self.fluctuations is None else move(self.fluctuations)
        return type(self)(move(self.mean), move(self.error), fluctuations, self.samples)

    def widened(self, bias: Array) -> Self:
        """With errors that also cover a bias. Its pattern is not known, so it is taken to scale with the mean."""
        signs = (-1) ** (np.arange(REPLICAS) // 4)
        shifts = np.multiply.outer(signs, np.copysign(bias, self.mean))
        fluctuations = shifts if self.fluctuations is None else self.fluctuations + shifts
        return type(self)(self.mean, np.hypot(self.error, bias), fluctuations, self.samples)


def root_mean_square(fluctuations: Array) -> Array:
    return np.sqrt(np.mean(fluctuations**2, axis=0))


def group_sizes(samples: range) -> Array:
    """Sample i belongs to group i mod REPLICAS."""
    starts = (np.arange(REPLICAS) - samples.start) % REPLICAS
    return np.array([len(samples[start::REPLICAS]) for start in starts])


@dataclass(frozen=True)
class Moments:
    """What is kept of any number of samples."""

    sizes: Array  # [group]
    sums: Array  # [group, …]
    scatter: Array  # the sum of squared distances from the mean

    @classmethod
    def of_samples(cls, samples: range, values: Array) -> Self:
        sums = [values[(group - samples.start) % REPLICAS :: REPLICAS].sum(axis=0) for group in range(REPLICAS)]
        return cls(group_sizes(samples), np.array(sums), ((values - values.mean(axis=0)) ** 2).sum(axis=0))

    @classmethod
    def of_groups(cls, samples: range, sums: Array) -> Self:
        """For samples that are only known summed by group. The scatter is then an estimate."""
        grouped = cls(group_sizes(samples), sums, np.zeros(0))
        variance = root_mean_square(grouped.fluctuations()) ** 2 * len(samples)
        return cls(grouped.sizes, sums, variance * (len(samples) - 1))

    @property
    def count(self) -> int:
        return int(self.sizes.sum())

    @property
    def mean(self) -> Array:
        return self.sums.sum(axis=0) / self.count

    @property
    def error(self) -> Array:
        return np.sqrt(self.scatter / max(self.count - 1, 1) / self.count)

    def merge(self, other: Self) -> Self:
        shift = (self.mean - other.mean) ** 2 * (self.count * other.count / (self.count + other.count))
        return type(self)(self.sizes + other.sizes, self.sums + other.sums, self.scatter + other.scatter + shift)

    def fluctuations(self) -> Array:
        sizes = self.sizes.reshape(-1, *[1] * (self.sums.ndim - 1))
        degrees_of_freedom = max(int(np.count_nonzero(sizes)) - 1, 1)
        return (self.sums - sizes * self.mean) * np.sqrt(REPLICAS / (degrees_of_freedom * self.count * sizes.clip(1)))

    def estimate(self) -> Estimate:
        return Estimate(self.mean, self.error, self.fluctuations(), self.count)
