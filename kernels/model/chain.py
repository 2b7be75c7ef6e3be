"""The closed chain: its sites, and the terms of its Hamiltonian."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING, SPIN, Operator, Term
from kernels.support.arrays import Array

FEWEST_SITES = 4
_ROUNDING = 1e-13  # relative


class Contacts(NamedTuple):
    """The sites where the baths sit, and where correlators have their sources. Usually they are furthest apart."""

    first: int
    second: int


@dataclass(frozen=True)
class Chain:
    """H = Σ_r [J_r (Sx_r Sx_{r+1} + Sy_r Sy_{r+1}) + Δ_r Sz_r Sz_{r+1} + Δ′ Sz_r Sz_{r+2} + h_r Sz_r].

    Bond r joins sites r and r + 1. Dephasing is the jump operator √κ Sz_r on every site.
    The kernels read H only from `terms`, so that they cannot overlook a parameter.
    """

    sites: int
    delta: float  # Δ_r, if it is the same on all bonds
    periodic: bool
    delta2: float = 0.0
    fields: tuple[float, ...] = ()  # h_r, or nothing if they are all 0
    dephasing: float = 0.0
    exchange: tuple[float, ...] = ()  # J_r, or nothing if they are all 1
    zz: tuple[float, ...] = ()  # Δ_r, if it varies; `delta` is then 0
    moved_contacts: tuple[int, ...] = ()  # nothing for the usual ones
    # The state of its correlators is exp(−βH + 2 artanh(μ̄) Σ Sz).
    mu_bar: float = 0.0
    beta: float = 0.0

    def __post_init__(self) -> None:
        if self.sites < FEWEST_SITES:
            raise ValueError(f"a chain needs at least {FEWEST_SITES} sites, got {self.sites}")
        if self.periodic and self.sites % 2:
            raise ValueError(f"a ring needs an even number of sites, got {self.sites}")
        if len(self.fields) not in (0, self.sites):
            raise ValueError(f"a chain of {self.sites} sites needs as many fields, got {len(self.fields)}")
        for couplings in (self.exchange, self.zz):
            if len(couplings) not in (0, self.bonds):
                raise ValueError(f"a chain of {self.bonds} bonds needs as many couplings, got {len(couplings)}")

    @property
    def terms(self) -> list[Term]:
        """H is their sum. Those that vanish are left out."""
        terms = [
            Term(EXCHANGE, np.array(self.exchange) if self.exchange else 1.0),
            Term(ISING, np.array(self.zz) if self.zz else self.delta),
            Term(NEXT_ISING, self.delta2),
            Term(SPIN, np.array(self.fields, float)),
        ]
        return [term for term in terms if np.count_nonzero(term.strength)]

    @property
    def operators(self) -> tuple[Operator, ...]:
        """Those that H has."""
        return tuple(_strengths(self))

    @property
    def varying_operators(self) -> tuple[Operator, ...]:
        """Those whose strength is not the same at all places."""
        return _varying_operators(self)

    def places(self, operator: Operator) -> int:
        """How often the operator fits on the chain."""
        return self.sites if self.periodic else self.sites - operator.reach

    def strengths(self, operator: Operator) -> Array:
        """The operator's coefficient in H at each place: [place]."""
        known = _strengths(self)
        return known[operator] if operator in known else np.zeros(self.places(operator))

    def coupling(self, operator: Operator) -> float:
        """The operator's coefficient in H, with its sign. If it varies along the chain, the one of largest size."""
        strengths = self.strengths(operator)
        return float(strengths[np.abs(strengths).argmax()])

    @property
    def bonds(self) -> int:
        return self.places(EXCHANGE)

    def count(self, along: str) -> int:
        """The number of its "site"s or of its "bond"s."""
        return self.sites if along == "site" else self.bonds

    @property
    def field_profile(self) -> Array:
        """h_r: [site]."""
        return self.strengths(SPIN)

    @property
    def detunings(self) -> Array:
        """h_{r+1} − h_r: [bond]. A uniform field commutes with all else, so only these matter."""
        return _detunings(self)

    @property
    def mean_field(self) -> float:
        """It moves nothing, but it weighs the sectors at β ≠ 0, and it makes the spin current carry energy."""
        mean = float(self.field_profile.mean())
        return mean if abs(mean) > _ROUNDING * abs(self.coupling(SPIN)) else 0.0

    def without_mean_field(self) -> Self:
        fields = self.field_profile - self.mean_field
        return replace(self, fields=tuple(fields.tolist()) if np.ptp(fields) else ())

    @property
    def speed(self) -> float:
        """No spin moves faster than a free one with this exchange. It is at least 1, the unit of all rates."""
        return max([1.0, *map(abs, self.exchange)])

    @property
    def segments(self) -> list[Array]:
        """The sites of each piece that bonds with an exchange hold together, in their order along it."""
        cuts = np.flatnonzero(self.strengths(EXCHANGE) == 0) + 1
        pieces = np.split(np.arange(self.sites), cuts)
        if self.periodic and len(pieces) > 1:
            pieces[0] = np.concatenate([pieces.pop(), pieces[0]])
        return pieces

    @property
    def susceptibility(self) -> float:
        """χ = ⟨Sz²⟩ − ⟨Sz⟩² in the state of its correlators, if that has β = 0."""
        return (1 - self.mu_bar**2) / 4

    @property
    def far_site(self) -> int:
        """The one that is furthest from site 0."""
        return self.sites // 2 if self.periodic else self.sites - 1

    @property
    def contacts(self) -> Contacts:
        return Contacts(*self.moved_contacts or (0, self.far_site))

    def with_contacts(self, sites: Sequence[int]) -> Self:
        """The chain for baths on these sites. A single bath is both contacts, unless it sits on the usual first one."""
        is_usual = tuple(sites) == (0, self.far_site)[: len(sites)]
        moved = () if is_usual else (sites[0], sites[-1])
        return self if moved == self.moved_contacts else replace(self, moved_contacts=moved)

    @property
    def paths(self) -> int:
        """The number of routes from one contact to the other."""
        return 2 if self.periodic else 1

    def diffusion_modes(self) -> tuple[Array, Array]:
        """Eigenvalues [mode] and orthonormal vectors [mode, site] of −∇², for the modes that touch site 0."""
        site = np.arange(self.sites)
        if self.periodic:
            momentum = 2 * np.pi * np.arange(self.sites // 2 + 1) / self.sites
            modes = np.cos(np.outer(momentum, site))
        else:
            momentum = np.pi * site / self.sites
            modes = np.cos(np.outer(momentum, site + 0.5))
        return 2 - 2 * np.cos(momentum), modes / np.linalg.norm(modes, axis=1, keepdims=True)


@functools.lru_cache(maxsize=4096)
def _strengths(chain: Chain) -> dict[Operator, Array]:
    """The terms, added up for each operator. A plan asks for them several times for each task."""
    totals: dict[Operator, Array] = {}
    for operator, strength in chain.terms:
        totals[operator] = totals.get(operator, np.zeros(chain.places(operator))) + strength
        totals[operator].flags.writeable = False
    return totals


@functools.lru_cache(maxsize=4096)
def _varying_operators(chain: Chain) -> tuple[Operator, ...]:
    return tuple(operator for operator, strengths in _strengths(chain).items() if (strengths != strengths[0]).any())


@functools.lru_cache(maxsize=4096)
def _detunings(chain: Chain) -> Array:
    detunings = (np.roll(chain.field_profile, -1) - chain.field_profile)[: chain.bonds]
    detunings.flags.writeable = False
    return detunings
