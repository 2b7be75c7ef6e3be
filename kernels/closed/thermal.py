"""A correlator in the state exp(−βH + 2 artanh(μ̄) M), from what is known of each sector of M = Σ Sz.

A sector is computed at μ̄ = 0 and without the mean field, because both only change its weight.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from kernels.model.chain import Chain
from kernels.model.images import MIRROR, invariance
from kernels.observables import ENERGY_FLOW, Flow
from kernels.support.arrays import Array
from kernels.support.ratios import WeightedSums
from kernels.support.statistics import Estimate
from kernels.symmetry import Symmetries

_MOMENTS = 2  # of a conserved quantity, for its variance


class Sector(NamedTuple):
    """Thermal means within a sector. Each array starts with the axis [sample]."""

    log_weight: Array  # of the mean of exp(−βH) over its states. Energies count from that of a polarized state
    correlator: Array  # Re⟨Sz_r(t) Sz_1⟩ [time, site], or Re⟨J(t) J⟩ / N [time]
    means: Array  # ⟨Sz_r⟩ [site], or ⟨H⟩ and ⟨H²⟩; the spin current needs none


def thermal_symmetries(chain: Chain, flow: Flow | None) -> Symmetries:
    """Those of the sectors, for a flow's correlator or else for the spins'."""
    unmagnetized = replace(chain, mu_bar=0.0)
    return Symmetries.of_flow(unmagnetized, flow) if flow else Symmetries(unmagnetized)


def _log_prior(chain: Chain, up: int) -> float:
    """The logarithm of a sector's weight, from its number of states, μ̄ and the mean field."""
    down = chain.sites - up
    magnetized = xlogy(up, 1 + chain.mu_bar) + xlogy(down, 1 - chain.mu_bar)
    return float(math.log(math.comb(chain.sites, up)) + magnetized - chain.beta * chain.mean_field * (up - down) / 2)


def _all_sectors(chain: Chain, flow: Flow | None, computed: Mapping[int, Sector]) -> Iterator[tuple[int, Sector]]:
    """With the polarized ones, and the twins that the spin flip gives. A half-filled one shares with its own twin."""
    example = next(iter(computed.values()))
    for up, spin in ((0, -0.5), (chain.sites, 0.5)):
        correlator, means = (0.0, 0.0) if flow else (0.25, spin)
        zero = np.zeros_like(example.log_weight)
        yield up, Sector(zero, np.full_like(example.correlator, correlator), np.full_like(example.means, means))

    flip = thermal_symmetries(chain, flow).twin_image
    for up, sector in computed.items():
        if flip and 2 * up == chain.sites:
            sector = sector._replace(log_weight=sector.log_weight - math.log(2))
        yield up, sector
        if flip and flow:
            yield chain.sites - up, sector
        elif flip:
            sites = flip.sites(chain)
            yield chain.sites - up, Sector(sector.log_weight, sector.correlator[..., sites], -sector.means[..., sites])


def _conserved_moments(chain: Chain, flow: Flow, up: int, sector: Sector) -> Array:
    """[sample, moment] of M or of H. Counted from the more likely polarized state, a tiny variance keeps its digits."""
    from_polarized = up - chain.sites if _log_prior(chain, chain.sites) > _log_prior(chain, 0) else up
    if flow != ENERGY_FLOW:
        return np.tile([from_polarized, from_polarized**2], (len(sector.log_weight), 1))
    shift = chain.mean_field * from_polarized
    mean, square = sector.means.T
    return np.column_stack([mean + shift, square + 2 * shift * mean + shift**2])


def weighted_sums(chain: Chain, flow: Flow | None, samples: range, computed: Mapping[int, Sector]) -> WeightedSums:
    """Over the sectors, by their numbers of spins up, and over these samples. The columns are means, then values."""
    log_weights = []
    columns = []
    for up, sector in _all_sectors(chain, flow, computed):
        means = _conserved_moments(chain, flow, up, sector) if flow else sector.means
        log_weights.append(sector.log_weight + _log_prior(chain, up))
        columns.append(np.hstack([means, sector.correlator.reshape(len(samples), -1)]))
    return WeightedSums.of_samples(samples, np.array(log_weights), np.array(columns))


def spin_correlator(chain: Chain, sums: WeightedSums) -> Estimate:
    """Re⟨Sz_r(t) Sz_1⟩ − ⟨Sz_r⟩⟨Sz_1⟩: [time, site]."""

    def connected(means: Array) -> Array:
        spins, products = np.split(means.reshape(len(means), -1, chain.sites), [1], axis=1)
        correlator = products - spins * spins[..., :1]
        if MIRROR in invariance(chain):
            return (correlator + correlator[..., MIRROR.sites(chain)]) / 2
        return correlator

    return sums.estimate(connected)


def flow_correlator(chain: Chain, sums: WeightedSums) -> tuple[Estimate, Estimate]:
    """Re⟨J(t) J⟩ / N [time], and the susceptibility. Time reversal makes ⟨J⟩ vanish."""

    def susceptibility(means: Array) -> Array:
        return (means[:, 1] - means[:, 0] ** 2).clip(0) / chain.sites

    return sums.estimate(lambda means: means[:, _MOMENTS:]), sums.estimate(susceptibility)
