"""Transport in the closed chain, from the spreading of its correlator."""

import functools
import itertools

import numpy as np
import xarray as xr

from sweep.analysis.common import NO_VALUES, curve, described, reasons, require, tolerance, weighted_sum, with_error
from sweep.analysis.frequencies import misses_oscillations
from sweep.analysis.labels import is_ring, label, whole_chain
from sweep.analysis.pointwise import pointwise
from sweep.analysis.times import LEFT_OUT, cuts, in_time, near_a_cut, time_derivative
from sweep.results.families import CORRELATOR
from sweep.results.origin import per_point

AT_AN_END = "on an open chain the source sits at an end, so Σ² does not give D"
_COARSE, _WRAPPED = 0.02, 0.05  # shares of D


def _variance(ds: xr.Dataset, correlator: xr.DataArray) -> xr.DataArray:
    """Of the signed distance from site 1 under the weights 4c. A ring's far site counts half on each side."""
    sites = label(ds, "N")
    offset = label(whole_chain(ds), "site") - 1
    distance = xr.where(is_ring(ds) & (offset > sites / 2), offset - sites, offset)
    signed = distance.where(~(is_ring(ds) & (offset == sites / 2)), 0)
    return weighted_sum(4 * correlator, distance**2) - weighted_sum(4 * correlator, signed) ** 2


@pointwise(CORRELATOR)
def width(ds: xr.Dataset) -> xr.DataArray:
    variance, error = with_error(ds, "correlator", functools.partial(_variance, ds))
    negative = {
        "noise makes the variance negative": variance < -tolerance(ds, CORRELATOR),
        NO_VALUES: variance.isnull(),
    }
    value = variance.clip(0) ** 0.5
    error = (variance.clip(0) + error) ** 0.5 - value  # stays finite where the width vanishes
    return curve("width", value, error, reasons(value, ds.get("correlator_status"), negative), "width Σ", "sites")


def _is_too_coarse(ds: xr.Dataset, value: xr.DataArray, error: xr.DataArray) -> xr.DataArray:
    """Splines of two degrees disagree, or the times miss an oscillation."""
    cruder = spreading(ds, require(ds, "correlator"), degree=3)
    coarse = abs(cruder - value) > _COARSE * (abs(value) + 0.5) + error.fillna(0)
    is_quantum = per_point(ds, CORRELATOR, lambda origin: not origin.diffusive)
    return coarse | (misses_oscillations(ds, CORRELATOR) & is_quantum) if is_quantum.any() else coarse


def _has_wrapped(ds: xr.Dataset) -> xr.DataArray:
    """For diffusion on a ring, dΣ²/dt falls short of 2D by the factor 1 − N · 4c on the far site.

    Once that is beyond the noise it stays so, although a ballistic front leaves the far site empty again.
    """
    sites = label(ds, "N")
    far = 4 * sites * (label(ds, "site") == sites // 2 + 1)
    weight = weighted_sum(require(ds, "correlator"), far)
    noise = weighted_sum(require(ds, "correlator_error"), far) if "correlator_error" in ds else 0
    sound = ~(weight > _WRAPPED) & ((weight > _WRAPPED + 4 * noise).cumsum("time") == 0)
    return sound.cumsum("time") - sound == sound.sum("time")  # no sound time is left


def spreading(ds: xr.Dataset, correlator: xr.DataArray, degree: int = 5) -> xr.DataArray:
    """½ dΣ²/dt."""
    return time_derivative(ds, _variance(ds, correlator), degree) / 2


@pointwise(CORRELATOR)
def closed_diffusion(ds: xr.Dataset) -> xr.DataArray:
    value, error = with_error(ds, "correlator", functools.partial(spreading, ds))
    cases = {
        AT_AN_END: ~is_ring(ds),
        LEFT_OUT: near_a_cut(ds),
        NO_VALUES: value.isnull(),
        "the time step is too coarse for the derivative": _is_too_coarse(ds, value, error),
    }
    reason = reasons(value, ds.get("correlator_status"), cases)
    wrapped = described(_has_wrapped(ds), "the ring's size lowers D by more than about 5%", "1")
    return curve("D", value, error, reason, "closed D(t)", "J").assign_coords(wrapped=wrapped.variable)


@pointwise(CORRELATOR)
def unbroken_until(ds: xr.Dataset) -> xr.DataArray:
    """Each point's last time before the first that a selection has left out, or ∞."""
    until = np.r_[-np.inf, ds.time.values][cuts(ds).argmax()] if cuts(ds).any() else np.inf
    return xr.full_like(require(ds, "correlator").isel(time=0, site=0, drop=True), until)


def agreement_time(ds: xr.Dataset, difference: float) -> xr.DataArray:
    """For each pair of sizes, the last time up to which the correlators agree on the quarter chain by the source.

    Only the times that both have count.
    """
    ds = in_time(ds)
    correlator = require(ds, "correlator")
    error = require(ds, "correlator_error")
    sizes = correlator.N.values
    # Past the first time that a selection has left out, they may have parted unseen.
    known_until = unbroken_until(ds)
    agreed = xr.full_like(correlator.isel(time=0, site=0, drop=True), np.nan).expand_dims(other_N=sizes).copy()
    for pair in itertools.combinations(sizes, 2):
        near = {"N": list(pair), "site": slice(1, min(pair) // 4 + 1)}
        gap = abs(correlator.sel(near).diff("N").isel(N=0, drop=True))
        apart = (gap > difference + 4 * (error.sel(near) ** 2).sum("N") ** 0.5).any("site").cumsum("time") > 0
        until = gap.time.where(~apart & gap.notnull().all("site")).max("time")
        until = until.where(until < known_until.sel(N=list(pair)).min("N"))
        for one, other in itertools.permutations(pair):
            agreed.loc[{"N": one, "other_N": other}] = until
    agreed = agreed.assign_coords(other_N=described(agreed.other_N, "number of sites of the other chain", "1"))
    return described(agreed.transpose("N", "other_N", ...), "time until which two sizes' correlators agree", "1/J")
