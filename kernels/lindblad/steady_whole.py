"""TEBD's steady state where χ would cut nothing, so that the density matrix can be held as one tensor.

The gates and the two opposite starts are those of a long chain. But whole states can be added, so the next state is
not the latest one: it is the combination of all so far that changes least (GMRES). That skips the wait for slow modes.
Their small rates compete with the splitting's error, so the step is shortened until the result stays the same.
"""

import functools
from typing import NamedTuple

import numpy as np

from kernels.columns import Columns, state_columns
from kernels.composition import composition_of
from kernels.connected import connected
from kernels.lindblad import tebd_remainder as remainder
from kernels.lindblad.gmres import orthogonalize
from kernels.lindblad.tebd_extras import with_extras
from kernels.lindblad.tebd_remainder import Relaxed, Summary
from kernels.lindblad.tebd_schedule import (
    RELAXATION_SHARE,
    RELAXED_PROFILE,
    longest_step,
    opposite_starts,
    usual_splitting_error,
)
from kernels.model.problem import Problem
from kernels.mps.pauli import Layer, layers_of, pauli_generators
from kernels.mps.state import full_chi
from kernels.mps.strings import pauli_strings
from kernels.observables import Extras
from kernels.propagation.splitting import BLANES_MOAN_4
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

STEPS_IN_A_BLOCK = (6, 10, 16, 26)  # at each level; a block lasts as long at all of them
MOST_BLOCKS = 320  # at one level
_LONGEST = 7  # sites; beyond that, the states of all blocks take too much memory
_BLOCKS_BETWEEN_READINGS = 8
_AT_REST = 1e-11  # a change in one block that ends a level, relative to the distance between the starts
_ROUNDING = 1e-13  # of a state, relative
_SAFETY = 2  # on the distance between the runs: a combination of states need not close in from both sides


def is_whole(sites: int, largest_chi: int) -> bool:
    return sites <= _LONGEST and largest_chi >= full_chi(sites)


def _independent_spins(profile: Array) -> Array:
    """The expectation value of every Pauli string."""
    return functools.reduce(np.kron, [np.array([1, 2 * spin, 0, 0]) for spin in profile])


def _measure(columns: Columns, states: Array) -> Array:
    """[run, column] of states[run, string]. A string is a number in base 4, with a digit for each site."""
    chain = columns.chain
    digits = 4 ** np.arange(chain.sites)[::-1]
    composition = composition_of(chain, columns.observables)
    values = {}
    for operator in composition.operators:
        coefficients, strings = pauli_strings(operator)
        sites = np.add.outer(np.arange(chain.places(operator)), operator.offsets)
        values[operator] = states[:, digits[sites] @ strings.T] @ coefficients
    return connected(columns, composition(values))


def _apply_layer(sites: int, states: Array, layer: Layer) -> Array:
    runs = len(states)
    site = 0
    while site < sites:  # each pass moves the leading sites to the end, so all come back in order
        if site in layer.bonds:
            states = states.reshape(runs, 16, -1).transpose(0, 2, 1) @ layer.gates[layer.kinds[site]].T
            site += 2
        else:
            states = states.reshape(runs, 4, -1).transpose(0, 2, 1)
            site += 1
    return states.reshape(runs, -1)


class _Level(NamedTuple):
    """The result at one step length."""

    values: Summary
    relaxation: Summary  # the error that more blocks would remove


