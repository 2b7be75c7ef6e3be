"""A result, or a selection of one, brought into the layout of a sweep so that it can be joined."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sweep.analysis.baths import Baths
from sweep.analysis.labels import has_every, label, on_a_grid, whole_chain
from sweep.analysis.model import is_ring
from sweep.errors import ResultError
from sweep.results.families import DRIVEN, axes_in, known_dims, lead_of, members, point_dims
from sweep.results.notes import prefixes_in
from sweep.results.origin import all_origins, every_origin, origins, own_labels
from sweep.schema.axes import Axes
from sweep.schema.profiles import FIELDS


def is_ensemble(ds: xr.Dataset) -> bool:
    """Whether its points are means over realizations."""
    return any(prefix + "realizations" in ds for prefix in prefixes_in(ds))


def used_dims(ds: xr.Dataset, axes: Axes) -> set[str]:
    """The dimensions that can label the points of the families that it has."""
    return {dim for prefix in prefixes_in(ds) for dim in point_dims(axes, prefix)}


def _refuse_lost_axes(ds: xr.Dataset, axes: Axes) -> None:
    """Only its coordinate tells what a sweep's own axis is, so that cannot be restored as a built-in one's can."""
    named = {key for origin in all_origins(ds) if not origin.guessed for key in origin.grid}
    for key in sorted(named.difference(axes.keys)):
        labels_driven_points = "status" in ds and any(key in origin.grid for origin, _ in origins(ds, DRIVEN))
        if labels_driven_points or own_labels(ds, key):
            raise ResultError(f"a join needs the coordinate `{key}` with its attributes: select without drop=True.")


def _refuse_incomplete(ds: xr.Dataset, axes: Axes) -> None:
    if not prefixes_in(ds):
        raise ResultError("it is not the result of a sweep: it has no `status`.")
    for prefix in prefixes_in(ds):
        for name in (lead_of(prefix), f"{lead_of(prefix)}_error", prefix + "message", prefix + "samples"):
            if name not in ds:
                raise ResultError(f"it lacks the variable `{name}`: join whole results, and pick variables afterwards.")
    for dim in ds.dims:
        if dim not in known_dims(axes):
            raise ResultError(f"`{dim}` is no axis of a sweep: select one label along it.")
        if dim not in ds.coords:
            raise ResultError(f"`{dim}` has lost its labels.")
    for dim in ("time", "replica"):
        if dim in ds.coords and dim not in ds.dims:
            raise ResultError(f"a join needs the dimension `{dim}`: select with a list, as in sel({dim}=[0]).")
    if "bath" in ds.coords and "status" in ds:
        Baths(ds)  # refuses a selection of them
    if "site" in ds.coords:
        whole_chain(ds)
    if "other_site" in ds.coords and not has_every(ds, "other_site", label(ds, "N")):
        raise ResultError("a join needs every site of the chain: do not select along `other_site`.")
    if "bond" in ds.coords:
        bonds = label(ds, "N") - xr.where(is_ring(ds), 0, 1)
        if not has_every(ds, "bond", bonds):
            raise ResultError("a join needs every bond of the chain: do not select along `bond`.")
    if "status" in ds and "solver" not in ds.coords:
        raise ResultError("a join needs the coordinate `solver`: select without drop=True.")


def checked(ds: xr.Dataset, is_one_of_many: bool) -> xr.Dataset:
    """The part with an origin at every point, and a coordinate for every axis of its sweep."""
    ds = on_a_grid(ds, is_one_of_many)
    axes = axes_in(ds)
    if "bath" in ds.coords and "bath" not in ds.dims:  # a single one was squeezed
        names = [name for name in model_variables(ds) if "bath_" in name]
        ds = ds.drop_vars([*names, "bath"]).merge(ds[names].expand_dims("bath"), compat="override")
    _refuse_incomplete(ds, axes)
    _refuse_lost_axes(ds, axes)
    needed = {key for origin in all_origins(ds) for key in origin.grid}
    written = {key for origin in all_origins(ds) for key in origin.model}
    needed |= {axis.key for axis in axes if axis.neutral is None and axis.replaced_by not in written}
    needed &= used_dims(ds, axes)
    if is_ensemble(ds):
        needed -= {"realization"}
    ds = ds.assign_coords({key: label(ds, key) for key in needed if key not in ds.coords})
    ds = ds.assign({prefix + "origin": every_origin(ds, prefix) for prefix in prefixes_in(ds)})
    return ds.reset_coords([name for name in ds.coords if name not in known_dims(axes)])


def pieces(ds: xr.Dataset, names: Sequence[str], dims: Sequence[str], axes: Axes) -> Iterator[xr.Dataset]:
    """These variables with exactly these of a point's dimensions. xr.concat may have added others: each gives a piece.

    `axes` are those of the whole join, whose neutral values stand in for the labels that this part lacks.
    """
    chosen = ds[list(names)]
    surplus = [dim for dim in chosen.dims if dim in point_dims(axes) and dim not in dims]
    missing = {}
    for dim in dims:
        if dim not in chosen.dims:
            labels = ds[dim].values if dim in ds.coords else axes[dim].neutral
            missing[dim] = np.atleast_1d(labels)
    for index in np.ndindex(*[ds.sizes[dim] for dim in surplus]):
        piece = chosen.isel(dict(zip(surplus, index, strict=True)))
        yield piece.reset_coords(drop=True).expand_dims(missing)


def model_variables(ds: xr.Dataset) -> list[str]:
    """The names of the variables that belong to no family."""
    in_families = {name for prefix in prefixes_in(ds) for name in members(ds, prefix)}
    return [str(name) for name in ds.data_vars if name not in in_families]


def model_dims(name: str, parts: Sequence[xr.Dataset], axes: Axes) -> Sequence[str]:
    """Those of a point's dimensions on which such a variable may depend."""
    if name == FIELDS.name and not any(FIELDS.key in origin.model for part in parts for origin in all_origins(part)):
        return ("N", "field", "realization")
    found = {dim for part in parts if name in part for dim in part[name].coords}
    return [dim for dim in point_dims(axes) if dim in found]
