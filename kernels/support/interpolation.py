"""From a kernel's own sampling times to any others."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from kernels.support.arrays import Array

DEGREE = 7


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
