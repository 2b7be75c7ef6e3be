"""From a kernel's own sampling times to any others."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from kernels.support.arrays import Array

DEGREE = 7


def spline(times: Array, values: Array, parity: int = 0, degree: int = DEGREE) -> BSpline:
    """Through values[time, …]. If the function is even (1) or odd (−1), its image doubles the data around t = 0."""
    if parity:
        times = np.concatenate([-times[:0:-1], times])
        values = np.concatenate([parity * values[:0:-1], values])
    return make_interp_spline(times, values, k=min(degree, len(times) - 1), check_finite=False)
