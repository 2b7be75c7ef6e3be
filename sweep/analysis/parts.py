"""A result, or a selection of one, brought into the layout of a sweep so that it can be joined."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sweep.analysis.labels import has_every, is_ring, label, on_a_grid, whole_chain
from sweep.errors import ResultError
from sweep.results.families import GRID, PROFILE_AXES, WITHIN_A_POINT, axes_of, lead_of, members
from sweep.results.notes import prefixes_in
from sweep.results.origin import all_origins, every_origin
from sweep.schema.axes import AXIS


def is_ensemble(ds: xr.Dataset) -> bool:
    return any(prefix + "realizations" in ds for prefix in prefixes_in(ds))


def _refuse_incomplete(ds: xr.Dataset) -> None:
    if not prefixes_in(ds):
        raise ResultError("it is not the result of a sweep: it has no `status`.")
    for prefix in prefixes_in(ds):
        for name in (lead_of(prefix), f"{lead_of(prefix)}_error", prefix + "message", prefix + "samples"):
            if name not in ds:
                raise ResultError(f"it lacks the variable `{name}`: join whole results, and pick variables afterwards.")
    for dim in ds.dims:
        if dim not in (*GRID, *WITHIN_A_POINT):
            raise ResultError(f"`{dim}` is no axis of a sweep: select one label along it.")
        if dim not in ds.coords:
            raise ResultError(f"`{dim}` has lost its labels.")
    for dim in ("time", "replica"):
        if dim in ds.coords and dim not in ds.dims:
            raise ResultError(f"a join needs the dimension `{dim}`: select with a list, as in sel({dim}=[0]).")
    if "site" in ds.coords:
        whole_chain(ds)
    if "bond" in ds.coords and not has_every(ds, "bond", label(ds, "N") - 1 + is_ring(ds)):
        raise ResultError("a join needs every bond of the chain: do not select along `bond`.")
    if "status" in ds and "solver" not in ds.coords:
        raise ResultError("a join needs the coordinate `solver`: select without drop=True.")


def checked(ds: xr.Dataset) -> xr.Dataset:
    """The part with an origin at every point, and a coordinate for every axis of its sweep."""
    ds = on_a_grid(ds)
    _refuse_incomplete(ds)
    used = {axis for prefix in prefixes_in(ds) for axis in axes_of(prefix)}
    named = {axis for origin in all_origins(ds) for axis in origin.grid if axis in used}
    named |= {axis for axis in used if axis in AXIS and AXIS[axis].neutral is None}
    if is_ensemble(ds):
        named -= {"realization"}
    ds = ds.assign_coords({axis: label(ds, axis) for axis in named if axis not in ds.coords})
    ds = ds.assign({prefix + "origin": every_origin(ds, prefix) for prefix in prefixes_in(ds)})
    return ds.reset_coords([name for name in ds.coords if name not in (*GRID, *WITHIN_A_POINT)])


def pieces(ds: xr.Dataset, names: Sequence[str], axes: Sequence[str]) -> Iterator[xr.Dataset]:
    """These variables with exactly these axes. There are several pieces if xr.concat has given them further ones."""
    chosen = ds[list(names)]
    surplus = [dim for dim in chosen.dims if dim in GRID and dim not in axes]
    for index in itertools.product(*(range(ds.sizes[dim]) for dim in surplus)):
        piece = chosen.isel(dict(zip(surplus, index, strict=True)))
        missing = [axis for axis in axes if axis not in piece.dims]
        labels = {axis: np.atleast_1d(ds[axis].values if axis in ds.coords else AXIS[axis].neutral) for axis in missing}
        yield piece.reset_coords(drop=True).expand_dims(labels)


def model_variables(ds: xr.Dataset) -> list[str]:
    """The names of the variables that belong to no family."""
    in_families = {name for prefix in prefixes_in(ds) for name in members(ds, prefix)}
    return [str(name) for name in ds.data_vars if name not in in_families]


def model_axes(name: str, parts: Sequence[xr.Dataset]) -> Sequence[str]:
    """The axes on which such a variable may depend."""
    found = {dim for part in parts if name in part for dim in part[name].coords}
    return PROFILE_AXES.get(name) or [axis for axis in GRID if axis in found]
