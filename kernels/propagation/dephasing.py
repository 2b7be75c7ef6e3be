"""Dephasing as random kicks: at Poisson times, one spin turns about z by ±angle.

Their mean is exactly the jump operators √κ Sz_r, and they come at their exact times, so they add no error to the
splitting. They do add noise, which does not fall with N.
"""

import math
from typing import NamedTuple

from kernels.model.chain import Chain
from kernels.support.arrays import Record
from kernels.support.jit import inner_kernel
from kernels.support.random_numbers import uniform


class Kicks(NamedTuple):
    rate: float  # on all sites together
    angle: float


def dephasing_kicks(chain: Chain, least_rate: float = 0.0) -> Kicks:
    """Half turns are the rarest. Smaller kicks are less noisy, but each one splits a step."""
    if not chain.dephasing:
        return Kicks(0.0, 0.0)
    half_turns = chain.sites * chain.dephasing / 4
    rate = max(half_turns, least_rate)
    return Kicks(rate, 2 * math.asin(math.sqrt(half_turns / rate)))


@inner_kernel
def draw_kick(stream: Record, kicks: Kicks, sites: int) -> tuple[int, float]:
    """Its site and its angle."""
    site, sense = divmod(int(2 * sites * uniform(stream)), 2)
    return site, kicks.angle * (2 * sense - 1)
