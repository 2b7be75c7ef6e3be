"""The maps of a chain onto itself, and which of them leave a problem as it is. Each is tested on the terms."""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from kernels.model.terms import SPIN, Operator, Term
from kernels.support.arrays import Array

_ROUNDING = 1e-13  # of a term's largest strength: a smaller asymmetry counts as none


class Image(NamedTuple):
    """A map of the chain onto itself. Each is its own inverse."""

    exchanges: bool  # site 0 and the far site: half a turn of a ring, or the reflection of an open chain
    reflects: bool
    flips: bool  # all spins
    through: int = 0  # the site that a ring's reflection leaves in place

    def sites(self, chain: Chain) -> Array:
        """Where each site goes: [site]."""
        origin = chain.far_site if self.exchanges else 2 * self.through
        direction = -1 if self.reflects else 1
        return (origin + direction * np.arange(chain.sites)) % chain.sites

    def places(self, chain: Chain, operator: Operator) -> Array:
        """Where each place of an operator goes: [place]."""
        first_sites = self.sites(chain)[: chain.places(operator)]
        if self.reflects:  # its first site becomes its last
            return (first_sites - operator.reach) % chain.sites
        return first_sites

    def parity(self, operator: Operator) -> int:
        """1 if the operator turns into itself, −1 if into its negative, and 0 if into something else."""
        return _parity(self, operator, operator)

    def partner(self, operator: Operator, among: Iterable[Operator]) -> tuple[Operator, int]:
        """The one of these into which the operator turns, and with which sign."""
        for other in (operator, *among):
            if sign := _parity(self, operator, other):
                return other, sign
        raise AssertionError(f"{operator.name} has no image")

    def keeps_operators(self, chain: Chain) -> bool:
        """Whether every operator of H has a parity, so that only strengths can differ from their images."""
        return all(self.parity(operator) for operator in chain.operators)

    def asymmetry(self, chain: Chain) -> list[Term]:
        """The terms of H less its image, if it `keeps_operators`."""
        terms = []
        for operator in chain.operators:
            parity = self.parity(operator)
            assert parity
            if parity < 0 or operator in chain.varying_operators:
                strengths = chain.strengths(operator)
                terms.append(Term(operator, strengths - parity * strengths[self.places(chain, operator)]))
        return terms


IDENTITY = Image(exchanges=False, reflects=False, flips=False)
FLIP = Image(exchanges=False, reflects=False, flips=True)
MIRROR = Image(exchanges=False, reflects=True, flips=False)
"""A ring's reflection through the usual contacts."""
_REFLECTION = Image(exchanges=True, reflects=True, flips=False)


@functools.cache
def _parity(image: Image, operator: Operator, other: Operator) -> int:
    matrix = operator.matrix
    offsets = operator.offsets
    if image.flips:
        matrix = matrix[::-1, ::-1]
    if image.reflects:
        offsets = tuple(operator.reach - offset for offset in reversed(offsets))
        spins = len(operator.offsets)
        backwards = np.arange(2**spins).reshape([2] * spins).T.ravel()
        matrix = matrix[np.ix_(backwards, backwards)]
    for parity in (1, -1):
        if offsets == other.offsets and np.array_equal(matrix, parity * other.matrix):
            return parity
    return 0


def _keeps_hamiltonian(image: Image, chain: Chain) -> bool:
    if not image.keeps_operators(chain):
        return False
    for operator, change in image.asymmetry(chain):
        size = np.ptp(change) if operator == SPIN else np.abs(change).max()  # a uniform field changes nothing
        if size > _ROUNDING * abs(chain.coupling(operator)):
            return False
    return True


def _keeps_contacts(image: Image, chain: Chain) -> bool:
    first, second = chain.contacts
    expected = [second, first] if image.exchanges else [first, second]
    return image.sites(chain)[[first, second]].tolist() == expected


@functools.lru_cache(maxsize=4096)
def invariance(chain: Chain) -> tuple[Image, ...]:
    """The images that leave H as it is, up to a uniform field, and keep or exchange the contacts."""
    images = [Image(*choice) for choice in itertools.product((False, True), repeat=3)]
    if not chain.periodic:
        images = [image for image in images if image.exchanges == image.reflects]
    return tuple(image for image in images if _keeps_contacts(image, chain) and _keeps_hamiltonian(image, chain))


def _keeps_baths_and_start(image: Image, problem: Problem) -> bool:
    sites = image.sites(problem.chain)
    sign = image.parity(SPIN)
    baths = [Bath(int(sites[bath.site]), bath.gamma, sign * bath.mu) for bath in problem.baths]
    if sorted(baths) != sorted(problem.baths):
        return False
    return not problem.start or np.array_equal(sign * np.array(problem.start)[sites], problem.start)


def driven_images(problem: Problem) -> list[Image]:
    """The images that leave the whole problem as it is, but for the identity.

    Between opposed baths the flip must come with the exchange of the contacts. The others hold only at μ = 0, and
    are left out there too, so that a sample is averaged in the same way at every μ.
    """
    images = [image for image in invariance(problem.chain) if image != IDENTITY and image.exchanges == image.flips]
    images = [image for image in images if _keeps_baths_and_start(image, problem)]
    return sorted(images, key=lambda image: (not image.exchanges, image.reflects))


def mirror_through_baths(problem: Problem) -> Image | None:
    """The reflection that leaves each bath in its place, if there is one. H need not keep it."""
    chain = problem.chain
    sites = [bath.site for bath in problem.active_baths] or [0]
    mirror = MIRROR._replace(through=sites[0]) if chain.periodic else _REFLECTION
    return mirror if mirror.sites(chain)[sites].tolist() == sites else None


def conserves_mirror(problem: Problem) -> bool:
    """Whether that mirror commutes with H and with every jump. There are then many steady states."""
    mirror = mirror_through_baths(problem)
    if mirror is None or not _keeps_hamiltonian(mirror, problem.chain):
        return False
    images = mirror.sites(problem.chain)
    return all(images[jump.site] == jump.site for jump in problem.jumps if jump.rate)
