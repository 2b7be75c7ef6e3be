"""Steady states that are known at any N, each with the test of where it holds. All are in the state's columns."""

import itertools
import math

import numpy as np
from scipy.special import logsumexp

from kernels.columns import state_columns
from kernels.composition import composition_of
from kernels.connected import connected, on_the_diagonal
from kernels.model.problem import Problem
from kernels.model.repertoire import XX, XXZ, moves_spin_by_exchange
from kernels.model.terms import ISING, SPIN
from kernels.observables import CURRENT, MAGNETIZATION, STATE, Extras, bond_directions
from kernels.support.arrays import Array


def is_undriven(problem: Problem) -> bool:
    """Whether infinite temperature lasts, whatever H is."""
    return not any(problem.start) and not any(bath.gamma * bath.mu for bath in problem.baths)


def undriven_chain(problem: Problem, extras: Extras = ()) -> Array:
    """Nothing is polarized, and nothing flows."""
    return on_the_diagonal(state_columns(problem.chain, extras))


def _settled_profile(problem: Problem) -> Array | None:
    """⟨Sz⟩ where no current flows in the end, so that each segment is uniform. None if that is not known to hold.

    Such a state is steady. A segment reaches it if it starts there, or if dephasing or a bath on one of its ends
    erases all that it could conserve besides.
    """
    chain = problem.chain
    has_ends = not chain.periodic or 0 in chain.exchange
    start = problem.start_profile
    profile = start.copy()
    all_forget = True
    for segment in chain.segments:
        baths = [bath for bath in problem.active_baths if bath.site in segment]
        if len({bath.mu for bath in baths}) > 1:
            return None
        if baths:
            profile[segment] = baths[0].mu / 2
        elif np.ptp(start[segment]):
            profile[segment] = start[segment].mean()
        has_bath_on_end = has_ends and any(bath.site in segment[[0, -1]] for bath in baths)
        forgets = bool(chain.dephasing) or len(segment) == 1 or has_bath_on_end
        if not forgets and (profile[segment] != start[segment]).any():
            return None
        all_forget = all_forget and forgets
    # A segment that relaxes can stir its neighbours through Δ. A bath with |μ| = 1 then leaves no noise to undo that.
    may_stay_stirred = (profile != start).any() and any(abs(bath.mu) == 1 for bath in problem.active_baths)
    return None if may_stay_stirred and not all_forget else profile


def comes_to_rest(problem: Problem) -> bool:
    if problem.bias and 0 not in problem.chain.exchange:  # the usual case, which a large grid asks about often
        return False
    return moves_spin_by_exchange(problem.chain) and _settled_profile(problem) is not None


def _settled_pairs(problem: Problem, profile: Array) -> Array:
    """The plain ⟨Sz_a Sz_b⟩ for a ≠ b: [a, b]. A segment without a bath keeps the variance of its magnetization."""
    pairs = np.outer(profile, profile)
    for segment in problem.chain.segments:
        if len(segment) > 1 and not any(bath.site in segment for bath in problem.active_baths):
            pairs[np.ix_(segment, segment)] -= problem.start_profile[segment].var() / (len(segment) - 1)
    return pairs


def chain_at_rest(problem: Problem, extras: Extras = ()) -> Array:
    """Each segment is in equilibrium with its baths, or keeps the magnetization with which it started."""
    chain = problem.chain
    profile = _settled_profile(problem)
    assert profile is not None
    pairs = _settled_pairs(problem, profile)
    composition = composition_of(chain, (*STATE, *extras))
    values = {SPIN: profile}
    for operator in set(composition.operators) - {SPIN}:  # the state is diagonal, and the other diagonal ones are Sz Sz
        first = np.arange(chain.places(operator))
        values[operator] = pairs[first, (first + operator.reach) % chain.sites] if operator.is_diagonal else 0 * first
    return connected(composition.columns, composition(values))


def is_free_chain(problem: Problem) -> bool:
    chain = problem.chain
    return problem.has_opposed_baths and not chain.periodic and XX.covers(chain)


def free_chain(problem: Problem) -> Array:
    """An open chain with the exchange alone: resistances in series, j = μ / (1/γ + 4γ + 2κ (N − 1))."""
    chain = problem.chain
    gamma = problem.gamma
    resistances = np.full(chain.bonds, 2.0 * chain.dephasing)
    resistances[[0, -1]] += 2 * gamma
    current = problem.mu / (1 / gamma + resistances.sum())
    profile = problem.mu / 2 - current * np.cumsum([1 / (2 * gamma), *resistances])
    odd_profile = (profile - profile[::-1]) / 2  # to the last bit
    return state_columns(chain).join({MAGNETIZATION: odd_profile, CURRENT: np.full(chain.bonds, current)})


