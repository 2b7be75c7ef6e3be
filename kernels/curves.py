"""Every solver's result is one array of *curves*, whose last axis is the sites, the bonds, then `injected`."""

from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.support.arrays import Array
from kernels.support.interpolation import spline


class Curves(NamedTuple):
    magnetization: Array
    current: Array
    injected: Array


def join_curves(magnetization: Array, current: Array, injected: Array) -> Array:
    return np.concatenate([magnetization, current, injected[..., None]], axis=-1)


def split_curves(sites: int, curves: Array) -> Curves:
    return Curves(curves[..., :sites], curves[..., sites:-1], curves[..., -1])


def driven_curves(chain: Chain, gamma: float, mu: float, sampled: Array, measured: Array, times: Array) -> Array:
    """Curves at `times`, from measured[sampling time, …, sites then bonds].

    Splines are linear in their data. So the mean over single trajectories, which jump, is still the spline
    through the smooth mean.
    """
    values = spline(sampled, measured)(times)
    bath_spin = spline(sampled, measured[..., chain.baths.first])
    injected = gamma * (mu * times - 2 * bath_spin.antiderivative()(times).T).T
    return join_curves(values[..., : chain.sites], values[..., chain.sites :], injected)
