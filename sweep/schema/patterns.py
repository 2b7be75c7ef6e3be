"""The shapes p_r of the field h_r = h · p_r."""

import functools
import math
from typing import Any

import numpy as np

from kernels.support.arrays import Array
from sweep.schema import limits
from sweep.schema.values import Choice, Number, rounded, show

Pattern = str | tuple[float, ...]

DISORDERED = ("random", "quasiperiodic")  # these have realizations
PATTERNS = ("staggered", *DISORDERED, "tilt", "impurity")
_NAMES = Choice(PATTERNS, {"quasi-periodic": "quasiperiodic"})
_ENTRY = Number(-1e6, 1e6, "0.5")
_SAME = 1e-11  # of the largest field: a sweep file keeps 12 digits
_GOLDEN = (math.sqrt(5) - 1) / 2


def read_pattern(value: Any) -> Pattern:
    if isinstance(value, str):
        return _NAMES(value)
    if hasattr(value, "__array__"):
        value = list(np.atleast_1d(value))
    if not isinstance(value, list | tuple | range):
        raise ValueError(f"expected one of {', '.join(_NAMES.names)}, or a list of N numbers, got {show(value)}.")
    if not 0 < len(value[: limits.SITES + 1]) <= limits.SITES:
        raise ValueError(f"expected a number for each site, so from 4 to {limits.SITES:,} of them.")
    if any(isinstance(entry, str) and entry in _NAMES.names for entry in value):
        raise ValueError("a sweep has one pattern. Write its name without brackets, and a sweep for each other one.")
    return tuple(map(_ENTRY, value))


def uniform_draws(seed: int, realization: int, count: int, stream: tuple[int, int] = (0, 0)) -> Array:
    """In [0, 1). NumPy keeps a generator's raw bits the same in all versions, and more of them start with fewer."""
    key = [realization, *stream] if any(stream) else [realization]  # the first stream is the patterns'
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)).random_raw(count)
    return (bits >> np.uint64(11)) / 2**53


@functools.lru_cache(maxsize=1024)
def shape_of(pattern: Pattern, sites: int, seed: int, realization: int) -> Array:
    site = np.arange(1, sites + 1)
    match pattern:
        case "staggered":
            return (-1.0) ** site
        case "random":
            return 2 * uniform_draws(seed, realization, sites) - 1
        case "quasiperiodic":
            phase = uniform_draws(seed, realization, 1) if realization else 0
            # The last digits of a cosine differ between machines, and they would reach the tasks' keys.
            return np.cos(2 * np.pi * (_GOLDEN * site + phase)).round(13)
        case "tilt":
            return site - (sites + 1) / 2
        case "impurity":
            return 1.0 * (site == sites // 2)
    return np.array(pattern)


def as_a_pattern(fields: Array, seed: int, realization: int) -> Array:
    """Fields that equal h times a named pattern get its very bits, so that they share its tasks."""
    largest = np.abs(fields).argmax()
    for pattern in ("tilt", *DISORDERED):  # the others have no digits to lose
        shape = shape_of(pattern, len(fields), seed, realization)
        if shape[largest]:
            strength = rounded(float(f"{fields[largest] / shape[largest]:.10g}"))
            if np.abs(strength * shape - fields).max() <= _SAME * abs(fields[largest]):
                return strength * shape + 0.0
    return fields
