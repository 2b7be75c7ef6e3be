"""Means, standard errors, and the fluctuations that let an analysis carry errors through correlated data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from kernels.support.arrays import Array

REPLICAS = 16
_SAME_SIGN = 4  # replicas in a row that a bias shifts the same way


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
        """An estimate without any error."""
        return cls(values, np.zeros_like(values), None, 0)

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        """The estimate of move(values), where `move` selects or permutes along the last axes."""
        fluctuations = None if self.fluctuations is None else move(self.fluctuations)
        return type(self)(move(self.mean), move(self.error), fluctuations, self.samples)

    def widened(self, bias: Array) -> Self:
        """The estimate with the errors √(error² + bias²).

        The bias's pattern is not known, so it is taken to have the sign of the mean.
        """
        signs = (-1) ** (np.arange(REPLICAS) // _SAME_SIGN)
        shifts = np.multiply.outer(signs, np.copysign(bias, self.mean))
        fluctuations = shifts if self.fluctuations is None else self.fluctuations + shifts
        return type(self)(self.mean, np.hypot(self.error, bias), fluctuations, self.samples)


def root_mean_square(fluctuations: Array) -> Array:
    """The standard error that fluctuations[replica, …] stand for: […]."""
    return np.sqrt(np.mean(fluctuations**2, axis=0))


def _group_starts(samples: range) -> Array:
    """[group] the position of its first member among these samples."""
    return (np.arange(REPLICAS) - samples.start) % REPLICAS


def group_sizes(samples: range) -> Array:
    """[group] how many of these samples it has. Sample i belongs to group i mod REPLICAS."""
    return np.array([len(samples[start::REPLICAS]) for start in _group_starts(samples)])


@dataclass(frozen=True)
class Moments:
    """What is kept of any number of samples."""

    sizes: Array  # [group]
    sums: Array  # [group, …]
    scatter: Array  # the sum of squared distances from the mean

    @classmethod
    def of_samples(cls, samples: range, values: Array) -> Self:
        """The moments of values[sample, …]."""
        sums = [values[start::REPLICAS].sum(axis=0) for start in _group_starts(samples)]
        deviations = values - values.mean(axis=0)
        return cls(group_sizes(samples), np.array(sums), scatter=(deviations**2).sum(axis=0))

    @classmethod
    def of_groups(cls, samples: range, sums: Array) -> Self:
        """The moments of samples that are only known as sums[group, …]. The scatter is then an estimate."""
        grouped = cls(group_sizes(samples), sums, scatter=np.zeros(0))
        variance = root_mean_square(grouped.fluctuations()) ** 2 * len(samples)
        return cls(grouped.sizes, sums, scatter=variance * (len(samples) - 1))

    @property
    def count(self) -> int:
        return int(self.sizes.sum())

    @property
    def mean(self) -> Array:
        return self.sums.sum(axis=0) / self.count

    @property
    def error(self) -> Array:
        """The mean's standard error, √(scatter / (n (n − 1)))."""
        return np.sqrt(self.scatter / max(self.count - 1, 1) / self.count)

    def merge(self, other: Self) -> Self:
        """The moments of both sets of samples together."""
        reduced_count = self.count * other.count / (self.count + other.count)
        between_means = (self.mean - other.mean) ** 2 * reduced_count
        scatter = self.scatter + other.scatter + between_means
        return type(self)(self.sizes + other.sizes, self.sums + other.sums, scatter)

    def fluctuations(self) -> Array:
        """[replica, …] each group's deviation from the mean, scaled so that their root mean square is its error."""
        value_axes = tuple(range(1, self.sums.ndim))
        sizes = np.expand_dims(self.sizes, value_axes)
        deviations = self.sums - sizes * self.mean
        degrees_of_freedom = max(int(np.count_nonzero(sizes)) - 1, 1)
        scale = np.sqrt(REPLICAS / (degrees_of_freedom * self.count * sizes.clip(min=1)))
        return deviations * scale

    def estimate(self) -> Estimate:
        return Estimate(self.mean, self.error, self.fluctuations(), self.count)
