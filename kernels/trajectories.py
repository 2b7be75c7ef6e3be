"""Quantum trajectories of the Lindblad equation, with H_eff = H − iγ + iγμ(n_B1 − n_B2) in full."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.interpolation import driven_curves
from kernels.jit import ZERO, Array, kernel
from kernels.layout import aligned_zeros, count_up, sector_size
from kernels.monitor import Monitor, resumable_steps, stride_for
from kernels.observables import (
    BondPairs,
    Meter,
    bond_pairs,
    make_meter,
    measure_currents,
    read_magnetization,
    weigh_sector,
)
from kernels.propagator import Propagator, advance, make_propagator, set_duration
from kernels.random_numbers import next_bits, sample_stream, uniform, waiting_time
from kernels.splitting import Stepping
from kernels.states import fill_random, flip_spin


class _Walker(NamedTuple):
    """Everything that a trajectory carries along."""

    states: Array  # two buffers: a jump copies the state from one to the other
    place: Array  # the buffer in use, and the sector
    stream: Array
    proposal: Array  # the time of the next proposed jump


@kernel
def _evolve_and_measure(
    propagator: Propagator, meter: Meter, walker: _Walker, duration: float, magnetization: Array
) -> float:
    layout, psi, sector = propagator.layout, walker.states[walker.place[0]], walker.place[1]
    if duration > 0:
        set_duration(propagator, duration)
        advance(propagator, psi, sector)
    weigh_sector(layout, meter, psi, sector)
    norm = read_magnetization(meter, magnetization)
    if 1e-6 < norm < 1e18:
        return norm
    for entry in range(layout.block_offset[sector, -1]):  # stay well inside the range of single precision
        psi[entry] /= math.sqrt(norm)
    return 1.0


@kernel
def _propose_jump(
    propagator: Propagator, walker: _Walker, baths: tuple[int, int], mu: float, magnetization: Array
) -> None:
    """Accept each of the four jumps with the probability (its rate) / (2γ(1 + |μ|))."""
    draw = uniform(walker.stream) * 2 * (1 + abs(mu))
    for site, bias in ((baths[0], mu), (baths[1], -mu)):
        for change in (1, -1):
            draw -= (1 + change * bias) * (0.5 - change * magnetization[site])
            if draw < 0:
                buffer, sector = walker.place[0], walker.place[1]
                flip_spin(propagator.layout, walker.states[buffer], walker.states[1 - buffer], sector, site, change)
                walker.place[0], walker.place[1] = 1 - buffer, sector + change
                return


@kernel
def _walk(
    propagator: Propagator,
    meter: Meter,
    pairs: BondPairs,
    walker: _Walker,
    baths: tuple[int, int],
    gamma: float,
    mu: float,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow a trajectory through times[first:last], writing each time's sites and bonds to `record`."""
    layout, bound = propagator.layout, 2 * gamma * (1 + abs(mu))
    if first == 0:
        sector = count_up(next_bits(walker.stream) & (1 << layout.sites) - 1)
        walker.place[0], walker.place[1] = 0, sector
        fill_random(layout, walker.states[0], sector, next_bits(walker.stream), ZERO, ZERO, len(meter.by_strip))
        walker.proposal[0] = waiting_time(walker.stream, bound)
    for index in range(first, last):
        now, magnetization = times[max(index - 1, 0)], record[index, : layout.sites]
        while walker.proposal[0] < times[index]:
            _evolve_and_measure(propagator, meter, walker, walker.proposal[0] - now, magnetization)
            _propose_jump(propagator, walker, baths, mu, magnetization)
            now = walker.proposal[0]
            walker.proposal[0] += waiting_time(walker.stream, bound)
        norm = _evolve_and_measure(propagator, meter, walker, times[index] - now, magnetization)
        psi, currents = walker.states[walker.place[0]], record[index, layout.sites :]
        measure_currents(propagator, meter, pairs, psi, walker.place[1], norm, currents)


def state_size(sites: int) -> int:
    return 2 * max(sector_size(sites, sector) for sector in range(sites + 1))


def trajectory_curves(
    chain: Chain, gamma: float, mu: float, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor
) -> Array:
    """Each trajectory's curves, averaged over the symmetries: [sample, time, curve]."""
    propagator = make_propagator(chain, stepping.weights, stepping.dtype, drive=gamma * mu)
    meter, pairs, sampled = make_meter(propagator.layout), bond_pairs(chain), stepping.driven_times
    states = aligned_zeros(state_size(chain.sites), stepping.dtype).reshape(2, -1)
    walker = _Walker(states, np.zeros(2, np.int64), np.zeros(2, np.int64), np.zeros(1))
    records = np.zeros((len(samples), len(sampled), chain.sites + chain.bonds))
    steps = resumable_steps(monitor, len(samples), len(sampled), stride_for(states.size), records, *walker)
    for sample, first, last in steps:
        if first == 0:
            walker.stream[:] = sample_stream(seed, samples[sample])
        _walk(propagator, meter, pairs, walker, chain.baths, gamma, mu, sampled, first, last, records[sample])
    magnetization, current = np.split(records, [chain.sites], axis=-1)
    measured = np.concatenate([chain.symmetrize_profile(magnetization), chain.symmetrize_current(current)], axis=-1)
    return driven_curves(chain, gamma, mu, sampled, measured.swapaxes(0, 1), times).swapaxes(0, 1)
