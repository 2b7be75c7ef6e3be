"""A sampled correlator c_r(t) with its noise, and the correlator of perfect diffusion."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline

from kernels.chain import Chain
from kernels.propagation.splitting import OVERSHOOT
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from kernels.support.statistics import REPLICAS, Estimate
from kernels.symmetry import Symmetries

_SCRAMBLING = 0.65
"""The noise's variance falls from its bound towards half of it as operators spread. This lies between the two."""


@dataclass(frozen=True)
class Correlator:
    """c[time, site] on a uniform grid from t = 0."""

    times: Array
    estimate: Estimate
    even: bool  # in time: true of quantum dynamics, not of diffusion

    def at(self, times: Array) -> Estimate:
        known = self.estimate
        fluctuations = known.fluctuations
        if fluctuations is not None:
            fluctuations = spline(self.times, fluctuations.swapaxes(0, 1), self.even)(times).swapaxes(0, 1)
        error = make_interp_spline(self.times, known.error, k=1)(times)
        return Estimate(spline(self.times, known.mean, self.even)(times), error, fluctuations, known.samples)


def diffusive_spacing(constant: float, tolerance: float) -> float:
    return 0.6 * (tolerance / 1e-4) ** (1 / 8) / (4 * constant)  # the fastest mode decays at the rate 4D


def diffusive_correlator(chain: Chain, constant: float, stop: float, tolerance: float) -> Correlator:
    """e^(−2Dt) I_r(2Dt) / 4 summed over the chain's images, which is a sum over its diffusion modes."""
    spacing = diffusive_spacing(constant, tolerance)
    times = spacing * np.arange(max(math.ceil(stop / spacing) + OVERSHOOT, DEGREE) + 1)
    rates, modes = chain.diffusion_modes()
    values = np.einsum("tq,q,qr->tr", np.exp(-constant * np.outer(times, rates)), modes[:, 0] / 4, modes)
    return Correlator(times, Estimate.exact(values), even=False)


def modelled_noise(chain: Chain, mean: Array, samples: int, seed: int) -> Estimate:
    """The noise of a typicality correlator that has too few samples for a spread.

    A random state's fluctuations relax as the correlator does. So each diffusion mode carries a Gaussian process
    whose autocorrelation g(t) is that mode's share of `mean`. The process is even in time and starts from zero, as
    the states are real and exact at t = 0.
    """
    symmetries = Symmetries(chain)
    variance = _SCRAMBLING * sum(
        symmetries.sector_weight(k) ** 2 * k / chain.sites / (4 * math.comb(chain.sites, k))
        for k in symmetries.sectors()
    )
    modes = chain.diffusion_modes()[1][1:]  # total Sz has no noise
    decay = np.einsum("tr,qr->qt", 4 * mean, modes) / modes[:, :1]
    length = len(mean)
    # The variance at t needs g(2t): let g fade out past the last sample.
    decay = np.hstack([decay, decay[:, -1:] * np.linspace(1, 0, length)[1:]]).clip(-1, 1)
    ends = np.r_[1, np.full(decay.shape[1] - 2, 2), 1]

    def cosine_series(coefficients: Array) -> Array:
        return scipy.fft.dct(coefficients / ends, type=1)

    spectrum = (ends * scipy.fft.dct(decay, type=1)).clip(0)
    spectrum /= spectrum.sum(axis=1, keepdims=True)
    decay = cosine_series(spectrum)
    draws = np.random.default_rng(seed).standard_normal((REPLICAS, *spectrum.shape))
    process = cosine_series(np.sqrt(2 * spectrum) * draws)[..., :length]
    process -= decay[:, :length] * process[..., :1]
    mode_variance = (1 + decay[:, ::2] - 2 * decay[:, :length] ** 2).clip(0)
    error = np.sqrt(np.einsum("qt,qr->tr", mode_variance, modes**2) * variance / samples)
    return Estimate(mean, error, np.einsum("kqt,qr->ktr", process, modes) * math.sqrt(variance / samples), samples)
