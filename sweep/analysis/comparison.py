"""Comparing solvers with each other."""

import numpy as np
import xarray as xr

from sweep.analysis.baths import Baths
from sweep.analysis.common import described, reasons, require
from sweep.analysis.model import mean_magnetization
from sweep.errors import ResultError
from sweep.results.families import inner_dims
from sweep.results.lazy import loaded
from sweep.solvers.table import BY_TRUST, PREDICTIONS


def default_reference(ds: xr.Dataset) -> str | None:
    """The most trusted of the result's solvers that is no prediction, or None."""
    solvers = ds.solver.values.tolist() if "solver" in ds.dims else []
    for solver in BY_TRUST:
        if solver in solvers and solver not in PREDICTIONS:
            return solver
    return None


def deviation(ds: xr.Dataset, reference: str | None) -> xr.Dataset:
    """Each solver's distance ‖s − s_ref‖ from the reference, over sites and times: relative, and in standard errors."""
    magnetization = require(ds, "magnetization")
    reference = reference or default_reference(ds)
    if "solver" not in ds.dims or reference not in ds.solver:
        present = ", ".join(np.atleast_1d(ds.solver.values)) if "solver" in ds.coords else ""
        raise ResultError(f"reference: expected one of several solvers in the result ({present}), got {reference!r}")

    def of_reference(values: xr.DataArray) -> xr.DataArray:
        return values.sel(solver=reference, drop=True)

    # Joined solvers are compared at the times that both have.
    shared = magnetization.notnull() & of_reference(magnetization).notnull()

    def norm(values: xr.DataArray) -> xr.DataArray:
        squares = (values**2).sum(inner_dims(values, but="replica"), min_count=1, dtype=float)
        if "replica" in squares.dims:
            squares = squares.mean("replica")
        return loaded(squares) ** 0.5

    error = require(ds, "magnetization_error")
    noise = norm(((error**2 + of_reference(error) ** 2) ** 0.5).where(shared))
    if "magnetization_fluctuation" in ds:  # noise that two solvers share, from one correlator, cancels
        draws = ds.magnetization_fluctuation
        noise = norm(draws - of_reference(draws)).fillna(noise)
    distance = norm(magnetization - of_reference(magnetization))
    signal = magnetization - mean_magnetization(ds) / 2
    size = norm(of_reference(signal).where(shared)).transpose(*distance.dims)
    cases = {
        "the reference has no result here": norm(of_reference(magnetization)).isnull(),
        "the two results have no time in common": size.isnull(),
        "the reference is zero": (size == 0) | Baths(ds).nothing_moves,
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
