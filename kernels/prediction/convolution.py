"""From rates of injection to the curves: s_r(t) = 4 Σ_b ∫ f_b(τ) C_{r,b}(t − τ) dτ.

There is a *channel* b for each bath, and C is the correlator with it. Where a symmetry exchanges the baths, f_2 = −f_1,
and one channel with C_r = c_{r,B1} − c_{r,B2} does for both.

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
NODES = (_nodes + 1) / 2
WEIGHTS = _weights / 2
LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True)).T.copy()  # [node, power]


def cell_count(stop: float, spacing: float, gamma: float, tolerance: float) -> int:
    """Enough cells to resolve both a correlator of this spacing and the bath's relaxation."""
    return max(DEGREE + 1, math.ceil(stop * (2 / spacing + 3 * gamma / (tolerance / 1e-4) ** (1 / 8))))


@dataclass(frozen=True)
class Memory:
    """How the chain remembers an injection."""

    chain: Chain
    kernel: BSpline  # C[channel, column](t)
    width: float  # of a cell
    cells: int

    @classmethod
    def of(cls, chain: Chain, correlator: Correlator, stop: float, cells: int) -> list["Memory"]:
        """The correlator's memory, then one for each of its fluctuations."""
        mean = correlator.estimate.mean
        fluctuations = correlator.estimate.fluctuations
        symmetries = Symmetries(chain)
        draws = [mean, *([] if fluctuations is None else mean + fluctuations)]
        kernels = [2 * symmetries.odd_part(c) for c in draws] if symmetries.sources == 1 else draws
        return [cls(chain, spline(correlator.times, c, correlator.even), stop / cells, cells) for c in kernels]

    @property
    def biases(self) -> Array:
        """Each channel's driving, per unit μ."""
        return np.array([1.0, -1.0])[: self.kernel.c.shape[1]]

    def at_baths(self, lags: Array) -> Array:
        """C[…, the channel that feels it, the channel that injected]."""
        knots, coefficients, degree = self.kernel.tck
        baths = list(self.chain.baths[: len(self.biases)])
        return BSpline(knots, coefficients[..., baths].swapaxes(1, 2), degree)(lags)

    def curves(self, deposits: Array, times: Array) -> Array:
        """[…, time, curve] from deposits[…, cell, node, channel].

        The current comes from the continuity equation, in which the bath's term cancels f(t) C_r(0).
        """
        lags = self.width * (np.arange(1, self.cells + 1)[:, None] - NODES)
        sites = self.chain.sites
        growth = 4 * self.kernel(lags, nu=1)
        current = Symmetries(self.chain).current_from_outflow(-growth[..., :sites], growth[..., sites:])
        from_first_bath = np.ones_like(lags)[..., None] * (self.biases > 0)
        kernel = join_curves(4 * self.kernel(lags)[..., :sites], current, from_first_bath)
        size = scipy.fft.next_fast_len(2 * self.cells, real=True)
        kernel = scipy.fft.rfft(kernel, size, axis=0)
        ends = self.width * np.arange(self.cells + 1)
        results = []
        for one in scipy.fft.rfft(deposits.reshape(-1, *deposits.shape[-3:]), size, axis=1):
            at_ends = scipy.fft.irfft(np.einsum("fnb,fnbc->fc", one, kernel), size, axis=0)[: self.cells]
            results.append(spline(ends, np.vstack([np.zeros_like(at_ends[0]), at_ends]))(times))
        return np.reshape(results, (*deposits.shape[:-3], len(times), -1))
