"""An open chain's density matrix as a real matrix product state over Pauli strings.

A tensor is [left parity, left index, right parity, operator, right index]. Its operator is 1 or Z where the two
parities agree, and X or Y where they differ. Each parity has half of the bond dimension.

A truncation takes two rounds of subspace iteration, as in Unfried et al., arXiv:2212.09782. That discards hardly more
than an SVD in a third of the time, and unlike a Gram matrix it keeps the small weights of weak driving.
"""

import itertools

import numpy as np

from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_STIR = 1e-2
"""Noise in the first guess. Without it, a symmetry could hide a whole family of states from the iteration."""


def _gate_entries() -> tuple[Array, Array]:
    """Where a gate has [left parity, right parity, to, from], both as (middle parity, operator, operator)."""
    left, right, middle, first, second = np.indices((2,) * 5)
    pairs = (4 * (2 * (left ^ middle) + first) + 2 * (middle ^ right) + second).reshape(2, 2, 8)
    return pairs[..., None], pairs[..., None, :]


_GATE_ENTRIES = _gate_entries()


def bond_widths(sites: int, chi: int) -> list[int]:
    """For each parity, on the N + 1 cuts."""
    return [max(min(-(-chi // 2), 4 ** min(cut, sites - cut, 16) // 2), 1) for cut in range(sites + 1)]


def packed_size(widths: list[int]) -> int:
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
        trace = tensor[0, :, 0, 0] @ traces[-1]
        traces.append(trace / np.linalg.norm(trace))
    return traces[::-1]


class ProductState:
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
        tensors[:, 0, 0, 0, :, 0] = np.column_stack([np.ones_like(profile), 2 * self.weight * profile])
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
            self.tensors[site] = room[start : (start := start + tensor.size)].reshape(tensor.shape).copy()

    def _shift(self, site: int) -> None:
        columns, rest = np.linalg.qr(_as_columns(self.tensors[site]))
        following = self.tensors[site + 1]
        self.tensors[site] = _from_columns(columns)
        self.tensors[site + 1] = (rest / np.linalg.norm(rest) @ _as_rows(following)).reshape(following.shape)

    def _kept_basis(self, pair: Array, before: Array) -> Array:
        """Orthonormal columns that span most of `pair`, starting from the rows that the bond had before."""
        noise = self._noise[:, : pair.shape[2], : before.shape[1]]
        rough = np.linalg.qr(pair @ (before.transpose(0, 2, 1) + _STIR / np.sqrt(pair.shape[2]) * noise))[0]
        self.monitor.check()
        return np.linalg.qr(pair @ (pair.transpose(0, 2, 1) @ rough))[0]

    def _update(self, site: int, gate: Array) -> float:
        first, second = self.tensors[site : site + 2]
        left = first.shape[1]
        right = second.shape[-1]
        pair = (_as_columns(first) @ _as_rows(second)).reshape(2, 2, left, 2, 2, 2, right)
        pair = gate[_GATE_ENTRIES] @ pair.transpose(1, 4, 0, 3, 5, 2, 6).reshape(2, 2, 8, -1)
        pair = pair.reshape(2, 2, 2, 2, 2, left, right).transpose(2, 0, 5, 3, 1, 4, 6).reshape(2, 4 * left, 4 * right)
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
            if gates is not None and (last - site if self.is_mirrored else site) in bonds:
                discarded += self._update(site, gates[int(self.is_mirrored), site])
            else:
                self._shift(site)
        self.tensors = _mirrored(self.tensors)
        self.is_mirrored = not self.is_mirrored
        return discarded

    def measure(self) -> Array:
        """⟨Sz⟩ on each site, then the current on each bond."""
        tensors = self.in_order
        spins = []
        currents = []
        left = np.ones(1)
        right = _traces_from_right(tensors)
        for site, tensor in enumerate(tensors):
            even, odd = np.tensordot(left, tensor[0], 1)
            one, z = even @ right[site + 1]
            spins.append(z / one / (2 * self.weight))
            if site + 1 < len(tensors):
                following = tensors[site + 1][:, :, 0] @ right[site + 2]
                (_, xy), (yx, _) = odd @ following[1]
                currents.append((xy - yx) / (even[0] @ following[0, :, 0]) / (2 * self.weight) ** 2)
            left = even[0] / np.linalg.norm(even[0])
        return np.array(spins + currents)
