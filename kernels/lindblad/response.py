"""The response to first order in μ: s_r(t) = 4γμ ∫ [G_{r,B1} − G_{r,B2}], with G the correlator at μ = 0.

An undriven bath is the same as random unitary kicks: rotations of its spin by θ about a random axis in the xy
plane, at the rate 2γ / (1 − cos θ). So the state stays typical, and one sample is nearly the answer.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain, Contacts
from kernels.model.problem import Problem
from kernels.observables import (
    CURRENT,
    INJECTED,
    MAGNETIZATION,
    STATE,
    Columns,
    columns_of,
    curve_columns,
)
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
    """One if a symmetry exchanges the baths, and else two."""
    return Symmetries(chain).sources


class _Space(NamedTuple):
    """A state of all sectors, and the tools to evolve and measure it."""

    propagator: Propagator
    meter: Meter
    pairs: BondPairs
    psi: Array
    bounds: Array  # of the sectors in `psi`
    first_current: int  # the column of a record that follows the spins; a slice would slow Numba's dispatch


@inner_kernel
def _evolve(space: _Space, duration: float) -> None:
    psi = space.psi
    bounds = space.bounds
    for sector in range(len(bounds) - 1):
        advance(space.propagator, psi[bounds[sector] :], sector, duration)


@inner_kernel
def _kick(space: _Space, stream: Record, baths: Contacts, gamma: float, dephasing: Kicks) -> None:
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
    """Write ⟨Sz_r⟩, and the currents on the bonds that `space` has pairs for."""
    layout = space.propagator.layout
    psi = space.psi
    bounds = space.bounds
    for sector in range(layout.sites + 1):
        weigh_sector(layout, space.meter, psi[bounds[sector] :], sector)
    norm = read_magnetization(space.meter, row[: space.first_current])
    currents = row[space.first_current :]
    if len(currents) == 0:
        return
    for sector in range(layout.sites):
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
    baths: Contacts,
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


class _Pins(NamedTuple):
    """The masks of the spins that start up, and of those that start down."""

    ups: int
    downs: int


def _kicked_runs(
    problem: Problem, columns: Columns, stepping: Stepping, seed: int, samples: range, monitor: Monitor
) -> Array:
    """Expectations in states whose bath spins start pinned: [sampling time, sample, run, column]."""
    chain = problem.chain
    propagator = make_propagator(chain, stepping, monitor)
    first_bath, second_bath = (site_mask(propagator.layout, site) for site in chain.contacts)
    if runs_per_sample(chain) == 1:
        pins = [_Pins(ups=first_bath, downs=0)]
    else:
        pins = [_Pins(ups=first_bath, downs=second_bath), _Pins(ups=second_bath, downs=first_bath)]
    bounds = sector_bounds(chain.sites)
    space = _Space(
        propagator=propagator,
        meter=make_meter(propagator.layout),
        pairs=bond_pairs(chain.sites, chain.bonds if CURRENT in columns else 0),
        psi=aligned_zeros(bounds[-1], stepping.dtype),
        bounds=bounds,
        first_current=columns.magnetization.stop,
    )
    sampled = stepping.driven_times
    kicks = response_kicks(chain)
    records = np.zeros((len(samples) * len(pins), len(sampled), columns.size))
    walker = np.zeros(1, _WALKER)
    steps = resumable_steps(monitor, len(records), len(sampled), stride_for(space.psi.size), records, space.psi, walker)
    for run, first, last in steps:
        if first == 0:
            start_stream(walker["stream"][0], seed, samples.start * len(pins) + run)
            _randomize(space, walker["stream"][0], *pins[run % len(pins)])
        _walk(space, walker[0], chain.contacts, problem.gamma, kicks, sampled, first, last, records[run])
    return records.swapaxes(0, 1).reshape(len(sampled), len(samples), len(pins), columns.size)


def _bath_correlators(columns: Columns, runs: Array) -> Array:
    """G_{·,B1} − G_{·,B2}: [sampling time, sample, column]."""
    symmetries = Symmetries(columns.chain)
    if symmetries.sources == 1:  # with B1 up, an expectation is 2 G_{·,B1}
        difference = symmetries.odd_part(runs[:, :, 0], columns)
    else:  # with ↑↓ on the baths it is 2 (G_{·,B1} − G_{·,B2}), and a three-spin term that ↓↑ has too
        difference = (runs[:, :, 0] - runs[:, :, 1]) / 4
    spins = difference[..., columns.magnetization]
    spins[:] = symmetries.mirror_average(spins, columns_of(columns.chain, (MAGNETIZATION,)))
    return difference


def response_curves(
    problem: Problem,
    stepping: Stepping,
    times: Array,
    seed: int,
    samples: range,
    monitor: Monitor,
    with_currents: bool = False,
) -> Array:
    """Each sample's curves per unit μ, whatever the problem's own μ is: [sample, time, column].

    Currents come from continuity, which is free, or `with_currents` from the bonds, which is less noisy at large γ.
    """
    problem.require_infinite_temperature()
    chain = problem.chain
    per_unit = Problem.driven(chain, problem.gamma, mu=1)
    symmetries = Symmetries(chain)
    columns = columns_of(chain, STATE if with_currents or symmetries.circulates else (MAGNETIZATION,))
    correlators = _bath_correlators(columns, _kicked_runs(problem, columns, stepping, seed, samples, monitor))
    growth = spline(stepping.driven_times, 4 * problem.gamma * correlators)

    parts = columns.split(growth.antiderivative()(times))
    integrated_spins = growth.antiderivative(2)(times)[..., columns.magnetization]
    parts[INJECTED] = per_unit.injected(times[:, None], integrated_spins[..., chain.contacts.first])
    if not with_currents:
        outflow = -growth(times)[..., columns.magnetization]
        for bath in per_unit.baths:
            outflow[..., bath.site] += bath.gamma * (bath.mu - 2 * parts[MAGNETIZATION][..., bath.site])
        mean_current = parts[CURRENT].mean(axis=-1) if symmetries.circulates else None
        parts[CURRENT] = symmetries.current_from_outflow(outflow, mean_current)
    return curve_columns(chain).join(parts).swapaxes(0, 1)
