"""Weights that fade a correlator out before its Fourier transform, so that the cut at the last time does not ring."""

from collections.abc import Callable

import numpy as np

from kernels.support.arrays import Array
from sweep.errors import ResultError

Taper = Callable[[Array], Array]
"""The weight at t / window. It starts at 1, which keeps the sum rule and the area under every line."""

_GAUSSIAN_WIDTHS = 4  # standard deviations in the window; the weight left at the cut is 3e-4


def _hann(share: Array) -> Array:
    return np.cos(np.pi * share / 2) ** 2


def _gaussian(share: Array) -> Array:
    return np.exp(-((_GAUSSIAN_WIDTHS * share) ** 2) / 2)


TAPERS: dict[str, Taper] = {"hann": _hann, "gaussian": _gaussian}


def taper_named(name: str | None) -> Taper:
    """The taper w(t / window) of this name. None is the sharp cut, w = 1."""
    if name is None:
        return np.ones_like
    if not isinstance(name, str) or name not in TAPERS:
        names = ", ".join(f'"{each}"' for each in TAPERS)
        raise ResultError(f"taper: expected {names}, or None for a sharp cut; got {name!r}")
    return TAPERS[name]
