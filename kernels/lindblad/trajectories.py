"""Quantum trajectories of the Lindblad equation, with H_eff = H − iγ + iγμ(n_B1 − n_B2) in full."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.curves import driven_curves
from kernels.model.chain import Contacts
from kernels.model.images import Image, driven_images
from kernels.model.problem import Problem
from kernels.observables import (
    state_columns,
)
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
from kernels.symmetry import averaged

_WALKER = np.dtype([("buffer", np.int64), ("sector", np.int64), ("stream", STREAM), ("next_proposal", np.float64)])
"""Where a trajectory stands. Its state is in one of two buffers, and a jump copies it to the other."""

# A squared norm is kept between these, well inside the range of single precision.
_SMALLEST_NORM = 1e-6
_LARGEST_NORM = 1e18


class _Drive(NamedTuple):
    """The opposed baths, and the kicks of dephasing."""

    contacts: Contacts
    gamma: float
    mu: float
    kicks: Kicks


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
    if _SMALLEST_NORM < norm < _LARGEST_NORM:
        return norm
    for entry in range(layout.block_offset[sector, -1]):
        psi[entry] /= math.sqrt(norm)
    return 1.0


@inner_kernel
def _propose_jump(
    layout: Layout, states: Array, walker: Record, drive: _Drive, draw: float, magnetization: Array
) -> None:
    """Accept each of the four jumps with the probability (its rate) / (2γ(1 + |μ|)), by a draw from [0, 1)."""
    draw *= 2 * (1 + abs(drive.mu))
    for site, bias in ((drive.contacts.first, drive.mu), (drive.contacts.second, -drive.mu)):
        for change in (1, -1):
            draw -= (1 + change * bias) * (0.5 - change * magnetization[site])
            if draw < 0:
                flip_spin(layout, states[walker.buffer], states[1 - walker.buffer], walker.sector, site, change)
                walker.buffer = 1 - walker.buffer
                walker.sector = walker.sector + change
                return


@kernel
def _start_at_infinite_temperature(layout: Layout, psi: Array, walker: Record, strips: int) -> None:
    all_sites = (1 << layout.sites) - 1
    walker.sector = count_up(next_bits(walker.stream) & all_sites)
    fill_random(layout, psi, walker.sector, next_bits(walker.stream), ZERO, ZERO, ZERO, strips)


def _start_from_profile(layout: Layout, psi: Array, walker: Record, profile: Sequence[float]) -> None:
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
    drive: _Drive,
    times: Array,
    first: int,
    last: int,
    record: Array,
    on_sites: slice,
    on_bonds: slice,
) -> None:
    """Follow a trajectory through times[first:last], writing to record[time, column]."""
    layout = propagator.layout
    strips = len(meter.by_strip)
    proposals = 2 * drive.gamma * (1 + abs(drive.mu))  # their rate
    bound = proposals + drive.kicks.rate
    if first == 0:
        walker.next_proposal = waiting_time(walker.stream, bound)
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        magnetization = record[index, on_sites]
        while walker.next_proposal < times[index]:
            draw = uniform(walker.stream) * bound
            psi = states[walker.buffer]
            if draw < proposals:
                _evolve_and_measure(propagator, meter, states, walker, walker.next_proposal - now, magnetization)
                _propose_jump(layout, states, walker, drive, draw / proposals, magnetization)
            else:
                advance(propagator, psi, walker.sector, walker.next_proposal - now)
                kicked, angle = draw_kick(walker.stream, drive.kicks, layout.sites)
                turn_spin(layout, psi, walker.sector, kicked, angle, ZERO, strips)
            if propagator.halt[0]:
                return
            now = walker.next_proposal
            walker.next_proposal += waiting_time(walker.stream, bound)
        norm = _evolve_and_measure(propagator, meter, states, walker, times[index] - now, magnetization)
        currents = record[index, on_bonds]
        add_currents(propagator, pairs, states[walker.buffer], walker.sector, norm, currents)


def state_size(sites: int) -> int:
    """The real numbers in both buffers."""
    return 2 * max(sector_size(sites, sector) for sector in range(sites + 1))


def trajectory_curves(
    problem: Problem,
    stepping: Stepping,
    times: Array,
    seed: int,
    samples: range,
    monitor: Monitor,
    images: Sequence[Image] | None = None,
) -> Array:
    """Each trajectory's curves, averaged over the problem's symmetries: [sample, time, column].

    An average over other `images`, which keep H and the baths, is a run from the even mixture of the start's images.
    """
    chain = problem.chain
    columns = state_columns(chain)
    propagator = make_propagator(chain, stepping, monitor, problem.baths)
    meter = make_meter(propagator.layout)
    pairs = bond_pairs(chain.sites, chain.bonds)
    # The jumps' own noise hides that of half turns, which are the rarest kicks.
    drive = _Drive(chain.contacts, problem.gamma, problem.mu, dephasing_kicks(chain))
    sampled = stepping.driven_times
    states = aligned_zeros(state_size(chain.sites), stepping.dtype).reshape(2, -1)
    walker = np.zeros(1, _WALKER)
    records = np.zeros((len(samples), len(sampled), columns.size))
    spans = columns.magnetization, columns.current
    steps = resumable_steps(monitor, len(samples), len(sampled), stride_for(states.size), records, states, walker)
    for sample, first, last in steps:
        if first == 0:
            start_stream(walker["stream"][0], seed, samples[sample])
            walker["buffer"] = 0
            if problem.start:
                _start_from_profile(propagator.layout, states[0], walker[0], problem.start)
            else:
                _start_at_infinite_temperature(propagator.layout, states[0], walker[0], len(meter.by_strip))
        _walk(propagator, meter, pairs, states, walker[0], drive, sampled, first, last, records[sample], *spans)
    measured = averaged(records, columns, driven_images(problem) if images is None else images)
    return driven_curves(problem, sampled, measured.swapaxes(0, 1), times).swapaxes(0, 1)
