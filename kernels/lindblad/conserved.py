"""The operators that commute with H and with every jump, as sparse matrices on all configurations. Bit r is site r.

Usually that is only the identity. A segment that is cut off from the baths keeps its magnetization. Without dephasing
there may be a mirror through the baths, unless H breaks it. At Δ = Δ′ = 0 a ring's two arcs are then equal chains of
free fermions, which conserves still more. Anything else shows as a mode that never relaxes, and gets a warning.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from kernels.model.chain import Chain
from kernels.model.images import Image, conserves_mirror, mirror_through_baths
from kernels.model.matrices import Basis
from kernels.model.problem import Problem
from kernels.model.repertoire import HOPPING_IN_FIELDS
from kernels.support.arrays import Array

Matrix: TypeAlias = scipy.sparse.csr_array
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


def mirror(chain: Chain, image: Image) -> Matrix:
    """P, which takes each configuration to its mirror image."""
    targets = _bits(chain)[:, image.sites(chain)] @ 2 ** np.arange(chain.sites)
    return _moving(targets, np.ones(len(targets)))


def mirror_breaking(chain: Chain, image: Image) -> Matrix:
    """W, such that tr Pρ changes at the rate Σ_ab W_ab (Re ρ + Im ρ)_ab. No large terms cancel in it."""
    bits = _bits(chain)
    basis = Basis.whole(chain)
    asymmetry = image.asymmetry(chain)
    dephasing = chain.dephasing / 2 * (bits != bits[:, image.sites(chain)]).sum(axis=1)
    breaking = basis.off_diagonal(asymmetry) + scipy.sparse.diags_array(basis.diagonal(asymmetry) - dephasing)
    return Matrix(breaking @ mirror(chain, image))


def _casimir(chain: Chain) -> Matrix:
    """Σ T ⊗ T over the two arcs, where T runs through the Pauli strings that H and the baths generate on one arc.

    Those are each Z, and each string of Z that ends in X or Y, or at a bath, on both sides.
    """
    configurations = np.arange(2**chain.sites)
    bits = _bits(chain)
    total = 0 * identity(chain)
    strings = identity(chain)  # those that have started, and not yet ended
    for site in range(1, chain.far_site):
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


def _segment_projectors(problem: Problem) -> list[Matrix]:
    """One of norm 1 for each way to fill the segments that no bath reaches. Together they span the identity."""
    bits = _bits(problem.chain)
    reached = [bath.site for bath in problem.active_baths]
    fillings = np.zeros(len(bits), int)
    for segment in problem.chain.segments:
        if not np.isin(reached, segment).any():
            fillings = fillings * (len(segment) + 1) + bits[:, segment].sum(axis=1)
    projectors = []
    for filling in np.unique(fillings):
        (members,) = np.nonzero(fillings == filling)
        entries = np.full(len(members), len(members) ** -0.5)
        projectors.append(Matrix((entries, (members, members)), shape=(len(bits), len(bits))))
    return projectors


def conserved_operators(problem: Problem) -> list[Matrix]:
    """An orthonormal basis."""
    chain = problem.chain
    basis = _segment_projectors(problem)
    image = mirror_through_baths(problem)
    if image is None or not conserves_mirror(problem):
        return basis
    has_two_arcs = chain.periodic and {bath.site for bath in problem.active_baths} == {0, chain.far_site}
    generator = _casimir(chain) if has_two_arcs and HOPPING_IN_FIELDS.covers(chain) else mirror(chain, image)
    while True:
        power = new_direction(generator @ basis[-1], basis)
        if power is None:
            return basis
        basis.append(power)
