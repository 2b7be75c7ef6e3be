"""exp(Lt) y in Krylov steps, for an L that is given by its action and never makes a vector grow much.

SciPy's integrators take twice the products, and form the whole vector at each output time. Here only the measurements
of the basis are combined. L is nearly antisymmetric, so each vector is made orthogonal to just the last two. The error
of a step is at most the integral of its residual, however good the basis is.

Within a step, y(t) = ‖y‖ Σ_k c_k(t) basis[k], with c(t) = exp(small · t) (1, 0, …) and `small` the matrix of L in the
basis. The coefficients c are found on a grid of *ticks*, and by Taylor's series in between.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_MOST_TICKS = 2**12
_TICK_NORM = 0.5  # of tick · small, at most
_TAYLOR_TERMS = 18  # exact for one tick
_TICK_SHRINKAGE = 4  # when even one tick errs too much
_ROUNDING = 1e-17  # the error that a coefficient of size 1 brings with it
_LEAST_ERROR = 1e-15  # relative; a step cannot be asked for less
_NEGLIGIBLE = 1e-150  # a norm that is too small to divide by


def _fill_basis(
    apply: Callable[[Array, Array], Array], basis: Array, seen: Array, report: Callable[[], None]
) -> tuple[Array, float]:
    """L's small matrix, and the *leak*: the norm of what L takes out of the basis from its last vector.

    It builds basis[1:] from basis[0], and writes each vector's measurements to seen[vector, column].
    """
    size = len(seen)
    small = np.zeros((size + 1, size))
    for index in range(size):
        report()
        new = basis[index + 1]
        seen[index] = apply(basis[index], new)
        last_two = slice(max(index - 1, 0), index + 1)
        overlaps = basis[last_two] @ new
        new -= overlaps @ basis[last_two]
        length = np.sqrt(new @ new)
        new *= 1 / length if length > _NEGLIGIBLE else 0
        small[last_two, index] = overlaps
        small[index + 1, index] = length
    return small[:size], small[size, size - 1]


def _ticks(small: Array, tick: float, leak: float, allowed: float, needed: float) -> Array:
    """The coefficients [tick, basis vector], for as many ticks as keep the error within what is allowed."""
    path = np.eye(1, len(small))
    leap = scipy.linalg.expm(tick * small).T  # over the whole path so far, which each round doubles
    while True:
        path = np.vstack([path, path @ leap])
        leaked = leak * tick * np.cumsum(np.abs(path[:, -1]))
        rounding = _ROUNDING * np.abs(path).max(axis=1)
        worst_so_far = np.maximum.accumulate(leaked + rounding)
        within = int(np.searchsorted(worst_so_far, allowed))
        if within < len(path) or len(path) > min(needed / tick, _MOST_TICKS):
            return path[:within]
        leap = leap @ leap


def _longest_path(small: Array, leak: float, allowed: float, needed: float) -> tuple[Array, float]:
    """The coefficients [tick, basis vector] over at least one tick, and the tick's length."""
    small_norm = np.abs(small).sum(axis=0).max()
    tick = min(_TICK_NORM / max(small_norm, _NEGLIGIBLE), needed)
    while True:
        path = _ticks(small, tick, leak, allowed, needed)
        if len(path) >= 2:
            return path, tick
        tick /= _TICK_SHRINKAGE


def _between_ticks(small: Array, path: Array, tick: float, times: Array) -> Array:
    """The coefficients [time, basis vector], each from the tick before it."""
    before = np.minimum(times // tick, len(path) - 1).astype(int)
    since_tick = times - before * tick
    term = path[before]
    total = term
    for order in range(1, _TAYLOR_TERMS):
        term = (term @ small.T) * (since_tick / order)[:, None]
        total = total + term
    return total


def evolve(
    apply: Callable[[Array, Array], Array], start: Array, times: Array, step_error: float, size: int, monitor: Monitor
) -> Array:
    """The measurements [time, column] of exp(Lt) · start, at `times` that begin with 0.

    `apply(vector, rate)` writes L · vector to `rate`, and returns the vector's measurements, which are linear in it.
    `step_error` bounds the norm of each step's error, and `size` is that of the basis.
    """
    basis = np.empty((size + 1, len(start)))
    columns = len(apply(start, basis[1]))
    done = np.zeros(1, np.int64)
    clock = np.zeros(1)
    state = np.zeros_like(start)
    measured = np.zeros((len(times), columns))
    if not monitor.restore(done, clock, state, measured):
        state[:] = start

    def report() -> None:
        monitor.report(clock[0] / times[-1])

    while True:
        norm = np.linalg.norm(state)
        if norm == 0:
            return measured
        np.divide(state, norm, out=basis[0])
        seen = np.zeros((size, columns))
        small, leak = _fill_basis(apply, basis, seen, report)

        now = clock[0]
        time_left = times[-1] - now
        allowed = max(step_error / norm, _LEAST_ERROR)
        path, tick = _longest_path(small, leak, allowed, time_left)
        step = tick * (len(path) - 1)
        is_last_step = step >= time_left

        first = np.searchsorted(times, now)
        last = len(times) if is_last_step else np.searchsorted(times, now + step)
        coefficients = norm * _between_ticks(small, path, tick, times[first:last] - now)
        measured[first:last] = coefficients @ seen
        if is_last_step:
            return measured

        np.matmul(norm * path[-1], basis[:size], out=state)
        clock += step
        done += 1
        monitor.offer(done, clock, state, measured)
