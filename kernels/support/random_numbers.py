"""Counter-based random numbers (SplitMix64): any draw can be made without those before it.

A sample's numbers therefore depend only on its key, never on batches, threads or restarts.
"""

import math

import numpy as np

from kernels.support.arrays import Record
from kernels.support.jit import inner_kernel, kernel

STREAM = np.dtype([("key", np.int64), ("counter", np.int64)])

# SplitMix64's constants. They are unsigned, so that Numba wraps around and shifts in zeros.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)

_FRACTIONS = 2**53  # as many as double precision tells apart in [0, 1) at even spacing


@kernel
def random_bits(key: int, counter: int) -> int:
    """64 bits, as a signed integer, which also serve as the key of a new stream."""
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _INCREMENT
    bits ^= bits >> np.uint64(30)
    bits *= _FIRST_MULTIPLIER
    bits ^= bits >> np.uint64(27)
    bits *= _SECOND_MULTIPLIER
    bits ^= bits >> np.uint64(31)
    return np.int64(bits)  # type: ignore[return-value]


@inner_kernel
def next_bits(stream: Record) -> int:
    """The stream's next 64 bits."""
    stream.counter += 1
    return random_bits(stream.key, stream.counter)


@kernel
def uniform(stream: Record) -> float:
    """The stream's next number in [0, 1)."""
    lowest_bits = next_bits(stream) & (_FRACTIONS - 1)
    return lowest_bits / _FRACTIONS


@inner_kernel
def waiting_time(stream: Record, rate: float) -> float:
    """The time to the next event of a Poisson process."""
    return -math.log(1 - uniform(stream)) / rate if rate > 0 else math.inf


@kernel
def start_stream(stream: Record, seed: int, sample: int) -> None:
    """Put a STREAM at the start of one sample's numbers."""
    stream.key = random_bits(seed, sample)
    stream.counter = 0
