"""A long chain's correlators at one χ, from the operator itself as a matrix product state.

A ring stands for the infinite chain that repeats it. Only the light cone of the source is evolved, so that chain needs
no ends. An open chain is taken as it is.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from kernels.closed.correlator import sampling_times
from kernels.columns import columns_of
from kernels.model.chain import FEWEST_SITES, Chain
from kernels.model.images import FLIP, invariance
from kernels.model.problem import Problem
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.model.terms import EXCHANGE
from kernels.mps.evolution import Recipe, follow
from kernels.mps.mirrored import MirroredMPS, suits_mirror
from kernels.mps.state import PauliMPS
from kernels.mps.update import ROUNDING
from kernels.observables import CIRCULATION, CORRELATOR, CURRENT, MAGNETIZATION, Observable
from kernels.propagation.splitting import OVERSHOOT, Stepping, choose_stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.symmetry import Symmetries

WEIGHT = 0.5
"""Of each Pauli matrix in a string. Truncation then favours short strings, which carry the transport."""

_FASTEST_FRONT = 2.0  # sites in unit time; a free one has 1
_TAIL = 16  # sites ahead of a front, in which it fades
_PROFILES = ("fields", "exchange", "zz")
_SAME = 1e-11  # of the largest: a sweep file keeps 12 digits
_MODEL_SITES = 24  # of the ring whose model of errors chooses the step
_USUAL_LEVEL = 1  # whose step just meets the target; a longer one would be too coarse for the spline
_CUTOFF_SHARE = 0.15  # of the target, at that level
# What one gate adds to a string must stay above the cutoff, or it could never add up, and the operator would freeze.
_LOOSEST_TARGET = 1e-3
_SHORT_STEP = 0.5
_SHORTER_STEP = 2 ** (-1 / 4)  # at each further level, which halves a fourth-order error
_LOWER_CUTOFF = 1 / 6  # as fast as the Schmidt values fall with a doubling of χ


class Resolution(NamedTuple):
    """All that a run leaves out. Each *level* refines all three, so that its change shows all of them."""

    chi: int
    cutoff: float
    stepping: Stepping

    @property
    def duration(self) -> float:
        """That for which the chain must have room: of the longest run that may continue this one."""
        return self.stepping.spacing * self.stepping.intervals_to_horizon


def resolution(
    chain: Chain, stop: float, target: float, chi: int, level: int, horizon: float | None = None
) -> Resolution:
    """That of one level, on the way to an absolute error `target` until the time `stop`, or a later `horizon`."""
    horizon = horizon or stop
    model = _repeated(chain, math.ceil(_MODEL_SITES / chain.sites)) if chain.periodic else chain
    usual = choose_stepping(model, horizon, target)
    spacing = usual.spacing * _SHORTER_STEP ** max(level - _USUAL_LEVEL, 0)
    stepping = Stepping(usual.weights, spacing, math.ceil(horizon / spacing) + OVERSHOOT, "float64").until(stop)
    cutoff = _CUTOFF_SHARE * min(target, _LOOSEST_TARGET) * _LOWER_CUTOFF ** (level - _USUAL_LEVEL)
    cutoff *= min(abs(chain.coupling(EXCHANGE)) * usual.spacing / _SHORT_STEP, 1) ** 2
    return Resolution(chi, max(cutoff, ROUNDING), stepping)


def has_flip(chain: Chain) -> bool:
    return FLIP in invariance(chain)


# From a ring to the infinite chain, and back.


def _repeats(values: tuple[float, ...], shift: int) -> bool:
    return not values or np.abs(values - np.roll(values, shift)).max() <= _SAME * np.abs(values).max()


def period(ring: Chain) -> int:
    """The fewest sites after which its fields and couplings repeat."""
    divisors = [shift for shift in range(1, ring.sites + 1) if ring.sites % shift == 0]
    return next(shift for shift in divisors if all(_repeats(getattr(ring, name), shift) for name in _PROFILES))


def _resized(ring: Chain, sites: int, length: int, first_site: int = 0) -> Chain:
    """The ring of so many sites that repeats the first `length` of this one, and starts at `first_site`."""
    profiles: dict[str, Any] = {}
    for name in _PROFILES:
        if values := getattr(ring, name):
            profiles[name] = tuple(np.resize(np.roll(values[:length], -first_site), sites).tolist())
    return dataclasses.replace(ring, sites=sites, moved_contacts=(), **profiles)


def unit_cell(ring: Chain, first_site: int = 0) -> Chain:
    """The shortest ring that repeats to the same infinite chain, with `first_site` as its site 0."""
    if _repeats(ring.fields, 1):  # a uniform field changes nothing
        ring = dataclasses.replace(ring, fields=())
    step = math.lcm(period(ring), 2)
    return _resized(ring, step * math.ceil(FEWEST_SITES / step), period(ring), first_site)


def _repeated(cell: Chain, times: int) -> Chain:
    return _resized(cell, times * cell.sites, cell.sites)


def _cells_on_a_side(cell: Chain, duration: float) -> int:
    """So many that no front reaches the end."""
    return math.ceil((_FASTEST_FRONT * cell.speed * duration + _TAIL) / cell.sites)


def unrolled_sites(chain: Chain, duration: float) -> int:
    """The length of the chain that is evolved."""
    return chain.sites * (2 * _cells_on_a_side(chain, duration) + 1 if chain.periodic else 1)


def _unrolled(chain: Chain, duration: float) -> tuple[Chain, int]:
    """The open chain that is evolved, and where the given one's site 0 lies on it."""
    if not chain.periodic:
        return chain, 0
    cells = _cells_on_a_side(chain, duration)
    ring = _repeated(chain, 2 * cells + 1)
    cut = dataclasses.replace(ring, periodic=False, exchange=ring.exchange[:-1], zz=ring.zz[:-1])
    return cut, cells * chain.sites


