"""An open chain at Δ = Δ′ = 0, with any other terms: the N × N matrix ⟨c†_b c_a⟩ obeys a closed equation.

It is held as `liouvillian.py` holds ρ, less the ½ on its diagonal at infinite temperature.
"""

import numpy as np
import scipy.sparse

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.repertoire import is_free
from kernels.model.terms import EXCHANGE, SPIN, Unsupported
from kernels.observables import (
    CURRENT,
    MAGNETIZATION,
    state_columns,
)
from kernels.support.arrays import Array


def orbital_hamiltonian(chain: Chain) -> scipy.sparse.dia_array:
    """h, with H = Σ_ab h_ab c†_a c_b: [site, site]."""
    if not is_free(chain):
        raise Unsupported("this chain is not one of free fermions")
    hopping = chain.strengths(EXCHANGE) / 2
    return scipy.sparse.diags_array([hopping, chain.strengths(SPIN), hopping], offsets=[-1, 0, 1])


def are_free_fermions(problem: Problem) -> bool:
    """A bath inside the chain would put a string on them."""
    ends = (0, problem.chain.sites - 1)
    return is_free(problem.chain) and all(bath.site in ends for bath in problem.active_baths)


class FreeFermions:
    """Its rate of change is `matrix` @ vector + `source()`."""

    def __init__(self, problem: Problem) -> None:
        chain = problem.chain
        self.sites = chain.sites
        self.size = chain.sites**2
        self.columns = state_columns(chain)
        decay = np.zeros(chain.sites)
        feed = np.zeros(chain.sites)
        for bath in problem.baths:
            decay[bath.site] += bath.gamma
            feed[bath.site] += bath.gamma * bath.mu
        self._source = np.diag(feed).ravel()
        self._start = np.diag(problem.start_profile).ravel()
        self._exchange = chain.strengths(EXCHANGE)

        hamiltonian = orbital_hamiltonian(chain)
        one = scipy.sparse.eye_array(chain.sites)
        commutator = (scipy.sparse.kron(one, hamiltonian) - scipy.sparse.kron(hamiltonian, one)).tocsc()
        transposed = np.arange(self.size).reshape(chain.sites, -1).T.ravel()
        damping = np.add.outer(decay, decay) + chain.dephasing * (1 - np.eye(chain.sites))
        self.matrix = (commutator[:, transposed] - scipy.sparse.diags_array(damping.ravel())).tocsr()

    def source(self) -> Array:
        return self._source

    def start(self) -> Array:
        return self._start

    def measure(self, vector: Array) -> Array:
        """The observables, in `columns`."""
        matrix = vector.reshape(self.sites, -1)
        current = self._exchange * (matrix.diagonal(1) - matrix.diagonal(-1)) / 2
        return self.columns.join({MAGNETIZATION: matrix.diagonal(), CURRENT: current})

    def apply(self, vector: Array, rate: Array) -> None:
        rate[:] = self.matrix @ vector
