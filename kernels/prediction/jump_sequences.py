"""The paper's prediction: a sum of closed-system correlators over random sequences of jumps.

Jumps come at the rate 2γ. With d = 2 Σ_j u_j C_B1(t − τ_j) just before a jump, its amplitude is
u = (μ − 2d) / (2 − 4μd) − d, which is the paper's μ A_j. Then s_r = 4 ⟨Σ_j u_j C_r(t − τ_j)⟩, twice the printed
formula: docs/method.md has the evidence. With a channel for each bath, both take an amplitude at every jump, each from
its own d and its own sign of μ.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from kernels.prediction.convolution import LAGRANGE, NODES, Memory
from kernels.support.arrays import Array, Record
from kernels.support.jit import inner_kernel, kernel
from kernels.support.monitor import Monitor, resumable_steps
from kernels.support.random_numbers import STREAM, start_stream, waiting_time
from kernels.support.statistics import REPLICAS

_TABLE_STEPS = 8  # per cell; a cubic is then as good as the correlator's own spline


@inner_kernel
def _felt(table: Array, per_time: float, time: float, jump_times: Array, amplitudes: Array) -> float:
    """What one channel's earlier jumps add to d."""
    d = 0.0
    for earlier in range(len(jump_times)):
        lag = (time - jump_times[earlier]) * per_time
        row = np.uint64(lag)
        x = lag - row
        d += amplitudes[earlier] * (((table[row, 0] * x + table[row, 1]) * x + table[row, 2]) * x + table[row, 3])
    return d


@kernel
def _deposit(
    table: Array,
    width: float,
    gamma: float,
    mu: float,
    seed: int,
    first: int,
    last: int,
    stream: Record,
    jump_times: Array,
    amplitudes: Array,
    deposits: Array,
    halt: Array,
) -> None:
    """Add the amplitudes of the sequences [first, last) to deposits[group, cell, node, channel]."""
    per_time = _TABLE_STEPS / width
    stop = width * deposits.shape[1]
    for sequence in range(first, last):
        start_stream(stream, seed, sequence)
        time = waiting_time(stream, 2 * gamma)
        jumps = 0
        while time < stop and jumps < len(jump_times) and not halt[0]:
            cell = min(int(time / width), deposits.shape[1] - 1)
            x = time / width - cell
            for channel in range(len(table)):
                d = 0.0
                bias = -mu if channel else mu
                for other in range(len(table)):
                    d += _felt(table[channel, other], per_time, time, jump_times[:jumps], amplitudes[other])
                denominator = 2 - 4 * bias * d
                # At |μ| = 1 the fraction is μ / 2 for every d, its pole included.
                amplitude = ((bias - 2 * d) / denominator if abs(denominator) > 1e-9 else bias / 2) - d
                amplitudes[channel, jumps] = amplitude
                for node in range(len(NODES)):
                    share = ((LAGRANGE[node, 3] * x + LAGRANGE[node, 2]) * x + LAGRANGE[node, 1]) * x + LAGRANGE[
                        node, 0
                    ]
                    deposits[sequence % REPLICAS, cell, node, channel] += amplitude * share
            jump_times[jumps] = time
            time = time + waiting_time(stream, 2 * gamma)
            jumps = jumps + 1


def _bath_table(memory: Memory) -> Array:
    """2 C at the baths as cubics: [channel that feels it, channel that injected, step, power from 3 down]."""
    steps = np.arange(_TABLE_STEPS * memory.cells + 2)
    return CubicSpline(steps, 2 * memory.at_baths(steps * memory.width / _TABLE_STEPS)).c.transpose(2, 3, 1, 0).copy()


def sequence_deposits(
    runs: Sequence[tuple[Memory, range]], gamma: float, mu: float, seed: int, monitor: Monitor
) -> Array:
    """The amplitudes of some sequences on each memory, summed by group: [run, group, cell, node, channel]."""
    (memory, _), *_ = runs
    jumps = 2 * gamma * memory.width * memory.cells
    most = math.ceil(jumps + 12 * math.sqrt(jumps) + 50)  # more jumps have a chance below 1e-30
    channels = len(memory.biases)
    workspace = np.zeros(1, STREAM)[0], np.zeros(most), np.zeros((channels, most))
    deposits = np.zeros((len(runs), REPLICAS, memory.cells, len(NODES), channels))
    stride = math.ceil(1e8 / (channels * (10 + jumps)) ** 2)
    pieces = [
        (run, each[first : first + stride])
        for run, (_, each) in enumerate(runs)
        for first in range(0, len(each), stride)
    ]
    table = functools.lru_cache(maxsize=1)(lambda run: _bath_table(runs[run][0]))
    for piece, _, _ in resumable_steps(monitor, len(pieces), 1, 1, deposits):
        run, sequences = pieces[piece]
        span = sequences.start, sequences.stop
        _deposit(table(run), memory.width, gamma, mu, seed, *span, *workspace, deposits[run], monitor.halt)
    return deposits
