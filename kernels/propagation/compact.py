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
_LEAST_RANGE = 6.3  # standard deviations, however few entries there are to show how wide they spread
_LEAST_HEADROOM = 1.15
_PEAK_SHORTFALL = 0.35  # the largest of n Gaussians is about this many standard deviations below √(2 ln n)
_EARLY_RANGE = 6.0  # amplitudes of ±1 turn into Gaussians, whose largest entry grows too fast to follow
_GROWTH = 4.5e-4  # of the squared norm, in one rounding
_RESCALING_PASS = 1  # the first after a measurement is complete
_NEXT_KEY_COUNTER = -2  # of the draw that gives the next step's key; the windows count from 0
_LARGEST_EXPONENT = 100  # keeps a hopeless growth finite

_PHASES = 2**16  # a window's lowest 16 random bits give its phase, and the next two bytes its offset
_BYTE_MASK = 0xFF
_BYTE_MEAN = 127.5
_BYTE_VALUES = 256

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
    """One thread's working space, with room for the circuit's largest block."""
    most_rows = np.diff(circuit.block_start).max()
    return Rounding(scale, aligned_zeros(ROW * most_rows, np.float32))


def first_scale(states: int, key: int) -> tuple[float, float, float, float, int, int]:
    """The fields of SCALE at t = 0, for a sector with so many states."""
    entries = 2 * states  # real and imaginary parts
    usual_peak = math.sqrt(2 * math.log(entries)) - _PEAK_SHORTFALL  # in standard deviations
    headroom = max(_LEAST_HEADROOM, _LEAST_RANGE / usual_peak)
    gain = 1.0
    time = 0.0
    return FIRST_UNIT, gain, headroom, time, key, key


@kernel
def largest_entry(strip: Array) -> int:
    """The largest modulus among these 8-bit integers, at most 127."""
    low = np.int8(0)
    high = np.int8(0)
    for index in range(len(strip)):
        low = min(low, strip[index])
        high = max(high, strip[index])
    modulus = max(-int(low), int(high))
    return min(modulus, _LARGEST)


@inner_kernel
def foresee(scale: Record, duration: float, peak: int) -> None:
    """Prepare the step that follows one of this duration. `peak` is the largest entry, or 0 if it was not measured."""
    scale.time += duration
    scale.key_before = scale.key
    scale.key = random_bits(scale.key, _NEXT_KEY_COUNTER)
    early_range = _EARLY_RANGE * scale.unit if scale.time < EARLY_TIME else 0.0
    widest = max(scale.headroom * peak, early_range)
    scale.gain = _LARGEST / widest if peak else 1.0
    scale.unit *= scale.gain


@inlined_kernel
def _offset(circuit: Circuit, key: int, window: int) -> complex:
    """What the integers hold on top of the amplitudes, after a window. A step ends without, to be measured."""
    if window in (-1, len(circuit.windows) - 1):
        return 0j
    bits = random_bits(key, window)
    real_byte = (bits >> 16) & _BYTE_MASK
    imaginary_byte = (bits >> 24) & _BYTE_MASK
    return complex(real_byte - _BYTE_MEAN, imaginary_byte - _BYTE_MEAN) / _BYTE_VALUES


@inlined_kernel
def conversion(circuit: Circuit, scale: Record, window: int) -> tuple[complex, complex, complex]:
    """A window's (factor, shift, offset): it expands the integers q to factor · q + shift, and rounds x + offset."""
    if window == circuit.passes[_RESCALING_PASS].first_window:  # the window before it had the previous scale
        gain = scale.gain
        key_before = scale.key_before
    else:
        gain = 1.0
        key_before = scale.key
    phase_bits = random_bits(scale.key, window) & (_PHASES - 1)
    factor = cmath.rect(gain, phase_bits * 2 * math.pi / _PHASES)
    shift = -factor * _offset(circuit, key_before, window - 1)
    return factor, shift, _offset(circuit, scale.key, window)


@inlined_kernel
def _triangular(bits: int) -> np.float32:
    """The difference of the two lowest bytes, from −255 to 255."""
    first_byte = bits & _BYTE_MASK
    second_byte = (bits >> 8) & _BYTE_MASK
    return np.float32(np.int32(first_byte - second_byte))


@inlined_kernel
def dither(rounding: Rounding, rows: Array, lanes: int, window: int, strip: int) -> None:
    """At early times, add triangular noise of ±1 to the block, but not to its padding."""
    if rounding.scale[0].time >= EARLY_TIME:
        return
    window_key = random_bits(rounding.scale[0].key, window)
    key = random_bits(window_key, strip)
    for row in range(len(rows)):
        amplitudes = rounding.block[ROW * row : ROW * (row + 1)]
        for lane in range(LANES):
            bits = random_bits(key, rows[row] + lane)
            size = np.float32(1 / _BYTE_VALUES if lane < lanes else 0.0)
            amplitudes[lane] += size * _triangular(bits)
            amplitudes[LANES + lane] += size * _triangular(bits >> 16)


def expected_growth(chain: Chain, stepping: Stepping, steps: float) -> float:
    """The factor by which rounding raises the squared norm in so many steps, on the high side."""
    passes = (len(stepping.weights) + 1) / 2  # a pass holds four layers of one arc
    if NEXT_ISING in chain.operators:  # which widens the light cone
        passes *= 3
    windows = 2 if max(arc_lengths(chain.sites)) > LONGEST_WINDOW else 1
    exponent = _GROWTH * passes * windows * steps
    return math.exp(min(exponent, _LARGEST_EXPONENT))


def unbiased(measured: Array, growth: Array, sector: int, sites: int) -> Array:
    """measured[…, column] without the random part that has raised the squared norm by the factor growth[…].

        unbiased = noise + growth · (measured − noise)

    The columns are ⟨Sz_r⟩, then any currents. The random part has the sector's mean magnetization on every site, and
    no current.
    """
    noise = np.zeros(measured.shape[-1])
    noise[:sites] = sector / sites - 0.5
    return noise + growth[..., None] * (measured - noise)
