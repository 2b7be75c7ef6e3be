"""The operators that commute with H and with every jump, as sparse matrices on all configurations. Bit r is site r.

On an open chain, or with dephasing, that is only the identity. A ring also has its mirror through the baths, unless
fields break it. At Δ = Δ′ = 0 the two arcs are then equal chains of free fermions, which conserves still more.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from kernels.model.chain import Chain
from kernels.model.images import MIRROR, conserves_mirror
from kernels.model.matrices import Basis
from kernels.model.problem import Problem
from kernels.model.repertoire import Repertoire
from kernels.model.terms import EXCHANGE, SPIN
from kernels.support.arrays import Array

Matrix: TypeAlias = scipy.sparse.csr_array
_FREE_ARCS = Repertoire(varying=(EXCHANGE, SPIN))
_DEPENDENT = 1e-8  # of an operator, if no more than this is left beside the others


def _bits(chain: Chain) -> Array:
    """[configuration, site]."""
    return (np.arange(2**chain.sites)[:, None] >> np.arange(chain.sites)) & 1


def _moving(targets: Array, amplitudes: Array) -> Matrix:
    """Takes each configuration to its target."""
    size = len(targets)
    return Matrix((amplitudes.astype(float), (np.arange(size), targets)), shape=(size, size))


def identity(chain: Chain) -> Matrix:
    return scipy.sparse.eye_array(2**chain.sites, format="csr")


def mirror(chain: Chain) -> Matrix:
    """P, which takes each configuration to its mirror image."""
    targets = _bits(chain)[:, MIRROR.sites(chain)] @ 2 ** np.arange(chain.sites)
    return _moving(targets, np.ones(len(targets)))


def mirror_breaking(chain: Chain) -> Matrix:
    """W, such that tr Pρ changes at the rate Σ_ab W_ab (Re ρ + Im ρ)_ab. No large terms cancel in it."""
    bits = _bits(chain)
    basis = Basis.whole(chain)
    asymmetry = MIRROR.asymmetry(chain)
    dephasing = chain.dephasing / 2 * (bits != bits[:, MIRROR.sites(chain)]).sum(axis=1)
    breaking = basis.off_diagonal(asymmetry) + scipy.sparse.diags_array(basis.diagonal(asymmetry) - dephasing)
    return Matrix(breaking @ mirror(chain))


def _casimir(chain: Chain) -> Matrix:
    """Σ T ⊗ T over the two arcs, where T runs through the Pauli strings that H and the baths generate on one arc.

    Those are each Z, and each string of Z that ends in X or Y, or at a bath, on both sides.
    """
    configurations = np.arange(2**chain.sites)
    bits = _bits(chain)
    total = 0 * identity(chain)
    strings = identity(chain)  # those that have started, and not yet ended
    for site in range(1, chain.contacts.second):
        opposite = chain.sites - site
        differ = bits[:, site] != bits[:, opposite]
        both = (1 << site) | (1 << opposite)
        zz = _moving(configurations, np.where(differ, -1, 1))
        xx_and_yy = _moving(configurations ^ both, 2 * differ)
        total = total + zz + strings @ xx_and_yy
        strings = strings @ zz + xx_and_yy
    return total + strings


def new_direction(operator: Matrix, known: list[Matrix]) -> Matrix | None:
    """Its part that is orthogonal to some orthonormal operators, with norm 1. None if there is none."""
    size = np.linalg.norm(operator.data)
    for other in known:
        operator = operator - (operator * other).sum() * other
    left = np.linalg.norm(operator.data)
    return operator / left if left > _DEPENDENT * size else None


def conserved_operators(problem: Problem) -> list[Matrix]:
    """An orthonormal basis, which starts with the identity."""
    chain = problem.chain
    basis = [identity(chain) / 2 ** (chain.sites / 2)]
    if not conserves_mirror(problem):
        return basis
    generator = _casimir(chain) if _FREE_ARCS.covers(chain) else mirror(chain)
    while True:
        power = new_direction(generator @ basis[-1], basis)
        if power is None:
            return basis
        basis.append(power)
