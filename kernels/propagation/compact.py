"""States of two bytes per amplitude: 8-bit integers, with one scale for the whole state.

A block is expanded to single precision for its window's gates, and rounded back. As long as the rounding errors are
random, and alike for all configurations, they only add a little of a uniformly random state, which `unbiased` takes out
again. Three things keep them so:

- No amplitude is clipped, because the scale follows the largest one with room to spare.
- Each window turns the state by a random phase, and rounds it to a lattice with a random offset. So the error has the
  same mean and variance for every amplitude, however little the gates move it.
- There is dither at first, while many amplitudes are still near zero.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.terms import NEXT_ISING
from kernels.propagation.circuit import Circuit
from kernels.propagation.layout import aligned_zeros, arc_lengths
from kernels.propagation.schedule import LONGEST_WINDOW
from kernels.propagation.simd import LANES, ROW
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array, Record
from kernels.support.jit import inlined_kernel, inner_kernel, kernel
from kernels.support.random_numbers import random_bits

FEWEST_STATES = 200
"""In a smaller sector, the largest amplitude is too erratic to foresee."""

FIRST_UNIT = 16
"""The integer that stands for 1 at the start. A power of two, so that the first state is exact."""

EARLY_TIME = 2.0
"""Until then the amplitudes are far from Gaussian."""

_LARGEST = 127
_EARLY_RANGE = 6.0  # amplitudes of ±1 turn into Gaussians, whose largest entry grows too fast to follow
_GROWTH = 4.5e-4  # of the squared norm, in one rounding
_RESCALING_PASS = 1  # the first after a measurement is complete

SCALE = np.dtype(
    [
        ("unit", np.float64),  # the integer that stands for 1, after the gain
        ("gain", np.float64),  # that the next step applies
        ("headroom", np.float64),  # over the largest entry
        ("time", np.float64),
        ("key", np.int64),  # of the next step's random numbers
        ("key_before", np.int64),
    ]
)


class Rounding(NamedTuple):
    scale: Array  # one SCALE, which all threads share. It changes only between passes
    block: Array  # a thread's own


def make_rounding(circuit: Circuit, scale: Array) -> Rounding:
    return Rounding(scale, aligned_zeros(ROW * np.diff(circuit.block_start).max(), np.float32))


def first_scale(states: int, key: int) -> tuple[float, float, float, float, int, int]:
    """The range is at least 6.3 standard deviations, however few entries there are to show how wide they spread."""
    usual_peak = math.sqrt(2 * math.log(2 * states)) - 0.35
    return FIRST_UNIT, 1.0, max(1.15, 6.3 / usual_peak), 0.0, key, key


@kernel
def largest_entry(strip: Array) -> int:
    low = high = np.int8(0)
    for index in range(len(strip)):
        low = min(low, strip[index])
        high = max(high, strip[index])
    return min(max(-int(low), int(high)), _LARGEST)


@inner_kernel
def foresee(scale: Record, duration: float, peak: int) -> None:
    """Prepare the step that follows one of this duration. `peak` is the largest entry, or 0 if it was not measured."""
    scale.time += duration
    scale.key_before, scale.key = scale.key, random_bits(scale.key, -2)  # the windows count from 0
    widest = max(scale.headroom * peak, _EARLY_RANGE * scale.unit if scale.time < EARLY_TIME else 0.0)
    scale.gain = _LARGEST / widest if peak else 1.0
    scale.unit *= scale.gain


@inlined_kernel
def _offset(circuit: Circuit, key: int, window: int) -> complex:
    """What the integers hold on top of the amplitudes, after a window. A step ends without, to be measured."""
    if window in (-1, len(circuit.windows) - 1):
        return 0j
    bits = random_bits(key, window)
    return complex((bits >> 16 & 255) - 127.5, (bits >> 24 & 255) - 127.5) / 256


@inlined_kernel
def conversion(circuit: Circuit, scale: Record, window: int) -> tuple[complex, complex, complex]:
    """A window expands the integers q to factor · q + shift, and rounds x + offset. Returns these three."""
    follows_the_event = window == circuit.passes[_RESCALING_PASS].first_window
    phase = (random_bits(scale.key, window) & 0xFFFF) * 2 * math.pi / 2**16
    factor = cmath.rect(scale.gain if follows_the_event else 1.0, phase)
    before = _offset(circuit, scale.key_before if follows_the_event else scale.key, window - 1)
    return factor, -factor * before, _offset(circuit, scale.key, window)


@inlined_kernel
def dither(rounding: Rounding, rows: Array, lanes: int, window: int, strip: int) -> None:
    """At early times, add triangular noise of ±1 to the block, but not to its padding."""
    if rounding.scale[0].time >= EARLY_TIME:
        return
    key = random_bits(random_bits(rounding.scale[0].key, window), strip)
    for row in range(len(rows)):
        amplitudes = rounding.block[ROW * row : ROW * (row + 1)]
        for lane in range(LANES):
            bits = random_bits(key, rows[row] + lane)
            size = np.float32((lane < lanes) / 256)
            amplitudes[lane] += size * np.float32(np.int32((bits & 255) - (bits >> 8 & 255)))
            amplitudes[LANES + lane] += size * np.float32(np.int32((bits >> 16 & 255) - (bits >> 24 & 255)))


def expected_growth(chain: Chain, stepping: Stepping, steps: float) -> float:
    """Of the squared norm, on the high side. A pass holds four layers of one arc, or fewer with Δ′."""
    passes = (len(stepping.weights) + 1) / 2 * (3 if NEXT_ISING in chain.operators else 1)
    windows = 2 if max(arc_lengths(chain.sites)) > LONGEST_WINDOW else 1
    return math.exp(min(_GROWTH * passes * windows * steps, 100))


def unbiased(measured: Array, growth: Array, sector: int, sites: int) -> Array:
    """From measured[…, column], in a state whose squared norm has grown by this factor.

    The added part has the sector's mean magnetization on every site, and no current.
    """
    of_the_noise = (np.arange(measured.shape[-1]) < sites) * (sector / sites - 0.5)
    return of_the_noise + growth[..., None] * (measured - of_the_noise)
