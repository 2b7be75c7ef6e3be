"""Quantum trajectories of the Lindblad equation, with H_eff = H + i Σ_B γ_B μ_B n_B, up to a constant."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.columns import state_columns, times_exchange
from kernels.composition import composition_of
from kernels.curves import driven_curves
from kernels.model.chain import Chain
from kernels.model.images import Image, driven_images
from kernels.model.problem import Problem
from kernels.model.terms import SPIN_CURRENT
from kernels.observables import STATE, Extras
from kernels.propagation.dephasing import Kicks, dephasing_kicks, draw_kick
from kernels.propagation.extras import ExtraMeter, Probe, measure_extras
from kernels.propagation.hops import Hops, bond_pairs
from kernels.propagation.layout import Layout, aligned_zeros, checkpoint_mark, count_up, origin_for, sector_size
from kernels.propagation.observables import (
    Meter,
    add_currents,
    make_meter,
    read_magnetization,
    weigh_sector,
)
from kernels.propagation.propagator import Propagator, advance, make_propagator
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import fill_configuration, fill_mixed, fill_random, flip_spin, turn_spin
from kernels.support.arrays import Array, Record
from kernels.support.jit import ZERO, inner_kernel, kernel
from kernels.support.monitor import Monitor, resumable_runs, stride_for
from kernels.support.random_numbers import STREAM, next_bits, random_bits, start_stream, uniform, waiting_time
from kernels.symmetry import averaged, averaged_operators

_WALKER = np.dtype([("buffer", np.int64), ("sector", np.int64), ("stream", STREAM), ("next_proposal", np.float64)])
"""Where a trajectory stands. Its state is in one of two buffers, and a jump copies it to the other."""

# A squared norm is kept between these, well inside the range of single precision.
_SMALLEST_NORM = 1e-6
_LARGEST_NORM = 1e18
_SIGNS = 0  # the counter of a stream's draw for the signs of a mixed start; all others count from 1


class _Drive(NamedTuple):
    """The baths, and the kicks of dephasing."""

    sites: Array  # [bath]
    gammas: Array
    mus: Array
    proposals: float  # their rate
    kicks: Kicks


def proposal_rate(problem: Problem) -> float:
    """A bound on the rate of the baths' jumps."""
    return float(sum(bath.gamma * (1 + abs(bath.mu)) for bath in problem.baths))


def _drive(problem: Problem) -> _Drive:
    return _Drive(
        sites=np.array([bath.site for bath in problem.baths], np.int64),
        gammas=np.array([bath.gamma for bath in problem.baths], float),
        mus=np.array([bath.mu for bath in problem.baths], float),
        proposals=proposal_rate(problem),
        kicks=dephasing_kicks(problem.chain),  # the jumps' own noise hides that of half turns, which are the rarest
    )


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
    """Accept each jump with the probability (its rate) / (that of the proposals). The draw is up to the latter."""
    for bath, site in enumerate(drive.sites):
        for change in (1, -1):
            draw -= drive.gammas[bath] * (1 + change * drive.mus[bath]) * (0.5 - change * magnetization[site])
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


def _start_from_profile(layout: Layout, psi: Array, walker: Record, profile: Array, as_configuration: bool) -> None:
    ups = [site for site, spin in enumerate(profile) if uniform(walker["stream"]) < 0.5 + spin]
    walker["sector"] = len(ups)
    if as_configuration:
        fill_configuration(layout, psi, ups)
    else:
        fill_mixed(layout, psi, len(ups), random_bits(walker["stream"]["key"], _SIGNS), profile)


