"""The noise of typicality and of rounding, modelled for too few samples to show a spread. Dephasing is not covered."""

import math

import numpy as np
import scipy.fft

from kernels.chain import Chain
from kernels.closed.correlator import later_bonds
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.statistics import REPLICAS, Estimate
from kernels.symmetry import Symmetries

_SCRAMBLING = 0.65
"""The noise's variance falls from its bound towards half of it as operators spread. This lies between the two."""
_CIRCULATION = 0.7  # its noise over a site's, as measured
_WALKS = 8 * REPLICAS


def _even_process(decay: Array, draws: tuple[int, ...], seed: int) -> tuple[Array, Array]:
    """Gaussian draws […, mode, time] with the covariance g(t − t′) + g(t + t′), and g[mode] out to twice the time."""
    length = decay.shape[1]
    # The variance at t needs g(2t): let g fade out past the last sample.
    decay = np.hstack([decay, decay[:, -1:] * np.linspace(1, 0, length)[1:]]).clip(-1, 1)
    ends = np.r_[1, np.full(decay.shape[1] - 2, 2), 1]

    def cosine_series(coefficients: Array) -> Array:
        return scipy.fft.dct(coefficients / ends, type=1)

    spectrum = (ends * scipy.fft.dct(decay, type=1)).clip(0)
    spectrum /= spectrum.sum(axis=1, keepdims=True)
    amplitudes = np.sqrt(2 * spectrum) * np.random.default_rng(seed).standard_normal((*draws, *spectrum.shape))
    return cosine_series(amplitudes)[..., :length], cosine_series(spectrum)


def density_rounding(chain: Chain, sector: int, growth: Array) -> Array:
    """The variance [time] that rounding adds to each mode, summed over samples whose squared norms have grown so.

    A random part of weight g − 1 interferes with the state and with itself. For an observable of variance v in a
    sector of n states, that gives the variance (g² − 1) v / n.
    """
    filling = sector / chain.sites
    weight = Symmetries(chain).sector_weight(sector) * filling
    return weight**2 * filling * (1 - filling) / math.comb(chain.sites, sector) * (growth**2 - 1).clip(0).sum(axis=0)


def current_rounding(chain: Chain, sector: int, weights: Array, growth: Array) -> Array:
    """The same for the current correlator, from runs of these weights: [of J or of the profile's moment, time].

    J is taken from that moment by continuity, which each rounding breaks.
    """
    filling = sector / chain.sites
    added = filling * (1 - filling) / math.comb(chain.sites, sector) * weights**2 @ (growth**2 - 1).clip(0)
    return np.outer([chain.bonds / 2, chain.sites * np.var(later_bonds(chain))], added)


def _of_unit_variance(process: Array, decay: Array) -> Array:
    return process / np.sqrt((1 + decay[..., ::2]).clip(1e-3))


def modelled_noise(chain: Chain, mean: Array, samples: int, seed: int, rounding: Array | None = None) -> Estimate:
    """For mean[time, source, column], and any rounding[source, time].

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
    decay = np.einsum("tr,qr->qt", 4 * mean[:, 0, : chain.sites], modes) / modes[:, :1]
    if symmetries.circulates:  # the modes that a mirror would have averaged out
        sines = np.sin(2 * np.pi * np.outer(np.arange(1, len(modes)), np.arange(chain.sites)) / chain.sites)
        modes = np.vstack([modes, sines * math.sqrt(2 / chain.sites)])
        decay = np.vstack([decay, decay[:-1]])
        modes = np.pad(modes, [(0, 0), (0, 1)], constant_values=_CIRCULATION / math.sqrt(chain.sites))
    draws = mean.shape[1], REPLICAS
    (process, decay), relaxation = _even_process(decay, draws, seed), decay
    process -= decay[:, : len(mean)] * process[..., :1]
    mode_variance = (1 + decay[:, ::2] - 2 * decay[:, : len(mean)] ** 2).clip(0)
    sampled = modes * math.sqrt(variance / samples)
    squared = np.einsum("qt,qr->tr", mode_variance, sampled**2)[:, None] * np.ones_like(mean)
    fluctuations = np.einsum("skqt,qr->ktsr", process, sampled)
    if rounding is not None:
        modes[:, chain.sites :] = math.sqrt(1 / 12)  # rounding moves spin between sites, but not across the first bond
        process = _of_unit_variance(*_even_process(relaxation, draws, seed + 1))
        squared += np.einsum("st,qr->tsr", rounding, modes**2) / samples**2
        fluctuations += np.einsum("skqt,st,qr->ktsr", process, np.sqrt(rounding), modes) / samples
    return Estimate(mean, np.sqrt(squared), fluctuations, samples)


def modelled_current_noise(
    chain: Chain, times: Array, mean: Array, samples: int, seed: int, rounding: Array | None = None
) -> Estimate:
    """For the current correlator mean[time]. One part relaxes as it does, and one is an error in its overall size."""
    symmetries = Symmetries(chain, has_source=False)
    sites = chain.sites
    variance = mean[0] ** 2 * sum(
        (symmetries.sector_weight(k) * 4 * k * (sites - k) / sites**2) ** 2 / math.comb(sites, k)
        for k in symmetries.sectors()
    )
    process, (decay,) = _even_process(mean[None] / mean[0], (REPLICAS,), seed)
    sizes = np.random.default_rng(seed + 1).standard_normal((REPLICAS, 1))
    scale = math.sqrt(variance / samples)
    shape = decay[: len(mean)]
    error = scale * np.sqrt((1 + decay[::2] + 2 * shape**2).clip(0))
    fluctuations = scale * (process[:, 0] + math.sqrt(2) * sizes * shape)
    if rounding is not None:
        relaxing = _of_unit_variance(*_even_process(mean[None] / mean[0], (REPLICAS,), seed + 2))[:, 0]
        steps = np.random.default_rng(seed + 3).standard_normal((_WALKS, len(times)))
        walks = np.cumsum(steps * np.sqrt(np.diff(rounding[1], prepend=0).clip(0)), axis=1)
        slopes = spline(times, walks.T, parity=-1)(times, nu=1).T
        error = np.sqrt(error**2 + (rounding[0] + np.mean(slopes**2, axis=0)) / samples**2)
        fluctuations += (np.sqrt(rounding[0]) * relaxing + slopes[:REPLICAS]) / samples
    return Estimate(mean, error, fluctuations, samples)
