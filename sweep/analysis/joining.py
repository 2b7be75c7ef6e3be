"""The union of several results."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernels.observables import ALONG_THE_CHAIN, FAMILIES
from kernels.support.arrays import Array
from sweep.analysis.meanings import meanings, refuse_conflicts
from sweep.analysis.overlap import extra_count, is_better, last_time
from sweep.analysis.parts import checked, is_ensemble, model_dims, model_variables, pieces, used_dims
from sweep.errors import ResultError, SweepWarning
from sweep.results.families import (
    CORRELATOR,
    WITHIN_A_POINT,
    axes_in,
    blank,
    inner_dims,
    known_dims,
    lead_of,
    members,
    point_dims,
)
from sweep.results.netcdf import FORMAT_VERSION
from sweep.results.notes import WITH_VALUES, counted_points
from sweep.results.origin import all_origins, sweep_tables
from sweep.schema.axes import Axes
from sweep.schema.profiles import FIELDS
from sweep.solvers.closed.long_chains import LONG_SOURCES

Coordinates = Mapping[str, xr.Variable]

_SAME_NUMBER = 1e-12
_BETWEEN_SWEEPS = "\n# ---- joined with ----\n\n"


def _labels(dim: str, parts: Sequence[xr.Dataset], axes: Axes) -> Array:
    """Numbers are sorted, and names keep the order in which they come."""
    if dim in ALONG_THE_CHAIN:  # the longest chain may be in a part that has neither
        return np.arange(1, _labels("N", parts, axes).max() + 1)
    found = []
    for part in parts:
        if dim in part.coords:
            found += np.atleast_1d(part[dim].values).tolist()
    if dim in axes and any(dim not in part.coords and dim in used_dims(part, axes) for part in parts):
        if axes[dim].neutral is None:
            raise ResultError(f"some parts lack the axis `{dim}`, which has no neutral value to stand in for it.")
        found.append(axes[dim].neutral)
    labels = np.array(list(dict.fromkeys(found)))
    return labels if labels.dtype.kind == "U" else np.sort(labels)


def _coordinates(parts: Sequence[xr.Dataset], axes: Axes) -> Coordinates:
    coords = {}
    for dim in known_dims(axes):
        having = [part for part in parts if dim in part.coords]
        if having:
            coords[dim] = xr.Variable(dim, _labels(dim, parts, axes), having[0][dim].attrs)
    return coords


def _empty(found: Sequence[xr.Dataset], dims: Sequence[str], coords: Coordinates) -> xr.Dataset:
    """Every variable of these pieces on the whole grid, with no point filled in."""
    variables = {}
    for piece in found:
        for name, example in piece.items():
            if name in variables:
                continue
            further = [dim for dim in example.dims if dim not in (*dims, *WITHIN_A_POINT)]
            all_dims = [*dims, *inner_dims(example), *further]
            dtype = object if example.dtype.kind == "U" else example.dtype
            shape = [coords[str(dim)].size for dim in all_dims]
            values = np.full(shape, blank(str(name), example.dtype), dtype)
            variables[name] = xr.Variable(all_dims, values, example.attrs)
    used = {dim for variable in variables.values() for dim in variable.dims}
    return xr.Dataset(variables, {dim: labels for dim, labels in coords.items() if dim in used})


def _beside(piece: xr.Dataset, whole: xr.Dataset, dims: Sequence[str]) -> tuple[dict[str, Array], xr.Dataset]:
    """Where the piece lies in the whole, and the piece with all of the whole's variables, times and sites.

    It loses the labels of its axes, which would take long to align.
    """
    place = {dim: whole.indexes[dim].get_indexer(piece[dim].values) for dim in dims}
    blanks = {str(name): blank(str(name), whole.variables[name].dtype) for name in whole.data_vars}
    inner = {dim: whole[dim].values for dim in WITHIN_A_POINT if dim in piece.dims}
    piece = piece.drop_vars(dims).reindex(inner, fill_value=blanks)
    return place, piece.assign({name: value for name, value in blanks.items() if name not in piece})


def _put(whole: xr.Dataset, place: Mapping[str, Array], piece: xr.Dataset, where: xr.DataArray) -> None:
    for name in whole.data_vars:
        target = whole.variables[name]
        target[place] = target[place].where(~where.variable, piece.variables[name])


def _family(parts: Sequence[xr.Dataset], prefix: str, coords: Coordinates, axes: Axes) -> xr.Dataset:
    """The family's variables. Each point comes whole from one part."""
    dims = [dim for dim in point_dims(axes, prefix) if dim in coords]
    found: list[xr.Dataset] = []
    for part in parts:
        if prefix + "status" in part:
            found += pieces(part, members(part, prefix), dims, axes)
    whole = _empty(found, dims, coords)
    latest = xr.Variable(dims, np.full(whole[prefix + "status"].shape, -np.inf))
    most_extras = xr.zeros_like(latest, int)
    for given in found:
        place, piece = _beside(given, whole, dims)
        held = whole.drop_vars(dims).isel(place)
        _put(whole, place, piece, is_better(piece, held, prefix))
        latest[place] = np.maximum(latest[place], last_time(piece, prefix).variable)  # type: ignore[call-overload]
        most_extras[place] = np.maximum(most_extras[place], extra_count(piece, prefix).variable)  # type: ignore[call-overload]
    has_lost_extras = extra_count(whole.drop_vars(dims), prefix).variable < most_extras
    if has_lost_extras.any():
        points = counted_points(int(has_lost_extras.sum()))
        message = f"at {points} the better part lacks `observables` that the other has, so those are left out"
        warnings.warn(message, SweepWarning, stacklevel=4)
    is_shortened = last_time(whole.drop_vars(dims), prefix).variable < latest
    if is_shortened.any():
        points = counted_points(int(is_shortened.sum()))
        message = f"at {points} the part with the smaller error ends earlier, so the other's later times are left out"
        warnings.warn(message, SweepWarning, stacklevel=4)
    return whole


