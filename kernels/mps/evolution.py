"""A matrix product state followed in time, with checkpoints."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernels.model.problem import Problem
from kernels.mps.pauli import Layer, layer_count, layers_of, pauli_generators
from kernels.mps.state import PauliMPS
from kernels.support.arrays import Array
from kernels.support.monitor import resumable_steps

_SHARE_DIGITS = 6  # intervals that agree to these digits share their gates


class Recipe(NamedTuple):
    """What is done to a state, besides its gates."""

    start: Callable[[], None]
    measure: Callable[[], Array]
    shape: tuple[int, ...]  # of what is measured


def follow(
    state: PauliMPS, problem: Problem, weights: Sequence[float], times: Array, to_horizon: Array, recipe: Recipe
) -> tuple[Array, float]:
    """What is measured at each time, and the sum of all discarded weights.

    Each interval between the times is one product formula with these weights. The state must be new.
    `to_horizon` has the times of the longest run that may continue this one, whose gates it must share.
    """
    longest = np.diff(to_horizon).max()
    shares = np.round(np.diff(times) / longest, _SHARE_DIGITS)
    generators = pauli_generators(problem, state.weight)

    @functools.lru_cache(maxsize=1)
    def layers(share: float) -> list[Layer]:
        return state.reduced(layers_of(generators, weights, share * longest))

    measured = np.zeros((len(times), *recipe.shape))
    discarded = np.zeros(1)
    count = layer_count(problem.chain, weights)
    arrays = (measured, discarded, *state.arrays)

    def recall(interval: int) -> int:
        rows = state.monitor.recall(0, *arrays) if interval == 0 else 0
        return max(rows - 1, 0) * count

    # Layer by layer, because at a large χ a whole interval is too long to wait for a checkpoint.
    for interval, layer, _ in resumable_steps(state.monitor, len(shares), count, 1, *arrays, head_start=recall):
        if interval == 0 and layer == 0:  # only now, because a checkpoint that fails to load leaves zeros
            recipe.start()
            measured[0] = recipe.measure()
        discarded += state.apply_layer(layers(shares[interval])[layer])
        if layer == count - 1:
            measured[interval + 1] = recipe.measure()
    state.monitor.keep(0, *arrays)
    return measured, float(discarded[0])
