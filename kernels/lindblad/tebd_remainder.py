"""How far a relaxing, truncated state may still be from the steady one.

What is measured has the state's columns. Results and their errors are a `Summary`, with one current for all bonds.
"""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from kernels.columns import Columns, state_columns
from kernels.lindblad.limit import is_calibrated, largest_spin
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.observables import CURRENT, MAGNETIZATION
from kernels.support.arrays import Array

_TINY = 1e-300
_DIFFUSIVE_SHIFT = 1 / 8  # of the flow into the profile: it moves the mean over equal bonds by less than this
_STILL_TO_DRIFT = 3  # times a single run's last change of the current, as measured on longer runs at N = 24 to 48
_OLDER_CHANGE = 0.5  # a change with χ that is small by chance counts as this share of the one before it
_LONE_CHANGE = 2  # where there is none before it, the change and the scatter count this many times


class Summary(NamedTuple):
    """A steady open chain's values, or their errors."""

    profile: Array  # [site]
    current: float  # the mean over the bonds

    @classmethod
    def of(cls, chain: Chain, measured: Array) -> Self:
        """From the state's columns."""
        columns = state_columns(chain)
        return cls(measured[columns.magnetization], measured[columns.current].mean())

    @classmethod
    def uniform(cls, chain: Chain, spin: float, current: float) -> Self:
        return cls(np.full(chain.sites, spin), current)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.profile).all() and np.isfinite(self.current))

    def plus(self, other: "Summary") -> "Summary":
        return Summary(self.profile + other.profile, self.current + other.current)

    def at_most(self, other: "Summary") -> "Summary":
        return Summary(np.minimum(self.profile, other.profile), np.minimum(self.current, other.current))

    def on_every_bond(self, chain: Chain) -> Array:
        """In the state's columns."""
        return state_columns(chain).join({MAGNETIZATION: self.profile, CURRENT: np.full(chain.bonds, self.current)})


class Relaxed(NamedTuple):
    """A steady state in the state's columns. Each bond has the mean current of all."""

    values: Array
    errors: Array
    chi: int
    has_settled: bool  # at that χ
    discarded: float  # there


class Late(NamedTuple):
    """The end of a history, as two windows of equal length."""

    columns: Columns
    before: Array  # [run, column]
    after: Array
    window: float  # in time
    gap: Array  # [column]: half the distance between the runs, which is 0 if there is one

    @property
    def mean(self) -> Array:
        return (self.before + self.after).mean(axis=0) / 2

    @property
    def change(self) -> Array:
        return (self.after - self.before).mean(axis=0)


def late_windows(chain: Chain, history: Array, block: float) -> Late:
    """Of history[block, run, column]: the last half of one run, or the last quarter of two, which start far off."""
    blocks, runs, _ = history.shape
    length = blocks // (4 * runs)
    late = history[-2 * length :]
    gap = np.ptp(late, axis=1).mean(axis=0) / 2
    return Late(state_columns(chain), late[:length].mean(axis=0), late[length:].mean(axis=0), length * block, gap)


def memory(problem: Problem, late: Late) -> float:
    """The largest share of the distance between the two starts that any site has kept."""
    return float(late.gap[late.columns.magnetization].max() / abs(problem.bias / 2))


def forgetting_time(late: Late) -> float:
    """The time in which the distance between two runs now falls by a factor e. It is infinite if it does not fall."""
    before = np.ptp(late.before[:, late.columns.magnetization], axis=0).max()
    after = np.ptp(late.after[:, late.columns.magnetization], axis=0).max()
    return late.window / math.log(before / max(after, _TINY)) if after < before else math.inf


def diffusion_time(problem: Problem, late: Late) -> float:
    """L² / π²D with the D of the profile and the current, or the time that the baths need to fill the chain."""
    chain = problem.chain
    profile, current = Summary.of(chain, late.mean)
    drop = abs(profile[0] - profile[-1])
    through_bulk = chain.bonds * drop / max(abs(current), _TINY) / np.pi**2
    through_baths = chain.sites / (2 * sum(bath.gamma for bath in problem.baths))
    return float(max(through_bulk, through_baths))