def _of_the_model(parts: Sequence[xr.Dataset], name: str, coords: Coordinates, axes: Axes) -> xr.DataArray:
    """A variable that describes the model, on which the parts must agree."""
    dims = [dim for dim in model_dims(name, parts, axes) if dim in coords]
    found: list[xr.Dataset] = []
    for part in parts:
        if name in part:
            found += pieces(part, [name], dims, axes)
    whole = _empty(found, dims, coords)
    for given in found:
        place, piece = _beside(given, whole, dims)
        held = whole[name].drop_vars(dims).isel(place)
        if held.dtype.kind == "f" and (abs(held - piece[name]) > _SAME_NUMBER).any():
            raise ResultError(f"the parts give one label different meanings: they differ in `{name}`.")
        _put(whole, place, piece, piece[name].notnull())
    return whole[name]


def _with_zero_fields(ds: xr.Dataset) -> xr.Dataset:
    """A part that does not name `field` has no profile of the fields. They are 0 all along its chain."""
    if FIELDS.name not in ds or any(FIELDS.key in origin.model for origin in all_origins(ds)):
        return ds
    values = ds[FIELDS.name]
    filled = values.where((ds.field != 0) | (ds.site > ds.N), 0.0)
    return ds.assign({FIELDS.name: filled.assign_attrs(values.attrs)})


def _correlator_attributes(parts: Sequence[xr.Dataset]) -> dict[str, Any]:
    """They stay with `ds.correlator`, for `predict`."""
    name = lead_of(CORRELATOR)
    having = [part for part in parts if name in part]
    filled = [part for part in having if part[CORRELATOR + "status"].isin(WITH_VALUES).any()]
    found = [part[name].attrs for part in filled or having]
    attributes = dict(found[0])
    sources = {each.get("source") for each in found}
    if len(sources) > 1:  # that any part is truncated must not be forgotten
        attributes["source"] = next((source for source in LONG_SOURCES if source in sources), "auto")
    for each in found:
        if "sectors" in each:
            attributes["sectors"] = each["sectors"]
    compact = [each["compact_from_N"] for each in found if "compact_from_N" in each]
    if compact:
        attributes["compact_from_N"] = min(compact)
    return attributes


def _distinct(lists: Sequence[str], separator: str) -> str:
    """One list with each entry of these once. All are texts, with this separator between their entries."""
    entries = [entry for text in lists for entry in text.split(separator)]
    return separator.join(dict.fromkeys(entries))


def _attributes(parts: Sequence[xr.Dataset]) -> dict[str, Any]:
    """`sweep` stays one valid sweep file: that of the first part that has the model."""

    def texts(key: str) -> list[str]:
        return [str(part.attrs[key]) for part in parts if key in part.attrs]

    leading = next((part for part in parts if sweep_tables(part.attrs).get("model")), parts[0])
    attributes = dict(leading.attrs)
    for part in parts:
        for key in part.attrs:
            if key.endswith("_version"):
                attributes[key] = _distinct(texts(key), ", ")
    attributes["format_version"] = FORMAT_VERSION
    attributes["name"] = _distinct(texts("name"), " + ") or "sweep"
    tolerances = [part.attrs["tolerance"] for part in parts if "tolerance" in part.attrs]
    if tolerances:
        attributes["tolerance"] = max(tolerances)
    sweeps = [part.attrs.get("joined_sweeps", part.attrs.get("sweep", "")) for part in parts]
    attributes["joined_sweeps"] = _distinct(sweeps, _BETWEEN_SWEEPS)
    return attributes


def _checked(name: str, part: xr.Dataset) -> xr.Dataset:
    try:
        return checked(part)
    except ResultError as refusal:
        raise ResultError(f"cannot join {name}: {refusal}") from None


def join_results(named: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The union of these results along every axis and solver. Their names are for the messages."""
    parts = [_checked(name, part) for name, part in named.items()]
    if len({is_ensemble(part) for part in parts}) > 1:
        raise ResultError("an ensemble cannot be joined with single points: join first, and take the ensemble last.")
    refuse_conflicts(meaning for part in parts for meaning in meanings(part))
    axes = axes_in(*parts)
    coords = _coordinates(parts, axes)
    variables: dict[Any, xr.Variable] = {}
    for name in dict.fromkeys(name for part in parts for name in model_variables(part)):
        variables[name] = _of_the_model(parts, name, coords, axes).variable
    for prefix in FAMILIES:
        if any(prefix + "status" in part for part in parts):
            family = _family(parts, prefix, coords, axes)
            variables |= {name: values.variable for name, values in family.items()}
    used = {dim for variable in variables.values() for dim in variable.dims}
    joined = xr.Dataset(variables, {dim: coords[dim] for dim in coords if dim in used}, _attributes(parts))
    if lead_of(CORRELATOR) in joined:
        joined.variables[lead_of(CORRELATOR)].attrs = _correlator_attributes(parts)
        joined = joined.set_coords(CORRELATOR + "samples")
    return _with_zero_fields(joined)
