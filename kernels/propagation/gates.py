"""The numbers in a circuit's gates, for a step of a given length.

Phases that all states share are left out: that of parallel spins on each bond and pair, and that of down spins in
the fields. So a row of parallel spins is untouched by the bonds, and all sectors lose the same phase.

On (↑↓, ↓↑), a gate e^(iφ) exp(−iθ swap) is the shears (tan θ, sin θ cos θ) and then the *prefactors*
e^(iφ) (cos θ, 1 / cos θ). With the shears exchanged, the prefactors come first.

In imaginary time the functions are hyperbolic, and the shears would be real. They keep their form if each amplitude is
*twisted*: multiplied by i for each spin that is up on an odd site. Then one of the two changes its sign.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from kernels.model.chain import Chain
from kernels.model.problem import Bath
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING
from kernels.propagation.circuit import MAX_WINDOW, NO_STAGE, Circuit
from kernels.propagation.simd.factors import SPAN, look_up, scale_span
from kernels.support.arrays import Array, Record
from kernels.support.jit import constant, inlined_kernel, inner_kernel

_USUAL = constant(0)
_OTHER = constant(1)
_SAME_STEP = 1e-9  # relative; a step's length is a difference of two sampling times


class Gates(NamedTuple):
    """Two sets: that of the usual step is kept, while jumps and kicks cut others short."""

    exchange: Array  # [bond]
    zz: Array  # [bond]
    delta2: float
    up_energy: Array  # [site] what turning it up costs, with the baths' drive as the imaginary part
    usual: float
    is_imaginary: bool  # the time; a step is then exp(−H duration), on a twisted state
    durations: Array  # [set, pass] for which the tables hold
    shears: Array  # [set, stage, bond in the window, 2]
    row_factors: Array  # [set, factor]
    prefactors: Array  # [stage, bond in the window, ↑↓ or ↓↑] working space
    by_spins: Array  # [window's configuration] the same


def make_gates(chain: Chain, baths: Sequence[Bath], circuit: Circuit, dtype: DTypeLike, usual: float) -> Gates:
    """The gates of H + i Σ_B γ_B μ_B n_B, whose step usually has the length `usual`."""
    ANY_COUPLINGS.require(chain)
    up_energy = chain.field_profile + 0j
    for bath in baths:
        up_energy[bath.site] += 1j * bath.gamma * bath.mu
    # With n = Sz + ½, a pair's energy is Δ′ (n n′ − n/2 − n′/2). Its own gate then leaves most rows alone.
    delta2 = chain.coupling(NEXT_ISING)
    starts_a_pair = np.arange(chain.sites) < chain.places(NEXT_ISING)
    ends_a_pair = np.roll(starts_a_pair, NEXT_ISING.reach)
    up_energy -= delta2 / 2 * starts_a_pair + delta2 / 2 * ends_a_pair
    return Gates(
        exchange=chain.strengths(EXCHANGE).copy(),
        zz=chain.strengths(ISING).copy(),
        delta2=delta2,
        up_energy=up_energy,
        usual=float(usual),
        is_imaginary=False,
        durations=np.full((2, len(circuit.passes)), np.nan),
        shears=np.zeros((2, len(circuit.stages), MAX_WINDOW, 2), dtype),
        row_factors=np.zeros((2, circuit.row_factors), np.result_type(dtype, np.complex64)),
        prefactors=np.zeros((len(circuit.stages), MAX_WINDOW, 2), complex),
        by_spins=np.zeros(2 ** circuit.windows["sites"].max(), complex),
    )


def in_imaginary_time(gates: Gates, usual: float) -> Gates:
    """The same H, with tables of its own."""
    return gates._replace(
        usual=float(usual),
        is_imaginary=True,
        durations=np.full_like(gates.durations, np.nan),
        shears=np.zeros_like(gates.shears),
        row_factors=np.zeros_like(gates.row_factors),
    )


@inlined_kernel
def _factor(gates: Gates, duration: float, energy: complex) -> complex:
    """What a step does to a state of this energy."""
    return cmath.exp(-duration * energy if gates.is_imaginary else -1j * duration * energy)


@inlined_kernel
def _scale(table: Array, source: int, target: int, count: int, factor: complex) -> None:
    """table[target:][:count] = factor · table[source:][:count]"""
    if count >= SPAN:
        scale_span(table, source, target, count, factor.real, factor.imag)
        return
    for index in range(count):
        table[target + index] = factor * table[source + index]


@inner_kernel
def _multiply_out(gates: Gates, window: Record, diagonal: Array, duration: float) -> None:
    """Fill `by_spins` with a stage's factors. Each site doubles the table: down in the old half, up in the new one."""
    table = gates.by_spins
    table[0] = 1
    for site in range(window.sites):
        terms = diagonal[site]
        energy = gates.up_energy[(window.first_site + site) % len(gates.up_energy)] * terms.site
        pair_energy = gates.delta2 * terms.pair
        up_alone = _factor(gates, duration, energy) if energy else 1 + 0j
        up_in_a_pair = up_alone * _factor(gates, duration, pair_energy + 0j) if pair_energy else up_alone
        up_down = 1 + 0j
        down_up = 1 + 0j
        if terms.bond_stage != NO_STAGE:
            up_down = gates.prefactors[terms.bond_stage, site - 1, 0]
            down_up = gates.prefactors[terms.bond_stage, site - 1, 1]

        size = 1 << site
        neighbour = size >> 1  # the bit of the site before
        next_neighbour = size >> 2  # and of the one before that
        stretch = max(next_neighbour, 1)  # of configurations in which neither changes
        for first in range(0, size, stretch):
            if_up = up_in_a_pair if first & next_neighbour else up_alone
            if first & neighbour:
                if_down = up_down
            else:
                if_up *= down_up
                if_down = 1 + 0j
            _scale(table, first, size + first, stretch, if_up)
            if if_down != 1:
                _scale(table, first, first, stretch, if_down)


