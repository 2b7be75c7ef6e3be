"""An open chain at Δ = Δ′ = 0, with any fields and dephasing: the N × N matrix ⟨c†_b c_a⟩ obeys a closed equation.

It is held as `liouvillian.py` holds ρ, less the ½ on its diagonal at infinite temperature.
"""

import numpy as np
import scipy.sparse

from kernels.chain import Chain
from kernels.support.arrays import Array


class FreeFermions:
    """Its rate of change is `matrix` @ vector + `source()`."""

    def __init__(self, chain: Chain, gamma: float, mu: float) -> None:
        self.sites = chain.sites
        self.size = chain.sites**2
        hopping = np.full(chain.bonds, 0.5)
        one = scipy.sparse.eye_array(chain.sites)
        hamiltonian = scipy.sparse.diags_array([hopping, chain.field_profile, hopping], offsets=[-1, 0, 1])
        bias = np.zeros(chain.sites)
        bias[list(chain.baths)] = 1, -1
        damping = gamma * np.add.outer(abs(bias), abs(bias)) + chain.dephasing * (1 - np.eye(chain.sites))
        transposed = np.arange(self.size).reshape(chain.sites, -1).T.ravel()
        commutator = (scipy.sparse.kron(one, hamiltonian) - scipy.sparse.kron(hamiltonian, one)).tocsc()[:, transposed]
        self.matrix = (commutator - scipy.sparse.diags_array(damping.ravel())).tocsr()
        self._source = gamma * mu * np.diag(bias).ravel()

    def source(self) -> Array:
        return self._source

    def measure(self, vector: Array) -> Array:
        """⟨Sz⟩ on each site, then the current on each bond."""
        matrix = vector.reshape(self.sites, -1)
        return np.concatenate([matrix.diagonal(), (matrix.diagonal(1) - matrix.diagonal(-1)) / 2])

    def apply(self, vector: Array, rate: Array) -> None:
        rate[:] = self.matrix @ vector
