"""The response to first order in μ: s_r(t) = 4γμ ∫ [G_{r,B1} − G_{r,B2}], with G the correlator at μ = 0.

An undriven bath is the same as random unitary kicks: rotations of its spin by θ about a random axis in the xy
plane, at the rate 2γ / (1 − cos θ). So the state stays typical, and one sample is nearly the answer.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kernels.chain import Baths, Chain
from kernels.curves import join_curves
from kernels.propagation.dephasing import Kicks, dephasing_kicks, draw_kick
from kernels.propagation.layout import aligned_zeros, sector_size
from kernels.propagation.observables import (
    BondPairs,
    Meter,
    add_currents,
    bond_pairs,
    make_meter,
    read_magnetization,
    weigh_sector,
)
from kernels.propagation.propagator import Propagator, advance, make_propagator
from kernels.propagation.splitting import Stepping, frequency
from kernels.propagation.states import fill_random, rotate_spin, site_mask, turn_spin
from kernels.support.arrays import Array, Record
from kernels.support.interpolation import spline
from kernels.support.jit import ZERO, inner_kernel, kernel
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


def response_kicks(chain: Chain) -> Kicks:
    """Those of dephasing. Gentler ones would cost more than they gain beside the baths' own."""
    return dephasing_kicks(chain, frequency(chain) / 4)


def runs_per_sample(chain: Chain) -> int:
    return Symmetries(chain).sources


class _Space(NamedTuple):
    """A state of all sectors, and the tools to evolve and measure it."""

    propagator: Propagator
    meter: Meter
    pairs: BondPairs
    psi: Array
    bounds: Array


@inner_kernel
def _evolve(space: _Space, duration: float) -> None:
    psi = space.psi
    bounds = space.bounds
    for sector in range(len(bounds) - 1):
        advance(space.propagator, psi[bounds[sector] :], sector, duration)


@inner_kernel
def _kick(space: _Space, stream: Record, baths: Baths, gamma: float, dephasing: Kicks) -> None:
    layout = space.propagator.layout
    psi = space.psi
    bounds = space.bounds
    if dephasing.rate and uniform(stream) * (kick_rate(gamma) + dephasing.rate) < dephasing.rate:
        site, angle = draw_kick(stream, dephasing, layout.sites)
        for sector in range(layout.sites + 1):
            turn_spin(layout, psi[bounds[sector] :], sector, site, angle, ZERO, len(space.meter.by_strip))
        return
    site = baths[next_bits(stream) & 1]
    keep = math.cos(KICK_ANGLE / 2)
    flip = cmath.rect(math.sin(KICK_ANGLE / 2), 2 * math.pi * uniform(stream))
    for sector in range(layout.sites):
        rotate_spin(layout, psi[bounds[sector] :], psi[bounds[sector + 1] :], sector, site, keep, flip)


@inner_kernel
def _measure(space: _Space, row: Array) -> None:
    """⟨Sz_r⟩, then the currents on the bonds that `space` has pairs for."""
    layout = space.propagator.layout
    psi = space.psi
    bounds = space.bounds
    for sector in range(layout.sites + 1):
        weigh_sector(layout, space.meter, psi[bounds[sector] :], sector)
    norm = read_magnetization(space.meter, row[: layout.sites])
    currents = row[layout.sites :]
    for sector in range(layout.sites if len(currents) else 0):
        add_currents(space.propagator, space.pairs, psi[bounds[sector] :], sector, norm, currents)


@kernel
def _randomize(space: _Space, stream: Record, ups: int, downs: int) -> None:
    layout = space.propagator.layout
    psi = space.psi
    bounds = space.bounds
    strips = len(space.meter.by_strip)
    for sector in range(layout.sites + 1):
        fill_random(layout, psi[bounds[sector] :], sector, next_bits(stream), ups, downs, ZERO, strips)


