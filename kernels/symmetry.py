"""Which symmetries a chain has, and every use that the kernels make of one."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.support.arrays import Array


class Invariance(NamedTuple):
    """The operations that leave H as it is."""

    spin_flip: bool
    mirror: bool  # a ring's reflection through the baths
    bath_exchange: bool  # half a turn of a ring, or the reflection of an open chain


def invariance(chain: Chain) -> Invariance:
    """A new term of the model says here what it breaks."""
    return Invariance(spin_flip=True, mirror=chain.periodic, bath_exchange=True)


class MissingSymmetryError(ValueError):
    """A formula was asked for on a chain where it does not hold."""


@dataclass(frozen=True)
class Symmetries:
    """Each method uses a symmetry only if the chain has it. The last axis of an array is the sites or the bonds."""

    chain: Chain

    @property
    def has(self) -> Invariance:
        return invariance(self.chain)

    @property
    def has_odd_profiles(self) -> bool:
        """Exchanging the baths turns μ into −μ, and flipping all spins turns it back."""
        return self.has.spin_flip and self.has.bath_exchange

    def sectors(self) -> range:
        """The Sz sectors to evolve. The polarized ones have no dynamics, and spin flip gives the upper half."""
        return range(1, self.chain.sites // 2 + 1 if self.has.spin_flip else self.chain.sites)

    def sector_weight(self, sector: int) -> float:
        """The fraction of all states that a sector stands for."""
        twins = 2 if self.has.spin_flip and 2 * sector != self.chain.sites else 1
        return twins * math.comb(self.chain.sites, sector) / 2**self.chain.sites

    def mirror_average(self, profile: Array) -> Array:
        return (profile + np.roll(profile[..., ::-1], 1, -1)) / 2 if self.has.mirror else profile

    def average_profile(self, profile: Array) -> Array:
        """One sample of the driven chain's profile, averaged over its symmetric images."""
        return self.odd_part(profile) if self.has_odd_profiles else self.mirror_average(profile)

    def average_current(self, current: Array) -> Array:
        """The same for bond currents."""
        if self.has_odd_profiles:
            current = (current - (1 if self.chain.periodic else -1) * self._exchanged(current)) / 2
        return (current - current[..., ::-1]) / 2 if self.has.mirror else current

    def odd_part(self, from_first_bath: Array) -> Array:
        """Half the difference between a response to the first bath and the same response to the second."""
        if not self.has_odd_profiles:
            raise MissingSymmetryError(f"in {self.chain}, one bath's response does not give the other's")
        return self.mirror_average((from_first_bath - self._exchanged(from_first_bath)) / 2)

    def current_from_outflow(self, outflow: Array) -> Array:
        """Solve the continuity equation j_r − j_{r−1} = outflow_r. On a ring, the mirror fixes the constant."""
        current = np.cumsum(outflow, -1)
        if not self.chain.periodic:
            return current[..., :-1]
        if not self.has.mirror:
            raise MissingSymmetryError(f"in {self.chain}, continuity leaves the current around the ring open")
        return current - outflow[..., :1] / 2

    def _exchanged(self, values: Array) -> Array:
        return np.roll(values, self.chain.baths.second, -1) if self.chain.periodic else values[..., ::-1]
