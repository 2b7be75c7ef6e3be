"""Counter-based random numbers (SplitMix64): any draw can be made without those before it.

A sample's numbers therefore depend only on its key, never on batches, threads or restarts.
"""

import math

import numpy as np

from kernels.support.arrays import Record
from kernels.support.jit import inner_kernel, kernel

STREAM = np.dtype([("key", np.int64), ("counter", np.int64)])


@kernel
def random_bits(key: int, counter: int) -> int:
    """64 bits, as a signed integer, which also serve as the key of a new stream."""
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ bits >> np.uint64(31))  # type: ignore[return-value]


@inner_kernel
def next_bits(stream: Record) -> int:
    stream.counter += 1
    return random_bits(stream.key, stream.counter)


@kernel
def uniform(stream: Record) -> float:
    """In [0, 1)."""
    return (next_bits(stream) & 2**53 - 1) / 2**53


@inner_kernel
def waiting_time(stream: Record, rate: float) -> float:
    """The time to the next event of a Poisson process."""
    return -math.log(1 - uniform(stream)) / rate if rate > 0 else math.inf


@kernel
def start_stream(stream: Record, seed: int, sample: int) -> None:
    stream.key = random_bits(seed, sample)
    stream.counter = 0
