"""The current correlator C(t) = tr[J(t) J] / (N 2^N) from random states, with J the sum over all bonds.

For a real random state r, ⟨J(t)⟩ differs between the states (1 ± εJ) r by 4ε Re ⟨r| J(t) J |r⟩, for any ε. So two runs
with one vector each give C on any chain. By continuity, J follows from the profile and the current on one bond.
"""

import math

import numpy as np

from kernels.closed.correlator import current_parity, later_bonds, sampling_times
from kernels.closed.noise import current_rounding
from kernels.closed.typicality import Share, correlator_kicks
from kernels.model.chain import Chain
from kernels.model.repertoire import XX
from kernels.model.terms import EXCHANGE
from kernels.observables import FIRST_CURRENT, MAGNETIZATION, flow_columns, times_exchange
from kernels.propagation.evolution import Evolution, Workspace
from kernels.propagation.layout import LEFT, RIGHT, origin_for, up_on_arc
from kernels.propagation.observables import BondPairs, bond_pairs
from kernels.propagation.shuttle import load_strip, unload
from kernels.propagation.simd import LANES
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import fill_random
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.jit import ZERO, kernel
from kernels.support.monitor import Monitor
from kernels.support.random_numbers import random_bits
from kernels.symmetry import Symmetries


@kernel
def _randomize(work: Workspace, psi: Array, sector: int, key: int, first: int, last: int) -> None:
    fill_random(work.propagator.layout, psi, sector, key, ZERO, ZERO, first, last)


@kernel
def _add_current(
    work: Workspace, psi: Array, sector: int, pairs: BondPairs, arc: int, strengths: Array, first: int, last: int
) -> None:
    """Add this arc's share of Σ strengths[bond] (Sx Sy − Sy Sx) r. That is imaginary, so it fits beside the real r."""
    propagator = work.propagator
    layout = work.propagator.layout
    for number in range(first, last):
        up = up_on_arc(layout, sector, arc, number)
        if up < 0:
            continue
        strip = load_strip(layout, propagator.shuttle, psi, sector, arc, number, to_change=True).entries
        for bond in range(len(pairs.arc)):
            if pairs.arc[bond] != arc:
                continue
            strength = strengths[bond]
            span = pairs.span[bond, up]
            for index in range(span.first, span.last, 2):
                up_down = strip[pairs.offsets[index] :]
                down_up = strip[pairs.offsets[index + 1] :]
                for lane in range(LANES):
                    up_down[LANES + lane] += strength / 2 * down_up[lane]
                    down_up[LANES + lane] -= strength / 2 * up_down[lane]
    unload(propagator.shuttle, psi)


def known_drude_weight(chain: Chain) -> float | None:
    """The mean of C over all times, where a closed form gives it."""
    is_open = not chain.periodic or not chain.strengths(EXCHANGE).all()
    if chain.dephasing or is_open:  # J decays, or it is the rate of change of a bounded Σ r Sz_r
        return 0.0
    if XX.covers(chain):  # J is conserved, and each bond has ⟨j²⟩ = χ/2
        return chain.susceptibility / 2
    return None


def _total_current(chain: Chain, times: Array, measured: Array) -> Array:
    """J[…, time], from measured[…, time, column]. Bond r carries the first bond's current, less what sites 2 … r gain.

    On an open chain nothing flows in before the first site, so the profile is enough.
    """
    parts = flow_columns(chain, with_current=chain.periodic).split(measured)
    later = later_bonds(chain)
    moment = np.moveaxis(parts[MAGNETIZATION] @ (later - later.mean()), -1, 0)
    gain = np.moveaxis(spline(times, moment, parity=current_parity(chain))(times, nu=1), 0, -1)
    return chain.sites * parts.get(FIRST_CURRENT, 0.0) - gain


def sector_current_correlator(
    chain: Chain, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor
) -> Share:
    """What a sector, with any symmetric twin, adds to C: [sample, sampling time]."""
    times = sampling_times(chain, stepping)
    kicks = correlator_kicks(chain)
    evolution = Evolution(chain, sector, stepping, monitor, flow=chain.periodic)
    exchange = chain.strengths(EXCHANGE)
    pairs = bond_pairs(chain.sites, chain.bonds, origin_for(chain))
    mean_square = np.mean(exchange**2) or 1
    strength = 2.0 ** round(math.log2(8 / chain.sites / mean_square) / 2)  # r and εJ r are then of one size
    keys = [random_bits(seed, sample) for sample in samples for _sign in range(2)]

    def start(run: int) -> None:
        evolution.over_strips(LEFT, _randomize, keys[run])
        sign = -1 if run % 2 else 1
        for arc in (LEFT, RIGHT):
            evolution.over_strips(arc, _add_current, pairs, arc, sign * strength * exchange)

    runs = evolution.follow(keys, start, times, kicks, with_norms=True)
    assert runs.norms is not None
    weights = runs.norms * Symmetries(chain, has_source=False).sector_weight(sector)
    weights /= math.comb(chain.sites, sector) * 4 * strength * chain.sites
    weighted = weights[:, None, None] * times_exchange(flow_columns(chain, chain.periodic), runs.measured)
    plus = weighted[::2]
    minus = weighted[1::2]
    values = _total_current(chain, times, plus - minus)
    if runs.growth is None:
        return Share(values, None)
    return Share(values, current_rounding(chain, sector, weights, runs.growth))
