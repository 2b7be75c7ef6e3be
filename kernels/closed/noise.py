"""The noise of typicality and of rounding, modelled for too few samples to show a spread. Dephasing is not covered."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.fft

from kernels.closed.correlator import later_bonds
from kernels.closed.known import mean_square
from kernels.model.chain import Chain
from kernels.model.repertoire import CALIBRATED
from kernels.observables import CIRCULATION, CORRELATOR, SPIN_FLOW, Flow
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.statistics import REPLICAS, Estimate
from kernels.symmetry import Symmetries

_SCRAMBLING = 0.65
"""The noise's variance falls from its bound towards half of it as operators spread. This lies between the two."""
_CIRCULATION = 0.7  # its noise over a site's, as measured
_ROUNDED_CIRCULATION = math.sqrt(1 / 12)  # rounding moves spin between sites, but not across the first bond
_USUAL_D = 0.5
_LEAST_VARIANCE = 1e-3
_WALKS = 8 * REPLICAS


class _Process(NamedTuple):
    draws: Array  # […, mode, time]
    decay: Array  # [mode, time]: its g, out to twice the time

    @property
    def g_at_t(self) -> Array:
        return self.decay[:, : self.draws.shape[-1]]

    @property
    def g_at_2t(self) -> Array:
        return self.decay[:, ::2]

    def of_unit_variance(self) -> Array:
        return self.draws / np.sqrt((1 + self.g_at_2t).clip(_LEAST_VARIANCE))


def _even_process(decay: Array, draws: tuple[int, ...], seed: int, limit: float = 0.0) -> _Process:
    """Gaussian draws with the covariance g(t − t′) + g(t + t′), where g is as close to decay[mode, time] as can be."""
    length = decay.shape[1]
    # The variance at t needs g(2t): let g fade to its limit past the last sample.
    fading = limit + (decay[:, -1:] - limit) * np.linspace(1, 0, length)[1:]
    decay = np.hstack([decay, fading]).clip(-1, 1)
    multiplicity = np.r_[1, np.full(decay.shape[1] - 2, 2), 1]  # of each frequency

    def cosine_series(coefficients: Array) -> Array:
        return scipy.fft.dct(coefficients / multiplicity, type=1)

    spectrum = (multiplicity * scipy.fft.dct(decay, type=1)).clip(0)
    spectrum /= spectrum.sum(axis=1, keepdims=True)
    amplitudes = np.sqrt(2 * spectrum) * np.random.default_rng(seed).standard_normal((*draws, *spectrum.shape))
    return _Process(cosine_series(amplitudes)[..., :length], cosine_series(spectrum))


