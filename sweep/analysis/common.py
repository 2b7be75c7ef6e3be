"""What every analysis needs: errors, and reasons for NaN."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import ResultError
from sweep.results.notes import has_warning
from sweep.results.origin import per_point

_PROBE = 1e-3  # fluctuations are scaled down, so that a ratio's error is its linear one
_AT_ONCE = 2**24  # numbers; a large grid's replicas take turns
_COMES_FROM = {"correlator": "correlator, prediction or volterra", "current_correlator": "the solver of that name"}
NO_VALUES = "the point has no values at some of the times that this needs"
RESOLVED = 3.0
"""A denominator must be this many standard errors from zero."""


def require(ds: xr.Dataset, name: str) -> xr.DataArray:
    if name not in ds:
        needs = _COMES_FROM.get(name, "a solver of the driven chain")
        raise ResultError(f"this analysis needs the variable `{name}`, which comes from sweeps that use {needs}")
    return (
        ds[name].reset_coords("correlator_samples", drop=True) if "correlator_samples" in ds[name].coords else ds[name]
    )


def tolerance(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """That of each point of the family. It has dimensions only where joined sweeps differ in it."""
    return per_point(ds, prefix, lambda origin: origin.tolerance)


def is_doubtful(ds: xr.Dataset, steady: xr.Dataset) -> xr.DataArray:
    """The points of its steady state that figures cross out."""
    warned = has_warning(ds.message) if "message" in ds else False
    doubtful = ~steady.stationary | warned
    return doubtful | (steady.D_caution != "") if "D_caution" in steady else doubtful


def weighted_sum(values: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Over sites. The NaN past a chain's end has no weight; a point that is all NaN stays NaN."""
    return xr.dot(values.fillna(0), weights, dim="site").where(values.notnull().any("site"))


def with_error(
    ds: xr.Dataset, name: str, function: Callable[[xr.DataArray], xr.DataArray]
) -> tuple[xr.DataArray, xr.DataArray]:
    """A function of a variable, and its standard error with all correlations between sites and times."""
    mean = require(ds, name)
    with np.errstate(all="ignore"):
        value = function(mean)
        if f"{name}_fluctuation" not in ds:
            noise = require(ds, f"{name}_error")
            unsampled = noise.max([dim for dim in ("time", "site") if dim in noise.dims]) == 0
            return value, xr.zeros_like(value).where(unsampled)
        noise = require(ds, f"{name}_fluctuation")
        replicas = len(ds.replica)
        variance = xr.zeros_like(value)
        stride = max(_AT_ONCE // mean.size, 1)
        for first in range(0, replicas, stride):
            shifted = function(mean + _PROBE * noise.isel(replica=slice(first, first + stride)))
            variance = variance + ((shifted - value) ** 2).sum("replica", skipna=False) / replicas
        is_sampled = (noise != 0).any([dim for dim in ("replica", "time", "site") if dim in noise.dims])
        return value, variance**0.5 / _PROBE * is_sampled  # or rounding would pass for noise


def reasons(like: xr.DataArray, status: xr.DataArray | None, cases: Mapping[str, Any]) -> xr.DataArray:
    """For each entry the first case that holds, or "". A point without values comes before all."""
    unfinished = {f"the point is {state}": status == state for state in ("skipped", "failed", "pending")}
    reason = like.copy(data=np.full(like.shape, "", object))
    for text, holds in reversed((unfinished | dict(cases)).items()):
        if np.asarray(holds).any():  # most cases hold nowhere, and aligning takes long
            reason = reason.where(~xr.DataArray(holds), text)
    return described(reason, "why the value is NaN", "1")


def described(values: xr.DataArray, long_name: str, units: str) -> xr.DataArray:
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
    value, error = measured(name, value.where(reason == ""), error, long_name, units).values()
    return value.rename(name).assign_coords(error=error.variable, reason=reason.variable)
