"""A matrix product state that is its own mirror image, so that only its left half is evolved.

Let ′ be the image, Q the orthonormal left half, and C the matrix that couples it to Q′: the state is (C Q)† Q′. The
sweeps turn C Q into some L. The other half would have changed in the same way, so the state is then L† (C⁻¹ L)′. A
small C does no harm, because the sweeps change each row of C Q in proportion to it. A gate on the middle bond joins the
two halves, and gives the next C.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.terms import NEXT_ISING
from kernels.mps.blocks import turned
from kernels.mps.charges import image_table
from kernels.mps.pauli import Layer
from kernels.mps.state import PauliMPS
from kernels.mps.update import ROUNDING, apply_gate
from kernels.observables import CURRENT, MAGNETIZATION, Observable
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_FEWEST_SITES = 24  # on a shorter chain, joining the halves takes what one half saves
_SINGULAR = ROUNDING / 10  # of a sector's largest Schmidt value; below all that a truncation keeps


def suits_mirror(chain: Chain) -> bool:
    """Whether the layers of a symmetric problem are symmetric too, which the swaps for Δ′ are not, and half pays."""
    return chain.sites % 2 == 0 and chain.sites >= _FEWEST_SITES and NEXT_ISING not in chain.operators


class _Tensor(NamedTuple):
    numbers: Array
    near: Array  # the widths of its cuts
    far: Array


def _flat(matrices: list[Array]) -> Array:
    return np.concatenate([matrix.ravel() for matrix in matrices])


def _cut_into(flat: Array, rows: Array, columns: Array) -> list[Array]:
    """Views of consecutive matrices with these shapes."""
    pieces = np.split(flat, np.cumsum(rows * columns))[:-1]
    return [piece.reshape(shape) for piece, *shape in zip(pieces, rows, columns, strict=True)]


class MirroredMPS(PauliMPS):
    """The image is the reflection, with the spin flip unless that holds on its own (`has_flip`).

    Every layer must be its own image, and the start too, up to a sign. At first no cut but the middle is wider than 1.
    """

    def __init__(
        self,
        sites: int,
        chi: int,
        monitor: Monitor,
        weight: float = 1.0,
        has_flip: bool = False,
        cutoff: float = ROUNDING,
    ) -> None:
        super().__init__(sites, chi, monitor, weight, has_flip, cutoff)
        self.middle = sites // 2  # the cut
        self._images = image_table(has_flip)
        self._inverses = np.zeros(self.truncation.chi**2, complex)  # C⁻¹ in each sector
        self.arrays = (*self.arrays, self._inverses)

    @property
    def swept(self) -> range:
        return range(self.position["first"], self.middle)

    # Single tensors.

    def _column_starts(self, far: Array) -> Array:
        """[sector, slot], and after the last slot the number of columns."""
        is_slot = np.arange(self.charges.leads_to.shape[1]) < self.charges.slots[:, None]
        starts = np.zeros((len(far), is_slot.shape[1] + 1), int)
        starts[:, 1:] = np.cumsum(far[self.charges.leads_to] * is_slot, axis=1)
        return starts

    def _matrices(self, tensor: _Tensor) -> list[Array]:
        """Each sector's matrix, as a complex one where it stands for that."""
        matrices = _cut_into(tensor.numbers, tensor.near, self._column_starts(tensor.far)[:, -1])
        for sector in np.flatnonzero(self.charges.parts == 2):
            half = matrices[sector].shape[1] // 2
            matrices[sector] = matrices[sector][:, :half] + 1j * matrices[sector][:, half:]
        return matrices

    def _product(self, factors: list[Array], tensor: _Tensor) -> _Tensor:
        """With a matrix for each sector on its near cut."""
        products = []
        for factor, matrix, parts in zip(factors, self._matrices(tensor), self.charges.parts, strict=True):
            product = factor @ matrix
            products.append(np.hstack([product.real, product.imag]) if parts == 2 else product.real)
        return _Tensor(_flat(products), np.array([len(factor) for factor in factors]), tensor.far)

    def _image(self, tensor: _Tensor) -> _Tensor:
        starts = self._column_starts(tensor.far)
        matrices = _cut_into(tensor.numbers, tensor.near, starts[:, -1])
        images = []
        for source, slots in zip(*self._images, strict=True):
            if tensor.near[source]:
                matrix = matrices[source]
                first = starts[source]
                images.append(np.hstack([sign * matrix[:, first[slot] : first[slot + 1]] for slot, sign in slots]))
        return _Tensor(_flat(images), tensor.near[self._images.sectors], tensor.far[self._images.sectors])

    def _turned(self, tensor: _Tensor) -> _Tensor:
        return _Tensor(turned(self.charges, *tensor), tensor.far, tensor.near)

    def _facing_middle(self, site: int) -> _Tensor:
        outer, inner = self.widths[site : site + 2]
        if self.position["is_at_last"]:
            return _Tensor(self.tensors[site], inner, outer)
        return self._turned(_Tensor(self.tensors[site], outer, inner))

    def _opposite(self, site: int) -> _Tensor:
        """The right half's tensor that stands opposite this site, facing the middle."""
        tensor = self._facing_middle(site)
        if site == self.middle - 1:
            inverses = _cut_into(self._inverses, tensor.near[self._images.sectors], tensor.near)
            tensor = self._product(inverses, tensor)
        return self._image(tensor)

    def _store(self, site: int, tensor: _Tensor) -> None:
        self.tensors[site, : len(tensor.numbers)] = tensor.numbers

    # The two halves.

    @property
    def _is_lost(self) -> bool:
        return math.isnan(self.position["log_norm"])

    def _give_up(self) -> float:
        self.position["log_norm"] = math.nan
        return math.nan

    def _join(self, gate: Array) -> float:
        """Apply a reduced gate to the centre and the tensor across the middle. Returns the discarded weight."""
        last = self.middle - 1
        self._store(last, self._turned(self._facing_middle(last)))
        outer = self.widths[last]
        widths = np.array([outer, self.widths[self.middle], outer[self._images.sectors]])
        kept, lost = apply_gate(
            self.charges, gate, self.tensors[last], self.tensors[self.middle], widths, self.truncation
        )
        if not kept > 0:
            return self._give_up()
        self.position["log_norm"] += math.log(kept) / 2

        half = _Tensor(self.tensors[last], widths[1], outer)
        rest = _Tensor(self.tensors[self.middle], widths[1], widths[2])
        pairs = zip(self._matrices(self._image(half)), self._matrices(rest), strict=True)
        couplings = [image @ matrix.conj().T for image, matrix in pairs]
        centre = self._product(couplings, half)
        self._store(last, centre)
        self.widths[self.middle] = centre.near
        if not centre.numbers.any():
            return self._give_up()
        # A truncation may keep one of two equal states. C is then not square, and that state is lost too.
        inverses = _flat([np.linalg.pinv(coupling, _SINGULAR) for coupling in couplings if coupling.size])
        self._inverses[: len(inverses)] = inverses
        return lost / (kept + lost)

    def _settle(self, first: int, last: int) -> None:
        self.position["first"] = first
        self.position["last"] = last
        self._sweep(None)
        self._join(self._reduction @ np.eye(16).ravel())

    def _apply_in_middle(self, layer: Layer) -> float:
        """The layer's gate on the middle bond, if it has one and the centre is there."""
        bond = self.middle - 1
        if bond not in layer.bonds or not self.position["is_at_last"] or self._is_lost:
            return 0.0
        self._store(self.middle, self._opposite(bond))
        return self._join(layer.gates[0, layer.kinds[bond]])

    def apply_layer(self, layer: Layer) -> float:
        """The centre is in the middle either before the sweep or after it."""
        if self._is_lost:
            return math.nan
        self._widen_light_cone()
        self.position["last"] = self.sites - 1 - self.position["first"]
        discarded = self._apply_in_middle(layer)
        log_norm = float(self.position["log_norm"])
        discarded += 2 * self._sweep(layer)
        self.position["log_norm"] += self.position["log_norm"] - log_norm  # the right half's share
        return discarded + self._apply_in_middle(layer)

    def measure(self, is_density: bool = True, mu_bar: float = 0.0) -> dict[Observable, Array]:
        """It first fills in the right half, which nothing else reads."""
        if self._is_lost:
            return {MAGNETIZATION: np.full(self.sites, np.nan), CURRENT: np.full(self.sites - 1, np.nan)}
        for site in self.swept:
            tensor = self._opposite(site)
            opposite = self.sites - 1 - site
            self.widths[opposite + 1] = tensor.far
            self._store(opposite, self._turned(tensor) if self.position["is_at_last"] else tensor)
        return super().measure(is_density, mu_bar)
