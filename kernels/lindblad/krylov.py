"""exp(Lt) y in Krylov steps, for an L that is given by its action and never makes a vector grow much.

SciPy's integrators take twice the products, and form the whole vector at each output time. Here only the measurements
of the basis are combined. L is nearly antisymmetric, so each vector is made orthogonal to just the last two. The error
of a step is at most the integral of its residual, however good the basis is.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

_MOST_TICKS = 2**12
_TAYLOR_TERMS = 18  # exact for one tick


def _ticks(small: Array, tick: float, leak: float, allowed: float, needed: float) -> Array:
    """The coefficients [tick, basis vector], for as many ticks as keep the error within what is allowed."""
    path = np.eye(1, len(small))
    leap = scipy.linalg.expm(tick * small).T
    while True:
        path = np.vstack([path, path @ leap])
        error = leak * tick * np.cumsum(np.abs(path[:, -1])) + 1e-17 * np.abs(path).max(axis=1)
        within = int(np.searchsorted(np.maximum.accumulate(error), allowed))
        if within < len(path) or len(path) > min(needed / tick, _MOST_TICKS):
            return path[:within]
        leap = leap @ leap


def _between_ticks(small: Array, path: Array, tick: float, times: Array) -> Array:
    before = np.minimum(times // tick, len(path) - 1).astype(int)
    total = term = path[before]
    for order in range(1, _TAYLOR_TERMS):
        term = term @ small.T * ((times - before * tick) / order)[:, None]
        total = total + term
    return total


def evolve(
    apply: Callable[[Array, Array], Array], start: Array, times: Array, step_error: float, size: int, monitor: Monitor
) -> Array:
    """The measurements at `times`, which start at 0. `apply(vector, rate)` writes L · vector and returns the vector's.

    `step_error` bounds the norm of each step's error, and `size` is that of the basis.
    """
    basis = np.empty((size + 1, len(start)))
    done = np.zeros(1, np.int64)
    clock = np.zeros(1)
    state = np.zeros_like(start)
    measured = np.zeros((len(times), len(apply(start, basis[1]))))
    if not monitor.restore(done, clock, state, measured):
        state[:] = start
    while True:
        norm = np.linalg.norm(state)
        small = np.zeros((size + 1, size))
        seen = np.zeros((size, measured.shape[1]))
        if norm == 0:
            return measured
        np.divide(state, norm, out=basis[0])
        for index in range(size):
            monitor.report(clock[0] / times[-1])
            new = basis[index + 1]
            last_two = slice(max(index - 1, 0), index + 1)
            seen[index] = apply(basis[index], new)
            small[last_two, index] = overlaps = basis[last_two] @ new
            new -= overlaps @ basis[last_two]
            small[index + 1, index] = leak = np.sqrt(new @ new)
            new *= 1 / leak if leak > 1e-150 else 0
        small = small[:size]
        left = times[-1] - clock[0]
        tick = min(0.5 / max(np.abs(small).sum(axis=0).max(), 1e-150), left)
        while len(path := _ticks(small, tick, leak, max(step_error / norm, 1e-15), left)) < 2:
            tick /= 4
        step = tick * (len(path) - 1)
        reached = slice(
            np.searchsorted(times, clock[0]), None if step >= left else np.searchsorted(times, clock[0] + step)
        )
        measured[reached] = norm * _between_ticks(small, path, tick, times[reached] - clock[0]) @ seen
        if step >= left:
            return measured
        np.matmul(norm * path[-1], basis[:size], out=state)
        clock += step
        done += 1
        monitor.offer(done, clock, state, measured)
