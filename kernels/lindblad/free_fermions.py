"""An open chain at Δ = Δ′ = 0, with any other terms: the N × N matrix ⟨c†_b c_a⟩ obeys a closed equation.

It is held as `liouvillian.py` holds ρ, less the ½ on its diagonal at infinite temperature.
"""

import numpy as np
import scipy.sparse

from kernels.columns import state_columns
from kernels.composition import composition_of
from kernels.model.chain import Chain
from kernels.model.densities import ACROSS_A_SPIN
from kernels.model.problem import Problem
from kernels.model.repertoire import is_free
from kernels.model.terms import EXCHANGE, SPIN, SPIN_CURRENT, Operator, Unsupported
from kernels.observables import CURRENT, ENERGY, ENERGY_CURRENT, MAGNETIZATION, ZZ, Extras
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


def from_fermions(problem: Problem, extras: Extras) -> Extras:
    """Those of the extras that their matrix gives. ⟨Sz Sz⟩ needs Wick's theorem, which dephasing breaks."""
    known = (ENERGY, ENERGY_CURRENT) if problem.chain.dephasing else (ENERGY, ENERGY_CURRENT, ZZ)
    return tuple(observable for observable in extras if observable in known)


def _operators(real: Array, imaginary: Array) -> dict[Operator, Array]:
    """Each one's values [place], from the two parts of ⟨c†_b c_a⟩."""
    return {
        SPIN: real.diagonal(),
        EXCHANGE: real.diagonal(1),
        SPIN_CURRENT: imaginary.diagonal(1),
        ACROSS_A_SPIN.operator: imaginary.diagonal(-2) / 2,
    }


class FreeFermions:
    """Its rate of change is `matrix` @ vector + `source()`."""

    def __init__(self, problem: Problem, extras: Extras = ()) -> None:
        chain = problem.chain
        self.sites = chain.sites
        self.size = chain.sites**2
        self.columns = state_columns(chain, extras)
        self._linear = composition_of(chain, tuple(each for each in self.columns.observables if each != ZZ))
        decay = np.zeros(chain.sites)
        feed = np.zeros(chain.sites)
        for bath in problem.baths:
            decay[bath.site] += bath.gamma
            feed[bath.site] += bath.gamma * bath.mu
        self._source = np.diag(feed).ravel()
        self._exchange = chain.strengths(EXCHANGE)
        self._start = np.diag(problem.start_profile).ravel()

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
        """The observables, in `columns`. Those of ⟨Sz Sz⟩ hold the matrix itself, until it is `connected`."""
        matrix = vector.reshape(self.sites, -1)
        if not self.columns.extras:  # which spares a pass over the whole matrix
            current = self._exchange * (matrix.diagonal(1) - matrix.diagonal(-1)) / 2
            return self.columns.join({MAGNETIZATION: matrix.diagonal(), CURRENT: current})
        linear = self._linear(_operators((matrix + matrix.T) / 2, (matrix - matrix.T) / 2))
        return self.columns.join(self._linear.columns.split(linear) | {ZZ: vector})

    def connected(self, measured: Array) -> Array:
        """measured[…, column] with the connected ⟨Sz_a Sz_b⟩ = δ_ab / 4 − |⟨c†_a c_b⟩ − δ_ab / 2|²."""
        if ZZ not in self.columns:
            return measured
        squares = self.columns.take(measured, ZZ) ** 2
        zz = np.eye(self.sites) / 4 - (squares + squares.swapaxes(-1, -2)) / 2
        return self.columns.join(self.columns.split(measured) | {ZZ: zz.reshape(*zz.shape[:-2], -1)})

    def errors(self, vector: Array, spin_errors: Array) -> Array:
        """Bounds on all `connected` columns, if the matrix is off by less than a positive one with this diagonal."""
        bounds = np.sqrt(np.outer(spin_errors, spin_errors))  # on each entry's modulus
        linear = self._linear.bound(_operators(bounds, bounds))
        matrix = vector.reshape(self.sites, -1)
        moduli = np.hypot(matrix, matrix.T) / np.sqrt(2)
        zz = (2 * moduli + bounds) * bounds
        return self.columns.join(self._linear.columns.split(linear) | {ZZ: zz.ravel()})

    def apply(self, vector: Array, rate: Array) -> None:
        rate[:] = self.matrix @ vector
