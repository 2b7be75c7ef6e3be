"""Which of two results for the same point a join keeps."""

import numpy as np
import xarray as xr

from kernels.observables import COMPOSED
from sweep.results.families import inner_dims, interest, lead_of, own_times
from sweep.results.origin import per_point

_ROUNDING = 1e-9  # relative
_ALIKE = 0.2  # relative; errors that differ by less are no reason to give up later times, or observables


def last_time(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Of each point, or −∞ if it has no values."""
    return ds.time.where(own_times(ds[lead_of(prefix)]), -np.inf).max("time")


def extra_count(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """How many of the further observables each point has."""
    count = xr.DataArray(0)
    for observable in COMPOSED:
        if observable.family == prefix and observable.name in ds:
            values = ds[observable.name].reset_coords(drop=True)
            count = count + values.notnull().any(inner_dims(values))
    return count


def _is_trusted(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Up to version 1.2, a steady solver could take a slow mode for convergence, and give it a tiny error."""
    return ~per_point(ds, prefix, lambda origin: origin.guessed) | (last_time(ds, prefix) < np.inf)


def _completeness(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """The number of sites that have a value."""
    values = ds[lead_of(prefix)].reset_coords(drop=True)
    return values.notnull().any("time").sum(inner_dims(values, but="time"))


def _has_fluctuations(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    draws = ds.get(f"{lead_of(prefix)}_fluctuation", xr.DataArray(np.nan))
    return draws.notnull().any(inner_dims(draws))


def _error(ds: xr.Dataset, prefix: str, times: xr.DataArray) -> xr.DataArray:
    """The root mean square over these times, with the tolerance and any truncation. One that is not known is ∞."""
    lead = lead_of(prefix)
    error = ds[f"{lead}_error"].fillna(np.inf).where(ds[lead].notnull() & times).reset_coords(drop=True)
    variance = (error**2).mean(inner_dims(error)) + per_point(ds, prefix, lambda origin: origin.tolerance) ** 2
    if prefix + "truncation_error" in ds:
        variance = variance + ds[prefix + "truncation_error"].fillna(0) ** 2
    return variance**0.5


def _errors(new: xr.Dataset, held: xr.Dataset, prefix: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Both, at the times that they share. Where they are alike, both are the same number."""
    lead = lead_of(prefix)
    shared = own_times(new[lead]) & own_times(held[lead]) & (new.time > 0)  # the start is never in doubt
    times = shared | ~shared.any("time")
    new_error = _error(new, prefix, times)
    held_error = _error(held, prefix, times)
    end_together = last_time(new, prefix) == last_time(held, prefix)
    slack = xr.where(end_together & (extra_count(new, prefix) == extra_count(held, prefix)), _ROUNDING, _ALIKE)
    alike = (new_error <= held_error * (1 + slack)) & (held_error <= new_error * (1 + slack))
    return new_error.where(~alike, held_error), held_error


def is_better(new: xr.Dataset, held: xr.Dataset, prefix: str) -> xr.DataArray:
    """For each point of two results on the same grid, whether `new` should replace `held`. A full tie keeps `held`."""
    if (held[prefix + "status"] == "skipped").all():  # the usual case: the parts do not overlap
        return interest(new, prefix) > interest(held, prefix)

    def merits(ds: xr.Dataset, error: xr.DataArray) -> list[xr.DataArray]:
        """More is better, and the first that differs decides."""
        return [
            interest(ds, prefix),
            _is_trusted(ds, prefix),
            _completeness(ds, prefix),
            -error,
            ds[prefix + "status"] == "done",
            last_time(ds, prefix),
            extra_count(ds, prefix),
            own_times(ds[lead_of(prefix)]).sum("time"),
            -ds.get(prefix + "truncation_error", xr.DataArray(0)),
            _has_fluctuations(ds, prefix),
        ]

    new_error, held_error = _errors(new, held, prefix)
    better = xr.DataArray(False)
    undecided = xr.DataArray(True)
    for ours, theirs in zip(merits(new, new_error), merits(held, held_error), strict=True):
        better = better | (undecided & (ours > theirs))
        undecided = undecided & ~(ours > theirs) & ~(ours < theirs)
    return better
