"""The correlator c_r(t) = tr[Sz_r(t) Sz_B] / 2^N from random states, one Sz sector at a time."""

from typing import NamedTuple

from kernels.closed.correlator import sampling_times, with_circulation
from kernels.closed.noise import density_rounding
from kernels.model.chain import Chain
from kernels.observables import flow_columns, times_exchange
from kernels.propagation.dephasing import Kicks, dephasing_kicks
from kernels.propagation.evolution import Evolution, Workspace
from kernels.propagation.layout import LEFT
from kernels.propagation.splitting import Stepping, frequency
from kernels.propagation.states import fill_random, site_mask
from kernels.support.arrays import Array
from kernels.support.jit import ZERO, kernel
from kernels.support.monitor import Monitor
from kernels.support.random_numbers import random_bits
from kernels.symmetry import Symmetries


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
