"""From measurements at a kernel's own times to the curves at the times that are wanted."""

from kernels.columns import curve_columns, state_columns
from kernels.model.problem import Problem
from kernels.observables import INJECTED, Extras
from kernels.support.arrays import Array
from kernels.support.interpolation import integrated, interpolated


def driven_curves(problem: Problem, sampled: Array, measured: Array, times: Array, extras: Extras = ()) -> Array:
    """The curves [time, …, column] at `times`, from the state measured[sampling time, …, column].

    Splines are linear in their data. So the mean over single trajectories, which jump, is still the spline
    through the smooth mean.
    """
    state = state_columns(problem.chain, extras)
    bath_spin = measured[..., state.magnetization][..., problem.first_bath.site]
    integral = integrated(sampled, bath_spin, times)
    parts = state.split(interpolated(sampled, measured, times))
    parts[INJECTED] = problem.injected(times, integral.T).T
    return curve_columns(problem.chain, extras).join(parts)
