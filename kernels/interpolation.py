"""From a kernel's own sampling times to any others."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from kernels.chain import Chain
from kernels.jit import Array

DEGREE = 7


def spline(times: Array, values: Array, even: bool = False) -> BSpline:
    """Through values[time, …]. An `even` function's mirror image doubles the data around t = 0."""
    if even:
        times, values = np.concatenate([-times[:0:-1], times]), np.concatenate([values[:0:-1], values])
    return make_interp_spline(times, values, k=min(DEGREE, len(times) - 1), check_finite=False)


def join_curves(magnetization: Array, current: Array, injected: Array) -> Array:
    """Every solver's result is one array of *curves*, whose last axis is the sites, the bonds, then `injected`."""
    return np.concatenate([magnetization, current, injected[..., None]], axis=-1)


def split_curves(sites: int, curves: Array) -> tuple[Array, Array, Array]:
    return curves[..., :sites], curves[..., sites:-1], curves[..., -1]


def driven_curves(chain: Chain, gamma: float, mu: float, sampled: Array, measured: Array, times: Array) -> Array:
    """Curves at `times`, from measured[sampling time, …, sites then bonds].

    Splines are linear in their data. So the mean over single trajectories, which jump, is still the spline
    through the smooth mean.
    """
    values = spline(sampled, measured)(times)
    bath_spin = spline(sampled, measured[..., chain.baths[0]])
    injected = gamma * (mu * times - 2 * bath_spin.antiderivative()(times).T).T
    return join_curves(values[..., : chain.sites], values[..., chain.sites :], injected)
