"""From rates of injection to the curves: s_r(t) − μ̄/2 = 4 Σ_b ∫ f_b(τ) C_{r,b}(t − τ) dτ.

There is a *channel* b for each bath, and C is the correlator with it over 4χ. Where a symmetry exchanges two opposed
baths, f_2 = −f_1, and one channel with C_r = c_{r,B1} − c_{r,B2} does for both.

Time is cut into cells, and f is known by its *deposits*: its weight on the Gauss nodes of each cell. That is of
eighth order at the cells' ends, and a spline goes from there to any time.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline

from kernels.closed.correlator import Correlator, spline_step
from kernels.columns import curve_columns
from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from kernels.observables import CIRCULATION, CORRELATOR, CURRENT, INJECTED, MAGNETIZATION
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from kernels.symmetry import Symmetries

_nodes, _weights = np.polynomial.legendre.leggauss(4)
NODES = (_nodes + 1) / 2
WEIGHTS = _weights / 2
LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True)).T.copy()  # [node, power]

_CELLS_IN_A_SPACING = 2
_CELLS_IN_A_RELAXATION = 3  # in the time 1/γ, at the default tolerance


def cell_count(stop: float, spacing: float, gamma: float, tolerance: float) -> int:
    """Enough cells to resolve both a correlator of this spacing and the bath's relaxation."""
    for_correlator = _CELLS_IN_A_SPACING / spacing
    for_bath = _CELLS_IN_A_RELAXATION * gamma / spline_step(tolerance)
    return max(DEGREE + 1, math.ceil(stop * (for_correlator + for_bath)))


@dataclass(frozen=True)
class Memory:
    """How the chain remembers an injection."""

    chain: Chain
    channels: tuple[Bath, ...]  # with their μ counted from μ̄
    kernel: BSpline  # C[channel, column](t)
    width: float  # of a cell
    cells: int

    @classmethod
    def of(cls, problem: Problem, correlator: Correlator, stop: float, cells: int) -> list["Memory"]:
        """The correlator's memory, then one for each of its fluctuations."""
        chain = problem.chain
        channels = tuple(bath._replace(mu=bath.mu - chain.mu_bar) for bath in problem.baths)
        estimate = correlator.estimate
        draws = [estimate.mean]
        if estimate.fluctuations is not None:
            draws.extend(estimate.mean + estimate.fluctuations)
        symmetries = Symmetries(chain)
        if symmetries.sources == 1 and problem.is_usual:
            channels = channels[:1]
            draws = [2 * symmetries.mirror_average(symmetries.odd_part(draw)) for draw in draws]
        elif symmetries.sources == 1:
            draws = [np.hstack([draw, symmetries.from_second_bath(draw)]) for draw in draws]
        kernels = [draw[:, : len(channels)] / (4 * chain.susceptibility) for draw in draws]
        splines = [spline(correlator.times, kernel, correlator.even) for kernel in kernels]
        return [cls(chain, channels, each, stop / cells, cells) for each in splines]

    @property
    def biases(self) -> Array:
        return np.array([channel.mu for channel in self.channels], float)

    @property
    def gammas(self) -> Array:
        return np.array([channel.gamma for channel in self.channels], float)

    def at_baths(self, lags: Array) -> Array:
        """C[…, the channel that feels it, the channel that injected]."""
        knots, coefficients, degree = self.kernel.tck
        baths = [channel.site for channel in self.channels]
        return BSpline(knots, coefficients[..., baths].swapaxes(1, 2), degree)(lags)

    def _response(self, lags: Array) -> Array:
        """The curves [lag, node, channel, column] that follow from one unit of injected spin.

        The current comes from the continuity equation, in which the bath's term cancels f(t) C_r(0).
        """
        symmetries = Symmetries(self.chain)
        spread = symmetries.columns.split(4 * self.kernel(lags))
        growth = symmetries.columns.split(4 * self.kernel(lags, nu=1))
        is_first_bath = np.arange(len(self.channels)) == 0
        parts = {
            MAGNETIZATION: spread[CORRELATOR],
            CURRENT: symmetries.current_from_outflow(-growth[CORRELATOR], growth.get(CIRCULATION)),
            INJECTED: np.ones_like(lags)[..., None] * is_first_bath,
        }
        return curve_columns(self.chain).join(parts)

    def curves(self, deposits: Array, times: Array) -> Array:
        """The curves […, time, column] without their start, from deposits[…, cell, node, channel]."""
        lags = self.width * (np.arange(1, self.cells + 1)[:, None] - NODES)  # from the nodes to the cells' ends
        size = scipy.fft.next_fast_len(2 * self.cells, real=True)
        response = scipy.fft.rfft(self._response(lags), size, axis=0)
        ends = self.width * np.arange(self.cells + 1)
        results = []
        for injection in scipy.fft.rfft(deposits.reshape(-1, *deposits.shape[-3:]), size, axis=1):
            product = np.einsum("fnb,fnbc->fc", injection, response)  # frequency, node, channel, column
            at_ends = scipy.fft.irfft(product, size, axis=0)[: self.cells]
            from_zero = np.vstack([np.zeros_like(at_ends[0]), at_ends])
            results.append(spline(ends, from_zero)(times))
        return np.reshape(results, (*deposits.shape[:-3], len(times), -1))
