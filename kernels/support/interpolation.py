"""From a kernel's own sampling times to any others."""

import functools

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from kernels.support.arrays import Array

DEGREE = 7
# Up to these sizes, many curves go faster through a spline's full matrix than through the spline.
_FEW_TIMES = 400
_MATRIX_ENTRIES = 2**20


def spline(times: Array, values: Array, parity: int = 0, degree: int = DEGREE) -> BSpline:
    """The spline through values[time, …].

    If the function is even (parity 1) or odd (−1), its mirror image doubles the data around t = 0.
    """
    if parity:
        mirrored_times = -np.flip(times[1:])
        mirrored_values = parity * np.flip(values[1:], axis=0)
        times = np.concatenate([mirrored_times, times])
        values = np.concatenate([mirrored_values, values])
    return make_interp_spline(times, values, k=min(degree, len(times) - 1), check_finite=False)


def _evaluated(sampled: Array, values: Array, times: Array, as_integral: bool) -> Array:
    curve = spline(sampled, values)
    return curve.antiderivative()(times) if as_integral else curve(times)


@functools.lru_cache(maxsize=6)
def spline_matrix(sampled: tuple[float, ...], times: tuple[float, ...], as_integral: bool) -> Array:
    """[time, sampling time]."""
    return _evaluated(np.array(sampled), np.eye(len(sampled)), np.array(times), as_integral)


def _of_many(sampled: Array, values: Array, times: Array, as_integral: bool) -> Array:
    if len(sampled) > _FEW_TIMES or len(sampled) * len(times) > _MATRIX_ENTRIES:
        return _evaluated(sampled, values, times, as_integral)
    matrix = spline_matrix(tuple(sampled.tolist()), tuple(times.tolist()), as_integral)
    return np.tensordot(matrix, values, axes=1)


def interpolated(sampled: Array, values: Array, times: Array) -> Array:
    """The splines through many curves values[sampling time, …], at `times`."""
    return _of_many(sampled, values, times, as_integral=False)


def integrated(sampled: Array, values: Array, times: Array) -> Array:
    """Their integrals up to `times`."""
    return _of_many(sampled, values, times, as_integral=True)
