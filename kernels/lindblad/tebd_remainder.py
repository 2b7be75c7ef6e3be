"""How far a relaxing, truncated state may still be from the steady one.

*Measured* arrays end in the sites, then the bonds. Results and their errors end in the sites, then the one current.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from kernels.chain import Chain
from kernels.lindblad.limit import largest_spin
from kernels.support.arrays import Array

_TINY = 1e-300
_DIFFUSIVE_SHIFT = 1 / 8  # of the flow into the profile: it moves the mean over equal bonds by less than this
_OLDER_CHANGE = 0.5  # a change with χ that is small by chance counts as this share of the one before it
_LONE_CHANGE = 2  # where there is none before it, the change and the scatter count this many times


class Relaxed(NamedTuple):
    """⟨Sz⟩ on the sites, then the current on each bond, which is the mean of all."""

    values: Array
    errors: Array
    chi: int
    has_settled: bool  # at that χ
    discarded: float  # there

    @classmethod
    def of(cls, chain: Chain, values: Array, errors: Array, chi: int, has_settled: bool, discarded: float) -> Self:
        """From values and errors that end in the one current."""
        copies = [1] * chain.sites + [chain.bonds]
        return cls(np.repeat(values, copies), np.repeat(errors, copies), chi, has_settled, discarded)


class Late(NamedTuple):
    """The end of a history, as two windows of equal length."""

    before: Array  # [run, measured]
    after: Array
    window: float  # in time
    gap: Array  # [measured]: half the distance between the runs, which is 0 if there is one

    @property
    def mean(self) -> Array:
        return (self.before + self.after).mean(axis=0) / 2

    @property
    def change(self) -> Array:
        return (self.after - self.before).mean(axis=0)


def late_windows(history: Array, block: float) -> Late:
    """Of history[block, run, measured]: the last half of one run, or the last quarter of two, which start far off."""
    blocks, runs, _ = history.shape
    length = blocks // (4 * runs)
    late = history[-2 * length :]
    gap = np.ptp(late, axis=1).mean(axis=0) / 2
    return Late(late[:length].mean(axis=0), late[length:].mean(axis=0), length * block, gap)


def with_mean_current(sites: int, measured: Array) -> Array:
    """The sites, then the mean over the bonds."""
    return np.concatenate([measured[..., :sites], measured[..., sites:].mean(axis=-1, keepdims=True)], axis=-1)


def memory(sites: int, mu: float, late: Late) -> float:
    """The largest share of the distance between the two starts that any site has kept."""
    return float(late.gap[:sites].max() / abs(mu / 2))


def forgetting_time(sites: int, late: Late) -> float:
    """The time in which the distance between two runs now falls by a factor e. It is infinite if it does not fall."""
    before = np.ptp(late.before[:, :sites], axis=0).max()
    after = np.ptp(late.after[:, :sites], axis=0).max()
    return late.window / math.log(before / max(after, _TINY)) if after < before else math.inf


def diffusion_time(chain: Chain, gamma: float, late: Late) -> float:
    """L² / π²D with the D of the profile and the current, or the time that the baths need to fill the chain."""
    mean = with_mean_current(chain.sites, late.mean)
    drop = abs(mean[0] - mean[chain.sites - 1])
    return float(max(chain.bonds * drop / max(abs(mean[-1]), _TINY) / np.pi**2, chain.sites / (4 * gamma)))


def _current_drift(sites: int, late: Late, is_plain: bool) -> float:
    """While the profile moves, the bonds' currents differ. The steady one is their mean, weighted by resistance."""
    taken_in = np.concatenate([[0], np.cumsum(late.change[:sites])]) / late.window  # to the left of each cut
    shift = np.ptp(taken_in) * (_DIFFUSIVE_SHIFT if is_plain else 1)
    return float(max(abs(late.change[sites:].mean()), shift))


def relaxation_errors(sites: int, late: Late, slowest: float, is_plain: bool) -> Array:
    """What more time could change. `slowest` is the longest relaxation time, which only a single run needs."""
    if len(late.after) == 1:
        # The present drift goes on for that time.
        profile = np.full(sites, np.abs(late.change[:sites]).max() * max(1, slowest / late.window))
        return np.append(profile, _current_drift(sites, late, is_plain))
    # A spin that has not moved has the distance between the starts as its error.
    profile = late.gap[:sites] + np.abs(late.change[:sites])
    currents = with_mean_current(sites, (late.before + late.after) / 2)[:, -1]
    return np.append(profile, _current_drift(sites, late, is_plain) + np.ptp(currents) / 2)


def truncation_errors(sites: int, gamma: float, mu: float, means: Array, is_plain: bool) -> Array:
    """Of the last of means[χ, measured], from its change with χ and from how badly it conserves the magnetization."""
    changes = np.abs(np.diff(with_mean_current(sites, means), axis=0))[::-1][:2]
    changes[1:] *= _OLDER_CHANGE
    profile = means[-1, :sites]
    currents = means[-1, sites:]
    at_baths = np.abs(profile[[0, -1]] * [1, -1] - (mu - currents.mean() / gamma) / 2).max()
    spin = changes[:, :sites].max(initial=at_baths)
    current = changes[:, -1].max(initial=currents.std())
    if not is_plain:
        # One bond may then hold all the resistance, and what truncation leaks may set a slow spin's value.
        current = max(current, np.ptp(currents))
        spin = max(spin, abs(mu / 2) * np.ptp(currents) / max(abs(currents.mean()), _TINY))
    caution = _LONE_CHANGE if len(changes) == 1 else 1
    return caution * np.append(np.full(sites, spin), current)


def widest_errors(chain: Chain, gamma: float, mu: float, values: Array) -> Array:
    """The distances to the far ends of the ranges that a steady state allows.

    That of the current is 0 ≤ j/μ ≤ 1/(1/γ + 4γ), which the clean chain reaches at Δ = 0.
    """
    largest_current = mu / (1 / gamma + 4 * gamma)
    current = max(abs(values[-1]), abs(largest_current - values[-1]))
    return np.append(np.abs(values[:-1]) + largest_spin(chain, mu), current)
