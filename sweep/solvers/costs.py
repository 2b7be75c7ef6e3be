"""What the kernels cost on a nominal machine, and the limit on their steps.

Batches are cut by these seconds, and a task's key holds its batch. So the propagator's constants must not change.
"""

import functools
import math

import numpy as np

from kernels.columns import curve_columns
from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from kernels.model.terms import NEXT_ISING, SPIN
from kernels.mps.state import full_chi, tensor_size
from kernels.observables import Extras
from kernels.propagation.dephasing import dephasing_kicks
from kernels.propagation.layout import arc_lengths
from kernels.propagation.schedule import LONGEST_WINDOW
from kernels.propagation.splitting import Stepping, choose_stepping, frequency
from sweep.jobs.outcome import Cost
from sweep.schema import limits

# The propagator. An update takes one real number through one layer.
_UPDATE_SECONDS = 2.4e-12  # for each of its bytes, and each site…
_UPDATE_OVERHEAD = 8  # …and as many sites again
_OUT_OF_CACHE = 1.7  # for an arc that is longer than a window
_WITH_FIELDS = 1.1  # every stage has factors
_WITH_NEXT_ISING = 1.6  # and there are three times the passes
_STEP_SECONDS = 2e-4
_INDEX_BYTES = 200  # for each configuration of an arc
_BUFFER_NUMBERS = 64  # for each row of the largest strip
_FACTOR_NUMBERS = 32  # for each layer, and each configuration of a window

# The master equation. An evaluation applies it once.
_EVALUATION_SECONDS = 2.5e-4
_ENTRY_SECONDS = 5e-9
_KRYLOV_VECTORS = 44  # with the working space
_USUAL_TOLERANCE = 1e-4

# Matrix product states: a layer's seconds on one bond, by the power of its χ.
_BOND_SECONDS = 3e-5
_SQUARE_SECONDS = 3e-8
_CUBE_SECONDS = 2e-10
_WITH_FLIP = 0.35  # where the spin flip makes the blocks real
_PAIR_BYTES = 400  # times χ², for two joined tensors and their copies
SMALL_ARRAYS = 10**7  # bytes


class TooManySteps(Exception):
    """A run would be over the limit. The plan turns this into a refusal with advice."""

    def __init__(self, steps: float) -> None:
        super().__init__(steps)
        self.steps = steps


def check_steps(steps: float) -> None:
    if steps > limits.KERNEL_STEPS:
        raise TooManySteps(steps)


@functools.lru_cache(maxsize=4096)
def stepping_for(
    chain: Chain,
    stop: float,
    tolerance: float,
    baths: tuple[Bath, ...] = (),
    start: tuple[float, ...] = (),
    horizon: float | None = None,
) -> Stepping:
    """The propagator's stepping, if it is within the limit. It meets the tolerance until any later `horizon`."""
    horizon = horizon or stop
    stepping = choose_stepping(chain, horizon, tolerance / chain.speed, baths, start)  # currents grow with J
    check_steps(stepping.intervals + dephasing_kicks(chain).rate * horizon)
    return stepping.until(stop)


def _update_seconds(chain: Chain, itemsize: int, arc: int) -> float:
    seconds = _UPDATE_SECONDS * itemsize * (chain.sites + _UPDATE_OVERHEAD)
    if arc > LONGEST_WINDOW:
        seconds *= _OUT_OF_CACHE
    if NEXT_ISING in chain.operators:
        seconds *= _WITH_NEXT_ISING
    elif SPIN in chain.operators:
        seconds *= _WITH_FIELDS
    return seconds


def evolution_cost(chain: Chain, stepping: Stepping, size: int, steps: float, samples: int = 1) -> Cost:
    """The cost of taking a state of `size` real numbers through `steps` steps, for each sample."""
    itemsize = np.dtype(stepping.dtype).itemsize
    arc = max(arc_lengths(chain.sites))
    layers = len(stepping.weights)
    updates = samples * steps * layers * size
    seconds = updates * _update_seconds(chain, itemsize, arc) + _STEP_SECONDS * samples * steps

    indices = _INDEX_BYTES * 2**arc
    buffers = _BUFFER_NUMBERS * itemsize * math.comb(arc, arc // 2)
    factors = _FACTOR_NUMBERS * max(itemsize, 4) * layers * 2 ** min(arc, LONGEST_WINDOW)  # never compact
    state = size * itemsize
    gates = updates * chain.bonds / 4
    return Cost(seconds, state + indices + buffers + factors, gates, final_states=samples * state)


def integration_cost(problem: Problem, stop: float, tolerance: float, entries: int, spins: int) -> Cost:
    """The cost of the master equation on a vector of this many entries, where so many spins differ in bra and ket."""
    rate = frequency(problem.chain, problem.baths)
    check_steps(stop * rate)
    spectral_width = spins * (rate + np.ptp(problem.chain.field_profile) / 8)
    evaluations = 2 * stop * spectral_width * (_USUAL_TOLERANCE / tolerance) ** 0.1
    return Cost(evaluations * (_EVALUATION_SECONDS + _ENTRY_SECONDS * entries), 8 * _KRYLOV_VECTORS * entries)


def layers_cost(sites: int, chi: int, layers: float, has_flip: bool = False) -> Cost:
    """The cost of so many layers of gates on a matrix product state."""
    dimensions = np.array([min(chi, full_chi(2 * min(cut, sites - cut))) for cut in range(1, sites)], float)
    of_blocks = _SQUARE_SECONDS * dimensions**2 + _CUBE_SECONDS * dimensions**3
    seconds = layers * np.sum(_BOND_SECONDS + of_blocks * (_WITH_FLIP if has_flip else 1))
    state_bytes = 8 * sites * tensor_size(sites, chi, has_flip)
    memory = SMALL_ARRAYS + state_bytes + int(_PAIR_BYTES * dimensions.max() ** 2)
    return Cost(float(seconds), memory, final_states=state_bytes)


def curves_bytes(chain: Chain, times: float, extras: Extras = ()) -> int:
    """The size of the curves at so many times. An open chain is counted with a ring's bonds."""
    missing_bonds = chain.sites - chain.bonds
    return int(8 * times * (curve_columns(chain, extras).size + missing_bonds))
