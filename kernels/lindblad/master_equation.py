"""The Lindblad equation in the block where bra and ket have equal Sz.

H and the jump operators are real, so the Hermitian ρ is held as the real matrix M = Re ρ + Im ρ, and
−i[H, ρ] becomes [Mᵀ, H]. M is scaled so that infinite temperature is the identity.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from kernels.chain import Chain
from kernels.closed.diagonalization import SectorBasis
from kernels.curves import join_curves
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor


class _Jump(NamedTuple):
    """A bath's spin flips between two neighbouring sectors."""

    below: Array  # the entries with that spin down in both bra and ket
    above: Array  # their partners with it up
    raising: float  # the rate
    lowering: float


class _Liouvillian:
    """Acts on a vector of each sector's M in turn, followed by the injected magnetization."""

    def __init__(self, chain: Chain, gamma: float, mu: float) -> None:
        self.chain, self.gamma, self.mu = chain, gamma, mu
        self.bases = [SectorBasis(chain, up) for up in range(chain.sites + 1)]
        self.hamiltonians = [basis.hamiltonian() for basis in self.bases]
        self.hops = [[basis.hops(bond) for bond in range(chain.bonds)] for basis in self.bases]
        self.bounds = np.cumsum([0, *(len(basis) ** 2 for basis in self.bases)])
        first, second = chain.baths
        losses = [gamma * (1 - mu * (basis.spins[:, first] - basis.spins[:, second])) for basis in self.bases]
        self.damping = [loss[:, None] + loss for loss in losses]
        self.jumps: list[_Jump] = []
        for site, bias in ((first, mu), (second, -mu)):
            for up in range(chain.sites):
                # Raising one spin keeps the order of configurations, so the two lists pair up.
                below, above = self.bases[up].spins[:, site] < 0, self.bases[up + 1].spins[:, site] > 0
                down, raised = (
                    self.bounds[up + i] + np.flatnonzero(np.outer(m, m)) for i, m in enumerate((below, above))
                )
                self.jumps.append(_Jump(down, raised, gamma * (1 + bias), gamma * (1 - bias)))

    def blocks(self, vector: Array) -> list[Array]:
        parts = np.split(vector[:-1], self.bounds[1:-1])
        return [part.reshape(len(basis), -1) for part, basis in zip(parts, self.bases, strict=True)]

    def infinite_temperature(self) -> Array:
        return np.concatenate([*(np.eye(len(basis)).ravel() for basis in self.bases), [0.0]])

    def magnetization(self, vector: Array) -> Array:
        blocks = zip(self.blocks(vector), self.bases, strict=True)
        return np.sum([block.diagonal() @ basis.spins for block, basis in blocks], axis=0) / 2**self.chain.sites

    def curves(self, vector: Array) -> Array:
        blocks = zip(self.blocks(vector), self.hops, strict=True)
        flows = [[(block[x, y] - block[y, x]).sum() / 2 for x, y in hops] for block, hops in blocks]
        return join_curves(self.magnetization(vector), np.sum(flows, axis=0) / 2**self.chain.sites, vector[-1])

    def __call__(self, _time: float, vector: Array) -> Array:
        rate = np.empty_like(vector)
        blocks = zip(self.blocks(vector), self.blocks(rate), self.hamiltonians, self.damping, strict=True)
        for block, change, hamiltonian, damping in blocks:
            np.subtract((hamiltonian @ block).T, hamiltonian @ block.T, out=change)
            change -= damping * block
        for below, above, raising, lowering in self.jumps:
            rate[above] += raising * vector[below]
            rate[below] += lowering * vector[above]
        rate[-1] = self.gamma * (self.mu - 2 * self.magnetization(vector)[self.chain.baths.first])
        return rate


def master_equation_curves(
    chain: Chain, gamma: float, mu: float, times: Array, tolerance: float, monitor: Monitor
) -> Array:
    """The curves at `times`: [time, curve]."""
    liouvillian = _Liouvillian(chain, gamma, mu)
    start = np.zeros(liouvillian.bounds[-1] + 1)
    # The integrator bounds one step's mean error per entry. This scale turns that into an observable's error,
    # and the margin covers all the steps. The signal is of order μ.
    step_error = 1e-2 * tolerance * max(abs(mu), 1e-3) * np.sqrt(2**chain.sites / len(start))

    def derivative(time: float, vector: Array) -> Array:
        monitor.report(time / times[-1])
        return liouvillian(time, vector)

    done, clock = np.zeros(1, np.int64), np.zeros(2)  # steps; the time, and the length of the next step
    curves = np.zeros((len(times), chain.sites + chain.bonds + 1))
    if not (resumed := monitor.restore(done, clock, start, curves)):
        start = liouvillian.infinite_temperature()
        curves[0] = liouvillian.curves(start)
    time, next_step = clock
    integrator = DOP853(derivative, time, start, times[-1], atol=step_error, rtol=1e-13)
    integrator.h_abs = next_step if resumed else integrator.h_abs
    while integrator.status == "running":
        if problem := integrator.step():
            raise ArithmeticError(f"the master equation could not be integrated: {problem}")
        reached = range(*np.searchsorted(times, [integrator.t_old, integrator.t], side="right"))
        if reached:
            within_step = integrator.dense_output()
            for index in reached:
                monitor.check()
                curves[index] = liouvillian.curves(within_step(times[index]))
        if integrator.status == "running":
            done += 1
            monitor.offer(done, np.array([integrator.t, integrator.h_abs]), integrator.y, curves)
    return curves
