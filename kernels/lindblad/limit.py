"""A steady state with its errors, and what is known of one before anything is computed."""

from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.support.arrays import Array


class Limit(NamedTuple):
    """⟨Sz⟩ on the sites, then the bond currents, with how far each may still be from its limit."""

    values: Array
    errors: Array
    converged: bool


def by_column(chain: Chain, spin: float, current: float) -> Array:
    """One number for each site, then another for each bond."""
    return np.concatenate([np.full(chain.sites, spin), np.full(chain.bonds, current)])


def largest_values(chain: Chain, gamma: float, mu: float) -> Array:
    """No spin is polarized more than the baths, and an open chain carries no more than a bath can feed.

    On a ring, spin can also circulate.
    """
    current = 0.5 if chain.periodic else min(gamma, 0.5)
    return abs(mu) * by_column(chain, 0.5, current)


def allowed_errors(chain: Chain, mu: float, tolerance: float, values: Array) -> Array:
    """The tolerance is relative: to μ for the profile, and to the current for itself."""
    return tolerance * by_column(chain, abs(mu), np.abs(values[chain.sites :]).mean())


def judged(chain: Chain, gamma: float, mu: float, tolerance: float, values: Array, errors: Array) -> Limit:
    """An error that exceeds the range of its value gives way to that range."""
    largest = largest_values(chain, gamma, mu)
    is_known = errors < largest
    values = np.where(is_known, values, np.nan_to_num(values).clip(-largest, largest))
    errors = np.where(is_known, errors, largest + np.abs(values))
    return Limit(values, errors, bool((errors <= allowed_errors(chain, mu, tolerance, values)).all()))