def _plateau(decay: Array) -> float:
    """The share of a Drude weight: where the later half has levelled off, or else 0."""
    late = decay[len(decay) // 2 :]
    return float(np.median(late)) if late.min() > late.max() / 2 else 0.0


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
    return np.outer([chain.speed**2 * chain.bonds / 2, chain.sites * np.var(later_bonds(chain))], added)


def _noisy_modes(chain: Chain, times: Array, correlator: Array) -> tuple[Array, Array]:
    """The noise's shapes [mode, column], and each one's decay [mode, time] in correlator[time, site]."""
    rates, modes = chain.diffusion_modes()
    modes = modes[1:]  # total Sz has no noise
    if CALIBRATED.covers(chain) and not chain.moved_contacts and chain.susceptibility:
        decay = np.einsum("tr,qr->qt", correlator / chain.susceptibility, modes) / modes[:, :1]
    else:  # the source may be cut off from sites that relax quickly, so all are taken to diffuse
        past_onset = np.hypot(chain.speed * times, 1) - 1
        decay = np.exp(-_USUAL_D * np.outer(rates[1:], past_onset))
    symmetries = Symmetries(chain)
    if not symmetries.circulates:
        return modes, decay
    # Without a mirror to average them out, the sines count too. Each decays as its cosine, and the last has none.
    phases = 2 * np.pi * np.outer(np.arange(1, len(modes)), np.arange(chain.sites)) / chain.sites
    modes = np.vstack([modes, np.sin(phases) * math.sqrt(2 / chain.sites)])
    decay = np.vstack([decay, decay[:-1]])
    circulation = np.full(len(modes), _CIRCULATION / math.sqrt(chain.sites))
    return symmetries.columns.join({CORRELATOR: modes, CIRCULATION: circulation}), decay


def _weights(symmetries: Symmetries, gains: Mapping[int, float] | None) -> dict[int, float]:
    """With which each sector enters the sum. Those that stand in for others have `gains`."""
    return {up: symmetries.sector_weight(up) * (gains[up] if gains else 1) for up in symmetries.sectors()}


def modelled_noise(
    chain: Chain,
    times: Array,
    mean: Array,
    samples: int,
    seed: int,
    rounding: Array | None = None,
    gains: Mapping[int, float] | None = None,
) -> Estimate:
    """The correlator mean[time, source, column] with errors and fluctuations, also for any rounding[source, time].

    A random state's fluctuations relax as the correlator does. So each diffusion mode carries a Gaussian process
    whose autocorrelation g(t) is that mode's share of `mean`. The process is even in time and starts from zero, as
    the states are real and exact at t = 0. Its variance is then 1 + g(2t) − 2 g(t)².
    """
    symmetries = Symmetries(chain)
    columns = symmetries.columns
    variance = _SCRAMBLING * sum(
        weight**2 * up / chain.sites / (4 * math.comb(chain.sites, up))
        for up, weight in _weights(symmetries, gains).items()
    )
    modes, decay = _noisy_modes(chain, times, mean[:, 0, columns[CORRELATOR]])
    sources = mean.shape[1]

    process = _even_process(decay, (sources, REPLICAS), seed)
    from_zero = process.draws - process.g_at_t * process.draws[..., :1]
    mode_variance = (1 + process.g_at_2t - 2 * process.g_at_t**2).clip(0)
    sampled = modes * math.sqrt(variance / samples)
    # s: source, k: replica, q: mode, t: time, r: column
    squared_error = np.einsum("qt,qr->tr", mode_variance, sampled**2)[:, None] * np.ones_like(mean)
    fluctuations = np.einsum("skqt,qr->ktsr", from_zero, sampled)

    if rounding is not None:
        if CIRCULATION in columns:
            modes[:, columns[CIRCULATION]] = _ROUNDED_CIRCULATION
        rounded = _even_process(decay, (sources, REPLICAS), seed + 1).of_unit_variance()
        squared_error += np.einsum("st,qr->tsr", rounding, modes**2) / samples**2
        fluctuations += np.einsum("skqt,st,qr->ktsr", rounded, np.sqrt(rounding), modes) / samples
    return Estimate(mean, np.sqrt(squared_error), fluctuations, samples)


def modelled_current_noise(
    chain: Chain,
    times: Array,
    mean: Array,
    samples: int,
    seed: int,
    rounding: Array | None = None,
    flow: Flow = SPIN_FLOW,
    gains: Mapping[int, float] | None = None,
) -> Estimate:
    """The current correlator mean[time] with errors and fluctuations, also for any `current_rounding`.

    One part of the noise relaxes as the correlator does, and one is an error in its overall size.
    """
    symmetries = Symmetries.of_flow(chain, flow)
    sites = chain.sites
    # On the shortest chains a sample's own C(0) may be far too small, or 0.
    expected = 4 * chain.susceptibility * mean_square(chain, flow) / sites
    size = mean[0] if mean[0] > expected / 2 else expected
    if not (size > 0 and chain.susceptibility):  # nothing can move
        return Estimate(mean, np.zeros_like(mean), np.zeros((REPLICAS, len(mean))), samples)
    variance = (size / (4 * chain.susceptibility)) ** 2 * sum(
        (weight * 4 * up * (sites - up) / sites**2) ** 2 / math.comb(sites, up)
        for up, weight in _weights(symmetries, gains).items()
    )
    scale = math.sqrt(variance / samples)
    decay = 1 + (mean[None] - mean[0]) / size  # as a single mode

    process = _even_process(decay, (REPLICAS,), seed, _plateau(decay[0]))
    sizes = np.random.default_rng(seed + 1).standard_normal((REPLICAS, 1))
    shape = process.g_at_t[0]
    error = scale * np.sqrt((1 + process.g_at_2t[0] + 2 * shape**2).clip(0))
    fluctuations = scale * (process.draws[:, 0] + math.sqrt(2) * sizes * shape)

    if rounding is not None:
        of_current, of_moment = rounding
        relaxing = _even_process(decay, (REPLICAS,), seed + 2).of_unit_variance()[:, 0]
        # The profile's moment takes a random walk, and J gets its slope.
        steps = np.random.default_rng(seed + 3).standard_normal((_WALKS, len(times)))
        walks = np.cumsum(steps * np.sqrt(np.diff(of_moment, prepend=0).clip(0)), axis=1)
        slopes = spline(times, walks.T, parity=-1)(times, nu=1).T
        error = np.sqrt(error**2 + (of_current + np.mean(slopes**2, axis=0)) / samples**2)
        fluctuations += (np.sqrt(of_current) * relaxing + slopes[:REPLICAS]) / samples
    return Estimate(mean, error, fluctuations, samples)
