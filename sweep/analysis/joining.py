"""The union of several results."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernels.support.arrays import Array
from sweep.analysis.meanings import meanings, refuse_conflicts
from sweep.analysis.overlap import is_better, last_time
from sweep.analysis.parts import checked, is_ensemble, model_axes, model_variables, pieces
from sweep.errors import ResultError, SweepWarning
from sweep.results.families import GRID, WITHIN_A_POINT, axes_of, blank, inner_dims, members
from sweep.results.netcdf import FORMAT_VERSION
from sweep.results.notes import PREFIXES, WITH_VALUES
from sweep.results.origin import sweep_tables
from sweep.schema.axes import AXIS

Coordinates = Mapping[str, xr.Variable]

_SAME_NUMBER = 1e-12


def _labels(dim: str, parts: Sequence[xr.Dataset]) -> Array:
    """Numbers are sorted, and names keep the order in which they come."""
    if dim in ("site", "bond"):  # the longest chain may be in a part that has neither
        return np.arange(1, _labels("N", parts).max() + 1)
    found = [label for part in parts if dim in part.coords for label in np.atleast_1d(part[dim].values).tolist()]
    if dim in AXIS and AXIS[dim].neutral is not None and any(dim not in part.coords for part in parts):
        found.append(AXIS[dim].neutral)
    labels = np.array(list(dict.fromkeys(found)))
    return labels if labels.dtype.kind == "U" else np.sort(labels)


def _coordinates(parts: Sequence[xr.Dataset]) -> Coordinates:
    coords = {}
    for dim in (*GRID, *WITHIN_A_POINT):
        if having := [part for part in parts if dim in part.coords]:
            coords[dim] = xr.Variable(dim, _labels(dim, parts), having[0][dim].attrs)
    return coords


def _empty(found: Sequence[xr.Dataset], axes: Sequence[str], coords: Coordinates) -> xr.Dataset:
    """Every variable of these pieces on the whole grid, with no point filled in."""
    variables = {}
    for piece in found:
        for name, example in piece.items():
            if name in variables:
                continue
            further = [dim for dim in example.dims if dim not in (*axes, *WITHIN_A_POINT)]
            dims = [*axes, *inner_dims(example), *further]
            dtype = object if example.dtype.kind == "U" else example.dtype
            shape = [coords[str(dim)].size for dim in dims]
            values = np.full(shape, blank(str(name), example.dtype), dtype)
            variables[name] = xr.Variable(dims, values, example.attrs)
    used = {dim for variable in variables.values() for dim in variable.dims}
    return xr.Dataset(variables, {dim: labels for dim, labels in coords.items() if dim in used})


def _beside(piece: xr.Dataset, whole: xr.Dataset, axes: Sequence[str]) -> tuple[dict[str, Array], xr.Dataset]:
    """Where the piece lies in the whole, and the piece with all of the whole's variables, times and sites.

    It loses the labels of its axes, which would take long to align.
    """
    place = {axis: whole.indexes[axis].get_indexer(piece[axis].values) for axis in axes}
    blanks = {str(name): blank(str(name), whole.variables[name].dtype) for name in whole.data_vars}
    inner = {dim: whole[dim].values for dim in WITHIN_A_POINT if dim in piece.dims}
    piece = piece.drop_vars(axes).reindex(inner, fill_value=blanks)
    return place, piece.assign({name: value for name, value in blanks.items() if name not in piece})


def _put(whole: xr.Dataset, place: Mapping[str, Array], piece: xr.Dataset, where: xr.DataArray) -> None:
    for name in whole.data_vars:
        target = whole.variables[name]
        target[place] = target[place].where(~where.variable, piece.variables[name])


def _family(parts: Sequence[xr.Dataset], prefix: str, coords: Coordinates) -> xr.Dataset:
    """The family's variables. Each point comes whole from one part."""
    axes = [axis for axis in axes_of(prefix) if axis in coords]
    having = [part for part in parts if prefix + "status" in part]
    found = [piece for part in having for piece in pieces(part, members(part, prefix), axes)]
    whole = _empty(found, axes, coords)
    latest = xr.Variable(axes, np.full(whole[prefix + "status"].shape, -np.inf))
    for given in found:
        place, piece = _beside(given, whole, axes)
        _put(whole, place, piece, is_better(piece, whole.drop_vars(axes).isel(place), prefix))
        latest[place] = np.maximum(latest[place], last_time(piece, prefix).variable)  # type: ignore[call-overload]
    if shortened := int((last_time(whole.drop_vars(axes), prefix).variable < latest).sum()):
        points = f"{shortened:,} point{'s' if shortened > 1 else ''}"
        message = f"at {points} the part with the smaller error ends earlier, so the other's later times are left out"
        warnings.warn(message, SweepWarning, stacklevel=4)
    return whole


