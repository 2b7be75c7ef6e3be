"""The symmetry of a matrix product state: which blocks its tensors have, and how a gate mixes them.

The equation commutes with rotations about z. So the strings on one side of a cut come in *sectors* of a charge q, their
number of σ⁺ less that of σ⁻. The operator is Hermitian, so ±q make up one real *multiplet* (x, y), which rotates like
(X, Y) but q times as fast. A tensor is a sum over *slots*, each a fixed coefficient times a real block:

    T[(a, i, l), Pauli matrix, (b, j, r)] = Σ_slots from a to b  coefficient[i, Pauli matrix, j] · block[l, r]

Here a and b are sectors, i and j pick from a multiplet, and l and r count the multiplets. A sector's blocks stand
side by side in one matrix. A quarter turn of a multiplet acts like i, so for q > 0 that matrix is complex: its left
half is the real part, and its right half the imaginary one. The spin flip, where it holds, forbids the imaginary part
and splits q = 0 in two.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from kernels.support.arrays import Array

ONE, Z, X, Y = range(4)
"""The order of the Pauli matrices."""

LARGEST_CHARGE = 6  # a χ of several thousand has no use for more
NEUTRAL = 0  # the sector of the identity
_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])
_FLIPPED_PAULIS = np.array([1, -1, 1, -1])
_DIGITS = 12  # to which two coefficients are the same


class _Sector(NamedTuple):
    charge: int
    members: tuple[int, ...]  # of (x, y)
    is_complex: bool = False


class _Slot(NamedTuple):
    leads_to: int  # a sector
    coefficient: Array  # [member, Pauli matrix, member]


class Charges(NamedTuple):
    """The tables that the compiled code needs."""

    sizes: Array  # [sector] of a multiplet
    parts: Array  # [sector] 1 if its matrix is real, and 2 if complex
    slots: Array  # [sector] how many it has
    leads_to: Array  # [sector, slot]
    way_back: Array  # [sector, slot] the slot that holds the same block in the mirrored tensor…
    sign: Array  # [sector, slot] …and its sign there
    coefficients: Array  # [sector, slot, member, Pauli matrix, member]
    # A gate mixes the *paths* from one sector over two sites to another.
    ends: Array  # [group, 3] the first sector, the last one, and the number of paths
    paths: Array  # [group, path, 3] the middle sector, and its slots to the first and to the last
    entries: Array  # [group, to, from] where a reduced gate has this entry


def _sectors(has_flip: bool) -> list[_Sector]:
    neutral = [_Sector(0, (0,)), _Sector(0, (1,))] if has_flip else [_Sector(0, (0,))]
    return neutral + [_Sector(charge, (0, 1), not has_flip) for charge in range(1, LARGEST_CHARGE + 1)]


def _couplings(change: int) -> list[Array]:
    """[member, Pauli matrix, member]: the ways in which one site changes the charge by so much."""
    pauli = np.eye(4)[:, None, :, None]
    same = np.eye(2)[:, None, :]
    turned = _QUARTER_TURN[:, None, :]
    if change == 0:
        return [pauli[ONE] * same, pauli[Z] * turned]
    if abs(change) == 1:
        return [pauli[X] * same + change * pauli[Y] * turned]
    return []


def _slots_of(own: _Sector, sectors: list[_Sector], has_flip: bool) -> list[_Slot]:
    """The real parts, then any imaginary ones. Each member of a multiplet gets orthonormal coefficients."""
    slots = []
    for phase in [np.eye(2)] if has_flip else [np.eye(2), _QUARTER_TURN]:
        for number, other in enumerate(sectors):
            for coupling in _couplings(other.charge - own.charge):
                coefficient = np.tensordot(phase, coupling, 1)[np.ix_(own.members, range(4), other.members)]
                if coefficient.any():
                    norm = (len(own.members) * len(other.members)) ** (1 / 4)
                    slots.append(_Slot(number, norm * coefficient / np.linalg.norm(coefficient)))
    return slots


def _way_back(sector: int, slot: _Slot, slots: list[list[_Slot]]) -> tuple[int, int]:
    for (number, other), sign in itertools.product(enumerate(slots[slot.leads_to]), (1, -1)):
        if other.leads_to == sector and np.allclose(sign * other.coefficient, slot.coefficient.T):
            return number, sign
    raise AssertionError("every slot has a mirror image")


def _paths(sectors: list[_Sector], slots: list[list[_Slot]]) -> dict[tuple[int, int], dict[tuple[int, ...], Array]]:
    """For each pair of ends, every path with its unit vector [(member, member), two Pauli matrices]."""
    groups: dict[tuple[int, int], dict[tuple[int, ...], Array]] = {}
    for middle, sector in enumerate(sectors):
        own = list(enumerate(slots[middle]))
        real_half = own[: len(own) // 2] if sector.is_complex else own
        for (back, first), (on, second) in itertools.product(real_half, own):
            vector = np.einsum("mpi,mqj->ijpq", first.coefficient, second.coefficient).reshape(-1, 16)
            group = groups.setdefault((first.leads_to, second.leads_to), {})
            group[middle, back, on] = vector / np.linalg.norm(vector)
    return groups


def _stacked(rows: list[Array]) -> Array:
    """Arrays of different shapes in one, with zeros after each."""
    stack = np.zeros((len(rows), *np.max([row.shape for row in rows], axis=0)), rows[0].dtype)
    for place, row in zip(stack, rows, strict=True):
        place[tuple(map(slice, row.shape))] = row
    return stack


@functools.cache
def charge_tables(has_flip: bool) -> tuple[Charges, Array]:
    """The tables, and the matrix [entry, 16 × 16] that *reduces* a gate to its distinct entries among the paths."""
    sectors = _sectors(has_flip)
    slots = [_slots_of(sector, sectors, has_flip) for sector in sectors]
    back = _stacked([np.array([_way_back(sector, slot, slots) for slot in own]) for sector, own in enumerate(slots)])

    groups = _paths(sectors, slots)
    vectors = _stacked([np.array(list(group.values())) for group in groups.values()])
    forms = np.einsum("gtma,gfmb->gtfab", vectors, vectors).reshape(-1, 256)
    rounded = forms.round(_DIGITS) + 0.0  # no −0
    _, distinct, entries = np.unique(rounded.view(f"V{rounded[0].nbytes}"), return_index=True, return_inverse=True)
    charges = Charges(
        sizes=np.array([len(sector.members) for sector in sectors]),
        parts=np.array([2 if sector.is_complex else 1 for sector in sectors]),
        slots=np.array([len(own) for own in slots]),
        leads_to=_stacked([np.array([slot.leads_to for slot in own]) for own in slots]),
        way_back=back[..., 0].copy(),
        sign=back[..., 1].astype(float),
        coefficients=_stacked([_stacked([slot.coefficient for slot in own]) for own in slots]),
        ends=np.array([(*ends, len(group)) for ends, group in groups.items()]),
        paths=_stacked([np.array(list(group)) for group in groups.values()]),
        entries=entries.reshape(len(groups), vectors.shape[1], -1),
    )
    return charges, forms[distinct]


class Images(NamedTuple):
    """Where the blocks of a tensor's mirror image come from."""

    sectors: Array  # [sector]
    slots: list[list[tuple[int, int]]]  # [sector, slot]: a slot of that sector, and its sign


