"""Quantum trajectories of the Lindblad equation, with H_eff = H − iγ + iγμ(n_B1 − n_B2) in full."""

import math

import numpy as np

from kernels.chain import Baths, Chain
from kernels.curves import driven_curves
from kernels.propagation.dephasing import Kicks, dephasing_kicks, draw_kick
from kernels.propagation.layout import Layout, aligned_zeros, count_up, sector_size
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
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import fill_configuration, fill_random, flip_spin, site_mask, turn_spin
from kernels.support.arrays import Array, Record
from kernels.support.jit import ZERO, inner_kernel, kernel
from kernels.support.monitor import Monitor, resumable_steps, stride_for
from kernels.support.random_numbers import STREAM, next_bits, start_stream, uniform, waiting_time
from kernels.symmetry import Symmetries

_WALKER = np.dtype([("buffer", np.int64), ("sector", np.int64), ("stream", STREAM), ("next_proposal", np.float64)])
"""Where a trajectory stands. Its state is in one of two buffers, and a jump copies it to the other."""


@inner_kernel
def _evolve_and_measure(
    propagator: Propagator, meter: Meter, states: Array, walker: Record, duration: float, magnetization: Array
) -> float:
    layout = propagator.layout
    psi = states[walker.buffer]
    sector = walker.sector
    if duration > 0:
        advance(propagator, psi, sector, duration)
    weigh_sector(layout, meter, psi, sector)
    norm = read_magnetization(meter, magnetization)
    if 1e-6 < norm < 1e18:
        return norm
    for entry in range(layout.block_offset[sector, -1]):  # stay well inside the range of single precision
        psi[entry] /= math.sqrt(norm)
    return 1.0


@inner_kernel
def _propose_jump(
    layout: Layout, states: Array, walker: Record, baths: Baths, mu: float, draw: float, magnetization: Array
) -> None:
    """Accept each of the four jumps with the probability (its rate) / (2γ(1 + |μ|)), by a draw from [0, 1)."""
    draw *= 2 * (1 + abs(mu))
    for site, bias in ((baths.first, mu), (baths.second, -mu)):
        for change in (1, -1):
            draw -= (1 + change * bias) * (0.5 - change * magnetization[site])
            if draw < 0:
                flip_spin(layout, states[walker.buffer], states[1 - walker.buffer], walker.sector, site, change)
                walker.buffer = 1 - walker.buffer
                walker.sector = walker.sector + change
                return


@kernel
def _start_at_infinite_temperature(layout: Layout, psi: Array, walker: Record, strips: int) -> None:
    walker.sector = count_up(next_bits(walker.stream) & (1 << layout.sites) - 1)
    fill_random(layout, psi, walker.sector, next_bits(walker.stream), ZERO, ZERO, ZERO, strips)


def _start_from_profile(layout: Layout, psi: Array, walker: Record, profile: Array) -> None:
    ups = [site for site, spin in enumerate(profile) if uniform(walker["stream"]) < 0.5 + spin]
    walker["sector"] = len(ups)
    fill_configuration(layout, psi, len(ups), sum(site_mask(layout, site) for site in ups))


@kernel
def _walk(
    propagator: Propagator,
    meter: Meter,
    pairs: BondPairs,
    states: Array,
    walker: Record,
    baths: Baths,
    gamma: float,
    mu: float,
    kicks: Kicks,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow a trajectory through times[first:last], writing each time's sites and bonds to `record`."""
    layout = propagator.layout
    strips = len(meter.by_strip)
    proposals = 2 * gamma * (1 + abs(mu))
    bound = proposals + kicks.rate
    if first == 0:
        walker.next_proposal = waiting_time(walker.stream, bound)
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        magnetization = record[index, : layout.sites]
        while walker.next_proposal < times[index]:
            draw = uniform(walker.stream) * bound
            psi = states[walker.buffer]
            if draw < proposals:
                _evolve_and_measure(propagator, meter, states, walker, walker.next_proposal - now, magnetization)
                _propose_jump(layout, states, walker, baths, mu, draw / proposals, magnetization)
            else:
                advance(propagator, psi, walker.sector, walker.next_proposal - now)
                kicked, angle = draw_kick(walker.stream, kicks, layout.sites)
                turn_spin(layout, psi, walker.sector, kicked, angle, ZERO, strips)
            if propagator.halt[0]:
                return
            now = walker.next_proposal
            walker.next_proposal += waiting_time(walker.stream, bound)
        norm = _evolve_and_measure(propagator, meter, states, walker, times[index] - now, magnetization)
        currents = record[index, layout.sites :]
        add_currents(propagator, pairs, states[walker.buffer], walker.sector, norm, currents)


def state_size(sites: int) -> int:
    return 2 * max(sector_size(sites, sector) for sector in range(sites + 1))


def trajectory_curves(
    chain: Chain,
    gamma: float,
    mu: float,
    stepping: Stepping,
    times: Array,
    seed: int,
    samples: range,
    monitor: Monitor,
    start: Array | None = None,
) -> Array:
    """Each trajectory's curves, averaged over the symmetries: [sample, time, curve].

    They start at infinite temperature, or from independent spins whose ⟨Sz⟩ are `start`.
    """
    propagator = make_propagator(chain, stepping, monitor, drive=gamma * mu)
    meter = make_meter(propagator.layout)
    pairs = bond_pairs(chain.sites, chain.bonds)
    sampled = stepping.driven_times
    states = aligned_zeros(state_size(chain.sites), stepping.dtype).reshape(2, -1)
    walker, kicks = np.zeros(1, _WALKER), dephasing_kicks(chain)  # the jumps' own noise hides that of half turns
    driving = chain.baths, gamma, mu, kicks
    records = np.zeros((len(samples), len(sampled), chain.sites + chain.bonds))
    steps = resumable_steps(monitor, len(samples), len(sampled), stride_for(states.size), records, states, walker)
    for sample, first, last in steps:
        if first == 0:
            start_stream(walker["stream"][0], seed, samples[sample])
            walker["buffer"] = 0
            if start is None:
                _start_at_infinite_temperature(propagator.layout, states[0], walker[0], len(meter.by_strip))
            else:
                _start_from_profile(propagator.layout, states[0], walker[0], start)
        _walk(propagator, meter, pairs, states, walker[0], *driving, sampled, first, last, records[sample])
    magnetization, current = np.split(records, [chain.sites], axis=-1)
    symmetries = Symmetries(chain)
    measured = np.concatenate([symmetries.average_profile(magnetization), symmetries.average_current(current)], axis=-1)
    return driven_curves(chain, gamma, mu, sampled, measured.swapaxes(0, 1), times).swapaxes(0, 1)
