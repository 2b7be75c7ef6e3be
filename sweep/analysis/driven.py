"""Diffusion coefficients of the driven chain: in the steady state, and on the way there."""

import functools
import numbers

import numpy as np
import xarray as xr

from sweep.analysis.common import (
    RESOLVED,
    at_time,
    curve,
    described,
    is_ring,
    label,
    measured,
    reasons,
    require,
    second_bath,
    time_derivative,
    tolerance,
    weighted_sum,
    whole_chain,
    with_error,
)

STATIONARY = 0.05
"""The largest relative difference between currents that counts as steady. D is off by about as much."""

_TOO_NOISY = 0.25  # relative error of a bond current past which stationarity cannot be judged


def _undriven(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    return {"nothing drives the chain at γ = 0 or μ = 0": label(ds, "gamma") * label(ds, "mu") == 0}


def _bath_current(ds: xr.Dataset, magnetization: xr.DataArray) -> xr.DataArray:
    """What bath 1 feeds into each path."""
    rate = (label(ds, "mu") - 2 * magnetization.sel(site=1, drop=True)) * label(ds, "gamma")
    return (rate / xr.where(is_ring(ds), 2, 1)).transpose(*(dim for dim in magnetization.dims if dim != "site"))


def _fit(ds: xr.Dataset, margin: xr.DataArray) -> dict[str, xr.DataArray]:
    """The gradient by least squares between the baths, and D from it."""
    site, last = label(ds, "site"), second_bath(ds)
    offset = (site - (1 + last) / 2).where((site > margin) & (site <= last - margin), 0)
    length = last - 2 * margin
    slope = functools.partial(weighted_sum, weights=offset / (offset**2).sum("site").where(length >= 2))
    gradient, gradient_error = with_error(ds, "magnetization", slope)
    value, error = with_error(ds, "magnetization", lambda s: -_bath_current(ds, s) / slope(s))
    current, current_error = with_error(ds, "magnetization", functools.partial(_bath_current, ds))
    floor = RESOLVED * gradient_error.fillna(0) + tolerance(ds) * abs(label(ds, "mu")) / length
    cases = _undriven(ds) | {
        "the margin leaves fewer than two sites to fit": length < 2,
        "the gradient is zero within its error, as in ballistic transport": abs(gradient) <= floor,
        "the current is zero within its error": abs(current) <= RESOLVED * current_error,
        "the current does not run down the gradient": ~(value > 0),
    }
    reason = reasons(value, ds.get("status"), cases)
    return (
        measured("gradient", gradient, gradient_error, "slope of the profile", "1/site")
        | measured("D", value.where(reason == ""), error, "steady D", "J")
        | {"reason": reason}
    )


def steady_state(ds: xr.Dataset, time: float | None, margin: int) -> xr.Dataset:
    if not isinstance(margin, numbers.Integral) or margin < 0:
        raise ValueError(f"margin: expected a whole number of sites from 0, got {margin!r}")
    require(ds, "magnetization")
    ds = at_time(whole_chain(ds), time)
    current, current_error = with_error(ds, "magnetization", functools.partial(_bath_current, ds))

    # By continuity the profile is at rest exactly when every bond between the baths carries the bath's current.
    between = label(ds, "bond") < second_bath(ds)
    scale = abs(current).where(current != 0)
    gap = (abs(require(ds, "current") - current) / scale).where(between)
    noise = ((require(ds, "current_error") ** 2 + current_error.fillna(0) ** 2) ** 0.5 / scale).where(between)
    stationary = ((gap - RESOLVED * noise).max("bond") <= STATIONARY) & (noise.max("bond") <= _TOO_NOISY)

    margins = np.arange(1, max(int(second_bath(ds).max()) // 2, 2))
    margins = described(xr.DataArray(margins, {"fit_margin": margins}), "sites left out at each bath", "sites")
    by_margin = _fit(ds, margins)
    return xr.Dataset(
        measured("current", current, current_error, "steady current", "J")
        | _fit(ds, xr.DataArray(margin))
        | measured("D_by_margin", by_margin["D"], by_margin["D_error"], "steady D", "J")
        | {
            "stationary": described(stationary, "all bonds are seen to carry the bath's current", "1"),
            "imbalance": described(
                gap.max("bond"), "largest relative gap between a bond's and the bath's current", "1"
            ),
        },
        coords={"fit_margin": margins},
        attrs={"margin": margin},
    ).transpose(*(dim for dim in current.dims), ...)


def transient_diffusion(ds: xr.Dataset, site: int) -> xr.DataArray:
    if not isinstance(site, numbers.Integral) or site < 1:
        raise ValueError(f"site: expected a whole number from 1, got {site!r}")
    require(ds, "magnetization")
    sites, index = label(ds, "N"), label(whole_chain(ds), "site")
    here = index == site
    laplacian = sum(index == (site - 1 + step) % sites + 1 for step in (-1, 1)) - 2 * here

    def ratio(magnetization: xr.DataArray, degree: int = 5) -> xr.DataArray:
        return time_derivative(weighted_sum(magnetization, here), degree) / weighted_sum(magnetization, laplacian)

    value, error = with_error(ds, "magnetization", ratio)
    curvature, curvature_error = with_error(ds, "magnetization", functools.partial(weighted_sum, weights=laplacian))
    floor = RESOLVED * curvature_error.fillna(0) + tolerance(ds) * abs(label(ds, "mu"))
    coarse = abs(ratio(require(ds, "magnetization"), 3) - value) > 0.003 * abs(value) + error.fillna(0)
    cases = _undriven(ds) | {
        "the chain has no such site": site > sites,
        "a bath acts on this site": (site == 1) | (site == second_bath(ds)),
        "the profile is straight here within its error, so D is 0/0": abs(curvature) <= floor,
        "the time step is too coarse for the derivative": coarse,
    }
    result = curve("D", value, error, reasons(value, ds.get("status"), cases), "transient D(t)", "J")
    return result.assign_coords(site=site)