def _current_drift(late: Late, is_plain: bool) -> float:
    """While the profile moves, the bonds' currents differ. The steady one is their mean, weighted by resistance."""
    gained = np.cumsum(late.change[late.columns.magnetization])
    taken_in = np.concatenate([[0], gained]) / late.window  # to the left of each cut
    shift = np.ptp(taken_in) * (_DIFFUSIVE_SHIFT if is_plain else 1)
    change = abs(late.change[late.columns.current].mean())
    if len(late.after) == 1:  # two runs have their distance to show what is left
        change *= _STILL_TO_DRIFT
    return float(max(change, shift))


def relaxation_errors(late: Late, slowest: float, is_plain: bool) -> Summary:
    """What more time could change. `slowest` is the longest relaxation time, which only a single run needs."""
    columns = late.columns
    moved = np.abs(late.change[columns.magnetization])
    drift = _current_drift(late, is_plain)
    if len(late.after) == 1:  # the profile's present drift goes on for that time
        return Summary.uniform(columns.chain, moved.max() * max(1, slowest / late.window), drift)
    # A spin that has not moved has the distance between the starts as its error.
    currents = ((late.before + late.after) / 2)[:, columns.current].mean(axis=1)  # of each run
    return Summary(late.gap[columns.magnetization] + moved, drift + np.ptp(currents) / 2)


def splitting_errors(problem: Problem, share: float, current: float) -> Summary:
    """This share of the baths' polarization, and of the current."""
    return Summary.uniform(problem.chain, share * abs(problem.bias / 2), share * abs(current))


def _changes_with_chi(chain: Chain, means: Array) -> list[tuple[float, float]]:
    """The largest change of a spin, and that of the current, in the last doubling of χ and in the one before."""
    latest_first = [Summary.of(chain, mean) for mean in means[::-1]]
    changes = []
    for weight, (newer, older) in zip((1, _OLDER_CHANGE), itertools.pairwise(latest_first), strict=False):
        spin = np.abs(newer.profile - older.profile).max()
        changes.append((weight * spin, weight * abs(newer.current - older.current)))
    return changes


def truncation_errors(problem: Problem, means: Array, is_plain: bool) -> Summary:
    """Of the last of means[χ, column], from its change with χ and from how badly it conserves the magnetization."""
    columns = state_columns(problem.chain)
    profile = means[-1, columns.magnetization]
    currents = means[-1, columns.current]
    left, right = sorted(problem.baths)
    at_left_bath = (left.mu - currents.mean() / left.gamma) / 2  # if it feeds that current
    at_right_bath = (right.mu + currents.mean() / right.gamma) / 2
    spin = np.maximum(abs(profile[0] - at_left_bath), abs(profile[-1] - at_right_bath))
    current = currents.std()
    changes = _changes_with_chi(problem.chain, means)
    for spin_change, current_change in changes:
        spin = np.maximum(spin, spin_change)
        current = np.maximum(current, current_change)
    if not is_plain:
        # One bond may then hold all the resistance, and what truncation leaks may set a slow spin's value.
        current = max(current, np.ptp(currents))
        spin = max(spin, abs(problem.bias / 2) * np.ptp(currents) / max(abs(currents.mean()), _TINY))
    caution = _LONE_CHANGE if len(changes) == 1 else 1
    return Summary.uniform(problem.chain, caution * spin, caution * current)


def widest_errors(problem: Problem, values: Summary) -> Summary:
    """The distances to the far ends of the ranges that a steady state allows.

    That of the current is 0 ≤ j/μ ≤ 1/(1/γ + 4γ), which the clean chain reaches at Δ = 0. Other models
    carry no more than the weaker bath can feed.
    """
    if is_calibrated(problem):
        largest_current = problem.mu / (1 / problem.gamma + 4 * problem.gamma)
    else:
        left, right = sorted(problem.baths)
        largest_current = math.copysign(
            min(2 * left.gamma, 2 * right.gamma, problem.chain.speed / 2), left.mu - right.mu
        )
    current = max(abs(values.current), abs(largest_current - values.current))
    return Summary(np.abs(values.profile) + largest_spin(problem), current)