def is_fully_driven_chain(problem: Problem) -> bool:
    chain = problem.chain
    if chain.periodic or chain.dephasing or not XXZ.covers(chain):
        return False
    return problem.has_opposed_baths and abs(problem.mu) == 1


def _log_squares(delta: float, count: int) -> tuple[Array, Array]:
    """log x_r² for x_r = cos rλ, and for sin rλ / sin λ, with Δ = cos λ. Both follow x_{r+1} = 2Δ x_r − x_{r−1}."""
    growth = abs(delta) + math.sqrt(delta**2 - 1) if abs(delta) > 1 else 1.0
    scaled = [np.array([1.0, 0.0]), np.array([delta, 1.0]) / growth]
    while len(scaled) < count:
        scaled.append((2 * delta * scaled[-1] - scaled[-2] / growth) / growth)
    with np.errstate(divide="ignore"):
        cosines, sines = 2 * (np.log(np.abs(scaled)).T + math.log(growth) * np.arange(count))
    return cosines, sines


def fully_driven_chain(problem: Problem) -> Array:
    """An open XXZ chain at |μ| = 1, from the tridiagonal transfer matrix T of Prosen, arXiv:1106.2978.

    The current is γ ⟨0|T^(N−1)|0⟩ / ⟨0|T^N|0⟩. T's entries are positive, and overflow for |Δ| > 1, so all is done in
    logarithms.
    """
    chain = problem.chain
    delta = chain.coupling(ISING)
    epsilon = 4 * problem.gamma  # Prosen's coupling
    cosines, sines = _log_squares(delta, chain.sites // 2 + 1)
    with np.errstate(divide="ignore"):
        mixing = 2 * np.log(abs(1 - delta**2 + epsilon**2 / 4))
    diagonal = np.logaddexp(cosines, 2 * math.log(epsilon / 2) + sines)
    upper = sines[1:] - math.log(4)
    lower = np.logaddexp(2 * math.log(epsilon) + cosines, sines + mixing)[:-1]

    def powers(forward: Array, backward: Array) -> Array:
        """The first row of Tⁿ for n = 0 … N, or with the off-diagonals exchanged its first column."""
        rows = np.full((chain.sites + 1, len(diagonal)), -np.inf)
        rows[0, 0] = 0
        for before, row in itertools.pairwise(rows):
            row[:] = before + diagonal
            row[1:] = np.logaddexp(row[1:], before[:-1] + forward)
            row[:-1] = np.logaddexp(row[:-1], before[1:] + backward)
        return rows

    rows = powers(upper, lower)
    whole = rows[chain.sites, 0]
    shorter = rows[chain.sites - 1, 0]
    left = rows[: chain.sites]  # for each site, all before it
    right = powers(lower, upper)[: chain.sites][::-1]  # and all after it
    up = np.exp(logsumexp(left[:, :-1] + upper + right[:, 1:], axis=1) - whole)
    down = np.exp(logsumexp(left[:, 1:] + lower + right[:, :-1], axis=1) - whole)
    current = np.full(chain.bonds, problem.gamma * math.exp(shorter - whole))
    return problem.mu * state_columns(chain).join({MAGNETIZATION: (up - down) / 2, CURRENT: current})


def diffusing_chain(problem: Problem, constant: float) -> Array:
    """Perfect diffusion, the limit of Volterra's equation. A bond has the resistance 1/D, and a bath 1/(2γ)."""
    chain = problem.chain
    first = problem.active_baths[0]
    current = np.zeros(chain.bonds)
    fed = 0.0
    if problem.bias:
        directions = bond_directions(chain)
        lengths = np.array([np.count_nonzero(directions == direction) for direction in directions])  # of its path
        conductance = constant * np.sum(np.abs(directions) / lengths**2)
        fed = problem.bias / (1 / conductance + sum(1 / (2 * bath.gamma) for bath in problem.baths))
        current = fed / conductance * constant * directions / lengths
    fall = np.concatenate([[0], np.cumsum(current / constant)])[: chain.sites]
    profile = first.mu / 2 - fed / (2 * first.gamma) + fall[first.site] - fall
    return state_columns(chain).join({MAGNETIZATION: profile, CURRENT: current})
