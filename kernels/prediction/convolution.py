"""From a rate of injection f(τ) to the curves: s_r(t) = 4 ∫ f(τ) C_r(t − τ) dτ, with C_r = c_{r,B1} − c_{r,B2}.

Time is cut into cells, and f is known by its *deposits*: its weight on the Gauss nodes of each cell. That is of
eighth order at the cells' ends, and a spline goes from there to any time.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.curves import join_curves
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from kernels.symmetry import Symmetries

_nodes, _weights = np.polynomial.legendre.leggauss(4)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2
LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True)).T.copy()  # [node, power]


def cell_count(stop: float, spacing: float, gamma: float, tolerance: float) -> int:
    """Enough cells to resolve both a correlator of this spacing and the bath's relaxation."""
    return max(DEGREE + 1, math.ceil(stop * (2 / spacing + 3 * gamma / (tolerance / 1e-4) ** (1 / 8))))


@dataclass(frozen=True)
class Memory:
    """How the chain remembers an injection."""

    chain: Chain
    difference: BSpline  # C_r(t)
    width: float  # of a cell
    cells: int

    @classmethod
    def of(cls, chain: Chain, correlator: Correlator, gamma: float, stop: float, tolerance: float) -> list["Memory"]:
        """The correlator's memory, then one for each of its fluctuations."""
        mean, fluctuations = correlator.estimate.mean, correlator.estimate.fluctuations
        cells = cell_count(stop, correlator.times[1], gamma, tolerance)
        odd_part = Symmetries(chain).odd_part
        return [
            cls(chain, spline(correlator.times, 2 * odd_part(c), correlator.even), stop / cells, cells)
            for c in [mean, *([] if fluctuations is None else mean + fluctuations)]
        ]

    def at_bath(self, lags: Array) -> Array:
        """C_B1."""
        knots, coefficients, degree = self.difference.tck
        return BSpline(knots, coefficients[:, self.chain.baths.first], degree)(lags)

    def curves(self, deposits: Array, times: Array) -> Array:
        """[…, time, curve] from deposits[…, cell, node].

        The current comes from the continuity equation, in which the bath's term cancels f(t) C_r(0).
        """
        lags = self.width * (np.arange(1, self.cells + 1)[:, None] - NODES)
        current = Symmetries(self.chain).current_from_outflow(-4 * self.difference(lags, nu=1))
        kernel = join_curves(4 * self.difference(lags), current, np.ones_like(lags))
        size = scipy.fft.next_fast_len(2 * self.cells, real=True)
        kernel = scipy.fft.rfft(kernel, size, axis=0)
        ends, results = self.width * np.arange(self.cells + 1), []
        for one in scipy.fft.rfft(deposits.reshape(-1, self.cells, len(NODES)), size, axis=1):
            at_ends = scipy.fft.irfft(np.einsum("fn,fnc->fc", one, kernel), size, axis=0)[: self.cells]
            results.append(spline(ends, np.vstack([np.zeros_like(at_ends[0]), at_ends]))(times))
        return np.reshape(results, (*deposits.shape[:-2], len(times), -1))
