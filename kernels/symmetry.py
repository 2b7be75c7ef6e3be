"""Averages over symmetries, and the work that they save a correlator. `model/images.py` finds which ones hold."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kernels.columns import Columns, columns_of
from kernels.model.chain import Chain
from kernels.model.images import FLIP, Image, invariance
from kernels.model.terms import SPIN, Operator
from kernels.observables import CIRCULATION, CORRELATOR, ENERGY_FLOW, Flow
from kernels.support.arrays import Array


def _image_of(values: Array, columns: Columns, image: Image) -> Array:
    """What values[…, column] are in the image of the state."""
    sources = np.arange(columns.size)
    signs = np.empty(columns.size)
    for observable in columns.observables:
        operator = observable.operator
        assert operator is not None and image.parity(operator), f"{observable.name} has no parity"
        span = columns.span(observable)
        signs[span] = image.parity(operator)
        if observable.along:
            sources[span] = span.start + image.places(columns.chain, operator)
    return signs * values.take(sources, axis=-1)


def averaged(values: Array, columns: Columns, images: Iterable[Image]) -> Array:
    """One sample's values[…, column], averaged over these images of its state."""
    for image in images:
        values = (values + _image_of(values, columns, image)) / 2
    return values


def averaged_operators(
    values: Mapping[Operator, Array], chain: Chain, images: Iterable[Image]
) -> dict[Operator, Array]:
    """The same for each operator's values[…, place]. The energy has no parity of its own in a uniform field."""
    means = dict(values)
    for image in images:
        before = dict(means)
        for operator, own in before.items():
            partner, sign = image.partner(operator, before)
            means[operator] = (own + sign * before[partner][..., image.places(chain, operator)]) / 2
    return means


def sector_probability(chain: Chain, sector: int) -> float:
    """That of so many spins up, in the state of the chain's correlators."""
    up = (1 + chain.mu_bar) / 2
    return math.comb(chain.sites, sector) * up**sector * (1 - up) ** (chain.sites - sector)


@dataclass(frozen=True)
class Symmetries:
    """Those of a closed chain's correlators ⟨O(t) Sz_B⟩. Each method uses a symmetry only if the chain has it.

    A correlator is […, column]. Its columns are `columns`, unless a method is given others.
    """

    chain: Chain
    has_source: bool = True  # False for the total current's correlator, which singles out no site
    feels_mean_field: bool = False  # as the energy current does

    @classmethod
    def of_flow(cls, chain: Chain, flow: Flow) -> "Symmetries":
        return cls(chain, has_source=False, feels_mean_field=flow == ENERGY_FLOW)

    @functools.cached_property
    def _images(self) -> tuple[Image, ...]:
        """A flip turns μ̄ into −μ̄. That is harmless where the flip holds on its own, and for the total current."""
        images = invariance(self.chain)
        turns_mu_bar = self.chain.mu_bar and self.has_source and FLIP not in images
        if turns_mu_bar or (self.feels_mean_field and self.chain.mean_field):
            return tuple(image for image in images if not image.flips)
        return images

    @functools.cached_property
    def _mirror(self) -> Image | None:
        """A ring's reflection through the contacts, with the flip if it needs that."""
        return next((image for image in self._images if image.reflects and not image.exchanges), None)

    @functools.cached_property
    def _exchange(self) -> Image | None:
        return next((image for image in self._images if image.exchanges), None)

    @property
    def twin_image(self) -> Image | None:
        """One that turns a sector into its twin, which has as many spins down. A source must stay on its contact."""
        flips = [image for image in self._images if image.flips]
        return next((image for image in flips if not (self.has_source and image.exchanges)), None)

    @property
    def sources(self) -> int:
        """The contacts whose correlators must be computed, from the first."""
        return 1 if self._exchange else 2

    @property
    def circulates(self) -> bool:
        """Whether spin can flow around a ring, which continuity does not show."""
        return self.chain.periodic and not self._mirror

    @property
    def columns(self) -> Columns:
        """The sites, and the circulation where there can be one."""
        return columns_of(self.chain, (CORRELATOR, CIRCULATION) if self.circulates else (CORRELATOR,))

    def sectors(self) -> range:
        """The Sz sectors to evolve. The polarized ones have no dynamics, and spin flip gives the upper half."""
        if self.twin_image:
            return range(1, self.chain.sites // 2 + 1)
        return range(1, self.chain.sites)

    def sector_weight(self, sector: int) -> float:
        """The probability that a sector stands for, once its profile is averaged over the mirror."""
        twin = self.chain.sites - sector
        weight = sector_probability(self.chain, sector)
        if self.twin_image and twin != sector:
            weight += sector_probability(self.chain, twin)
        return weight

    @functools.cached_property
    def for_any_mu_bar(self) -> "Symmetries":
        """Those at μ̄ = 0, whose sectors only need new weights. But their mirror may mix a sector with its twin."""
        plain = replace(self, chain=replace(self.chain, mu_bar=0.0))
        return plain if plain._mirror == self._mirror else self

    def reweighting(self, sector: int) -> float:
        """What turns a sector's share of the correlator `for_any_mu_bar` into its share of this one."""
        if self.for_any_mu_bar == self:
            return 1.0
        return self.sector_weight(sector) / self.for_any_mu_bar.sector_weight(sector)

    def mirror_average(self, correlator: Array, columns: Columns | None = None) -> Array:
        if not self._mirror:
            return correlator
        return (correlator + self._moved(correlator, columns, self._mirror)) / 2

    def from_second_bath(self, correlator: Array, columns: Columns | None = None) -> Array:
        """The correlator with the second contact, from that with the first. It needs `sources` to be 1."""
        assert self._exchange
        return self._moved(correlator, columns, self._exchange)

    def odd_part(self, correlator: Array, columns: Columns | None = None) -> Array:
        """Half the difference between the first contact's correlator and the second's."""
        return (correlator - self.from_second_bath(correlator, columns)) / 2

    def current_from_outflow(self, outflow: Array, mean_current: Array | None) -> Array:
        """j[…, bond] with j_r − j_{r−1} = outflow[…, r]. Its mean[…] is needed only where spin circulates."""
        current = np.cumsum(outflow, -1)
        if not self.chain.periodic:
            return current[..., :-1]
        if self.circulates:
            assert mean_current is not None
            return current - current.mean(-1, keepdims=True) + mean_current[..., None]
        return current - outflow[..., :1] / 2  # the mirror sends half of it each way

    def _moved(self, correlator: Array, columns: Columns | None, image: Image) -> Array:
        source_parity = image.parity(SPIN)
        return source_parity * _image_of(correlator, columns or self.columns, image)
