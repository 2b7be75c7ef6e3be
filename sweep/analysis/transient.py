"""The diffusion coefficient of the driven chain on its way to the steady state."""

import functools
import numbers

import xarray as xr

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
from sweep.analysis.labels import label, second_bath, whole_chain
from sweep.analysis.pointwise import pointwise
from sweep.analysis.steady import undriven
from sweep.analysis.times import LEFT_OUT, near_a_cut, time_derivative
from sweep.errors import ResultError
from sweep.results.families import DRIVEN


@pointwise(DRIVEN)
def transient_diffusion(ds: xr.Dataset, site: int) -> xr.DataArray:
    if not isinstance(site, numbers.Integral) or site < 1:
        raise ResultError(f"site: expected a whole number from 1, got {site!r}")
    require(ds, "magnetization")
    sites = label(ds, "N")
    index = label(whole_chain(ds), "site")
    here = index == site
    laplacian = sum(index == (site - 1 + step) % sites + 1 for step in (-1, 1)) - 2 * here

    def ratio(magnetization: xr.DataArray, degree: int = 5) -> xr.DataArray:
        return time_derivative(ds, weighted_sum(magnetization, here), degree) / weighted_sum(magnetization, laplacian)

    value, error = with_error(ds, "magnetization", ratio)
    curvature, curvature_error = with_error(ds, "magnetization", functools.partial(weighted_sum, weights=laplacian))
    floor = RESOLVED * curvature_error.fillna(0) + tolerance(ds, DRIVEN) * abs(label(ds, "mu"))
    coarse = abs(ratio(require(ds, "magnetization"), 3) - value) > 0.003 * abs(value) + error.fillna(0)
    cases = undriven(ds) | {
        "the chain has no such site": site > sites,
        "a bath acts on this site": (site == 1) | (site == second_bath(ds)),
        "the profile is straight here within its error, so D is 0/0": abs(curvature) <= floor,
        LEFT_OUT: near_a_cut(ds),
        NO_VALUES: require(ds, "magnetization").isnull().all("site").any("time"),
        "the time step is too coarse for the derivative": coarse,
    }
    result = curve("D", value, error, reasons(value, ds.get("status"), cases), "transient D(t)", "J")
    return result.assign_coords(site=site)