@functools.cache
def image_table(has_flip: bool) -> Images:
    """With `has_flip` the operator is odd, so the neutral sectors change places. Without, the image has the flip."""
    sectors = _sectors(has_flip)
    slots = [_slots_of(sector, sectors, has_flip) for sector in sectors]
    sources = np.arange(len(sectors))
    if has_flip:
        sources[:2] = [1, 0]
    on_members = _QUARTER_TURN if has_flip else np.diag([1, -1])
    on_paulis = np.ones(4) if has_flip else _FLIPPED_PAULIS

    def with_both_members(sector: int, slot: _Slot) -> Array:
        coefficient = np.zeros((2, 4, 2))
        coefficient[np.ix_(sectors[sector].members, range(4), sectors[slot.leads_to].members)] = slot.coefficient
        return coefficient

    def source_of(sector: int, slot: _Slot) -> tuple[int, int]:
        image = np.einsum("ki,kpl,p,lj->ipj", on_members, with_both_members(sector, slot), on_paulis, on_members)
        source = sources[sector]
        for (number, other), sign in itertools.product(enumerate(slots[source]), (1, -1)):
            if other.leads_to == sources[slot.leads_to] and np.allclose(sign * with_both_members(source, other), image):
                return number, sign
        raise AssertionError("every slot is an image")

    return Images(sources, [[source_of(sector, slot) for slot in own] for sector, own in enumerate(slots)])
