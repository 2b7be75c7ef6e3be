"""Measuring what a sweep asks for beside the spins and their currents."""

from typing import NamedTuple

import numpy as np

from kernels.composition import composition_of
from kernels.model.chain import Chain
from kernels.model.densities import spin_pair
from kernels.model.terms import SPIN, SPIN_CURRENT, Operator
from kernels.observables import ZZ, Extras
from kernels.propagation.hops import SUMS, HopOperators, Hops
from kernels.propagation.layout import LEFT, RIGHT, Layout, layout_for, left_strip, row_width, strip_count, up_on_arc
from kernels.propagation.observables import add_hop_sums
from kernels.propagation.propagator import Propagator
from kernels.propagation.simd import LANES, ROW
from kernels.support.arrays import Array
from kernels.support.jit import inner_kernel


class Probe(NamedTuple):
    """It writes the sums of its hops to a row, and then perhaps the chances that two spins are both up.

    Spins count along the left arc, and on through the right one's inner sites. The arrays are working space.
    """

    hops: Hops
    by_row: Array  # [the left arc's configuration]; empty if no pairs of spins are wanted
    by_spin: Array  # [spin on the left arc, lane] the weight with it up; then the whole weight, and one row's


@inner_kernel
def _weigh_rows(layout: Layout, probe: Probe, strip: Array, up: int, width: int) -> None:
    length = layout.arc_length[LEFT]
    by_spin = probe.by_spin
    whole = by_spin[length]
    own = by_spin[length + 1]
    by_spin[:] = 0
    for row in range(len(strip) // ROW):
        configuration = layout.left_rows[up, row]
        if configuration < 0:
            continue
        amplitudes = strip[ROW * row :]
        total = 0.0
        for lane in range(width):
            own[lane] = amplitudes[lane] ** 2 + amplitudes[width + lane] ** 2
            whole[lane] += own[lane]
            total += own[lane]
        probe.by_row[configuration] += total
        for spin in range(length):
            if (configuration >> spin) & 1:
                for lane in range(LANES):
                    by_spin[spin, lane] += own[lane]


@inner_kernel
def _add_both_up(layout: Layout, probe: Probe, psi: Array, sector: int, both_up: Array) -> None:
    """Add the weights to both_up[N a + b], for b < a."""
    sites = layout.sites
    length = layout.arc_length[LEFT]
    probe.by_row[:] = 0
    for number in range(strip_count(layout, LEFT)):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0:
            continue
        _weigh_rows(layout, probe, psi[left_strip(layout, sector, number)], up, row_width(layout, psi, LEFT, number))
        for lane in range(layout.tile_size[RIGHT, number]):
            spins = layout.inner[RIGHT, LANES * number + lane] << length
            for first in range(length, sites):
                if (spins >> first) & 1:
                    for second in range(length):
                        both_up[sites * first + second] += probe.by_spin[second, lane]
                    for second in range(length, first):
                        both_up[sites * first + second] += probe.by_spin[length, lane] * ((spins >> second) & 1)
    for configuration, weight in enumerate(probe.by_row):
        for first in range(length):
            if weight and (configuration >> first) & 1:
                for second in range(first):
                    both_up[sites * first + second] += weight * ((configuration >> second) & 1)


@inner_kernel
def measure_extras(propagator: Propagator, probe: Probe, psi: Array, sector: int, norm: float, row: Array) -> None:
    """Fill a row of zeros, for a state of this squared norm."""
    of_hops = SUMS * len(probe.hops.arc)
    if of_hops:
        add_hop_sums(propagator, probe.hops, psi, sector, 1.0, row[:of_hops], only_currents=False)
    if len(probe.by_row):
        _add_both_up(propagator.layout, probe, psi, sector, row[of_hops:])
    for column in range(len(row)):
        row[column] /= norm


class ExtraMeter:
    """The `probe` for some extras, and the reading of its rows, which have `size` numbers."""

    def __init__(self, chain: Chain, extras: Extras) -> None:
        layout = layout_for(chain)
        self._chain = chain
        self._first_site = int(layout.arc_start[LEFT])
        self._has_pairs = ZZ in extras
        operators = composition_of(chain, tuple(each for each in extras if each != ZZ)).operators
        self.has_currents = bool(operators)  # which come with the energy at no cost
        self._of_hops = HopOperators(chain, (SPIN_CURRENT, *operators) if operators else ())
        self._hop_count = len(self._of_hops.hops.arc)
        length = layout.arc_length[LEFT]
        self.probe = Probe(
            self._of_hops.hops,
            by_row=np.zeros(2**length if self._has_pairs else 0),
            by_spin=np.zeros((length + 2, LANES)),
        )
        self.size = SUMS * self._hop_count + (chain.sites**2 if self._has_pairs else 0)

    def _spin_pairs(self, both_up: Array, spins: Array) -> dict[Operator, Array]:
        """With n = Sz + 1/2, Sz Sz′ = n n′ − (Sz + Sz′)/2 − 1/4."""
        sites = self._chain.sites
        by_site = np.roll(both_up, self._first_site, axis=(-2, -1))
        pairs = {}
        for distance in range(1, sites):
            operator = spin_pair(distance)
            first = np.arange(self._chain.places(operator))
            second = (first + distance) % sites
            together = by_site[..., first, second] + by_site[..., second, first]
            pairs[operator] = together - (spins[..., first] + spins[..., second]) / 2 - 1 / 4
        return pairs

    def read(self, rows: Array, spins: Array) -> dict[Operator, Array]:
        """Each operator's values […, place], from rows[…, number] and ⟨Sz⟩[…, site]."""
        sums, both_up = np.split(rows, [SUMS * self._hop_count], axis=-1)
        values = {SPIN: spins} | self._of_hops.read(sums.reshape(*rows.shape[:-1], self._hop_count, SUMS))
        if self._has_pairs:
            values |= self._spin_pairs(both_up.reshape(*spins.shape, -1), spins)
        return values
