"""What every analysis needs: errors, and reasons for NaN."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernels.observables import ALONG_THE_CHAIN, COMPOSED, FLOWS
from sweep.errors import ResultError
from sweep.results.lazy import loaded
from sweep.results.notes import has_warning
from sweep.results.origin import per_point

_PROBE = 1e-3  # fluctuations are scaled down, so that a ratio's error is its linear one
_AT_ONCE = 2**24  # numbers; a large grid's replicas take turns
_COMES_FROM = {
    "correlator": "correlator, prediction or volterra",
    **{each.name: f"the solver {flow.correlator.name}" for flow in FLOWS.values() for each in flow.observables},
    **{observable.name: f'observables = ["{observable.asked_by}"]' for observable in COMPOSED},
}
NO_VALUES = "the point has no values at some of the times that this needs"
RESOLVED = 3.0
"""A denominator must be this many standard errors from zero."""


def require(ds: xr.Dataset, name: str) -> xr.DataArray:
    """The variable of this name. If the result lacks it, a ResultError says which solvers give it."""
    if name not in ds:
        needs = _COMES_FROM.get(name, "a solver of the driven chain")
        raise ResultError(f"this analysis needs the variable `{name}`, which comes from sweeps that use {needs}")
    values = ds[name]
    if "correlator_samples" in values.coords:
        return values.reset_coords("correlator_samples", drop=True)
    return values


def tolerance(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """The tolerance of each point of the family. It has dimensions only where joined sweeps differ in it."""
    return per_point(ds, prefix, lambda origin: origin.tolerance)


def is_doubtful(ds: xr.Dataset, steady: xr.Dataset) -> xr.DataArray:
    """The points of its steady state that figures cross out."""
    doubtful = ~steady.stationary
    if "message" in ds:
        doubtful = doubtful | has_warning(ds.message)
    if "D_caution" in steady:
        doubtful = doubtful | (steady.D_caution != "")
    return doubtful


def weighted_sum(values: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Σ_r w_r v_r over the sites. The NaN past a chain's end has no weight; a point that is all NaN stays NaN."""
    return loaded(xr.dot(values.fillna(0), weights, dim="site").where(values.notnull().any("site")))


def with_error(
    ds: xr.Dataset, name: str, function: Callable[[xr.DataArray], xr.DataArray]
) -> tuple[xr.DataArray, xr.DataArray]:
    """A function of a variable, and its standard error with all correlations between sites and times."""
    return with_joint_error(ds, [name], function)


def with_joint_error(
    ds: xr.Dataset, names: Sequence[str], function: Callable[..., xr.DataArray]
) -> tuple[xr.DataArray, xr.DataArray]:
    """f(x, y, …) of these variables, and its standard error. Each draw (δx, δy, …) of the noise moves them together.

        error² = the mean over the draws of (∂f/∂x · δx + ∂f/∂y · δy + …)²

    Without fluctuations the error is 0 at points that have no noise, and NaN at the others.
    """
    means = [require(ds, name) for name in names]
    with np.errstate(all="ignore"):
        value = loaded(function(*means))
        if any(f"{name}_fluctuation" not in ds for name in names):
            return value, xr.zeros_like(value).where(_is_free_of_noise(ds, names))

        noises = [require(ds, f"{name}_fluctuation") for name in names]
        replicas = len(ds.replica)
        stride = max(_AT_ONCE // sum(mean.size for mean in means), 1)
        if any(noise.chunks for noise in noises):  # each chunk has all replicas, and Dask holds only a few
            stride = replicas
        variance = xr.zeros_like(value)
        for first in range(0, replicas, stride):
            turn = slice(first, first + stride)
            moved = [mean + _PROBE * noise.isel(replica=turn) for mean, noise in zip(means, noises, strict=True)]
            change = function(*moved) - value
            variance = variance + loaded((change**2).sum("replica", skipna=False)) / replicas
        error = variance**0.5 / _PROBE

        is_sampled = xr.DataArray(False)
        for noise in noises:
            is_sampled = is_sampled | loaded((noise != 0).any(_within_a_point(noise)))
        return value, error.where(is_sampled, 0 * error)  # or rounding would pass for noise


def _within_a_point(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("replica", "time", *ALONG_THE_CHAIN) if dim in values.dims]


def _is_free_of_noise(ds: xr.Dataset, names: Sequence[str]) -> xr.DataArray:
    """Whether each point has errors for these variables, and they are all 0."""
    errors = [require(ds, f"{name}_error") for name in names]
    largest = xr.DataArray(np.nan)
    for error in errors:
        largest = xr.apply_ufunc(np.fmax, largest, loaded(error.max(_within_a_point(error))))
    return largest == 0


def reasons(like: xr.DataArray, status: xr.DataArray | None, cases: Mapping[str, Any]) -> xr.DataArray:
    """For each entry the first case that holds, or "". A point without values comes before all."""
    unfinished = {f"the point is {state}": status == state for state in ("skipped", "failed", "pending")}
    reason = like.copy(data=np.full(like.shape, "", object))
    for text, holds in reversed((unfinished | dict(cases)).items()):
        if isinstance(holds, xr.DataArray):
            holds = loaded(holds)
        if np.asarray(holds).any():  # most cases hold nowhere, and aligning takes long
            reason = reason.where(~xr.DataArray(holds), text)
    return described(reason, "why the value is NaN", "1")


def described(values: xr.DataArray, long_name: str, units: str) -> xr.DataArray:
    """The values with these attributes, and no others."""
    return values.drop_attrs(deep=False).assign_attrs(long_name=long_name, units=units)


def measured(
    name: str, value: xr.DataArray, error: xr.DataArray, long_name: str, units: str
) -> dict[str, xr.DataArray]:
    """A value and its `_error`, for a Dataset."""
    return {
        name: described(value, long_name, units),
        f"{name}_error": described(error.where(value.notnull()), f"standard error of the {long_name}", units),
    }


def within_tolerance(name: str, value: xr.DataArray, shift: xr.DataArray, units: str) -> dict[str, xr.DataArray]:
    """A value's `_tolerance`, for a Dataset. Tables print it as a part of the error."""
    shift = abs(shift).broadcast_like(value).transpose(*value.dims).where(value.notnull())
    return {f"{name}_tolerance": described(shift, f"how far the sweep's tolerance may move {name}", units)}


def curve(
    name: str, value: xr.DataArray, error: xr.DataArray, reason: xr.DataArray, long_name: str, units: str
) -> xr.DataArray:
    """A value that carries its `error` and `reason` as coordinates."""
    found = measured(name, value.where(reason == ""), error, long_name, units)
    return found[name].rename(name).assign_coords(error=found[f"{name}_error"].variable, reason=reason.variable)
