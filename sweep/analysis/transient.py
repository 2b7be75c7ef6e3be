"""The diffusion coefficient of the driven chain on its way to the steady state."""

import functools
import numbers

import xarray as xr

from sweep.analysis.baths import Baths
from sweep.analysis.common import (
    NO_VALUES,
    RESOLVED,
    curve,
    reasons,
    require,
    tolerance,
    weighted_sum,
    with_error,
)
from sweep.analysis.labels import label, whole_chain
from sweep.analysis.model import is_ring
from sweep.analysis.pointwise import pointwise
from sweep.analysis.times import CRUDE_DEGREE, FINE_DEGREE, LEFT_OUT, near_a_cut, time_derivative
from sweep.errors import ResultError
from sweep.results.families import DRIVEN

_COARSE = 0.003  # the share of D by which splines of two degrees may differ


@pointwise(DRIVEN)
def transient_diffusion(ds: xr.Dataset, site: int) -> xr.DataArray:
    """D(t) = ∂_t s_r / (s_{r−1} − 2 s_r + s_{r+1}) at r = `site`, with the coordinates `error` and `reason`."""
    if not isinstance(site, numbers.Integral) or site < 1:
        raise ResultError(f"site: expected a whole number from 1, got {site!r}")
    profile = require(ds, "magnetization")
    sites = label(ds, "N")
    baths = Baths(ds)
    index = label(whole_chain(ds), "site")

    def only_at(chosen: int | xr.DataArray) -> xr.DataArray:
        return xr.where(index == chosen, 1, 0)

    left = (site - 2) % sites + 1
    right = site % sites + 1
    here = only_at(site)
    laplacian = only_at(left) + only_at(right) - 2 * here

    def ratio(magnetization: xr.DataArray, degree: int = FINE_DEGREE) -> xr.DataArray:
        rate = time_derivative(ds, weighted_sum(magnetization, here), degree)
        return rate / weighted_sum(magnetization, laplacian)

    value, error = with_error(ds, "magnetization", ratio)
    curvature, curvature_error = with_error(ds, "magnetization", functools.partial(weighted_sum, weights=laplacian))
    floor = RESOLVED * curvature_error.fillna(0) + tolerance(ds, DRIVEN) * baths.spread
    cruder = ratio(profile, CRUDE_DEGREE)
    is_too_coarse = abs(cruder - value) > _COARSE * abs(value) + error.fillna(0)
    has_bath = [(bath.site == site) & (baths.count > 0) for bath in (baths.first, baths.second)]
    cases = {
        "nothing drives the chain at γ = 0 or μ = 0": baths.nothing_moves,
        "the chain has no such site": site > sites,
        "a bath acts on this site": has_bath[0] | has_bath[1],
        "an end of the chain has only one neighbour": ~is_ring(ds) & ((site == 1) | (site == sites)),
        "the profile is straight here within its error, so D is 0/0": abs(curvature) <= floor,
        LEFT_OUT: near_a_cut(ds),
        NO_VALUES: profile.isnull().all("site").any("time"),
        "the time step is too coarse for the derivative": is_too_coarse,
    }
    result = curve("D", value, error, reasons(value, ds.get("status"), cases), "transient D(t)", "J")
    return result.assign_coords(site=site)