@kernel
def _walk(
    propagator: Propagator,
    meter: Meter,
    pairs: Hops,
    probe: Probe,
    states: Array,
    walker: Record,
    drive: _Drive,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow a trajectory through times[first:last]. A row of the record has ⟨Sz⟩, the pairs' currents, the probe's."""
    layout = propagator.layout
    first_extra = layout.sites + len(pairs.arc)
    strips = len(meter.by_strip)
    bound = drive.proposals + drive.kicks.rate
    if first == 0:
        walker.next_proposal = waiting_time(walker.stream, bound)
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        magnetization = record[index, : layout.sites]
        while walker.next_proposal < times[index]:
            draw = uniform(walker.stream) * bound
            psi = states[walker.buffer]
            if draw < drive.proposals:
                _evolve_and_measure(propagator, meter, states, walker, walker.next_proposal - now, magnetization)
                _propose_jump(layout, states, walker, drive, draw, magnetization)
            else:
                advance(propagator, psi, walker.sector, walker.next_proposal - now)
                kicked, angle = draw_kick(walker.stream, drive.kicks, layout.sites)
                turn_spin(layout, psi, walker.sector, kicked, angle, ZERO, strips)
            if propagator.halt[0]:
                return
            now = walker.next_proposal
            walker.next_proposal += waiting_time(walker.stream, bound)
        norm = _evolve_and_measure(propagator, meter, states, walker, times[index] - now, magnetization)
        psi = states[walker.buffer]
        if len(pairs.arc):
            add_currents(propagator, pairs, psi, walker.sector, norm, record[index, layout.sites : first_extra])
        measure_extras(propagator, probe, psi, walker.sector, norm, record[index, first_extra:])


def buffer_count(problem: Problem) -> int:
    return 2 if problem.baths else 1


def buffer_size(sites: int) -> int:
    """In real numbers."""
    return max(sector_size(sites, sector) for sector in range(sites + 1))


def _with_extras(chain: Chain, extras: Extras, meter: ExtraMeter, records: Array, images: Sequence[Image]) -> Array:
    """The state's columns and the extras, from records[…, number] and averaged over the images."""
    spins, currents, rows = np.split(records, [chain.sites, -meter.size], axis=-1)
    values = {SPIN_CURRENT: currents} | meter.read(rows, spins)
    return composition_of(chain, (*STATE, *extras))(averaged_operators(values, chain, images))


def trajectory_states(
    problem: Problem,
    stepping: Stepping,
    seed: int,
    samples: range,
    monitor: Monitor,
    images: Sequence[Image] | None = None,
    from_configurations: bool = False,
    extras: Extras = (),
) -> Array:
    """The state's columns at the `driven_times`, averaged over the problem's symmetries: [time, sample, column].

    An average over other `images`, which keep H and the baths, is a run from the even mixture of the start's images.
    With `from_configurations` a mixed start is sampled by those, which is noisier than by random states.
    """
    chain = problem.chain
    propagator = make_propagator(chain, stepping, monitor, problem.baths)
    meter = make_meter(propagator.layout)
    extra_meter = ExtraMeter(chain, extras)
    pairs = bond_pairs(chain.sites, 0 if extra_meter.has_currents else chain.bonds, origin_for(chain))
    drive = _drive(problem)
    as_configuration = from_configurations or problem.has_pure_start
    sampled = stepping.driven_times
    buffers = buffer_count(problem)
    states = aligned_zeros(buffers * buffer_size(chain.sites), stepping.dtype).reshape(buffers, -1)
    walker = np.zeros(1, _WALKER)
    records = np.zeros((len(samples), len(sampled), chain.sites + len(pairs.arc) + extra_meter.size))
    checkpointed = (states, walker, checkpoint_mark(chain.sites))
    for sample, first, last in resumable_runs(monitor, stride_for(states.size), records, *checkpointed):
        if first == 0:
            start_stream(walker["stream"][0], seed, samples[sample])
            walker["buffer"] = 0
            if problem.start:
                _start_from_profile(propagator.layout, states[0], walker[0], problem.start_profile, as_configuration)
            else:
                _start_at_infinite_temperature(propagator.layout, states[0], walker[0], len(meter.by_strip))
        _walk(
            propagator, meter, pairs, extra_meter.probe, states, walker[0], drive, sampled, first, last, records[sample]
        )

    if images is None:
        images = driven_images(problem)
    if extras:
        measured = _with_extras(chain, extras, extra_meter, records, images)
    else:
        columns = state_columns(chain)
        measured = averaged(times_exchange(columns, records), columns, images)
    return measured.swapaxes(0, 1)


def trajectory_curves(
    problem: Problem,
    stepping: Stepping,
    times: Array,
    seed: int,
    samples: range,
    monitor: Monitor,
    images: Sequence[Image] | None = None,
    from_configurations: bool = False,
    extras: Extras = (),
) -> Array:
    """The curves [sample, time, column] through the `trajectory_states`."""
    states = trajectory_states(problem, stepping, seed, samples, monitor, images, from_configurations, extras)
    return driven_curves(problem, stepping.driven_times, states, times, extras).swapaxes(0, 1)
