"""Comparing solvers with each other, and sizes with each other."""

import numpy as np
import xarray as xr

from sweep.analysis.closed import agreement_time
from sweep.analysis.common import at_time, described, is_ring, label, measured, reasons, require, weighted_sum
from sweep.analysis.driven import steady_state

EXACT_SOLVERS = ("exact", "tebd", "trajectories", "response")  # the most trusted first
_POSITIONS = np.round(np.linspace(0, 1, 101), 2)


def default_reference(ds: xr.Dataset) -> str | None:
    solvers = ds.solver.values.tolist() if "solver" in ds.dims else []
    return next((solver for solver in EXACT_SOLVERS if solver in solvers), None)


def deviation(ds: xr.Dataset, reference: str | None) -> xr.Dataset:
    magnetization = require(ds, "magnetization")
    reference = reference or default_reference(ds)
    if "solver" not in ds.dims or reference not in ds.solver:
        present = ", ".join(np.atleast_1d(ds.solver.values))
        raise ValueError(f"reference: expected one of several solvers in the result ({present}), got {reference!r}")

    def of_reference(values: xr.DataArray) -> xr.DataArray:
        return values.sel(solver=reference, drop=True)

    def norm(values: xr.DataArray) -> xr.DataArray:
        summed = [dim for dim in ("replica", "time", "site") if dim in values.dims]
        return ((values**2).sum(summed, min_count=1, dtype=float) / values.sizes.get("replica", 1)) ** 0.5

    if "magnetization_fluctuation" in ds:  # noise that two solvers share, from one correlator, cancels
        noise = norm(ds.magnetization_fluctuation - of_reference(ds.magnetization_fluctuation))
    else:
        noise = (norm(ds.magnetization_error) ** 2 + norm(of_reference(ds.magnetization_error)) ** 2) ** 0.5
    distance, size = norm(magnetization - of_reference(magnetization)), norm(of_reference(magnetization))
    cases = {
        "the reference has no result here": size.isnull(),
        "the reference is zero": (size == 0) | (label(ds, "gamma") * label(ds, "mu") == 0),
    }
    defined = reasons(distance, ds.get("status"), cases) == ""
    cases["neither result is sampled, so there is no standard error"] = noise == 0
    return xr.Dataset(
        {
            "relative": described((distance / size).where(defined), f"relative distance from {reference}", "1"),
            "relative_noise": described((noise / size).where(defined), "what noise alone adds to `relative`", "1"),
            "standard_errors": described(
                (distance / noise.where(noise > 0)).where(defined), f"distance from {reference} in standard errors", "1"
            ),
            "reason": reasons(distance, ds.get("status"), cases),
        },
        attrs={"reference": reference},
    )


def _rescaled_profile(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Linear interpolation to r/N, counted so that the baths of all sizes line up."""
    position = xr.DataArray(_POSITIONS, {"position": ("position", _POSITIONS, {"long_name": "r/N", "units": "1"})})
    sites, offset = label(ds, "N"), label(ds, "site") - 1
    distance = abs(position * xr.where(is_ring(ds), sites, sites - 1) - offset)
    weights = (1 - xr.where(is_ring(ds) & (distance > sites / 2), sites - distance, distance)).clip(0)
    profile, error = (weighted_sum(require(ds, name), weights) for name in ("magnetization", "magnetization_error"))
    return measured("profile", profile, error, "magnetization ⟨Sz⟩", "1")


def _exponent(steady: xr.Dataset) -> dict[str, xr.DataArray]:
    """α in j ∝ N^−α. Its error has the currents' noise, and any scatter about the power law beyond that."""
    current = abs(steady.current).where(abs(steady.current) > steady.current_error.fillna(0))
    y, variance, sizes = np.log(current), (steady.current_error / current) ** 2, current.count("N")
    x = np.log(steady.N).where(current.notnull())
    x, y = x - x.mean("N"), y - y.mean("N")
    spread = (x**2).sum("N").where(sizes >= 2)
    slope = (x * y).sum("N") / spread
    scatter = ((y - slope * x) ** 2).sum("N") / (sizes - 2).where(sizes > 2)
    excess = (scatter - variance.mean("N")).clip(0).fillna(0)
    error = ((x**2 * variance).sum("N", min_count=1) / spread**2 + excess / spread) ** 0.5
    reason = reasons(slope, None, {"fewer than two sizes have a current that differs from zero": sizes < 2})
    stationary = (steady.stationary | current.isnull()).all("N") & (sizes >= 2)
    return measured("exponent", 0 - slope.transpose(*sizes.dims), error, "exponent α of j ∝ N^−α", "1") | {
        "exponent_reason": reason,
        "exponent_stationary": described(stationary, "every size in the fit is stationary", "1"),
    }


def finite_size(ds: xr.Dataset, time: float | None, margin: int, difference: float) -> xr.Dataset:
    ds = ds if "N" in ds.dims else ds.drop_vars("N", errors="ignore").expand_dims(N=[int(label(ds, "N"))])
    result = xr.Dataset()
    if "magnetization" in ds:
        steady = steady_state(ds, time, margin).drop_dims("fit_margin")
        result = steady.assign(_rescaled_profile(at_time(ds, time)) | _exponent(steady))
    if "correlator" in ds and "time" in ds.dims:
        result["agreement_time"] = agreement_time(ds, difference)
    return result
