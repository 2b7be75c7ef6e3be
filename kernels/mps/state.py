"""An operator on an open chain, as a real matrix product state over Pauli strings.

A layer of gates is one sweep, and the sweeps go right and left in turn. They cover only the *light cone*: the sites
beyond it hold the identity, to within the cutoff.
"""

import math

import numpy as np

from kernels.mps.blocks import contracted, turned
from kernels.mps.charges import NEUTRAL, ONE, X, Y, Z, charge_tables
from kernels.mps.pauli import Layer
from kernels.mps.update import ROUNDING, Truncation, apply_gate, shift
from kernels.observables import CURRENT, MAGNETIZATION, Observable
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_MARGIN = 2  # sites of the identity within each end of the light cone
_WIDEST_CUT = 16  # sites; beyond that no χ can hold all strings
_STATES_AT_FIRST = 4  # on a cut, before any truncation
_NOISE_FOR_A_STATE = 6  # numbers: a row has up to 4χ, and there are up to χ windows

_POSITION = np.dtype(
    [
        ("first", np.int64),  # the light cone's sites
        ("last", np.int64),
        ("is_at_last", np.int64),  # the centre; else it is at the first
        ("log_norm", np.float64),
    ]
)


def full_chi(sites: int) -> int:
    """The χ that truncates nothing."""
    return int(4 ** min(sites // 2, _WIDEST_CUT))


def tensor_size(sites: int, chi: int, has_flip: bool = False) -> int:
    """The most numbers that a site's tensor can have."""
    states = max(min(chi, full_chi(sites)), _STATES_AT_FIRST)
    return states**2 * (1 if has_flip else 2)


class PauliMPS:
    """`arrays` hold all of it, for a checkpoint."""

    def __init__(
        self,
        sites: int,
        chi: int,
        monitor: Monitor,
        weight: float = 1.0,
        has_flip: bool = False,
        cutoff: float = ROUNDING,
    ) -> None:
        """A string's coefficient is held times `weight` for each X, Y or Z in it. With `has_flip` every gate must
        commute with the spin flip, and the operator must be odd under it."""
        self.sites = sites
        self.weight = weight
        self.has_flip = has_flip
        self.monitor = monitor
        self.charges, self._reduction = charge_tables(has_flip)
        chi = min(chi, full_chi(sites))
        self._largest_chi = chi
        noise = np.random.default_rng(0).standard_normal(_NOISE_FOR_A_STATE * (chi + _STATES_AT_FIRST))
        self.truncation = Truncation(chi, cutoff, noise)
        self.tensors = np.zeros((sites, tensor_size(sites, chi, has_flip)))
        self.widths = np.zeros((sites + 1, len(self.charges.sizes)), np.int64)  # [cut, sector]
        position = np.zeros(1, _POSITION)
        self.position = position[0]  # a view
        self.arrays: tuple[Array, ...] = (position, self.widths, self.tensors)

    @property
    def light_cone(self) -> range:
        return range(self.position["first"], self.position["last"] + 1)

    @property
    def swept(self) -> range:
        """The sites that are evolved."""
        return self.light_cone

    @property
    def bond_dimensions(self) -> Array:
        """[cut]."""
        return self.widths @ self.charges.sizes

    @property
    def is_truncated(self) -> bool:
        """Whether a bond has no room for one more multiplet, though it could have more."""
        chi = self.truncation.chi
        return chi < full_chi(self.sites) and bool(self.bond_dimensions.max() > chi - self.charges.sizes.max())

    # The start.

    def _set_tensor(self, site: int, dense: Array, left: list[int], right: list[int]) -> None:
        """From dense[l, member, Pauli matrix, r, member]. `left` and `right` have the sector of each l and r."""
        charges = self.charges
        blocks = []
        for row, sector in sorted(enumerate(left), key=lambda each: each[1]):
            for slot in range(charges.slots[sector]):
                coefficient = charges.coefficients[sector, slot]
                columns = np.equal(right, charges.leads_to[sector, slot])
                blocks.append(np.einsum("iprj,ipj->r", dense[row][:, :, columns], coefficient) / np.sum(coefficient**2))
        flat = np.concatenate(blocks)
        self.tensors[site, : len(flat)] = flat
        self.widths[site] = np.bincount(left, minlength=len(charges.sizes))
        self.widths[site + 1] = np.bincount(right, minlength=len(charges.sizes))

    def _settle(self, first: int, last: int) -> None:
        """Make the tensors of these sites orthonormal, and their bonds as narrow as they can be."""
        self.position["first"] = first
        self.position["last"] = last
        for _ in range(2):
            self._sweep(None)

    def start_from_profile(self, profile: Array) -> None:
        """The density matrix of independent spins with these ⟨Sz⟩."""
        for site, spin in enumerate(profile):
            dense = np.zeros((1, 2, 4, 1, 2))
            dense[0, 0, [ONE, Z], 0, 0] = [1, 2 * self.weight * spin]
            self._set_tensor(site, dense, [NEUTRAL], [NEUTRAL])
        self._settle(0, self.sites - 1)

    def start_from_sum(self, spins: Array, currents: Array) -> None:
        """The operator Σ spins[site] Sz + Σ currents[bond] (Sx Sy − Sy Sx)."""
        # Along the chain a string has not yet begun, or it lacks a current's second half, or it is complete.
        before, half, complete = range(3)
        odd = NEUTRAL + 1 if self.has_flip else NEUTRAL
        sectors = np.array([NEUTRAL, odd + 1, odd])
        touched = np.concatenate([np.flatnonzero(spins), np.flatnonzero(currents), np.flatnonzero(currents) + 1])
        first = int(touched.min())
        last = int(touched.max())

        def stages_at(cut: int) -> list[int]:
            if cut <= first:
                return [before]
            return [before, half, complete] if cut <= last else [complete]

        for site in range(self.sites):
            dense = np.zeros((3, 2, 4, 3, 2))
            dense[before, 0, ONE, before, 0] = 1
            dense[complete, 0, ONE, complete, 0] = 1
            dense[before, 0, Z, complete, 0] = self.weight / 2 * spins[site]
            dense[before, 0, [X, Y], half, [0, 1]] = self.weight / 2
            if site > 0:
                dense[half, [0, 1], [Y, X], complete, 0] = self.weight / 2 * currents[site - 1] * np.array([1, -1])
            left = stages_at(site)
            right = stages_at(site + 1)
            self._set_tensor(site, dense[left][:, :, :, right], sectors[left].tolist(), sectors[right].tolist())
        self._settle(max(first - _MARGIN, 0), min(last + _MARGIN, self.sites - 1))

    # Its evolution.

    def limit_to(self, chi: int) -> None:
        """Keep at most so many states from now on. There is room only for the χ that it was made with."""
        self.truncation = self.truncation._replace(chi=min(chi, self._largest_chi))

    def reduced(self, layers: list[Layer]) -> list[Layer]:
        """Layers in the form that `apply_layer` takes, with their gates as [direction, kind, entry]."""
        distinct = {id(layer): layer for layer in layers}
        reduced = {key: self._reduced(layer) for key, layer in distinct.items()}
        return [reduced[id(layer)] for layer in layers]

    def _reduced(self, layer: Layer) -> Layer:
        by_site = layer.gates.reshape(-1, 4, 4, 4, 4)
        mirrored = np.einsum("kijmn->kjinm", by_site)
        gates = np.array([by_site, mirrored]).reshape(2, len(by_site), -1) @ self._reduction.T
        return layer._replace(gates=gates)

    def _sweep(self, layer: Layer | None) -> float:
        """Move the centre to the other end of the light cone. Returns the weight that was discarded."""
        is_leftward = int(self.position["is_at_last"])
        bonds = self.swept[:-1]
        discarded = 0.0
        log_weight = 0.0
        for bond in reversed(bonds) if is_leftward else bonds:
            self.monitor.check()
            centre = self.tensors[bond + is_leftward]
            following = self.tensors[bond + 1 - is_leftward]
            widths = self.widths[bond : bond + 3][:: -1 if is_leftward else 1].copy()
            if layer is not None and bond in layer.bonds:
                gate = layer.gates[is_leftward, layer.kinds[bond]]
                kept, lost = apply_gate(self.charges, gate, centre, following, widths, self.truncation)
                discarded += lost / (kept + lost) if kept else math.nan
            else:
                kept = shift(self.charges, centre, following, widths)
            log_weight += math.log(kept) if kept else math.nan
            self.widths[bond + 1] = widths[1]
        about_face = turned(self.charges, following, widths[1], widths[2])
        following[: len(about_face)] = about_face
        self.position["is_at_last"] = not is_leftward
        self.position["log_norm"] += log_weight / 2
        return discarded

    def _widen_light_cone(self) -> None:
        """The identity looks the same from both sides, and it is orthonormal. So it can join as it is."""
        first = int(self.position["first"])
        last = int(self.position["last"])
        dimensions = self.bond_dimensions
        if first > 0 and dimensions[first + _MARGIN] > 1:
            self.position["first"] = first - 1
        if last < self.sites - 1 and dimensions[last + 1 - _MARGIN] > 1:
            self.position["last"] = last + 1

    def apply_layer(self, layer: Layer) -> float:
        """Apply a `reduced` layer. Returns the weight that was discarded."""
        self._widen_light_cone()
        return self._sweep(layer)

    # Its observables.

    def _from_one_end(self, is_leftward: bool, mu_bar: float) -> tuple[Array, Array]:
        """All tensors up to each site, with 1 + μ̄Z on the earlier ones and any Pauli matrix on that one.

        Returns [site, Pauli matrix, sector, member, multiplet], and the logarithm of each site's scale.
        """
        sites = self.light_cone[::-1] if is_leftward else self.light_cone
        sectors = np.count_nonzero(self.charges.sizes == 1) + 1  # the neutral ones, and the first charge
        passed = np.zeros((len(sites), 4, sectors, 2, self.widths.max()))
        log_scales = np.zeros(len(sites))
        neutral = np.ones((sectors, 1))
        log_scale = 0.0
        for index, site in enumerate(sites):
            near = self.widths[site + is_leftward]
            far = self.widths[site + 1 - is_leftward]
            tensor = self.tensors[site]
            if is_leftward != self.position["is_at_last"]:
                tensor = turned(self.charges, tensor, far, near)
            contracted(self.charges, tensor, near, far, neutral, passed[index])
            log_scales[index] = log_scale
            neutral = passed[index, ONE, :, 0] + mu_bar / self.weight * passed[index, Z, :, 0]
            if norm := np.linalg.norm(neutral):
                neutral /= norm
                log_scale += math.log(norm)
        order = slice(None, None, -1 if is_leftward else 1)
        return passed[order], log_scales[order]

    def measure(self, is_density: bool = True, mu_bar: float = 0.0) -> dict[Observable, Array]:
        """tr[O ρ] / tr ρ, for O = Sz on each site and Sx Sy − Sy Sx on each bond.

        For an operator A that is no density, it is the connected ⟨O A⟩ among independent spins with ⟨Z⟩ = μ̄.
        """
        left, left_scales = self._from_one_end(is_leftward=False, mu_bar=mu_bar)
        right, right_scales = self._from_one_end(is_leftward=True, mu_bar=mu_bar)
        scales = left_scales[:-1] + right_scales[1:] + self.position["log_norm"]  # [bond]
        pairs = left[:-1].reshape(len(scales), 4, -1) @ right[1:].reshape(len(scales), 4, -1).transpose(0, 2, 1)
        if is_density:
            pairs /= pairs[:, ONE, ONE, None, None].copy()
        else:
            pairs *= (1 - mu_bar**2) * np.exp(scales)[:, None, None]

        spins = np.zeros(self.sites)
        currents = np.zeros(self.sites - 1)
        background = mu_bar / self.weight * pairs[:, Z, Z]  # on the bond's other site
        on_first_sites = pairs[:, Z, ONE] + background
        spins[self.light_cone] = np.append(on_first_sites, pairs[-1, ONE, Z] + background[-1]) / (2 * self.weight)
        currents[self.light_cone[:-1]] = (pairs[:, X, Y] - pairs[:, Y, X]) / (2 * self.weight) ** 2
        return {MAGNETIZATION: spins, CURRENT: currents}
