"""Time-evolving block decimation of an open chain's density matrix."""

import math
from typing import NamedTuple

from kernels.columns import state_columns
from kernels.curves import driven_curves
from kernels.lindblad.tebd_extras import measure
from kernels.model.images import driven_images
from kernels.model.problem import Problem
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.mps.evolution import Recipe, follow
from kernels.mps.mirrored import MirroredMPS, suits_mirror
from kernels.mps.state import PauliMPS
from kernels.observables import Extras
from kernels.propagation.splitting import OMELYAN_4, OVERSHOOT, SAMPLING_PHASE, Stepping, frequency
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE
from kernels.support.monitor import Monitor

# A phase is a time times the chain's frequency. `benchmarks/tebd_errors.py` checks the errors that these leave.
_WIDEST_SAMPLING = 1.3  # the phase between samples that the spline allows without damping
_DAMPED_SPLINE = 15  # times the fourth power of the damping's share of the frequency: what that adds to its error
_EQUAL_ACCURACY = 3.6  # times the root of a second-order step's phase: that of a fourth-order step with the same error


class _Option(NamedTuple):
    weights: tuple[float, ...]
    spacing: float

    @property
    def layers_in_unit_time(self) -> float:
        return len(self.weights) / self.spacing


def _second_order(rate: float, dt: float) -> _Option:
    steps = max(1, math.floor(SAMPLING_PHASE / rate / dt))
    inner = [1 / steps] * (2 * steps - 1)
    return _Option((0.5 / steps, *inner, 0.5 / steps), steps * dt)


def _fourth_order(rate: float, damping: float, dt: float) -> _Option:
    spline_error = 1 + _DAMPED_SPLINE * (damping / rate) ** 4
    widest = _WIDEST_SAMPLING / spline_error ** (1 / (DEGREE + 1))
    phase = _EQUAL_ACCURACY * math.sqrt(dt * rate)
    steps = max(1, math.floor(widest / 2 / phase))
    return _Option(OMELYAN_4.weights(steps), min(steps * phase, widest) / rate)


def tebd_stepping(problem: Problem, stop: float, dt: float, horizon: float | None = None) -> Stepping:
    """Second-order steps of `dt`, or fourth-order ones that are as accurate, whichever takes fewer layers."""
    rate = frequency(problem.chain, problem.baths)
    damping = sum(bath.gamma for bath in problem.baths) + problem.chain.dephasing
    options = [_second_order(rate, dt), _fourth_order(rate, damping, dt)]
    best = min(options, key=lambda option: option.layers_in_unit_time)
    intervals = max(math.ceil((horizon or stop) / best.spacing) + OVERSHOOT, DEGREE)
    return Stepping(best.weights, best.spacing, intervals, "float64").until(stop, fewest=DEGREE)


def is_mirrored(problem: Problem) -> bool:
    """Whether one half of the chain will do. An open chain's only image with the flip is the reflection."""
    return suits_mirror(problem.chain) and any(image.flips for image in driven_images(problem))


def tebd_curves(
    problem: Problem,
    times: Array,
    chi: int,
    dt: float,
    monitor: Monitor,
    halved: bool = False,
    extras: Extras = (),
    horizon: float | None = None,
) -> tuple[Array, float]:
    """The curves [time, column], and the truncation error: the sum of all discarded weights.

    With `halved`, all steps and the times between samples are half as long as `dt` makes them.
    """
    ANY_COUPLINGS.require(problem.chain)
    columns = state_columns(problem.chain, extras)
    stepping = tebd_stepping(problem, times[-1], dt, horizon)
    if halved:
        stepping = stepping.halved()
    sampled = stepping.driven_times
    kind = MirroredMPS if is_mirrored(problem) else PauliMPS
    rho = kind(problem.chain.sites, chi, monitor)
    recipe = Recipe(
        start=lambda: rho.start_from_profile(problem.start_profile),
        measure=lambda: measure(rho, columns),
        shape=(columns.size,),
    )
    measured, discarded = follow(rho, problem, stepping.weights, sampled, stepping.to_horizon(sampled), recipe)
    return driven_curves(problem, sampled, measured, times, extras), discarded
