"""The correlator c_r(t) = tr[Sz_r(t) Sz_0] / 2^N from random states, one Sz sector at a time."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from kernels.chain import Chain
from kernels.propagation.layout import LEFT, aligned_zeros, layout_of, sector_size, strip_count
from kernels.propagation.observables import Meter, make_meter, read_magnetization, weigh_strip
from kernels.propagation.propagator import Propagator, apply_pass, make_propagator, set_duration
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import fill_random, site_mask
from kernels.support.arrays import Array
from kernels.support.jit import ZERO, kernel
from kernels.support.monitor import Monitor, resumable_steps
from kernels.support.random_numbers import random_bits
from kernels.symmetry import Symmetries

SHARE_SIZE = 2**21
"""Real numbers that a thread takes at a time: enough to hide Python, few enough to keep threads evenly loaded."""

StripWork = Callable[[Propagator, Meter, int, int], None]


def polarized_share(chain: Chain) -> float:
    """What the two fully polarized states add to c_r(t)."""
    return 0.5 / 2**chain.sites


@kernel
def _turn(propagator: Propagator, meter: Meter, psi: Array, sector: int, closing: bool, first: int, last: int) -> None:
    """End one step, measure, and begin the next, all in one trip through memory."""
    for number in range(first, last):
        if closing:
            apply_pass(propagator, psi, sector, len(propagator.circuit.passes) - 1, number, number + 1)
        weigh_strip(propagator.layout, meter, psi, sector, number)
        apply_pass(propagator, psi, sector, ZERO, number, number + 1)


class Evolution:
    """One sector's state, and the threads that share its strips. The bits do not depend on how many they are."""

    def __init__(self, chain: Chain, sector: int, stepping: Stepping, monitor: Monitor) -> None:
        self.sector, self.monitor, self.layout = sector, monitor, layout_of(chain.sites)
        self.psi = aligned_zeros(sector_size(chain.sites, sector), stepping.dtype)
        self.meter = make_meter(self.layout)
        self.workspaces = []
        for _ in range(monitor.threads):
            propagator = make_propagator(chain, stepping.weights, stepping.dtype, monitor)
            set_duration(propagator, stepping.spacing)
            self.workspaces.append((propagator, make_meter(self.layout)._replace(by_strip=self.meter.by_strip)))
        self.pass_arcs = propagator.circuit.passes["arc"].tolist()
        self.strips = [strip_count(self.layout, arc) for arc in range(2)]
        self.pool = ThreadPoolExecutor(monitor.threads, "strips")

    def _over_strips(self, arc: int, work: StripWork) -> None:
        strips = self.strips[arc]
        share = max(1, strips * SHARE_SIZE // len(self.psi))
        starts, lock = iter(range(0, strips, share)), threading.Lock()

        def take_shares(propagator: Propagator, meter: Meter) -> None:
            while True:
                with lock:
                    first = next(starts, None)
                    self.monitor.check()
                if first is None:
                    return
                work(propagator, meter, first, min(first + share, strips))

        helpers = [self.pool.submit(take_shares, *workspace) for workspace in self.workspaces[1:]]
        take_shares(*self.workspaces[0])
        for helper in helpers:
            helper.result()

    def randomize(self, key: int) -> None:
        pinned = site_mask(self.layout, 0)
        self._over_strips(LEFT, lambda p, _, *span: fill_random(p.layout, self.psi, self.sector, key, pinned, *span))

    def _apply(self, index: int) -> None:
        self._over_strips(self.pass_arcs[index], lambda p, _, *span: apply_pass(p, self.psi, self.sector, index, *span))

    def measure_next(self, magnetization: Array, started: bool) -> float:
        """Go on to the next sampling time (the first, if not `started`), measure there, and return the squared norm."""
        for index in range(1, len(self.pass_arcs) - 1) if started else ():
            self._apply(index)
        self._over_strips(LEFT, lambda p, meter, *span: _turn(p, meter, self.psi, self.sector, started, *span))
        return read_magnetization(self.meter, magnetization)


def sector_correlator(
    chain: Chain, sector: int, stepping: Stepping, seed: int, samples: range, monitor: Monitor
) -> Array:
    """What a sector, with any symmetric twin, adds to the correlator: [sample, sampling time, site]."""
    magnetization = np.zeros((len(samples), stepping.intervals + 1, chain.sites))
    evolution = Evolution(chain, sector, stepping, monitor)
    steps = resumable_steps(monitor, len(samples), stepping.intervals + 1, 1, magnetization, evolution.psi)
    with evolution.pool:
        for sample, interval, _ in steps:
            if interval == 0:
                evolution.randomize(random_bits(seed, samples[sample]))
            evolution.measure_next(magnetization[sample, interval], started=interval > 0)
    filling, symmetries = sector / chain.sites, Symmetries(chain)
    return symmetries.mirror_average(symmetries.sector_weight(sector) * (filling * magnetization - (filling - 0.5) / 2))
