"""The exact correlators of a small chain, from the eigenstates of H."""

import itertools
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.special import logsumexp, softmax

from kernels.closed.correlator import with_circulation
from kernels.closed.thermal import Sector
from kernels.columns import flow_columns
from kernels.composition import total_of
from kernels.model.chain import Chain
from kernels.model.matrices import Basis
from kernels.model.terms import Term
from kernels.observables import CURRENT, FIRST_CURRENT, SPIN_FLOW, Flow
from kernels.support.arrays import Array
from kernels.support.lapack import eigh_in_a_process
from kernels.support.monitor import Monitor, resumable_steps
from kernels.symmetry import Symmetries

_LARGEST_IN_PLACE = 2000  # states: about a second
_PANEL_OPERATIONS = 5e10  # of one matrix product between checks
_TIMES_AT_ONCE = 256
_DEGENERATE = (1e-14, 1e-12)  # splittings, against the largest energy: surely rounding, and perhaps


def eigensystem(hamiltonian: scipy.sparse.csr_array, monitor: Monitor) -> tuple[Array, ...]:
    """The ascending energies [state], and the eigenvectors [configuration, state]."""
    if hamiltonian.shape[0] > _LARGEST_IN_PLACE:
        return eigh_in_a_process(hamiltonian, monitor.check)
    return scipy.linalg.eigh(hamiltonian.toarray(), overwrite_a=True, driver="evd")


def _polarized_energy(chain: Chain) -> float:
    return float(Basis.sector(chain, 0).diagonal(chain.terms)[0])


class _Levels(NamedTuple):
    """A sector's eigenstates at the chain's β."""

    basis: Basis
    energies: Array
    vectors: Array
    populations: Array  # they add up to 1
    log_weight: float  # as a `Sector` has it

    @classmethod
    def of(cls, chain: Chain, sector: int, monitor: Monitor) -> Self:
        basis = Basis.sector(chain, sector)
        energies, vectors = eigensystem(basis.hamiltonian(), monitor)
        exponents = -chain.beta * (energies - _polarized_energy(chain))
        return cls(basis, energies, vectors, softmax(exponents), float(logsumexp(exponents, b=1 / len(basis))))


def _in_eigenbasis(operator: scipy.sparse.sparray, vectors: Array, monitor: Monitor) -> Array:
    matrix = np.empty(vectors.shape)
    panel = max(1, int(_PANEL_OPERATIONS / vectors.size))
    for first in range(0, len(vectors), panel):
        monitor.check()
        matrix[first : first + panel] = vectors.T[first : first + panel] @ operator @ vectors
    return matrix


def _oscillations(weights: Array, energies: Array, times: Array, odd: bool, monitor: Monitor) -> Array:
    """Σ_ab weights_ab cos (E_a − E_b)t, or if `odd` the same with the sine: [time]."""

    def product(left: Array, right: Array) -> Array:
        monitor.check()
        return (left @ weights * right).sum(axis=1)

    sums = []
    for first in range(0, len(times), _TIMES_AT_ONCE):
        phases = np.outer(times[first : first + _TIMES_AT_ONCE], energies)
        cos = np.cos(phases)
        sin = np.sin(phases)
        if odd:
            sums.append(product(sin, cos) - product(cos, sin))
        else:
            sums.append(product(cos, cos) + product(sin, sin))
    return np.concatenate(sums)


def exact_sector_correlator(chain: Chain, sector: int, times: Array, monitor: Monitor, source: int = 0) -> Array:
    """What a sector, with any symmetric twin, adds to tr[Sz_r(t) Sz_source] / 2^N: [time, column]."""
    basis = Basis.sector(chain, sector)
    symmetries = Symmetries(chain)
    energies, vectors = eigensystem(basis.hamiltonian(), monitor)
    operators = [scipy.sparse.diags_array(spins) for spins in basis.spins.T]
    if symmetries.circulates:
        current = CURRENT.term(chain)
        on_first_bond = current._replace(strength=current.strength * (np.arange(chain.bonds) == 0))
        operators.append(-basis.matrix([on_first_bond]))  # i times the current
    at_source = _in_eigenbasis(operators[source], vectors, monitor)
    columns = flow_columns(chain, with_current=symmetries.circulates)
    measured = np.zeros((len(times), columns.size))
    for column, _, _ in resumable_steps(monitor, len(operators), 1, 1, measured):
        overlaps = _in_eigenbasis(operators[column], vectors, monitor)
        overlaps *= at_source
        is_current = FIRST_CURRENT in columns and column == columns[FIRST_CURRENT]
        measured[:, column] = _oscillations(overlaps, energies, times, is_current, monitor)
    share = symmetries.sector_weight(sector) / len(basis)
    return symmetries.mirror_average(share * with_circulation(chain, times, measured))