@kernel
def _walk(
    space: _Space,
    walker: Record,
    baths: Baths,
    gamma: float,
    dephasing: Kicks,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow one kicked state through times[first:last], writing a row of `record` at each."""
    stream = walker.stream
    rate = kick_rate(gamma) + dephasing.rate
    if first == 0:
        walker.next_kick = waiting_time(stream, rate)
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        while walker.next_kick < times[index]:
            _evolve(space, walker.next_kick - now)
            if space.propagator.halt[0]:
                return
            _kick(space, stream, baths, gamma, dephasing)
            now = walker.next_kick
            walker.next_kick += waiting_time(stream, rate)
        if index > 0:
            _evolve(space, times[index] - now)
        _measure(space, record[index])


def sector_bounds(sites: int) -> Array:
    """Where each sector starts in a state of the whole space; the last entry is its size."""
    return np.cumsum([0, *(sector_size(sites, sector) for sector in range(sites + 1))])


def _bath_correlators(
    chain: Chain, gamma: float, stepping: Stepping, seed: int, samples: range, monitor: Monitor, with_currents: bool
) -> tuple[Array, Array]:
    """G_{·,B1} − G_{·,B2} for the sites, and for all bonds or none: [sampling time, sample, column]."""
    symmetries = Symmetries(chain)
    runs = runs_per_sample(chain)
    sampled = stepping.driven_times
    propagator = make_propagator(chain, stepping, monitor)
    bounds = sector_bounds(chain.sites)
    pairs = bond_pairs(chain.sites, chain.bonds * with_currents)
    space = _Space(propagator, make_meter(propagator.layout), pairs, aligned_zeros(bounds[-1], stepping.dtype), bounds)
    first_bath, second_bath = (site_mask(propagator.layout, site) for site in chain.baths)
    pins = [(first_bath, 0)] if runs == 1 else [(first_bath, second_bath), (second_bath, first_bath)]  # up, down
    records = np.zeros((len(samples) * runs, len(sampled), chain.sites + len(pairs.arc)))
    walker = np.zeros(1, _WALKER)
    steps = resumable_steps(monitor, len(records), len(sampled), stride_for(space.psi.size), records, space.psi, walker)
    for run, first, last in steps:
        if first == 0:
            start_stream(walker["stream"][0], seed, samples.start * runs + run)
            _randomize(space, walker["stream"][0], *pins[run % runs])
        _walk(space, walker[0], chain.baths, gamma, response_kicks(chain), sampled, first, last, records[run])

    spins, currents = np.split(records.swapaxes(0, 1), [chain.sites], axis=-1)
    if runs == 1:  # with B1 up, an expectation is 2 G_{·,B1}
        return symmetries.odd_part(spins), symmetries.odd_current(currents) if with_currents else currents
    # With ↑↓ on the baths it is 2 (G_{·,B1} − G_{·,B2}), and a three-spin term that ↓↑ has too.
    spins, currents = ((each[:, ::2] - each[:, 1::2]) / 4 for each in (spins, currents))
    return symmetries.mirror_average(spins), currents


def response_curves(
    chain: Chain,
    gamma: float,
    stepping: Stepping,
    times: Array,
    seed: int,
    samples: range,
    monitor: Monitor,
    with_currents: bool = False,
) -> Array:
    """Each sample's curves per unit μ: [sample, time, curve].

    Currents come from continuity, which is free, or `with_currents` from the bonds, which is less noisy at large γ.
    """
    symmetries = Symmetries(chain)
    spins, currents = _bath_correlators(
        chain, gamma, stepping, seed, samples, monitor, with_currents or symmetries.circulates
    )
    growth = spline(stepping.driven_times, 4 * gamma * np.concatenate([spins, currents], axis=-1))
    magnetization, current = np.split(growth.antiderivative()(times), [chain.sites], axis=-1)
    injected = gamma * (times[:, None] - 2 * growth.antiderivative(2)(times)[..., chain.baths.first])
    if not with_currents:
        outflow = -growth(times)[..., : chain.sites]
        for site, bias in zip(chain.baths, (1, -1), strict=True):
            outflow[..., site] += gamma * (bias - 2 * magnetization[..., site])
        current = symmetries.current_from_outflow(outflow, current.sum(axis=-1, keepdims=True) / chain.bonds)
    return join_curves(magnetization, current, injected).swapaxes(0, 1)
