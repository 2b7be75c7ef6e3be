"""The response to first order in μ: s_r(t) = 4γμ ∫ [G_{r,B1} − G_{r,B2}], with G the correlator at μ = 0.

An undriven bath is the same as random unitary kicks: rotations of its spin by θ about a random axis in the xy
plane, at the rate 2γ / (1 − cos θ). So the state stays typical, and one sample is nearly the answer.
"""

import cmath
import math

import numpy as np

from kernels.chain import Baths, Chain
from kernels.curves import join_curves
from kernels.propagation.layout import aligned_zeros, sector_size
from kernels.propagation.observables import Meter, make_meter, read_magnetization, weigh_sector
from kernels.propagation.propagator import Propagator, advance, make_propagator, set_duration
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import fill_random, rotate_spin, site_mask
from kernels.support.arrays import Array, Record
from kernels.support.interpolation import spline
from kernels.support.jit import ZERO, kernel
from kernels.support.monitor import Monitor, resumable_steps, stride_for
from kernels.support.random_numbers import STREAM, next_bits, start_stream, uniform, waiting_time
from kernels.symmetry import Symmetries

KICK_ANGLE = math.pi / 3
"""Smaller kicks are less noisy but more frequent, and each one splits a step."""

_WALKER = np.dtype([("stream", STREAM), ("next_kick", np.float64)])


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
    walker: Record,
    baths: Baths,
    gamma: float,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow one kicked state of the whole space through times[first:last], writing ⟨Sz_r⟩ to `record`."""
    layout, stream = propagator.layout, walker.stream
    if first == 0:
        pinned, strips = site_mask(layout, baths.first), len(meter.by_strip)
        for sector in range(layout.sites + 1):
            fill_random(layout, psi[bounds[sector] :], sector, next_bits(stream), pinned, ZERO, strips)
        walker.next_kick = waiting_time(stream, kick_rate(gamma))
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        while walker.next_kick < times[index]:
            _evolve(propagator, psi, bounds, walker.next_kick - now)
            if propagator.halt[0]:
                return
            site = baths[next_bits(stream) & 1]
            keep, flip = math.cos(KICK_ANGLE / 2), cmath.rect(math.sin(KICK_ANGLE / 2), 2 * math.pi * uniform(stream))
            for sector in range(layout.sites):
                rotate_spin(layout, psi[bounds[sector] :], psi[bounds[sector + 1] :], sector, site, keep, flip)
            now = walker.next_kick
            walker.next_kick += waiting_time(stream, kick_rate(gamma))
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
    propagator = make_propagator(chain, stepping.weights, stepping.dtype, monitor)
    meter, bounds, sampled = make_meter(propagator.layout), sector_bounds(chain.sites), stepping.driven_times
    psi, walker = aligned_zeros(bounds[-1], stepping.dtype), np.zeros(1, _WALKER)
    records = np.zeros((len(samples), len(sampled), chain.sites))
    steps = resumable_steps(monitor, len(samples), len(sampled), stride_for(psi.size), records, psi, walker)
    for sample, first, last in steps:
        if first == 0:
            start_stream(walker["stream"][0], seed, samples[sample])
        _walk(propagator, meter, psi, bounds, walker[0], chain.baths, gamma, sampled, first, last, records[sample])

    # G_{r,B1} is ⟨Sz_r⟩ / 2, so G_{r,B1} − G_{r,B2} is the part of ⟨Sz_r⟩ that is odd under exchange of the baths.
    symmetries = Symmetries(chain)
    growth = spline(sampled, 4 * gamma * symmetries.odd_part(records).swapaxes(0, 1))
    magnetization = growth.antiderivative()(times)
    first_bath, second_bath = chain.baths
    injected = gamma * (times[:, None] - 2 * growth.antiderivative(2)(times)[..., first_bath])
    outflow, rate = -growth(times), gamma * (1 - 2 * magnetization[..., first_bath])
    outflow[..., first_bath] += rate
    outflow[..., second_bath] -= rate
    return join_curves(magnetization, symmetries.current_from_outflow(outflow), injected).swapaxes(0, 1)