def exact_thermal_correlator(chain: Chain, sector: int, times: Array, monitor: Monitor) -> Sector:
    """The correlator with the first site within a sector at β ≠ 0, as one sample."""
    levels = _Levels.of(chain.without_mean_field(), sector, monitor)
    operators = [scipy.sparse.diags_array(spins) for spins in levels.basis.spins.T]
    at_source = _in_eigenbasis(operators[0], levels.vectors, monitor)
    at_source *= levels.populations[:, None]
    measured = np.zeros((len(times), chain.sites))
    for site, _, _ in resumable_steps(monitor, chain.sites, 1, 1, measured):
        overlaps = _in_eigenbasis(operators[site], levels.vectors, monitor)
        overlaps *= at_source
        measured[:, site] = _oscillations(overlaps, levels.energies, times, False, monitor)
    spins = np.einsum("ca,ca,a->c", levels.vectors, levels.vectors, levels.populations) @ levels.basis.spins
    return Sector(np.array([levels.log_weight]), measured[None], spins[None])


def _degenerate_weight(weights: Array, energies: Array, splitting: float) -> float:
    """Σ_ab weights_ab over the levels that lie within `splitting` of each other. The energies ascend."""
    edges = np.flatnonzero(np.diff(energies, prepend=-np.inf, append=np.inf) > splitting)
    return sum(weights[first:last, first:last].sum() for first, last in itertools.pairwise(edges))


def _current_correlator(levels: _Levels, current: list[Term], times: Array, monitor: Monitor) -> tuple[Array, Array]:
    """Re⟨J(t) J⟩ / N within a sector: [time], and its mean over all times.

    That mean, the Drude weight, comes from degenerate pairs. It is given without and with those that rounding leaves
    in doubt.
    """
    weights = _in_eigenbasis(levels.basis.matrix(current), levels.vectors, monitor) ** 2
    weights *= levels.populations[:, None] / levels.basis.chain.sites
    scale = 1 + np.abs(levels.energies).max()
    drude = [_degenerate_weight(weights, levels.energies, scale * splitting) for splitting in _DEGENERATE]
    return _oscillations(weights, levels.energies, times, False, monitor), np.array(drude)


def exact_sector_current_correlator(
    chain: Chain, sector: int, times: Array, monitor: Monitor, flow: Flow = SPIN_FLOW
) -> tuple[Array, Array]:
    """What a sector, with any symmetric twin, adds at β = 0 to the correlator [time] and to the two Drude weights."""
    values, drude = _current_correlator(
        _Levels.of(chain, sector, monitor), total_of(chain, flow.current), times, monitor
    )
    weight = Symmetries.of_flow(chain, flow).sector_weight(sector)
    return weight * values, weight * drude


def exact_thermal_current_correlator(chain: Chain, sector: int, times: Array, monitor: Monitor, flow: Flow) -> Sector:
    """The same within the sector at β ≠ 0, as one sample. The two Drude weights follow the last time."""
    levels = _Levels.of(chain.without_mean_field(), sector, monitor)
    values, drude = _current_correlator(levels, total_of(chain, flow.current), times, monitor)
    from_polarized = levels.energies - _polarized_energy(levels.basis.chain)
    moments = [levels.populations @ from_polarized, levels.populations @ from_polarized**2]
    return Sector(np.array([levels.log_weight]), np.append(values, drude)[None], np.array([moments]))
