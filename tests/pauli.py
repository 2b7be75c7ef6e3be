"""The chain as docs/method.md writes it with Pauli matrices. It is dense, and shares no code with the product."""

import numpy as np

X = np.array([[0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1, 0], [0, -1]])


class PauliChain:
    def __init__(self, sites, periodic=False):
        self.sites = sites
        self.periodic = periodic
        self.x = self._on_each_site(X)
        self.y = self._on_each_site(Y)
        self.z = self._on_each_site(Z)

    def _on_each_site(self, matrix):
        return [np.kron(np.kron(np.eye(2**r), matrix), np.eye(2 ** (self.sites - r - 1))) for r in range(self.sites)]

    def _pairs(self, distance):
        count = self.sites if self.periodic else self.sites - distance
        return [(r, (r + distance) % self.sites) for r in range(count)]

    def hamiltonian(self, delta, delta2=0, fields=(), exchange=1):
        hopping = sum(self.x[a] @ self.x[b] + self.y[a] @ self.y[b] for a, b in self._pairs(1))
        nearest = sum(self.z[a] @ self.z[b] for a, b in self._pairs(1))
        next_nearest = sum(self.z[a] @ self.z[b] for a, b in self._pairs(2))
        zeeman = sum(field * self.z[r] for r, field in enumerate(fields))
        return exchange * hopping + delta * nearest + delta2 * next_nearest + zeeman

    def currents(self, exchange=1):
        return [2 * exchange * (self.x[a] @ self.y[b] - self.y[a] @ self.x[b]) for a, b in self._pairs(1)]

    def jumps(self, gamma, mu, kappa):
        jumps = [np.sqrt(kappa) * z for z in self.z]
        second = self.sites // 2 if self.periodic else self.sites - 1
        for site, driving in ((0, mu), (second, -mu)):
            raising = (self.x[site] + 1j * self.y[site]) / 2
            jumps.append(np.sqrt(gamma * (1 + driving)) * raising)
            jumps.append(np.sqrt(gamma * (1 - driving)) * raising.conj().T)
        return jumps


def liouvillian(hamiltonian, jumps, factor):
    """Of −i[H, ρ] + factor · Σ (LρL† − ½{L†L, ρ}), on ρ.ravel()."""
    one = np.eye(len(hamiltonian))
    generator = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T))
    for jump in jumps:
        loss = jump.conj().T @ jump
        generator += factor * (np.kron(jump, jump.conj()) - np.kron(loss, one) / 2 - np.kron(one, loss.T) / 2)
    return generator