class _Extrapolation:
    """Both runs as one vector, so that they get the same combination, and their distance shows what that has left."""

    def __init__(self, problem: Problem, target: float, monitor: Monitor, extras: Extras) -> None:
        self.sites = problem.chain.sites
        self.columns = state_columns(problem.chain, extras)
        self.monitor = monitor
        self.generators = pauli_generators(problem)
        self.block = STEPS_IN_A_BLOCK[0] * longest_step(problem, target)
        self.starts = np.array([_independent_spins(profile) for profile in opposite_starts(problem)])

        self.done = np.zeros(1, np.int64)
        self.level = np.zeros(1, np.int64)
        self.blocks = np.zeros(1, np.int64)  # done at this level
        self.found = np.zeros((len(STEPS_IN_A_BLOCK), 2, self.columns.size))  # each level's values and errors
        self.basis = np.zeros((MOST_BLOCKS + 1, self.starts.size))  # orthonormal, of all changes so far
        self.overlaps = np.zeros((MOST_BLOCKS + 1, MOST_BLOCKS + 1))  # [basis vector, change of the starts or of one]
        self.arrays = (self.done, self.level, self.blocks, self.found, self.basis, self.overlaps)
        monitor.restore(*self.arrays)

    def _change(self, states: Array, layers: list[Layer], steps: int) -> Array:
        """The mean over a block, less the states before it. The mean damps what only oscillates."""
        evolved = states
        total = np.zeros_like(states)
        for _ in range(steps):
            self.monitor.check()
            for layer in layers:
                evolved = _apply_layer(self.sites, evolved, layer)
            total += evolved - states
        total[:, 0] = 0  # the trace changes only by rounding
        return total.ravel() / steps

    def _extend_basis(self, change: Array) -> None:
        count = int(self.blocks[0])
        self.overlaps[:, count] = 0
        self.overlaps[:count, count] = orthogonalize(change, self.basis[:count])
        norm = np.linalg.norm(change)
        self.overlaps[count, count] = norm
        self.basis[count] = change / norm if norm else 0
        self.blocks += 1

    def _quietest(self, count: int) -> tuple[Array, float]:
        """What is measured on the combination of the first blocks that changes least, and the size of that change."""
        of_starts = self.overlaps[:count, 0]
        of_basis = self.overlaps[:count, 1:count]
        weights = np.linalg.lstsq(of_basis, -of_starts, rcond=_ROUNDING)[0]
        states = self.starts + (weights @ self.basis[: count - 1]).reshape(self.starts.shape)
        measured = _measure(self.columns, states)
        measured[:, self.columns.current] = measured[:, self.columns.current].mean(axis=1, keepdims=True)
        return measured, float(np.linalg.norm(of_starts + of_basis @ weights))

    def _is_finished(self) -> bool:
        count = int(self.blocks[0])
        if count == 0 or count % _BLOCKS_BETWEEN_READINGS:
            return False
        _, change = self._quietest(count)
        return count >= MOST_BLOCKS or bool(change <= _AT_REST * np.linalg.norm(self.starts[0] - self.starts[1]))

    def _relax(self, steps: int) -> tuple[Array, Array]:
        """The values [column] with this many steps in a block, and the errors that more blocks would remove."""
        layers = layers_of(self.generators, BLANES_MOAN_4.weights(), self.block / steps)
        while not self._is_finished():
            count = int(self.blocks[0])
            latest = self.basis[count - 1].reshape(self.starts.shape) if count else self.starts
            self._extend_basis(self._change(latest, layers, steps))
            self.monitor.report((self.level[0] + count / MOST_BLOCKS) / len(STEPS_IN_A_BLOCK))
            self.done += 1
            self.monitor.offer(*self.arrays)
        count = int(self.blocks[0])
        runs, _ = self._quietest(count)
        is_at_rest = count < MOST_BLOCKS
        fewer = count - _BLOCKS_BETWEEN_READINGS // 2 if is_at_rest else count * 3 // 4
        earlier, _ = self._quietest(fewer)
        values = runs.mean(axis=0)
        return values, _SAFETY * np.ptp(runs, axis=0) / 2 + np.abs(values - earlier.mean(axis=0))

    def at_level(self, level: int) -> _Level:
        """Levels are asked for in order. Those that a checkpoint holds are not computed again."""
        if level == self.level[0]:
            self.found[level] = self._relax(STEPS_IN_A_BLOCK[level])
            self.level += 1
            self.blocks[0] = 0
        values, relaxation = self.found[level]
        return _Level(Summary.of(self.columns.chain, values), Summary.of(self.columns.chain, relaxation))


def _splitting_errors(problem: Problem, target: float, level: int, coarse: Summary, fine: Summary) -> Summary:
    """From the change with the step. On a single site that can be small by chance, so all get the largest."""
    spin_change = np.abs(fine.profile - coarse.profile).max()
    change = Summary.uniform(problem.chain, spin_change, abs(fine.current - coarse.current))
    # So can the whole change, where the errors of two steps happen to agree.
    usual = usual_splitting_error(target) * (STEPS_IN_A_BLOCK[0] / STEPS_IN_A_BLOCK[level]) ** 4
    return change.plus(remainder.splitting_errors(problem, usual, fine.current))


def whole_steady_state(problem: Problem, target: float, monitor: Monitor, extras: Extras = ()) -> Relaxed:
    """The steady state at the first step length that gives the current with the relative error `target`."""
    chain = problem.chain
    driving = abs(problem.bias)
    extrapolation = _Extrapolation(problem, target, monitor, extras)
    coarse = extrapolation.at_level(0)
    for level in range(1, len(STEPS_IN_A_BLOCK)):
        fine = extrapolation.at_level(level)
        splitting = _splitting_errors(problem, target, level, coarse.values, fine.values)
        errors = fine.relaxation.plus(splitting)
        current = abs(fine.values.current)
        has_current = errors.current <= target * current
        has_profile = splitting.profile.max() <= RELAXATION_SHARE * target * driving
        has_settled = bool(fine.relaxation.profile.max() <= RELAXED_PROFILE * driving)
        is_step_to_blame = has_settled and fine.relaxation.current <= max(target * current, splitting.current)
        if (has_current and has_profile) or not is_step_to_blame:
            break
        coarse = fine
    has_settled = has_settled and bool(has_current or is_step_to_blame)
    if not has_current:  # what the splitting lets through may then set the profile too
        leak = driving * splitting.current / max(current, splitting.current)
        errors = Summary(errors.profile + leak, errors.current)
    widest = remainder.widest_errors(problem, fine.values)
    # An unfinished combination can bring the runs together where both are wrong.
    errors = errors.at_most(widest) if has_settled else widest
    relaxed = Relaxed(
        values=fine.values.on_every_bond(chain),
        errors=errors.on_every_bond(chain),
        chi=full_chi(chain.sites),
        has_settled=has_settled,
        discarded=0.0,
    )
    (coarser, _), (values, relaxation) = extrapolation.found[level - 1 : level + 1]
    return with_extras(problem, relaxed, extrapolation.columns, values, [relaxation, values - coarser])
