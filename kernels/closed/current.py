"""A current correlator C(t) = Re⟨J(t) J⟩ / N from random states, with J the total current of spin or of energy.

For a real state r, ⟨J(t)⟩ differs between the states (1 ± εJ) r by 4ε Re ⟨r| J(t) J |r⟩, for any ε. So two runs with
one vector each give C on any chain. By continuity, the spin's J follows from the profile and one bond's current.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import current_parity, later_bonds, sampling_times
from kernels.closed.known import mean_square
from kernels.closed.noise import current_rounding
from kernels.closed.thermal import Sector
from kernels.closed.typicality import PairedStates, Share, correlator_kicks
from kernels.columns import flow_columns, times_exchange
from kernels.composition import total_of
from kernels.model.chain import Chain
from kernels.model.terms import EXCHANGE, Term
from kernels.observables import ENERGY_FLOW, FIRST_CURRENT, MAGNETIZATION, SPIN_FLOW, Flow
from kernels.propagation.evolution import Evolution, Workspace
from kernels.propagation.hops import HopOperators, Hops, add_i_times
from kernels.propagation.layout import LEFT, RIGHT, up_on_arc
from kernels.propagation.shuttle import load_strip, unload
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import strip_parts
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.jit import kernel
from kernels.support.monitor import Monitor
from kernels.symmetry import Symmetries


@kernel
def _add_hops(
    work: Workspace, psi: Array, sector: int, hops: Hops, weights: Array, arc: int, first: int, last: int
) -> None:
    propagator = work.propagator
    layout = work.propagator.layout
    for number in range(first, last):
        if up_on_arc(layout, sector, arc, number) < 0:
            continue
        strip = load_strip(layout, propagator.shuttle, psi, sector, arc, number, to_change=True)
        for hop in range(len(hops.arc)):
            if hops.arc[hop] == arc:
                add_i_times(hops, strip, hop, weights[hop])
    unload(propagator.shuttle, psi)


class _Addition:
    """It adds a multiple of O r to a real state r, where O is a sum of currents. For real terms it adds i O r."""

    def __init__(self, evolution: Evolution, terms: Sequence[Term]) -> None:
        self._evolution = evolution
        operators = HopOperators(evolution.chain, [EXCHANGE, *(term.operator for term in terms)])
        self._hops = operators.hops
        self._weights = operators.weights(terms)

    def __call__(self, factor: float) -> None:
        for arc in (LEFT, RIGHT):
            self._evolution.over_strips(arc, _add_hops, self._hops, factor * self._weights, arc)


def _energy_moments(evolution: Evolution, add_hamiltonian: _Addition) -> Array:
    """⟨H⟩ and ⟨H²⟩ in the real state. Its imaginary part holds H r meanwhile."""
    add_hamiltonian(1.0)
    products = np.zeros((2, 2))
    for rows in strip_parts(evolution.layout, evolution.psi, evolution.sector):
        products += np.einsum("ril,rjl->ij", rows, rows, dtype=float)
        rows[:, 1] = 0
    return products[1] / products[0, 0]


def _total_spin_current(chain: Chain, times: Array, measured: Array) -> Array:
    """J[…, time], from measured[…, time, column]. Bond r carries the first bond's current, less what sites 2 … r gain.

    On an open chain nothing flows in before the first site, so the profile is enough.
    """
    columns = flow_columns(chain, with_current=chain.periodic)
    parts = columns.split(times_exchange(columns, measured))
    later = later_bonds(chain)
    moment = np.moveaxis(parts[MAGNETIZATION] @ (later - later.mean()), -1, 0)
    gain = np.moveaxis(spline(times, moment, parity=current_parity(chain))(times, nu=1), 0, -1)
    return chain.sites * parts.get(FIRST_CURRENT, 0.0) - gain


class _Runs(NamedTuple):
    sector: Sector
    weights: Array  # [run] of its ⟨J(t)⟩ in C
    growth: Array | None  # of a compact state


def _follow(
    chain: Chain, flow: Flow, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor
) -> _Runs:
    times = sampling_times(chain, stepping)
    current = total_of(chain, flow.current)
    moving = chain.without_mean_field() if chain.beta else chain
    if flow == SPIN_FLOW:
        evolution = Evolution(moving, sector, stepping, monitor, flow=chain.periodic)
    else:
        evolution = Evolution(moving, sector, stepping, monitor, total=current)
    states = PairedStates(evolution, seed, samples)
    add_current = _Addition(evolution, current)
    strength = 2.0 ** -round(math.log2(mean_square(chain, flow) or 1) / 2)  # r and εJ r are then of one size
    needs_energy = bool(chain.beta) and flow == ENERGY_FLOW
    add_hamiltonian = _Addition(evolution, moving.terms) if needs_energy else None
    means = np.zeros((len(samples), 2 if needs_energy else 0))

    def start(run: int) -> None:
        sample, sign = states.prepare(run)
        if add_hamiltonian and sign > 0:
            means[sample] = _energy_moments(evolution, add_hamiltonian)
        add_current(sign * strength)

    kept = [states.log_weights, means] if chain.beta else []
    runs = evolution.follow(states.keys, start, times, correlator_kicks(chain), with_norms=True, kept=kept)
    assert runs.norms is not None
    weights = runs.norms / (math.comb(chain.sites, sector) * 4 * strength * chain.sites)
    weighted = weights[:, None, None] * runs.measured
    difference = weighted[::2] - weighted[1::2]
    values = _total_spin_current(chain, times, difference) if flow == SPIN_FLOW else difference[..., chain.sites]
    return _Runs(Sector(states.log_weights, values, means), weights, runs.growth)


def sector_current_correlator(
    chain: Chain, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor, flow: Flow = SPIN_FLOW
) -> Share:
    """What a sector, with any symmetric twin, adds to C at β = 0: [sample, sampling time]."""
    runs = _follow(chain, flow, sector, stepping, seed, samples, monitor)
    weight = Symmetries.of_flow(chain, flow).sector_weight(sector)
    if runs.growth is None:
        return Share(weight * runs.sector.correlator, None)
    return Share(weight * runs.sector.correlator, current_rounding(chain, sector, weight * runs.weights, runs.growth))


def cooled_current_correlator(
    chain: Chain, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor, flow: Flow
) -> Sector:
    """The same within the sector, at β ≠ 0."""
    return _follow(chain, flow, sector, stepping, seed, samples, monitor).sector
