"""The steady state of free fermions without dephasing, from the orbitals of H − i (γ_1 n_1 + γ_N n_N).

Each orbital is filled by the two baths in the ratio of its weights on their sites. For a bound or localized orbital
both weights can be far below rounding, and a linear solve then fails. A recurrence from the ends gives each of them
to many digits, however small it is.
"""

import numpy as np
import scipy.linalg

from kernels.columns import state_columns
from kernels.lindblad.free_fermions import orbital_hamiltonian
from kernels.model.problem import Problem
from kernels.observables import CURRENT, MAGNETIZATION
from kernels.support.arrays import Array

_ROUNDING = 10 * np.finfo(float).eps  # of an energy, against the largest
_SMALLEST = 1e-120  # amplitude on the baths; weaker ones are scaled up together, since only their ratio matters
_BROAD = 1e-4  # amplitude on the baths from which LAPACK's vector has enough digits there
_CLOSE = 1e-6  # energies that differ by less, against the largest, count as degenerate


def _log_amplitudes_at_end(hamiltonian: Array, energies: Array, orbitals: Array) -> Array:
    """log ψ on the first site, for orbitals[site, orbital]: that at its peak, plus log ψ_r / ψ_{r+1} up to there."""
    peaks = np.abs(orbitals).argmax(axis=0)
    logarithms = np.log(orbitals[peaks, np.arange(len(peaks))])
    ratios = np.zeros(len(energies), complex)
    hopping = np.append(hamiltonian.diagonal(1), 0)  # the last stands for the bond before the first site
    for site, entry in enumerate(hamiltonian.diagonal()[:-1]):
        inner = peaks > site
        pivots = energies[inner] - entry - hopping[site - 1] * ratios[inner]
        ratios[inner] = hopping[site] / np.where(pivots == 0, _SMALLEST, pivots)  # the next ratio cancels a node
        logarithms[inner] += np.log(ratios[inner])
    return logarithms


def _amplitudes_on_baths(hamiltonian: Array, energies: Array, orbitals: Array) -> Array:
    """[orbital, bath]."""
    first = _log_amplitudes_at_end(hamiltonian, energies, orbitals)
    second = _log_amplitudes_at_end(hamiltonian[::-1, ::-1], energies, orbitals[::-1])
    logarithms = np.column_stack([first, second])
    shortfall = np.log(_SMALLEST) - logarithms.real.max(axis=1, keepdims=True)
    return np.exp(logarithms + shortfall.clip(0))


def from_orbitals(problem: Problem) -> tuple[Array, Array]:
    """The steady values and their errors, both in the state's columns."""
    chain = problem.chain
    left, right = sorted(problem.baths)
    gammas = np.array([left.gamma, right.gamma])
    gamma = gammas.max()
    ends = [left.site, right.site]
    hamiltonian = orbital_hamiltonian(chain).toarray().astype(complex)
    diagonal = hamiltonian.diagonal() - np.median(hamiltonian.diagonal().real)
    diagonal[ends] -= 1j * gammas
    np.fill_diagonal(hamiltonian, diagonal)
    energies, orbitals = scipy.linalg.eig(hamiltonian)
    scale = 1 + np.abs(diagonal).max()
    distances = np.abs(energies[:, None] - energies) / scale
    gaps = (distances + np.eye(chain.sites)).min(axis=1)

    # The recurrence cannot tell degenerate orbitals apart. That is harmless if they are broad, and else an error.
    is_broad = np.linalg.norm(orbitals[ends], axis=0) > _BROAD
    is_twin = is_broad & (gaps < _CLOSE)
    amplitudes = np.where(is_twin[:, None], orbitals[ends].T, _amplitudes_on_baths(hamiltonian, energies, orbitals))
    amplitudes *= np.sqrt(gammas / gamma)  # as if the baths were equally strong
    mixing = _ROUNDING / np.where(is_twin, _BROAD, gaps.clip(_ROUNDING))
    may_overlap = np.outer(is_twin, is_twin) & (distances < _CLOSE) | np.eye(chain.sites, dtype=bool)
    couplings = np.linalg.solve(np.where(may_overlap, orbitals.T @ orbitals, 0), amplitudes)

    widths = gamma * (np.abs(amplitudes) ** 2).sum(axis=1)
    lifetimes = 2 * gamma / (widths[:, None] + widths + 1j * (energies.real[:, None] - energies.real))

    def filled_by(bath: int) -> Array:
        """The share of each site that decays into this bath."""
        fed = orbitals * couplings[:, bath]
        return (fed @ lifetimes * fed.conj()).sum(axis=1).real

    first = filled_by(0)
    second = filled_by(1)
    spin_errors = 2 * (np.abs(first + second - 1) + np.abs(orbitals) ** 2 @ mixing)

    # The first bath drains what the second brings to its site.
    residues = amplitudes[:, 0] * couplings[:, 1]
    residue_errors = mixing * np.where(is_twin, np.abs(amplitudes).max(axis=1) * _BROAD, np.abs(residues))
    current = 2 * gamma * (residues @ lifetimes @ residues.conj()).real
    current_error = 2 * gamma * (4 * np.abs(residues) + residue_errors) @ np.abs(lifetimes) @ residue_errors
    current_error += 10 * gamma * chain.sites * _SMALLEST**2

    columns = state_columns(chain)
    bias = (left.mu - right.mu) / 2
    profile = (left.mu + right.mu) / 4 + bias * (first - second) / 2
    values = columns.join({MAGNETIZATION: profile, CURRENT: np.full(chain.bonds, bias * current)})
    errors = columns.join({MAGNETIZATION: spin_errors, CURRENT: np.full(chain.bonds, current_error)})
    return values, abs(bias) * errors
