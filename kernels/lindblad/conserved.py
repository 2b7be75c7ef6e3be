"""The operators that commute with H and with every jump, as sparse matrices on all configurations. Bit r is site r.

On an open chain, or with dephasing, that is only the identity. A ring also has its mirror through the baths, unless
fields break it. At Δ = Δ′ = 0 the two arcs are then equal chains of free fermions, which conserves still more.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from kernels.chain import Chain
from kernels.support.arrays import Array
from kernels.symmetry import MIRROR, Symmetries

Operator: TypeAlias = scipy.sparse.csr_array
_DEPENDENT = 1e-8  # of an operator, if no more than this is left beside the others


def _bits(chain: Chain) -> Array:
    """[configuration, site]."""
    return np.arange(2**chain.sites)[:, None] >> np.arange(chain.sites) & 1


def _moving(targets: Array, amplitudes: Array) -> Operator:
    """Takes each configuration to its target."""
    size = len(targets)
    return Operator((amplitudes.astype(float), (np.arange(size), targets)), shape=(size, size))


def identity(chain: Chain) -> Operator:
    return scipy.sparse.eye_array(2**chain.sites, format="csr")


def mirror(chain: Chain) -> Operator:
    targets = _bits(chain)[:, MIRROR.sites(chain)] @ 2 ** np.arange(chain.sites)
    return _moving(targets, np.ones(len(targets)))


def mirror_breaking(chain: Chain) -> Operator:
    """W, such that tr Pρ changes at the rate Σ_ab W_ab (Re ρ + Im ρ)_ab. No large terms cancel in it."""
    bits = _bits(chain)
    image = MIRROR.sites(chain)
    detuning = (bits - 0.5) @ (chain.field_profile - chain.field_profile[image])
    dephasing = chain.dephasing / 2 * (bits != bits[:, image]).sum(axis=1)
    return Operator(scipy.sparse.diags_array(detuning - dephasing) @ mirror(chain))


def _casimir(chain: Chain) -> Operator:
    """Σ T ⊗ T over the two arcs, where T runs through the Pauli strings that H and the baths generate on one arc.

    Those are each Z, and each string of Z that ends in X or Y, or at a bath, on both sides.
    """
    configurations = np.arange(2**chain.sites)
    bits = _bits(chain)
    total = 0 * identity(chain)
    strings = identity(chain)  # those that have started, and not yet ended
    for site in range(1, chain.baths.second):
        differ = bits[:, site] != bits[:, -site]
        zz = _moving(configurations, np.where(differ, -1, 1))
        xx_and_yy = _moving(configurations ^ (1 << site | 1 << chain.sites - site), 2 * differ)
        total = total + zz + strings @ xx_and_yy
        strings = strings @ zz + xx_and_yy
    return total + strings


def new_direction(operator: Operator, known: list[Operator]) -> Operator | None:
    """Its part that is orthogonal to some orthonormal operators, with norm 1. None if there is none."""
    size = np.linalg.norm(operator.data)
    for other in known:
        operator = operator - (operator * other).sum() * other
    left = np.linalg.norm(operator.data)
    return operator / left if left > _DEPENDENT * size else None


def conserved_operators(chain: Chain) -> list[Operator]:
    """An orthonormal basis, which starts with the identity."""
    basis = [identity(chain) / 2 ** (chain.sites / 2)]
    if not Symmetries(chain).has_many_steady_states:
        return basis
    generator = _casimir(chain) if chain.delta == chain.delta2 == 0 else mirror(chain)
    while (power := new_direction(generator @ basis[-1], basis)) is not None:
        basis.append(power)
    return basis
