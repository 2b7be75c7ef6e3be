"""The response to first order in μ: s_r(t) = 4 Σ_B γ_B μ_B ∫ G_{r,B}, with G the correlator at μ = 0.

An undriven bath is the same as random unitary kicks: rotations of its spin by θ about a random axis in the xy
plane, at the rate 2γ / (1 − cos θ). So the state stays typical, and one sample is nearly the answer.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kernels.columns import Columns, columns_of, curve_columns, times_exchange
from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from kernels.observables import CURRENT, INJECTED, MAGNETIZATION, STATE
from kernels.propagation.dephasing import Kicks, dephasing_kicks, draw_kick
from kernels.propagation.hops import Hops, bond_pairs
from kernels.propagation.layout import aligned_zeros, checkpoint_mark, origin_for, sector_size
from kernels.propagation.observables import (
    Meter,
    add_currents,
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
from kernels.support.monitor import Monitor, resumable_runs, stride_for
from kernels.support.random_numbers import STREAM, next_bits, start_stream, uniform, waiting_time
from kernels.symmetry import Symmetries

KICK_ANGLE = math.pi / 3
"""Of the stronger bath. Smaller kicks are less noisy but more frequent, and each one splits a step."""

_WALKER = np.dtype([("stream", STREAM), ("next_kick", np.float64)])


class BathKicks(NamedTuple):
    """Two baths take turns at random, and the weaker one kicks more gently."""

    rate: float  # of both together
    sites: tuple[int, int]
    flips: tuple[float, float]  # sin(θ/2)


def bath_kicks(problem: Problem) -> BathKicks:
    """A single bath acts as two of half its strength."""
    first = problem.baths[0]
    second = problem.baths[-1]
    strongest = max(first.gamma, second.gamma)
    rate = 2 * len(problem.baths) * strongest / (1 - math.cos(KICK_ANGLE))

    def flip(bath: Bath) -> float:
        return math.sin(KICK_ANGLE / 2) * math.sqrt(bath.gamma / strongest) if strongest else 0.0

    return BathKicks(rate, (first.site, second.site), (flip(first), flip(second)))


def response_kicks(chain: Chain) -> Kicks:
    """Those of dephasing. Gentler ones would cost more than they gain beside the baths' own."""
    return dephasing_kicks(chain, frequency(chain) / 4)


def _driving_baths(problem: Problem) -> list[Bath]:
    return [bath for bath in problem.baths if bath.gamma * bath.mu] or [problem.first_bath]


def runs_per_sample(problem: Problem) -> int:
    """One for each bath that drives the chain, unless a symmetry exchanges two opposed ones."""
    return Symmetries(problem.chain).sources if problem.has_opposed_baths else len(_driving_baths(problem))


