"""The model: its terms, bonds and bath sites."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.support.arrays import Array


class Baths(NamedTuple):
    """Their sites. The first is driven with +μ, and the second with −μ."""

    first: int
    second: int


@dataclass(frozen=True)
class Chain:
    """H = Σ_r (Sx_r Sx_{r+1} + Sy_r Sy_{r+1} + Δ Sz_r Sz_{r+1}). Bond r joins sites r and r + 1."""

    sites: int
    delta: float
    periodic: bool

    def __post_init__(self) -> None:
        if self.sites < 4:
            raise ValueError(f"a chain needs at least 4 sites, got {self.sites}")
        if self.periodic and self.sites % 2:
            raise ValueError(f"a ring needs an even number of sites, got {self.sites}")

    @property
    def bonds(self) -> int:
        return self.sites if self.periodic else self.sites - 1

    @property
    def baths(self) -> Baths:
        return Baths(0, self.sites // 2 if self.periodic else self.sites - 1)

    @property
    def paths(self) -> int:
        """The number of routes from one bath to the other."""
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
