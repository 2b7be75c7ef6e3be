"""At each point, the most exact solver that has a value."""

import xarray as xr

from sweep.analysis.common import described, require
from sweep.errors import ResultError
from sweep.results.families import DRIVEN, interest, lead_of, members
from sweep.results.notes import WITH_VALUES, prefixes_in
from sweep.results.origin import every_origin
from sweep.schema.profiles import PROFILES
from sweep.solvers.table import BY_TRUST

BEST = "best"


def _solver_names(ds: xr.Dataset) -> xr.DataArray:
    """For each point. One that `best` has chosen before keeps its name."""
    names = ds.solver.astype(object).broadcast_like(ds.status).transpose(*ds.status.dims)
    if "chosen_solver" in ds:
        names = names.where(ds.chosen_solver.fillna("") == "", ds.chosen_solver)
    return names.where(ds.status.isin(WITH_VALUES), "").reset_coords(drop=True)


def _exactness(names: xr.DataArray) -> xr.DataArray:
    """Below 1, so that it only decides between points that have as much to tell. A renamed solver comes last."""
    rank = xr.zeros_like(names, float)
    for index, name in enumerate(BY_TRUST):
        rank = rank.where(names != name, 1 / (2 + index))
    return rank


def _chosen(ds: xr.Dataset, prefix: str) -> dict[str, xr.Variable]:
    """A family's variables from one solver for each point."""
    score = interest(ds, prefix)
    if prefix == DRIVEN:
        score = score + _exactness(ds.chosen_solver)
    index = score.variable.argmax("solver")
    chosen = {}
    for name in members(ds, prefix):
        variable = ds.variables[name]
        values = variable.isel(solver=0)
        for other in range(1, ds.sizes["solver"]):  # Dask keeps its chunks this way, and would not with an index
            values = values.where(index != other, variable.isel(solver=other))
        if prefix == DRIVEN:
            values = values.set_dims(("solver", *values.dims))
        chosen[name] = xr.Variable(values.dims, values.data.copy(), variable.attrs)
    return chosen


def best(ds: xr.Dataset) -> xr.Dataset:
    """The result with the one solver "best", and with `chosen_solver`, which is empty where none has values."""
    require(ds, lead_of(DRIVEN))
    require(ds, "status")
    if "solver" not in ds.coords:
        raise ResultError("this analysis needs the coordinate `solver`: select without drop=True")
    if "solver" not in ds.dims:
        driven = members(ds, DRIVEN)
        ds = ds.drop_vars([*driven, "solver"]).merge(ds[driven].expand_dims("solver"), compat="override")
    names = described(_solver_names(ds), "solver that gave the values", "1")
    ds = ds.assign(origin=every_origin(ds, DRIVEN), chosen_solver=names)
    # xr.concat along `solver` gives that dimension to the closed chain and the model too.
    variables = {}
    for profile in PROFILES:
        if profile.name in ds and "solver" in ds[profile.name].dims:
            variables[profile.name] = ds.variables[profile.name].max("solver", keep_attrs=True)
    for prefix in prefixes_in(ds):
        if "solver" in ds[prefix + "status"].dims:
            variables |= _chosen(ds, prefix)
    result = ds.drop_dims("solver").assign(variables).assign_coords(solver=("solver", [BEST], ds.solver.attrs))
    return result.set_coords([name for name in variables if name in ds.coords])