def _of_the_model(parts: Sequence[xr.Dataset], name: str, coords: Coordinates) -> xr.DataArray:
    """A variable that describes the model, on which the parts must agree."""
    axes = [axis for axis in model_axes(name, parts) if axis in coords]
    found = [piece for part in parts if name in part for piece in pieces(part, [name], axes)]
    whole = _empty(found, axes, coords)
    for given in found:
        place, piece = _beside(given, whole, axes)
        held = whole[name].drop_vars(axes).isel(place)
        if held.dtype.kind == "f" and (abs(held - piece[name]) > _SAME_NUMBER).any():
            raise ResultError(f"the parts give one label different meanings: they differ in `{name}`.")
        _put(whole, place, piece, piece[name].notnull())
    return whole[name]


def _with_zero_fields(ds: xr.Dataset) -> xr.Dataset:
    """A part that names no field has no profile of it."""
    if "field_profile" not in ds:
        return ds
    profile = ds.field_profile.where((ds.field != 0) | (ds.site > ds.N), 0.0)
    return ds.assign(field_profile=profile.assign_attrs(ds.field_profile.attrs))


def _correlator_attributes(parts: Sequence[xr.Dataset]) -> dict[str, Any]:
    """They stay with `ds.correlator`, for `predict`."""
    having = [part for part in parts if "correlator" in part]
    filled = [part for part in having if part.correlator_status.isin(WITH_VALUES).any()] or having
    attributes = dict(filled[0].correlator.attrs)
    if len({part.correlator.attrs.get("source") for part in filled}) > 1:
        attributes["source"] = "auto"
    compact = [part.correlator.compact_from_N for part in filled if "compact_from_N" in part.correlator.attrs]
    if compact:
        attributes["compact_from_N"] = min(compact)
    return attributes


def _attributes(parts: Sequence[xr.Dataset]) -> dict[str, Any]:
    """`sweep` stays one valid sweep file: that of the first part that has the model."""

    def distinct(key: str, separator: str) -> str:
        texts = [text for part in parts if key in part.attrs for text in str(part.attrs[key]).split(separator)]
        return separator.join(dict.fromkeys(texts))

    leading = next((part for part in parts if sweep_tables(part.attrs).get("model")), parts[0])
    attributes = dict(leading.attrs)
    attributes |= {key: distinct(key, ", ") for part in parts for key in part.attrs if key.endswith("_version")}
    attributes |= {"format_version": FORMAT_VERSION, "name": distinct("name", " + ") or "sweep"}
    if tolerances := [part.attrs["tolerance"] for part in parts if "tolerance" in part.attrs]:
        attributes["tolerance"] = max(tolerances)
    separator = "\n# ---- joined with ----\n\n"
    texts = [part.attrs.get("joined_sweeps", part.attrs.get("sweep", "")).split(separator) for part in parts]
    return attributes | {"joined_sweeps": separator.join(dict.fromkeys(itertools.chain(*texts)))}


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
    coords = _coordinates(parts)
    variables: dict[Any, xr.Variable] = {}
    for name in dict.fromkeys(name for part in parts for name in model_variables(part)):
        variables[name] = _of_the_model(parts, name, coords).variable
    for prefix in PREFIXES:
        if any(prefix + "status" in part for part in parts):
            variables |= {name: values.variable for name, values in _family(parts, prefix, coords).items()}
    used = {dim for variable in variables.values() for dim in variable.dims}
    joined = xr.Dataset(variables, {dim: coords[dim] for dim in coords if dim in used}, _attributes(parts))
    if "correlator" in joined:
        joined.variables["correlator"].attrs = _correlator_attributes(parts)
        joined = joined.set_coords("correlator_samples")
    return _with_zero_fields(joined)
