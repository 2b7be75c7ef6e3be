"""The model's geometry: bonds, bath sites and symmetries."""

from dataclasses import dataclass

import numpy as np

from kernels.jit import Array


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
    def baths(self) -> tuple[int, int]:
        return 0, self.sites // 2 if self.periodic else self.sites - 1

    @property
    def paths(self) -> int:
        """The number of routes from one bath to the other."""
        return 2 if self.periodic else 1

    def mirror_average(self, profile: Array) -> Array:
        """Average the last axis (sites) over a ring's reflection through the baths."""
        return (profile + np.roll(profile[..., ::-1], 1, -1)) / 2 if self.periodic else profile

    def symmetrize_profile(self, profile: Array) -> Array:
        """The part of a profile that has the driven chain's symmetries: it is odd under exchange of the baths."""
        exchanged = np.roll(profile, self.baths[1], -1) if self.periodic else profile[..., ::-1]
        return self.mirror_average((profile - exchanged) / 2)

    def symmetrize_current(self, current: Array) -> Array:
        """The same projection for bond currents."""
        if not self.periodic:
            return (current + current[..., ::-1]) / 2
        current = (current - np.roll(current, self.baths[1], -1)) / 2
        return (current - current[..., ::-1]) / 2

    def current_from_outflow(self, outflow: Array) -> Array:
        """Solve the continuity equation j_r − j_{r−1} = outflow_r. On a ring, mirror symmetry fixes the constant."""
        current = np.cumsum(outflow, -1)
        return current - outflow[..., :1] / 2 if self.periodic else current[..., :-1]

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
