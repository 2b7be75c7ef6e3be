"""The response to first order in μ: s_r(t) = 4γμ ∫ [G_{r,B1} − G_{r,B2}], with G the correlator at μ = 0.

An undriven bath is the same as random unitary kicks: rotations of its spin by θ about a random axis in the xy
plane, at the rate 2γ / (1 − cos θ). So the state stays typical, and one sample is nearly the answer.
"""

import cmath
import math

import numpy as np

from kernels.chain import Chain
from kernels.interpolation import join_curves, spline
from kernels.jit import ZERO, Array, kernel
from kernels.layout import aligned_zeros, sector_size
from kernels.monitor import Monitor, resumable_steps, stride_for
from kernels.observables import Meter, make_meter, read_magnetization, weigh_sector
from kernels.propagator import Propagator, advance, make_propagator, set_duration
from kernels.random_numbers import next_bits, sample_stream, uniform, waiting_time
from kernels.splitting import Stepping
from kernels.states import fill_random, rotate_spin, site_mask

KICK_ANGLE = math.pi / 3
"""Smaller kicks are less noisy but more frequent, and each one splits a step."""


@kernel
def kick_rate(gamma: float) -> float:
    """Of both baths together."""
    return 4 * gamma / (1 - math.cos(KICK_ANGLE))


@kernel
def _evolve(propagator: Propagator, psi: Array, bounds: Array, duration: float) -> None:
    # The phase that the propagator divides out is the same in every sector.
    set_duration(propagator, duration)
    for sector in range(len(bounds) - 1):
        advance(propagator, psi[bounds[sector] : bounds[sector + 1]], sector)


@kernel
def _walk(
    propagator: Propagator,
    meter: Meter,
    psi: Array,
    bounds: Array,
    stream: Array,
    next_kick: Array,
    baths: tuple[int, int],
    gamma: float,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow one kicked state of the whole space through times[first:last], writing ⟨Sz_r⟩ to `record`."""
    layout = propagator.layout
    if first == 0:
        pinned, strips = site_mask(layout, baths[0]), len(meter.by_strip)
        for sector in range(layout.sites + 1):
            fill_random(layout, psi[bounds[sector] :], sector, next_bits(stream), pinned, ZERO, strips)
        next_kick[0] = waiting_time(stream, kick_rate(gamma))
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        while next_kick[0] < times[index]:
            _evolve(propagator, psi, bounds, next_kick[0] - now)
            site = baths[next_bits(stream) & 1]
            keep, flip = math.cos(KICK_ANGLE / 2), cmath.rect(math.sin(KICK_ANGLE / 2), 2 * math.pi * uniform(stream))
            for sector in range(layout.sites):
                rotate_spin(layout, psi[bounds[sector] :], psi[bounds[sector + 1] :], sector, site, keep, flip)
            now = next_kick[0]
            next_kick[0] += waiting_time(stream, kick_rate(gamma))
        if index > 0:
            _evolve(propagator, psi, bounds, times[index] - now)
        for sector in range(layout.sites + 1):
            weigh_sector(layout, meter, psi[bounds[sector] :], sector)
        read_magnetization(meter, record[index])


def sector_bounds(sites: int) -> Array:
    """Where each sector starts in a state of the whole space; the last entry is its size."""
    return np.cumsum([0, *(sector_size(sites, sector) for sector in range(sites + 1))])


def response_curves(
    chain: Chain, gamma: float, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor
) -> Array:
    """Each sample's curves per unit μ: [sample, time, curve]."""
    propagator = make_propagator(chain, stepping.weights, stepping.dtype)
    meter, bounds, sampled = make_meter(propagator.layout), sector_bounds(chain.sites), stepping.driven_times
    psi, stream, next_kick = aligned_zeros(bounds[-1], stepping.dtype), np.zeros(2, np.int64), np.zeros(1)
    records = np.zeros((len(samples), len(sampled), chain.sites))
    steps = resumable_steps(monitor, len(samples), len(sampled), stride_for(psi.size), records, psi, stream, next_kick)
    for sample, first, last in steps:
        if first == 0:
            stream[:] = sample_stream(seed, samples[sample])
        walker = psi, bounds, stream, next_kick
        _walk(propagator, meter, *walker, chain.baths, gamma, sampled, first, last, records[sample])

    # G_{r,B1} is ⟨Sz_r⟩ / 2, so G_{r,B1} − G_{r,B2} is the part of ⟨Sz_r⟩ that is odd under exchange of the baths.
    growth = spline(sampled, 4 * gamma * chain.symmetrize_profile(records).swapaxes(0, 1))
    magnetization = growth.antiderivative()(times)
    first_bath, second_bath = chain.baths
    injected = gamma * (times[:, None] - 2 * growth.antiderivative(2)(times)[..., first_bath])
    outflow, rate = -growth(times), gamma * (1 - 2 * magnetization[..., first_bath])
    outflow[..., first_bath] += rate
    outflow[..., second_bath] -= rate
    return join_curves(magnetization, chain.current_from_outflow(outflow), injected).swapaxes(0, 1)
