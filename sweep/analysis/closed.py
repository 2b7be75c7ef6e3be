"""Transport in the closed chain, from the spreading of its correlator."""

import functools
import itertools

import numpy as np
import xarray as xr

from sweep.analysis import model, susceptibility
from sweep.analysis.common import NO_VALUES, curve, described, reasons, require, tolerance, weighted_sum, with_error
from sweep.analysis.frequencies import misses_oscillations
from sweep.analysis.labels import label, whole_chain
from sweep.analysis.pointwise import pointwise
from sweep.analysis.times import CRUDE_DEGREE, FINE_DEGREE, LEFT_OUT, cuts, in_time, near_a_cut, time_derivative
from sweep.results.families import CORRELATOR
from sweep.results.lazy import loaded

AT_AN_END = "on an open chain the source sits at an end, so Σ² does not give D"
_COARSE = 0.02  # the share of D by which splines of two degrees may differ
_TYPICAL_D = 0.5  # added to D for that comparison, which would fail wherever D crosses 0
_WRAPPED = 0.05  # the share of D that the ring's size may take
_SURE = 4  # standard errors


def _distance_weights(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """x_r and x_r², with x the signed distance from the source. A ring's far site counts half on each side."""
    site = label(whole_chain(ds), "site")
    is_ring = model.is_ring(ds)
    far = model.halfway_site(ds)
    offset = site - model.SOURCE_SITE
    distance = xr.where(is_ring & (site > far), offset - label(ds, "N"), offset)
    is_on_both_sides = is_ring & (site == far)
    return distance.where(~is_on_both_sides, 0), distance**2


def variance_of(ds: xr.Dataset, correlator: xr.DataArray) -> xr.DataArray:
    """Σ² = Σ_r w_r x_r² − (Σ_r w_r x_r)², with w = c/χ."""
    distance, distance_squared = _distance_weights(ds)
    chi = susceptibility.of_spins(ds, correlator)
    return weighted_sum(correlator, distance_squared) / chi - (weighted_sum(correlator, distance) / chi) ** 2


@pointwise(CORRELATOR)
def width(ds: xr.Dataset) -> xr.DataArray:
    """Σ(t), the standard deviation of the distance from the source under the weights c_r/χ."""
    variance, variance_error = with_error(ds, "correlator", functools.partial(variance_of, ds))
    is_negative = variance < -tolerance(ds, CORRELATOR)
    cases = susceptibility.without_spins(ds) | {
        "spins that point against each other make the variance negative": is_negative & (label(ds, "beta") != 0),
        "noise makes the variance negative": is_negative,
        NO_VALUES: variance.isnull(),
    }
    value = variance.clip(0) ** 0.5
    error = (variance.clip(0) + variance_error) ** 0.5 - value  # stays finite where the width vanishes
    return curve("width", value, error, reasons(value, ds.get("correlator_status"), cases), "width Σ", "sites")


def _is_too_coarse(ds: xr.Dataset, value: xr.DataArray, error: xr.DataArray) -> xr.DataArray:
    """Splines of two degrees disagree, or the times miss an oscillation."""
    cruder = spreading(ds, require(ds, "correlator"), CRUDE_DEGREE)
    disagrees = abs(cruder - value) > _COARSE * (abs(value) + _TYPICAL_D) + error.fillna(0)
    can_oscillate = ~model.has_diffusive_source(ds, CORRELATOR)
    if not can_oscillate.any():
        return disagrees
    return disagrees | (misses_oscillations(ds, CORRELATOR) & can_oscillate)


def has_wrapped(ds: xr.Dataset) -> xr.DataArray:
    """For diffusion on a ring, dΣ²/dt falls short of 2D by the factor 1 − N c/χ on the far site.

    Once that is beyond the noise it stays so, although a ballistic front leaves the far site empty again.
    """
    is_far = label(ds, "site") == model.halfway_site(ds)
    correlator = require(ds, "correlator")
    on_far_site = xr.where(is_far, label(ds, "N"), 0)
    chi = susceptibility.of_spins(ds, correlator)
    shortfall = weighted_sum(correlator, on_far_site) / chi
    if label(ds, "beta").any():  # what the far site has from the start moves nothing
        at_start = shortfall.where(shortfall.time == 0).sum("time")
        shortfall = shortfall.where(label(ds, "beta") == 0, abs(shortfall - at_start))
    noise = weighted_sum(require(ds, "correlator_error"), on_far_site) / chi if "correlator_error" in ds else 0
    has_surely_wrapped = (shortfall > _WRAPPED + _SURE * noise).cumsum("time") > 0
    is_sound = ~(shortfall > _WRAPPED) & ~has_surely_wrapped
    sound_times = xr.where(is_sound, 1, 0)
    sound_times_before = sound_times.cumsum("time") - sound_times
    has_none_left = sound_times_before == sound_times.sum("time")
    return has_none_left | model.is_too_cold(ds, CORRELATOR)


def spreading(ds: xr.Dataset, correlator: xr.DataArray, degree: int = FINE_DEGREE) -> xr.DataArray:
    """½ dΣ²/dt, from a spline of this degree."""
    return time_derivative(ds, variance_of(ds, correlator), degree) / 2


@pointwise(CORRELATOR)
def closed_diffusion(ds: xr.Dataset) -> xr.DataArray:
    """D(t) = ½ dΣ²/dt, with the coordinates `error`, `reason` and `wrapped`."""
    value, error = with_error(ds, "correlator", functools.partial(spreading, ds))
    cases = susceptibility.without_spins(ds) | {
        AT_AN_END: ~model.is_ring(ds),
        LEFT_OUT: near_a_cut(ds),
        NO_VALUES: value.isnull(),
        "the time step is too coarse for the derivative": _is_too_coarse(ds, value, error),
    }
    reason = reasons(value, ds.get("correlator_status"), cases)
    wrapped = described(has_wrapped(ds), "the ring's size lowers D by more than about 5%", "1")
    return curve("D", value, error, reason, "closed D(t)", "J").assign_coords(wrapped=wrapped.variable)


@pointwise(CORRELATOR, at_a_moment=True)
def unbroken_until(ds: xr.Dataset) -> xr.DataArray:
    """Each point's last time before the first that a selection has left out, or ∞."""
    is_cut = cuts(ds)
    until = np.inf
    if is_cut.any():
        time_before_each_cut = np.r_[-np.inf, ds.time.values]
        until = time_before_each_cut[is_cut.argmax()]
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
    agreed = loaded(xr.full_like(correlator.isel(time=0, site=0, drop=True), np.nan))
    agreed = agreed.expand_dims(other_N=sizes).copy()
    for pair in itertools.combinations(sizes, 2):
        near = {"N": list(pair), "site": slice(1, min(pair) // 4 + 1)}
        gap = abs(correlator.sel(near).diff("N").isel(N=0, drop=True))
        noise = (error.sel(near) ** 2).sum("N") ** 0.5
        differ = loaded((gap > difference + _SURE * noise).any("site"))
        have_parted = differ.cumsum("time") > 0
        both_have_values = loaded(gap.notnull().all("site"))
        until = gap.time.where(~have_parted & both_have_values).max("time")
        until = until.where(until < known_until.sel(N=list(pair)).min("N"))
        for one, other in itertools.permutations(pair):
            agreed.loc[{"N": one, "other_N": other}] = until
    agreed = agreed.assign_coords(other_N=described(agreed.other_N, "number of sites of the other chain", "1"))
    return described(agreed.transpose("N", "other_N", ...), "time until which two sizes' correlators agree", "1/J")