@inlined_kernel
def _fill_bond_gates(gates: Gates, which: int, window: Record, index: int, stage: Record, duration: float) -> None:
    """The shears and the prefactors of one stage. A bond that equals the one before needs no new angles."""
    time = stage.weight * duration
    first = 0 if stage.has_factors else 1  # the tangent's place among the two shears
    exchange = math.nan
    zz = math.nan
    tangent = 0.0
    phase = 1 + 0j
    for place in range(window.sites - 1):
        if not (stage.bonds >> place) & 1:
            continue
        bond = (window.first_site + place) % len(gates.up_energy)
        if gates.exchange[bond] != exchange:
            exchange = gates.exchange[bond]
            tangent = math.tanh(exchange * time / 2) if gates.is_imaginary else math.tan(exchange * time / 2)
        if gates.zz[bond] != zz:
            zz = gates.zz[bond]
            phase = _factor(gates, time, -zz / 2 + 0j)
        shears = gates.shears[which, index, place]
        shears[first] = tangent
        square = np.float64(shears[first]) ** 2  # of the rounded tangent, to stay unitary
        secant = math.sqrt(1 - square if gates.is_imaginary else 1 + square)
        cosine = 1 / secant
        shears[1 - first] = shears[first] * cosine**2
        if gates.is_imaginary:
            shears[bond % 2] *= -1
        gates.prefactors[index, place, 0] = phase * cosine
        gates.prefactors[index, place, 1] = phase * secant


@inlined_kernel
def _skew(gates: Gates, window: Record, stage: Record, diagonal: Array, shears: Array, duration: float) -> None:
    """Make up for drives that come before a stage rather than after it: they have already scaled ↑↓ against ↓↑."""
    for site in range(window.sites):
        if not diagonal[site].site:
            continue
        drive = gates.up_energy[(window.first_site + site) % len(gates.up_energy)].imag
        growth = math.exp(drive * diagonal[site].site * duration)  # of a row with this site up
        if (stage.bonds >> site) & 1:  # it is a bond's first site
            shears[site, 0] *= growth
            shears[site, 1] /= growth
        elif site > 0 and (stage.bonds >> (site - 1)) & 1:
            shears[site - 1, 0] /= growth
            shears[site - 1, 1] *= growth


@inner_kernel
def _fill_window(gates: Gates, circuit: Circuit, which: int, window: Record, duration: float) -> None:
    for index in range(window.first_stage, window.last_stage):
        _fill_bond_gates(gates, which, window, index, circuit.stages[index], duration)
    for index in range(window.first_stage, window.last_stage):
        if not circuit.stages[index].has_factors:
            _skew(gates, window, circuit.stages[index], circuit.diagonals[index], gates.shears[which, index], duration)
            continue
        _multiply_out(gates, window, circuit.diagonals[index], duration)
        runs = circuit.stage_runs[index]
        first = circuit.runs[runs[0].first].first_corner
        last = circuit.runs[runs[window.sites].last - 1].last_corner
        factors = gates.row_factors[which, circuit.stages[index].factor_offset + first :]
        look_up(gates.by_spins, circuit.corner_spins[first:], last - first, factors)


@inlined_kernel
def gates_for(gates: Gates, circuit: Circuit, index: int, duration: float) -> int:
    """Bring one pass's tables up to date, and return the set that holds them."""
    which = _OTHER
    if abs(duration - gates.usual) <= _SAME_STEP * gates.usual:
        which = _USUAL
        duration = gates.usual
    if gates.durations[which, index] != duration:
        for window in circuit.windows[circuit.passes[index].first_window : circuit.passes[index].last_window]:
            _fill_window(gates, circuit, which, window, duration)
        gates.durations[which, index] = duration
    return which
