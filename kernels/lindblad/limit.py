"""A steady state with its errors, and what is known of one before anything is computed."""

from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.support.arrays import Array

_PUMPED = 6.0  # times the baths' polarization; a search among short chains has found 2.4
_SLACK = 1 + 1e-9  # for rounding, because a frozen spin may sit at the very end of its range


class Limit(NamedTuple):
    """⟨Sz⟩ on the sites, then the bond currents, with how far each may still be from its limit."""

    values: Array
    errors: Array
    converged: bool


def by_column(chain: Chain, spin: float, current: float) -> Array:
    """One number for each site, then another for each bond."""
    return np.concatenate([np.full(chain.sites, spin), np.full(chain.bonds, current)])


def largest_spin(chain: Chain, mu: float) -> float:
    """No spin is polarized more than the baths, unless fields and interactions together pump it."""
    if chain.is_free or not chain.detunings.any():
        return abs(mu) / 2
    return min(_PUMPED * abs(mu) / 2, 0.5)


def largest_values(chain: Chain, gamma: float, mu: float) -> Array:
    """An open chain carries no more than a bath can feed. On a ring, spin can also circulate."""
    spin = largest_spin(chain, mu)
    return by_column(chain, spin, spin if chain.periodic else abs(mu) * min(gamma, 0.5))


def allowed_errors(chain: Chain, mu: float, tolerance: float, values: Array) -> Array:
    """The tolerance is relative: to μ for the profile, and to the current for itself."""
    return tolerance * by_column(chain, abs(mu), np.abs(values[chain.sites :]).mean())


def judged(chain: Chain, gamma: float, mu: float, tolerance: float, values: Array, errors: Array) -> Limit:
    """An error that exceeds the range of its value gives way to that range. A value outside it is NaN."""
    largest = largest_values(chain, gamma, mu)
    is_known = errors < largest
    values = np.where(is_known | (np.abs(values) <= _SLACK * largest), values, np.nan)
    errors = np.where(is_known, errors, largest + np.abs(values))
    return Limit(values, errors, bool((errors <= allowed_errors(chain, mu, tolerance, values)).all()))
