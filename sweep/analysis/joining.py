"""The union of several results."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernels.observables import ALONG_THE_CHAIN, FAMILIES
from kernels.support.arrays import Array
from sweep.analysis.meanings import meanings, refuse_conflicts
from sweep.analysis.overlap import extra_count, is_better, last_time
from sweep.analysis.parts import checked, is_ensemble, model_dims, model_variables, pieces, used_dims
from sweep.errors import ResultError, SweepWarning
from sweep.results.blocks import (
    Block,
    bulk,
    bulk_bytes,
    chunk_lengths,
    gathered,
    point_sizes,
    refuse_too_large,
    regions,
)
from sweep.results.families import (
    CORRELATOR,
    WITHIN_A_POINT,
    axes_in,
    blank,
    inner_dims,
    known_dims,
    labelled,
    lead_of,
    members,
    point_dims,
)
from sweep.results.lazy import loaded
from sweep.results.netcdf import FORMAT_VERSION
from sweep.results.notes import WITH_VALUES, counted_points
from sweep.results.origin import all_origins, sweep_tables
from sweep.schema import limits
from sweep.schema.axes import Axes
from sweep.schema.profiles import FIELDS
from sweep.solvers.closed.long_chains import LONG_SOURCES

Coordinates = Mapping[str, xr.Variable]

_COPIES_OF_A_POINT = 6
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
    """Every variable of these pieces on the whole grid, with no point filled in. Only a deep copy takes memory."""
    variables = {}
    for piece in found:
        for name, example in piece.items():
            if name in variables:
                continue
            further = [dim for dim in example.dims if dim not in (*dims, *WITHIN_A_POINT)]
            all_dims = [*dims, *inner_dims(example), *further]
            dtype = object if example.dtype.kind == "U" else example.dtype
            shape = [coords[str(dim)].size for dim in all_dims]
            values = np.broadcast_to(np.array(blank(str(name), example.dtype), dtype), shape)
            variables[name] = xr.Variable(all_dims, values, example.attrs)
    return labelled(variables, coords)


def _writable(empty: xr.Dataset) -> xr.Dataset:
    return empty.copy(data={name: values.values.copy() for name, values in empty.items()})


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


class _Family:
    """The variables of one family. Each point comes whole from one part."""

    def __init__(self, parts: Sequence[xr.Dataset], prefix: str, coords: Coordinates, axes: Axes) -> None:
        self.prefix = prefix
        self.dims = [dim for dim in point_dims(axes, prefix) if dim in coords]
        self.pieces: list[xr.Dataset] = []
        for part in parts:
            if prefix + "status" in part:
                self.pieces += pieces(part, members(part, prefix), self.dims, axes)
        self.empty = _empty(self.pieces, self.dims, coords)
        self.observed = [str(name) for name in bulk(self.empty, prefix)]
        self.facts = _writable(self.empty.drop_vars(self.observed))
        self.with_lost_extras = 0  # points
        self.shortened = 0
        point_bytes = bulk_bytes(self.empty, prefix) // self.facts[prefix + "status"].size
        refuse_too_large(_COPIES_OF_A_POINT * point_bytes, "joining one point", "Select fewer times first.")

    def _within(self, block: xr.Dataset) -> Iterator[xr.Dataset]:
        """What each piece has of these points."""
        for piece in self.pieces:
            inside = {dim: np.flatnonzero(np.isin(piece[dim].values, block[dim].values)) for dim in self.dims}
            if all(indices.size for indices in inside.values()):
                yield loaded(piece.isel({dim: _as_slice(indices) for dim, indices in inside.items()}))

    def _fill(self, block: xr.Dataset) -> None:
        dims = self.dims
        prefix = self.prefix
        latest = xr.Variable(dims, np.full(block[prefix + "status"].shape, -np.inf))
        most_extras = xr.zeros_like(latest, int)
        for given in self._within(block):
            place, piece = _beside(given, block, dims)
            held = block.drop_vars(dims).isel(place)
            _put(block, place, piece, is_better(piece, held, prefix))
            latest[place] = np.maximum(latest[place], last_time(piece, prefix).variable)  # type: ignore[call-overload]
            most_extras[place] = np.maximum(most_extras[place], extra_count(piece, prefix).variable)  # type: ignore[call-overload]
        self.with_lost_extras += int((extra_count(block.drop_vars(dims), prefix).variable < most_extras).sum())
        self.shortened += int((last_time(block.drop_vars(dims), prefix).variable < latest).sum())

    def blocks(self) -> Iterator[Block]:
        """Those that have any values."""
        for region in regions(point_sizes(self.empty, self.prefix), chunk_lengths(self.empty, self.prefix)):
            block = _writable(self.empty.isel(region))
            self._fill(block)
            for name in self.facts:
                self.facts.variables[name][region] = block.variables[name]
            arrays = {name: block[name].values for name in self.observed}
            if not all(np.isnan(values).all() for values in arrays.values()):
                yield Block(region, arrays)

    def warn_of_losses(self) -> None:
        if self.with_lost_extras:
            points = counted_points(self.with_lost_extras)
            message = f"at {points} the better part lacks `observables` that the other has, so those are left out"
            warnings.warn(message, SweepWarning, stacklevel=5)
        if self.shortened:
            points = counted_points(self.shortened)
            loss = "the other's later times are left out"
            message = f"at {points} the part with the smaller error ends earlier, so {loss}"
            warnings.warn(message, SweepWarning, stacklevel=5)


def _as_slice(indices: Array) -> slice | Array:
    """Dask reads only what a slice takes, and NumPy copies nothing."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _of_the_model(parts: Sequence[xr.Dataset], name: str, coords: Coordinates, axes: Axes) -> xr.DataArray:
    """A variable that describes the model, on which the parts must agree."""
    dims = [dim for dim in model_dims(name, parts, axes) if dim in coords]
    found: list[xr.Dataset] = []
    for part in parts:
        if name in part:
            found += pieces(part, [name], dims, axes)
    whole = _writable(_empty(found, dims, coords))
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


