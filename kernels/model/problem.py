"""The open problem: a chain, its baths and its start."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from kernels.model.chain import Chain
from kernels.model.terms import LOWERING, RAISING, SZ, Jump, Unsupported
from kernels.support.arrays import Array


class Bath(NamedTuple):
    """The jumps S± on one site, at the rates γ (1 ± μ). On its own it would bring that spin to μ/2."""

    site: int
    gamma: float
    mu: float

    @property
    def raising(self) -> float:
        return self.gamma * (1 + self.mu)

    @property
    def lowering(self) -> float:
        return self.gamma * (1 - self.mu)


@dataclass(frozen=True)
class Problem:
    """dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½ {L†L, ρ}) over its jumps L, from independent spins."""

    chain: Chain
    baths: tuple[Bath, ...] = ()
    start: tuple[float, ...] = ()  # ⟨Sz_r⟩ at t = 0, or nothing for infinite temperature

    def __post_init__(self) -> None:
        if self.baths:
            object.__setattr__(self, "chain", self.chain.with_contacts([bath.site for bath in self.baths]))

    @classmethod
    def driven(cls, chain: Chain, gamma: float, mu: float) -> Self:
        """The usual problem: a bath with +μ on site 0, and one with −μ on the far site."""
        return cls(chain, _opposed_baths(chain, gamma, mu))

    @property
    def jumps(self) -> list[Jump]:
        """All that the equation has."""
        return self._dephasing_and_baths()

    @property
    def has_other_jumps(self) -> bool:
        """Whether any is neither a bath's nor dephasing. Most methods know only those two kinds."""
        return len(self.jumps) > len(self._dephasing_and_baths())

    def _dephasing_and_baths(self) -> list[Jump]:
        jumps = []
        if self.chain.dephasing:
            jumps += [Jump(site, SZ, self.chain.dephasing) for site in range(self.chain.sites)]
        for bath in self.baths:
            jumps.append(Jump(bath.site, RAISING, bath.raising))
            jumps.append(Jump(bath.site, LOWERING, bath.lowering))
        return jumps

    @functools.cached_property
    def has_opposed_baths(self) -> bool:
        """Whether its baths are those of `driven`."""
        if not self.baths:
            return False
        return self.baths == _opposed_baths(self.chain, self.baths[0].gamma, self.baths[0].mu)

    @property
    def is_usual(self) -> bool:
        """Whether it has opposed baths, and starts at infinite temperature."""
        return self.has_opposed_baths and not any(self.start)

    @property
    def active_baths(self) -> list[Bath]:
        return [bath for bath in self.baths if bath.gamma]

    @property
    def start_profile(self) -> Array:
        """⟨Sz_r⟩ at t = 0: [site]."""
        return np.array(self.start) if self.start else np.zeros(self.chain.sites)

    @property
    def has_pure_start(self) -> bool:
        return bool((np.abs(self.start_profile) == 0.5).all())

    @property
    def is_unitary(self) -> bool:
        return not any(jump.rate for jump in self.jumps)

    @property
    def bias(self) -> float:
        """(μ_1 − μ_2) / 2, which is μ between opposed baths. With fewer than two baths it is 0."""
        if len(self.active_baths) < 2:
            return 0.0
        return (self.baths[0].mu - self.baths[1].mu) / 2

    @property
    def spread(self) -> float:
        """The range of ⟨Sz⟩ that the baths and the start span, and so the size of the signal. Usually it is |μ|."""
        return max(self._spins) - min(self._spins)

    @property
    def minority(self) -> float:
        """The largest share of the rarer direction, in the start or a bath. It is 1/2 unless all lean the same way."""
        return min(0.5 - min(self._spins), 0.5 + max(self._spins), 0.5)

    @property
    def _spins(self) -> list[float]:
        return [*(self.start or [0.0]), *(bath.mu / 2 for bath in self.baths)]

    @property
    def gamma(self) -> float:
        """γ of opposed baths. A formula that asks for it holds for no others, so they are refused."""
        return self._first_of_opposed().gamma

    @property
    def mu(self) -> float:
        """μ of opposed baths. Others are refused, as for `gamma`."""
        return self._first_of_opposed().mu

    @property
    def first_bath(self) -> Bath:
        """A chain without baths has one that does nothing."""
        return self.baths[0] if self.baths else Bath(0, 0.0, 0.0)

    def injected(self, times: Array, integrated_spin: Array) -> Array:
        """The spin that the first bath has fed in, γ (μ t − 2 ∫ ⟨Sz⟩ dt), from that integral on its site."""
        bath = self.first_bath
        return bath.gamma * (bath.mu * times - 2 * integrated_spin)

    def require_infinite_temperature(self) -> None:
        """For a method that has no other start."""
        if any(self.start):
            raise Unsupported("this method starts at infinite temperature only")

    def _first_of_opposed(self) -> Bath:
        if not self.has_opposed_baths:
            raise Unsupported("this method needs two equal baths with opposite μ, on site 0 and the far site")
        return self.baths[0]


def _opposed_baths(chain: Chain, gamma: float, mu: float) -> tuple[Bath, Bath]:
    return Bath(0, gamma, mu), Bath(chain.far_site, gamma, -mu)
