"""Comparing solvers with each other."""

import numpy as np
import xarray as xr

from sweep.analysis.common import described, reasons, require
from sweep.analysis.labels import label

EXACT_SOLVERS = ("exact", "tebd", "trajectories", "response")  # the most trusted first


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
