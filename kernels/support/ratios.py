"""Means over samples that have random weights. They are ratios of sums, so their errors come from a jackknife."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Estimate

_GROUPS = 4 * REPLICAS


@dataclass(frozen=True)
class WeightedSums:
    """Sample i belongs to group i mod 64. All weights are divided by exp(`log_scale`), so that none overflows."""

    log_scale: float
    sizes: Array  # [group]
    weights: Array  # [group]
    sums: Array  # [group, column] of weight times value

    @classmethod
    def of_samples(cls, samples: range, log_weights: Array, values: Array) -> Self:
        """A sample is a sum over parts, with log_weights[part, sample] and values[part, sample, column]."""
        log_scale = float(log_weights.max())
        weights = np.exp(log_weights - log_scale)
        groups = np.array(samples) % _GROUPS
        sums = np.zeros((min(samples.stop, _GROUPS), values.shape[-1]))
        np.add.at(sums, groups, np.einsum("ps,psc->sc", weights, values))
        return cls(
            log_scale, np.bincount(groups, None, len(sums)), np.bincount(groups, weights.sum(0), len(sums)), sums
        )

    @property
    def count(self) -> int:
        return int(self.sizes.sum())

    def merge(self, other: Self) -> Self:
        """The sums over both sets of samples."""
        log_scale = max(self.log_scale, other.log_scale)
        groups = max(len(self.sizes), len(other.sizes))
        merged = type(self)(log_scale, np.zeros(groups, int), np.zeros(groups), np.zeros((groups, self.sums.shape[1])))
        for part in (self, other):
            factor = math.exp(part.log_scale - log_scale)
            own = slice(len(part.sizes))
            merged.sizes[own] += part.sizes
            merged.weights[own] += factor * part.weights
            merged.sums[own] += factor * part.sums
        return merged

    def _pulls(self, function: Callable[[Array], Array], value: Array, groups: int) -> Array:
        """[group, …]: how far each of so many groups pulls the value. Their squares add up to its variance."""
        is_inside = np.arange(len(self.sizes)) % groups == np.arange(groups)[:, None]
        others = 1.0 * ~is_inside
        without = function(others @ self.sums / (others @ self.weights)[:, None])
        return np.einsum("g,g...->g...", np.sqrt(others @ self.sizes / self.count), value - without)

    def estimate(self, function: Callable[[Array], Array]) -> Estimate:
        """Of function(means[row, column]), which treats each row by itself. A single sample is taken to be exact."""
        (value,) = function(self.sums.sum(axis=0, keepdims=True) / self.weights.sum())
        if self.count == 1:
            return Estimate.exact(value)
        error = np.sqrt(np.sum(self._pulls(function, value, len(self.sizes)) ** 2, axis=0))
        fluctuations = math.sqrt(REPLICAS) * self._pulls(function, value, REPLICAS)
        return Estimate(value, error, fluctuations, self.count)
