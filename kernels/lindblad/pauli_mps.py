"""An open chain's density matrix as a real matrix product state over Pauli strings.

A tensor is [left parity, left index, right parity, operator, right index]. Its operator is 1 or Z where the two
parities agree, and X or Y where they differ. Each parity has half of the bond dimension.

A truncation takes two rounds of subspace iteration, as in Unfried et al., arXiv:2212.09782. That discards hardly more
than an SVD in a third of the time, and unlike a Gram matrix it keeps the small weights of weak driving.
"""

import itertools
import math

import numpy as np

from kernels.observables import (
    CURRENT,
    MAGNETIZATION,
    Observable,
)
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_STIR = 1e-2
"""Noise in the first guess. Without it, a symmetry could hide a whole family of states from the iteration."""
_EVEN = 0  # a parity
_ODD = 1
_ONE = 0  # the operator between equal parities; the other is Z
_WIDEST_CUT = 16  # sites; beyond that no χ can hold all strings


def _gate_entries() -> tuple[Array, Array]:
    """Where a gate has [left parity, right parity, to, from], both as (middle parity, operator, operator)."""
    left, right, middle, first, second = np.indices((2,) * 5)
    first_pauli = 2 * (left ^ middle) + first
    second_pauli = 2 * (middle ^ right) + second
    pairs = (4 * first_pauli + second_pauli).reshape(2, 2, 8)
    return pairs[..., None], pairs[..., None, :]


_GATE_ENTRIES = _gate_entries()


def bond_widths(sites: int, chi: int) -> list[int]:
    """The bond dimension of each parity, on the N + 1 cuts."""
    widths = []
    for cut in range(sites + 1):
        strings = 4 ** min(cut, sites - cut, _WIDEST_CUT)  # on the shorter side
        widths.append(math.ceil(min(chi, strings) / 2))
    return widths


def packed_size(widths: list[int]) -> int:
    """The numbers that `PauliMPS.pack` writes."""
    return 1 + sum(8 * left * right for left, right in itertools.pairwise(widths))


def _as_columns(tensor: Array) -> Array:
    """[right parity, (left parity, left index, operator), right index]."""
    return tensor.transpose(2, 0, 1, 3, 4).reshape(2, -1, tensor.shape[-1])


def _from_columns(columns: Array) -> Array:
    return columns.reshape(2, 2, -1, 2, columns.shape[-1]).transpose(1, 2, 0, 3, 4)


def _as_rows(tensor: Array) -> Array:
    """[left parity, left index, (right parity, operator, right index)]."""
    return tensor.reshape(2, tensor.shape[1], -1)


def _mirrored(tensors: list[Array]) -> list[Array]:
    return [np.ascontiguousarray(tensor.transpose(2, 4, 0, 3, 1)) for tensor in tensors[::-1]]


def _traces_from_right(tensors: list[Array]) -> list[Array]:
    """For each cut, the unit vector that traces out all sites after it."""
    traces = [np.ones(1)]
    for tensor in tensors[::-1]:
        trace = tensor[_EVEN, :, _EVEN, _ONE] @ traces[-1]
        traces.append(trace / np.linalg.norm(trace))
    return traces[::-1]


def _with_gate(first: Array, second: Array, gate: Array) -> Array:
    """Two tensors joined, after a gate: [middle parity, first's other axes, second's other axes].

    Below, L, M and R are the left, middle and right parity, l and r the outer indices, and a and b the operators.
    """
    left = first.shape[1]
    right = second.shape[-1]
    joined = (_as_columns(first) @ _as_rows(second)).reshape(2, 2, left, 2, 2, 2, right)
    by_outer_parities = np.einsum("MLlaRbr->LRMablr", joined).reshape(2, 2, 8, left * right)
    evolved = (gate[_GATE_ENTRIES] @ by_outer_parities).reshape(2, 2, 2, 2, 2, left, right)
    return np.einsum("LRMablr->MLlaRbr", evolved).reshape(2, 4 * left, 4 * right)


