"""Which symmetries a chain has, and every use that the kernels make of one."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.support.arrays import Array


class Image(NamedTuple):
    """A map of the chain that takes baths to baths. Each is its own inverse."""

    exchanges: bool  # the baths: half a turn of a ring, or the reflection of an open chain
    reflects: bool
    flips: bool  # all spins

    def sites(self, chain: Chain) -> Array:
        """Where each site goes."""
        return (self.exchanges * chain.baths.second + (-1) ** self.reflects * np.arange(chain.sites)) % chain.sites

    def bonds(self, chain: Chain) -> Array:
        return (self.sites(chain)[: chain.bonds] - self.reflects) % chain.sites


MIRROR = Image(exchanges=False, reflects=True, flips=False)
"""A ring's reflection through the baths."""


@functools.lru_cache(maxsize=4096)
def invariance(chain: Chain) -> tuple[Image, ...]:
    """The images that leave H as it is, up to a uniform field. Only the fields can break one."""
    fields = chain.field_profile
    images = map(Image._make, itertools.product((False, True), repeat=3))
    return tuple(
        image
        for image in images
        if (chain.periodic or image.exchanges == image.reflects)
        and np.ptp(fields[image.sites(chain)] - (-1) ** image.flips * fields) <= 1e-13 * np.abs(fields).max()
    )


@dataclass(frozen=True)
class Symmetries:
    """Each method uses a symmetry only if the chain has it. The last axis of an array is the sites or the bonds.

    A correlator ⟨Sz Sz⟩ is even under the spin flip, so it follows an image whether that flips or not. The driven
    chain needs the flip to come with the exchange of the baths, which turns μ into −μ.
    """

    chain: Chain
    has_source: bool = True  # False for the total current's correlator, which singles out no site

    @functools.cached_property
    def _mirror(self) -> Image | None:
        """A ring's reflection through the baths."""
        return next((image for image in invariance(self.chain) if image.reflects and not image.exchanges), None)

    @functools.cached_property
    def _exchange(self) -> Image | None:
        return next((image for image in invariance(self.chain) if image.exchanges), None)

    @property
    def _has_twin_sectors(self) -> bool:
        return any(image.flips and not (image.exchanges and self.has_source) for image in invariance(self.chain))

    @property
    def _driven_images(self) -> list[Image]:
        images = [image for image in invariance(self.chain) if image.exchanges == image.flips]
        return sorted(images[1:], key=lambda image: (not image.exchanges, image.reflects))

    @property
    def sources(self) -> int:
        """The baths whose correlators must be computed, from the first."""
        return 1 if self._exchange else 2

    @property
    def circulates(self) -> bool:
        """Whether spin can flow around a ring, which continuity does not show.

        Correlators then have one more column after the sites: the spin that has crossed a bond, averaged over bonds.
        """
        return self.chain.periodic and not self._mirror

    @property
    def has_odd_profiles(self) -> bool:
        return any(image.flips for image in self._driven_images)

    @property
    def has_many_steady_states(self) -> bool:
        """The mirror commutes with H and with every jump, unless it needs the flip or there is dephasing."""
        return MIRROR in invariance(self.chain) and not self.chain.dephasing

    def sectors(self) -> range:
        """The Sz sectors to evolve. The polarized ones have no dynamics, and spin flip gives the upper half."""
        return range(1, self.chain.sites // 2 + 1 if self._has_twin_sectors else self.chain.sites)

    def sector_weight(self, sector: int) -> float:
        """The fraction of all states that a sector stands for, once its profile is averaged over the mirror."""
        twins = 2 if self._has_twin_sectors and 2 * sector != self.chain.sites else 1
        return twins * math.comb(self.chain.sites, sector) / 2**self.chain.sites

    def mirror_average(self, correlator: Array) -> Array:
        return (correlator + self._moved(correlator, self._mirror)) / 2 if self._mirror else correlator

    def from_second_bath(self, correlator: Array) -> Array:
        """From that of the first, where `sources` is 1."""
        assert self._exchange
        return self._moved(correlator, self._exchange)

    def odd_part(self, correlator: Array) -> Array:
        """Half the difference between the first bath's correlator and the second's."""
        return self.mirror_average((correlator - self.from_second_bath(correlator)) / 2)

    def odd_current(self, correlator: Array) -> Array:
        """The same for the bond currents' correlator with the first bath, where `sources` is 1."""
        assert self._exchange
        return (correlator - (-1) ** self._exchange.reflects * correlator[..., self._exchange.bonds(self.chain)]) / 2

    def average_profile(self, profile: Array) -> Array:
        """One sample of the driven chain's profile, averaged over its symmetric images."""
        for image in self._driven_images:
            profile = (profile + (-1) ** image.flips * self._moved(profile, image)) / 2
        return profile

    def average_current(self, current: Array) -> Array:
        """The same for bond currents."""
        for image in self._driven_images:
            current = (current + (-1) ** (image.flips + image.reflects) * current[..., image.bonds(self.chain)]) / 2
        return current

    def current_from_outflow(self, outflow: Array, mean_current: Array) -> Array:
        """Solve j_r − j_{r−1} = outflow_r. `mean_current`, a single column, matters only where spin circulates."""
        current = np.cumsum(outflow, -1)
        if not self.chain.periodic:
            return current[..., :-1]
        if self.circulates:
            return current - current.mean(-1, keepdims=True) + mean_current
        return current - outflow[..., :1] / 2

    def _moved(self, values: Array, image: Image) -> Array:
        circulation = (-1) ** image.reflects * values[..., self.chain.sites :]
        return np.concatenate([values[..., image.sites(self.chain)], circulation], axis=-1)