def folded(ring: Chain, spins: Array, origin: int, source: int) -> Array:
    """A ring's correlator […, column] with its site `source`, from the infinite chain's […, site] with `origin`.

    Each site gets the sum over its images.
    """
    distances = np.arange(spins.shape[-1]) - origin
    is_image = (source + distances[:, None]) % ring.sites == np.arange(ring.sites)
    parts = {CORRELATOR: spins @ is_image, CIRCULATION: spins @ distances / ring.sites}
    return Symmetries(ring).columns.join(parts)


# The runs.


class Run(NamedTuple):
    times: Array
    correlator: Array  # [time, site] for the spins, and [time] for the current
    origin: int  # where the given chain's site 0 is among these sites
    is_truncated: bool  # χ has cut a bond short


def _evolved(
    chain: Chain,
    spins: Array,
    currents: Array,
    read: Observable,
    resolved: Resolution,
    monitor: Monitor,
    kind: type[PauliMPS] = PauliMPS,
) -> Run:
    """The operator with these coefficients, and its correlator with each Sz or each Sx Sy − Sy Sx."""
    ANY_COUPLINGS.require(chain)
    state = kind(chain.sites, resolved.chi, monitor, WEIGHT, has_flip(chain), resolved.cutoff)
    recipe = Recipe(
        start=lambda: state.start_from_sum(spins, currents),
        measure=lambda: state.measure(is_density=False, mu_bar=chain.mu_bar)[read],
        shape=(columns_of(chain, (read,)).size,),
    )
    stepping = resolved.stepping
    times = sampling_times(chain, stepping)
    measured, _ = follow(state, Problem(chain), stepping.weights, times, stepping.to_horizon(times), recipe)
    return Run(times, measured, origin=0, is_truncated=state.is_truncated)


def long_correlator(chain: Chain, source: int, resolved: Resolution, monitor: Monitor) -> Run:
    """The connected ⟨Sz_r(t) Sz_source⟩, on all sites that were evolved."""
    evolved, origin = _unrolled(chain, resolved.duration)
    spins = np.zeros(evolved.sites)
    spins[origin + source] = 1
    return _evolved(evolved, spins, np.zeros(evolved.bonds), MAGNETIZATION, resolved, monitor)._replace(origin=origin)


def long_current_correlator(chain: Chain, source: int, resolved: Resolution, monitor: Monitor) -> Run:
    """⟨J(t) J⟩ / N, which is the same for any `source`. On the infinite chain one period stands for all."""
    evolved, origin = _unrolled(chain, resolved.duration)
    currents = np.zeros(evolved.bonds)
    exchange = evolved.strengths(EXCHANGE)
    kind = PauliMPS
    if chain.periodic and period(chain) == 1 and suits_mirror(evolved):
        kind = MirroredMPS
        currents[evolved.sites // 2 - 1] = 1
    elif chain.periodic:
        currents[origin : origin + period(chain)] = 1 / period(chain)
    else:
        currents[:] = 1 / chain.sites
    currents *= exchange
    if not currents.any():  # every bond is cut
        times = sampling_times(chain, resolved.stepping)
        return Run(times, np.zeros_like(times), origin, is_truncated=False)
    run = _evolved(evolved, np.zeros(evolved.sites), currents, CURRENT, resolved, monitor, kind)
    return run._replace(correlator=run.correlator @ exchange, origin=origin)
