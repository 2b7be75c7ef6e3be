"""The paper's prediction: a sum of closed-system correlators over random sequences of jumps.

Jumps come at the rate 2γ. With d = 2 Σ_j u_j C_B1(t − τ_j) just before a jump, its amplitude is
u = (μ − 2d) / (2 − 4μd) − d, which is the paper's μ A_j. Then s_r = 4 ⟨Σ_j u_j C_r(t − τ_j)⟩, twice the printed
formula: docs/method.md has the evidence.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from kernels.prediction.convolution import LAGRANGE, NODES, Memory
from kernels.support.arrays import Array, Record
from kernels.support.jit import kernel
from kernels.support.monitor import Monitor
from kernels.support.random_numbers import STREAM, start_stream, waiting_time
from kernels.support.statistics import REPLICAS

_TABLE_STEPS = 8  # per cell; a cubic is then as good as the correlator's own spline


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
) -> None:
    """Add the amplitudes of the sequences [first, last) to deposits[group, cell, node]."""
    per_time, stop = _TABLE_STEPS / width, width * deposits.shape[1]
    for sequence in range(first, last):
        start_stream(stream, seed, sequence)
        time, jumps = waiting_time(stream, 2 * gamma), 0
        while time < stop and jumps < len(jump_times):
            d = 0.0
            for earlier in range(jumps):
                lag = (time - jump_times[earlier]) * per_time
                row = np.uint64(lag)
                x = lag - row
                twice_c = ((table[row, 0] * x + table[row, 1]) * x + table[row, 2]) * x + table[row, 3]
                d += amplitudes[earlier] * twice_c
            denominator = 2 - 4 * mu * d
            # At |μ| = 1 the fraction is μ / 2 for every d, its pole included.
            amplitude = ((mu - 2 * d) / denominator if abs(denominator) > 1e-9 else mu / 2) - d
            jump_times[jumps], amplitudes[jumps] = time, amplitude
            cell = min(int(time / width), deposits.shape[1] - 1)
            x = time / width - cell
            for node in range(len(NODES)):
                share = ((LAGRANGE[node, 3] * x + LAGRANGE[node, 2]) * x + LAGRANGE[node, 1]) * x + LAGRANGE[node, 0]
                deposits[sequence % REPLICAS, cell, node] += amplitude * share
            time, jumps = time + waiting_time(stream, 2 * gamma), jumps + 1


def sequence_deposits(memory: Memory, gamma: float, mu: float, seed: int, sequences: range, monitor: Monitor) -> Array:
    """The sequences' amplitudes, summed by group: [group, cell, node]."""
    steps = np.arange(_TABLE_STEPS * memory.cells + 2)
    table = CubicSpline(steps, 2 * memory.at_bath(steps * memory.width / _TABLE_STEPS)).c.T.copy()
    jumps = 2 * gamma * memory.width * memory.cells
    most = math.ceil(jumps + 12 * math.sqrt(jumps) + 50)  # more jumps have a chance below 1e-30
    stream, jump_times, amplitudes = np.zeros(1, STREAM)[0], np.zeros(most), np.zeros(most)
    deposits = np.zeros((REPLICAS, memory.cells, len(NODES)))
    stride = math.ceil(1e8 / (10 + jumps) ** 2)
    for first in sequences[::stride]:
        monitor.report((first - sequences.start) / len(sequences))
        last = min(first + stride, sequences.stop)
        _deposit(table, memory.width, gamma, mu, seed, first, last, stream, jump_times, amplitudes, deposits)
    return deposits
