"""The paper's prediction: a sum of closed-system correlators over random sequences of jumps.

Jumps come at the rate 2γ. With d = 2 Σ_j u_j C_B1(t − τ_j) just before a jump, its amplitude is
u = (μ − 2d) / (2 − 4μd) − d, which is the paper's μ A_j. Then s_r = 4 ⟨Σ_j u_j C_r(t − τ_j)⟩, twice the printed
formula: docs/method.md has the evidence. With a channel for each bath, both take an amplitude at every jump, each from
its own d and its own μ. A weaker bath takes part in only its share of the jumps.

The denominator is derived at μ̄ = 0. Elsewhere it is 2, so that the mean solves Volterra's equation.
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
from kernels.support.random_numbers import STREAM, start_stream, uniform, waiting_time
from kernels.support.statistics import REPLICAS

_TABLE_STEPS = 8  # per cell; a cubic is then as good as the correlator's own spline
_POLE_WIDTH = 1e-9  # a denominator that counts as zero
_PAIRS_PER_PIECE = 1e8  # of jumps, between two reports
_OVERHEAD_JUMPS = 10  # a sequence costs as if it had so many more


@inner_kernel
def _felt(table: Array, per_time: float, time: float, jump_times: Array, amplitudes: Array) -> float:
    """What one channel's earlier jumps add to d."""
    d = 0.0
    for earlier in range(len(jump_times)):
        lag = (time - jump_times[earlier]) * per_time
        row = np.uint64(lag)  # unsigned, so Numba tests for no negative index
        x = lag - row
        cubic = table[row, 0] * x + table[row, 1]
        cubic = cubic * x + table[row, 2]
        cubic = cubic * x + table[row, 3]
        d += amplitudes[earlier] * cubic
    return d


@kernel
def _deposit(
    table: Array,
    width: float,
    gammas: Array,
    biases: Array,
    is_linear: bool,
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
    cells = deposits.shape[1]
    stop = width * cells
    gamma = max(gammas[0], gammas[-1])
    for sequence in range(first, last):
        start_stream(stream, seed, sequence)
        time = waiting_time(stream, 2 * gamma)
        jumps = 0
        while time < stop and jumps < len(jump_times) and not halt[0]:
            cell = min(int(time / width), cells - 1)
            x = time / width - cell  # from 0 to 1 within the cell
            for channel in range(len(table)):
                if gammas[channel] < gamma and uniform(stream) * gamma >= gammas[channel]:
                    amplitudes[channel, jumps] = 0
                    continue
                d = 0.0
                for other in range(len(table)):
                    d += _felt(table[channel, other], per_time, time, jump_times[:jumps], amplitudes[other])
                bias = biases[channel]
                denominator = 2 if is_linear else 2 - 4 * bias * d
                # At |μ| = 1 the fraction is μ / 2 for every d, its pole included.
                fraction = (bias - 2 * d) / denominator if abs(denominator) > _POLE_WIDTH else bias / 2
                amplitude = fraction - d
                amplitudes[channel, jumps] = amplitude
                for node in range(len(NODES)):
                    # The node's Lagrange polynomial at x, by Horner's rule.
                    share = LAGRANGE[node, 3] * x + LAGRANGE[node, 2]
                    share = share * x + LAGRANGE[node, 1]
                    share = share * x + LAGRANGE[node, 0]
                    deposits[sequence % REPLICAS, cell, node, channel] += amplitude * share
            jump_times[jumps] = time
            time += waiting_time(stream, 2 * gamma)
            jumps += 1


def _bath_table(memory: Memory) -> Array:
    """2 C at the baths as cubics: [channel that feels it, channel that injected, step, power from 3 down]."""
    steps = np.arange(_TABLE_STEPS * memory.cells + 2)
    lags = steps * memory.width / _TABLE_STEPS
    cubics = CubicSpline(steps, 2 * memory.at_baths(lags)).c  # [power, step, feels, injected]
    return cubics.transpose(2, 3, 1, 0).copy()


def _most_jumps(mean: float) -> int:
    """A Poisson process with this mean has more with a chance below 1e-30."""
    return math.ceil(mean + 12 * math.sqrt(mean) + 50)


def sequence_deposits(runs: Sequence[tuple[Memory, range]], seed: int, monitor: Monitor) -> Array:
    """The jumps' amplitudes, summed by group of sequences: [run, group, cell, node, channel].

    A run is a memory and the sequences to follow on it. All memories have the same cells and channels.
    """
    memory, _ = runs[0]
    channels = len(memory.biases)
    mean_jumps = 2 * memory.gammas.max() * memory.width * memory.cells
    most_jumps = _most_jumps(mean_jumps)
    stream = np.zeros(1, STREAM)[0]
    jump_times = np.zeros(most_jumps)
    amplitudes = np.zeros((channels, most_jumps))
    deposits = np.zeros((len(runs), REPLICAS, memory.cells, len(NODES), channels))

    pairs_per_sequence = (channels * (_OVERHEAD_JUMPS + mean_jumps)) ** 2  # each jump feels all earlier ones
    piece_size = math.ceil(_PAIRS_PER_PIECE / pairs_per_sequence)
    pieces = []
    for run, (_, sequences) in enumerate(runs):
        for first in range(0, len(sequences), piece_size):
            pieces.append((run, sequences[first : first + piece_size]))

    @functools.lru_cache(maxsize=1)  # a run's pieces follow one another
    def table_of(run: int) -> Array:
        run_memory, _ = runs[run]
        return _bath_table(run_memory)

    for piece, _, _ in resumable_steps(monitor, len(pieces), 1, 1, deposits):  # each piece is one step
        run, sequences = pieces[piece]
        _deposit(
            table_of(run),
            memory.width,
            memory.gammas,
            memory.biases,
            memory.chain.mu_bar != 0,
            seed,
            sequences.start,
            sequences.stop,
            stream,
            jump_times,
            amplitudes,
            deposits[run],
            monitor.halt,
        )
    return deposits