def _checked(name: str, part: xr.Dataset, is_one_of_many: bool) -> xr.Dataset:
    try:
        return checked(part, is_one_of_many)
    except ResultError as refusal:
        raise ResultError(f"cannot join {name}: {refusal}") from None


class Join:
    """The union of results along every axis and solver, a block at a time. Their names are for the messages."""

    def __init__(self, named: Mapping[str, xr.Dataset]) -> None:
        are_many = sum(part.nbytes for part in named.values()) > limits.LOADED_BYTES
        parts = [_checked(name, part, are_many) for name, part in named.items()]
        if len({is_ensemble(part) for part in parts}) > 1:
            raise ResultError(
                "an ensemble cannot be joined with single points: join first, and take the ensemble last."
            )
        refuse_conflicts(meaning for part in parts for meaning in meanings(part))
        axes = axes_in(*parts)
        coords = _coordinates(parts, axes)
        names = dict.fromkeys(name for part in parts for name in model_variables(part))
        prefixes = [prefix for prefix in FAMILIES if any(prefix + "status" in part for part in parts)]
        self._parts = parts
        self._coords = coords
        self._model = {name: _of_the_model(parts, name, coords, axes).variable for name in names}
        self._families = [_Family(parts, prefix, coords, axes) for prefix in prefixes]

    def outline(self) -> xr.Dataset:
        variables = {name: family.empty.variables[name] for family in self._families for name in family.observed}
        return labelled(variables, self._coords)

    def blocks(self) -> Iterator[Block]:
        for family in self._families:
            yield from family.blocks()

    def finished(self) -> xr.Dataset:
        variables = dict(self._model)
        for family in self._families:
            family.warn_of_losses()
            variables |= {str(name): values.variable for name, values in family.empty.items()}
            variables |= {str(name): values.variable for name, values in family.facts.items()}
        joined = labelled(variables, self._coords).assign_attrs(_attributes(self._parts))
        if lead_of(CORRELATOR) in joined:
            joined.variables[lead_of(CORRELATOR)].attrs = _correlator_attributes(self._parts)
            joined = joined.set_coords(CORRELATOR + "samples")
        return _with_zero_fields(joined)


def join_results(named: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The union in memory."""
    join = Join(named)
    refuse_too_large(join.outline().nbytes, "the join", "Use sweep.join with output=, which writes it block by block.")
    return gathered(join)
