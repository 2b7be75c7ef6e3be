"""Whether a typicality correlator holds its states in two bytes per amplitude. No machine has a say in it."""

import math

import numpy as np

from kernels.closed.noise import density_rounding
from kernels.model.chain import Chain
from kernels.propagation.compact import expected_growth
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.symmetry import Symmetries
from sweep.solvers.base import warning
from sweep.solvers.costs import stepping_for

_LARGE_STATE = 2**30  # bytes in single precision, which N = 30 is the first to exceed
_SHARE_OF_TOLERANCE = 0.2
_SWAMPED = 10  # growth of the squared norm

FROM_COMPACT_STATES = "from compact states"
_TOO_MANY_STEPS = warning(
    'over so many steps, rounding outgrows a compact state, so its late errors are large. Use storage = "full"'
)


def _variance(chain: Chain, growth: Array) -> Array:
    return np.sum([density_rounding(chain, sector, growth[None]) for sector in Symmetries(chain).sectors()], axis=0)


def expected_rounding(chain: Chain, times: Array, tolerance: float) -> Array:
    """One sample's variance, for a correlator without dephasing whose own record of it is not at hand."""
    stepping = stepping_for(chain, float(times[-1]), tolerance)
    return _variance(chain, expected_growth(chain, stepping, stepping.intervals) ** (times / times[-1]))


def choose_storage(
    storage: str, chain: Chain, stepping: Stepping, steps: float, tolerance: float
) -> tuple[bool, tuple[str, ...]]:
    """Whether it is compact, and any warning."""
    growth = expected_growth(chain, stepping, steps)
    if storage == "compact":
        cautions = (_TOO_MANY_STEPS,) if growth > _SWAMPED else ()
        return True, cautions
    if storage == "full" or 8 * math.comb(chain.sites, chain.sites // 2) <= _LARGE_STATE:
        return False, ()
    error = math.sqrt(_variance(chain, np.array(growth))) + stepping.rounding_error
    return error <= _SHARE_OF_TOLERANCE * tolerance, ()