class PauliMPS:
    """All tensors but the first are orthonormal. A layer ends by mirroring the chain, so all run one way."""

    def __init__(self, sites: int, chi: int, monitor: Monitor, weight: float = 1.0) -> None:
        """A string's coefficient is held times `weight` for each X, Y or Z in it."""
        self.weight = weight
        self.monitor = monitor
        self.is_mirrored = False
        self.widths = bond_widths(sites, chi)
        self.tensors = [np.zeros((2, left, 2, 2, right)) for left, right in itertools.pairwise(self.widths)]
        self._noise = np.random.default_rng(0).standard_normal((2, 4 * max(self.widths), max(self.widths)))

    def start_from(self, tensors: list[Array]) -> None:
        """Tensors that may be narrower, and need not be orthonormal."""
        for own, given in zip(self.tensors, tensors, strict=True):
            own[:, : given.shape[1], :, :, : given.shape[-1]] = given
        self.tensors = _mirrored(self.tensors)
        self.is_mirrored = True
        self.apply_layer(None, range(0))

    def start_from_profile(self, profile: Array) -> None:
        """Independent spins with these ⟨Sz⟩."""
        tensors = np.zeros((len(profile), 2, 1, 2, 2, 1))
        tensors[:, _EVEN, 0, _EVEN, :, 0] = np.column_stack([np.ones_like(profile), 2 * self.weight * profile])
        self.start_from(list(tensors))

    @property
    def in_order(self) -> list[Array]:
        return _mirrored(self.tensors) if self.is_mirrored else self.tensors

    def pack(self, room: Array) -> None:
        """Into a flat array, for a checkpoint."""
        np.concatenate([[self.is_mirrored], *map(np.ravel, self.tensors)], out=room[: packed_size(self.widths)])

    def unpack(self, room: Array) -> None:
        self.is_mirrored = bool(room[0])
        start = 1
        for site, tensor in enumerate(self.tensors):  # the widths are the same from both ends
            self.tensors[site] = room[start : start + tensor.size].reshape(tensor.shape).copy()
            start += tensor.size

    def _shift(self, site: int) -> None:
        """Make this tensor orthonormal, and pass the rest on to the next."""
        columns, rest = np.linalg.qr(_as_columns(self.tensors[site]))
        following = self.tensors[site + 1]
        self.tensors[site] = _from_columns(columns)
        self.tensors[site + 1] = (rest / np.linalg.norm(rest) @ _as_rows(following)).reshape(following.shape)

    def _kept_basis(self, pair: Array, before: Array) -> Array:
        """Orthonormal columns that span most of `pair`, starting from the rows that the bond had before."""
        noise = self._noise[:, : pair.shape[2], : before.shape[1]]
        guess = before.transpose(0, 2, 1) + _STIR / np.sqrt(pair.shape[2]) * noise
        rough = np.linalg.qr(pair @ guess).Q
        self.monitor.check()
        return np.linalg.qr(pair @ (pair.transpose(0, 2, 1) @ rough)).Q

    def _update(self, site: int, gate: Array) -> float:
        """Apply a gate to this site and the next. Returns the share of the weight that the truncation discards."""
        first, second = self.tensors[site : site + 2]
        pair = _with_gate(first, second, gate)
        columns = self._kept_basis(pair, _as_rows(second))
        rows = columns.transpose(0, 2, 1) @ pair
        pair -= columns @ rows
        kept = np.vdot(rows, rows)
        lost = np.vdot(pair, pair)
        self.tensors[site : site + 2] = _from_columns(columns), (rows / np.sqrt(kept)).reshape(second.shape)
        return float(lost / (kept + lost))

    def apply_layer(self, gates: Array | None, bonds: range) -> float:
        """gates[direction, bond] on some bonds that do not touch. Returns the weight that was discarded."""
        last = len(self.tensors) - 2
        discarded = 0.0
        for site in range(last + 1):
            self.monitor.check()
            bond = last - site if self.is_mirrored else site
            if gates is not None and bond in bonds:
                discarded += self._update(site, gates[int(self.is_mirrored), site])
            else:
                self._shift(site)
        self.tensors = _mirrored(self.tensors)
        self.is_mirrored = not self.is_mirrored
        return discarded

    def measure(self) -> dict[Observable, Array]:
        """⟨Sz⟩ on each site, and the current on each bond: ⟨XY − YX⟩ / 4."""
        tensors = self.in_order
        spins = []
        currents = []
        left = np.ones(1)  # traces out the sites before this one
        right = _traces_from_right(tensors)
        for site, tensor in enumerate(tensors):
            even, odd = np.tensordot(left, tensor[_EVEN], 1)
            one, z = even @ right[site + 1]
            spins.append(z / one / (2 * self.weight))
            if site + 1 < len(tensors):
                following = tensors[site + 1][:, :, _EVEN] @ right[site + 2]
                (_, xy), (yx, _) = odd @ following[_ODD]
                trace = even[_ONE] @ following[_EVEN, :, _ONE]
                currents.append((xy - yx) / trace / (2 * self.weight) ** 2)
            left = even[_ONE] / np.linalg.norm(even[_ONE])
        return {MAGNETIZATION: np.array(spins), CURRENT: np.array(currents)}