class _Space(NamedTuple):
    """A state of all sectors, and the tools to evolve and measure it."""

    propagator: Propagator
    meter: Meter
    pairs: Hops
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
def _kick(space: _Space, stream: Record, baths: BathKicks, dephasing: Kicks) -> None:
    layout = space.propagator.layout
    psi = space.psi
    bounds = space.bounds
    if dephasing.rate and uniform(stream) * (baths.rate + dephasing.rate) < dephasing.rate:
        site, angle = draw_kick(stream, dephasing, layout.sites)
        for sector in range(layout.sites + 1):
            turn_spin(layout, psi[bounds[sector] :], sector, site, angle, ZERO, len(space.meter.by_strip))
        return
    bath = next_bits(stream) & 1
    site = baths.sites[bath]
    keep = math.sqrt(1 - baths.flips[bath] ** 2)
    flip = cmath.rect(baths.flips[bath], 2 * math.pi * uniform(stream))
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
    baths: BathKicks,
    dephasing: Kicks,
    times: Array,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Follow one kicked state through times[first:last], writing a row of `record` at each."""
    stream = walker.stream
    rate = baths.rate + dephasing.rate
    if first == 0:
        walker.next_kick = waiting_time(stream, rate)
    for index in range(first, last):
        now = times[max(index - 1, 0)]
        while walker.next_kick < times[index]:
            _evolve(space, walker.next_kick - now)
            if space.propagator.halt[0]:
                return
            _kick(space, stream, baths, dephasing)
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
    if not problem.has_opposed_baths:
        pins = [_Pins(ups=site_mask(propagator.layout, bath.site), downs=0) for bath in _driving_baths(problem)]
    elif runs_per_sample(problem) == 1:
        pins = [_Pins(ups=first_bath, downs=0)]
    else:
        pins = [_Pins(ups=first_bath, downs=second_bath), _Pins(ups=second_bath, downs=first_bath)]
    bounds = sector_bounds(chain.sites)
    space = _Space(
        propagator=propagator,
        meter=make_meter(propagator.layout),
        pairs=bond_pairs(chain.sites, chain.bonds if CURRENT in columns else 0, origin_for(chain)),
        psi=aligned_zeros(bounds[-1], stepping.dtype),
        bounds=bounds,
        first_current=columns.magnetization.stop,
    )
    sampled = stepping.driven_times
    baths = bath_kicks(problem)
    kicks = response_kicks(chain)
    records = np.zeros((len(samples) * len(pins), len(sampled), columns.size))
    walker = np.zeros(1, _WALKER)
    checkpointed = (space.psi, walker, checkpoint_mark(chain.sites))
    for run, first, last in resumable_runs(monitor, stride_for(space.psi.size), records, *checkpointed):
        if first == 0:
            start_stream(walker["stream"][0], seed, samples.start * len(pins) + run)
            _randomize(space, walker["stream"][0], *pins[run % len(pins)])
        _walk(space, walker[0], baths, kicks, sampled, first, last, records[run])
    return times_exchange(columns, records).swapaxes(0, 1).reshape(len(sampled), len(samples), len(pins), columns.size)


def _opposed_correlators(columns: Columns, runs: Array) -> Array:
    """G_{·,B1} − G_{·,B2}: [sampling time, sample, column]."""
    symmetries = Symmetries(columns.chain)
    if symmetries.sources == 1:  # with B1 up, an expectation is 2 G_{·,B1}
        difference = symmetries.odd_part(runs[:, :, 0], columns)
    else:  # with ↑↓ on the baths it is 2 (G_{·,B1} − G_{·,B2}), and a three-spin term that ↓↑ has too
        difference = (runs[:, :, 0] - runs[:, :, 1]) / 4
    spins = difference[..., columns.magnetization]
    spins[:] = symmetries.mirror_average(spins, columns_of(columns.chain, (MAGNETIZATION,)))
    return difference


def _growth(problem: Problem, columns: Columns, runs: Array) -> Array:
    """4 Σ_B γ_B μ_B G_{·,B}: [sampling time, sample, column]."""
    if problem.has_opposed_baths:
        return 4 * problem.gamma * problem.mu * _opposed_correlators(columns, runs)
    drives = np.array([bath.gamma * bath.mu for bath in _driving_baths(problem)])
    return 2 * np.einsum("b,tsbc->tsc", drives, runs)  # with B up, an expectation is 2 G_{·,B}


def response_curves(
    problem: Problem,
    stepping: Stepping,
    times: Array,
    seed: int,
    samples: range,
    monitor: Monitor,
    with_currents: bool = False,
) -> Array:
    """Each sample's curves, to first order in the baths' μ: [sample, time, column].

    Currents come from continuity, which is free, or `with_currents` from the bonds, which is less noisy at large γ.
    """
    problem.require_infinite_temperature()
    chain = problem.chain
    symmetries = Symmetries(chain)
    with_currents = with_currents or not problem.has_opposed_baths  # only those are averaged over a ring's mirror
    columns = columns_of(chain, STATE if with_currents or symmetries.circulates else (MAGNETIZATION,))
    runs = _kicked_runs(problem, columns, stepping, seed, samples, monitor)
    growth = spline(stepping.driven_times, _growth(problem, columns, runs))

    parts = columns.split(growth.antiderivative()(times))
    integrated_spins = growth.antiderivative(2)(times)[..., columns.magnetization]
    parts[INJECTED] = problem.injected(times[:, None], integrated_spins[..., chain.contacts.first])
    if not with_currents:
        outflow = -growth(times)[..., columns.magnetization]
        for bath in problem.baths:
            outflow[..., bath.site] += bath.gamma * (bath.mu - 2 * parts[MAGNETIZATION][..., bath.site])
        mean_current = parts[CURRENT].mean(axis=-1) if symmetries.circulates else None
        parts[CURRENT] = symmetries.current_from_outflow(outflow, mean_current)
    return curve_columns(chain).join(parts).swapaxes(0, 1)
