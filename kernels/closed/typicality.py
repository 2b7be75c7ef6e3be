"""The correlator c_r(t) = Re⟨Sz_r(t) Sz_B⟩ from random states, one Sz sector at a time."""

import math
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import sampling_times, with_circulation
from kernels.closed.noise import density_rounding
from kernels.closed.thermal import Sector
from kernels.columns import flow_columns, times_exchange
from kernels.model.chain import Chain
from kernels.propagation.cooling import Cooler
from kernels.propagation.dephasing import Kicks, dephasing_kicks
from kernels.propagation.evolution import Evolution, Workspace
from kernels.propagation.layout import LEFT
from kernels.propagation.splitting import Stepping, frequency
from kernels.propagation.states import favour_spin, fill_random, site_mask
from kernels.support.arrays import Array
from kernels.support.jit import ZERO, kernel
from kernels.support.monitor import Monitor
from kernels.support.random_numbers import random_bits
from kernels.symmetry import Symmetries

_TILT = 0.5  # any will do; at 1 a cold spin in a strong field would leave nothing of one run


class Share(NamedTuple):
    """What one sector adds to a correlator."""

    values: Array
    rounding: Array | None  # the variance that a compact state adds, summed over the samples, as `noise` takes it


def correlator_kicks(chain: Chain) -> Kicks:
    """About one for each step, whatever the tolerance. That gives a small error soonest."""
    return dephasing_kicks(chain, frequency(chain) / 2)


@kernel
def pin_up(work: Workspace, psi: Array, sector: int, key: int, site: int, first: int, last: int) -> None:
    """A random state in which this bath's spin is up."""
    layout = work.propagator.layout
    fill_random(layout, psi, sector, key, site_mask(layout, site), ZERO, first, last)


def sector_correlator(
    chain: Chain, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor, source: int = 0
) -> Share:
    """What a sector, with any symmetric twin, adds to the correlator with a site: [sample, sampling time, column]."""
    symmetries = Symmetries(chain)
    times = sampling_times(chain, stepping)
    evolution = Evolution(chain, sector, stepping, monitor, flow=symmetries.circulates)
    keys = [random_bits(seed, sample) for sample in samples]

    def start(run: int) -> None:
        evolution.over_strips(LEFT, pin_up, keys[run], source)

    runs = evolution.follow(keys, start, times, correlator_kicks(chain))
    # Sz_B is n_B − ½. The source is up in the share `filling` of the sector, whose mean spin is filling − ½.
    filling = sector / chain.sites
    columns = flow_columns(chain, symmetries.circulates)
    measured = filling * times_exchange(columns, runs.measured)
    measured[..., columns.magnetization] -= (filling - 0.5) / 2
    values = symmetries.mirror_average(symmetries.sector_weight(sector) * with_circulation(chain, times, measured))
    if runs.growth is None:
        return Share(values, None)
    return Share(values, density_rounding(chain, sector, runs.growth))


@kernel
def _randomize(work: Workspace, psi: Array, sector: int, key: int, first: int, last: int) -> None:
    fill_random(work.propagator.layout, psi, sector, key, ZERO, ZERO, first, last)


class PairedStates:
    """Each sample's real state exp(−βH/2) r, made for two runs in turn. Its squared norm is kept at that of r."""

    def __init__(self, evolution: Evolution, seed: int, samples: range) -> None:
        self.keys = [random_bits(seed, sample) for sample in samples for _sign in range(2)]
        self.log_weights = np.zeros(len(samples))
        self._evolution = evolution
        self._cooler = Cooler(evolution) if evolution.chain.beta else None

    def prepare(self, run: int) -> tuple[int, int]:
        """Make the run's state. Returns its sample's position, and the sign that the run is to take."""
        sample, is_second = divmod(run, 2)
        self._evolution.over_strips(LEFT, _randomize, self.keys[run])
        if self._cooler:
            self.log_weights[sample] = self._cooler.cool()
        return sample, -1 if is_second else 1


@kernel
def _favour_first_spin(work: Workspace, psi: Array, sector: int, tilt: float, first: int, last: int) -> None:
    favour_spin(work.propagator.layout, psi, sector, ZERO, tilt, first, last)


def cooled_correlator(
    chain: Chain, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor
) -> Sector:
    """The correlator with the first site within a sector, at β ≠ 0.

    Sz_1 does not commute with the cooling, so it comes after that: ⟨Sz_r(t)⟩ differs between the states (1 ± 2η Sz_1) ψ
    by 8η Re ⟨ψ| Sz_r(t) Sz_1 |ψ⟩.
    """
    evolution = Evolution(chain.without_mean_field(), sector, stepping, monitor)
    states = PairedStates(evolution, seed, samples)

    def start(run: int) -> None:
        _, sign = states.prepare(run)
        evolution.over_strips(LEFT, _favour_first_spin, sign * _TILT)

    kicks = correlator_kicks(chain)
    runs = evolution.follow(states.keys, start, stepping.times, kicks, with_norms=True, kept=[states.log_weights])
    assert runs.norms is not None
    spins = runs.measured * runs.norms[:, None, None] / math.comb(chain.sites, sector)
    plus = spins[::2]
    minus = spins[1::2]
    return Sector(states.log_weights, (plus - minus) / (8 * _TILT), (plus + minus)[:, 0] / (2 + 2 * _TILT**2))
