"""What plain xarray operations can do to a result that would make an analysis wrong. Each is refused with its cause."""

import numpy as np
import xarray as xr

from dashboards.labels import show_value
from kernels.observables import FAMILIES
from sweep.errors import ResultError
from sweep.results.families import (
    DRIVEN,
    WITHIN_A_POINT,
    axes_in,
    inner_dims,
    is_filled,
    is_missing,
    known_dims,
    lead_of,
    point_dims,
)
from sweep.results.lazy import loaded
from sweep.results.notes import STATUSES, prefixes_in
from sweep.results.origin import Origin, origins
from sweep.schema.axes import Axis
from sweep.schema.profiles import FIELDS
from sweep.schema.values import Choice
from sweep.solvers.table import SOLVERS

_CUT_SHORT = (
    "Joining files from xxz-sweep 1.0 cuts labels short when the result is saved: "
    "call .drop_encoding() on the joined Dataset before saving it."
)
_SHORTEST_STUMP = 4  # letters that are left of a label that was cut short
USE_JOIN = "Join the parts with sweep.join."


def refuse_unknown_labels(ds: xr.Dataset) -> None:
    def texts(name: str) -> set[str]:
        found = set(np.ravel(ds[name].values).tolist()) if name in ds else set()
        return {text for text in found if not is_missing(text)}

    known = {axis.key: axis.read.names for axis in axes_in(ds) if isinstance(axis.read, Choice)}
    known |= {prefix + "status": STATUSES for prefix in FAMILIES}
    unknown = {name: texts(name).difference(names) for name, names in known.items()}
    # People do rename solvers, to tell two runs apart. So only the start of a solver's name is refused.
    stumps = {name[:length] for name in SOLVERS for length in range(_SHORTEST_STUMP, len(name))}
    known["solver"] = tuple(SOLVERS)
    unknown["solver"] = texts("solver") & stumps
    for name, labels in unknown.items():
        if labels:
            expected = ", ".join(known[name])
            raise ResultError(f"{name}: unknown label {min(labels)!r}; expected one of {expected}. {_CUT_SHORT}")


def refuse_scattered(ds: xr.Dataset, names: tuple[str, ...]) -> None:
    """Each of these coordinates must be a dimension of its own, or have one label."""
    for name in names:
        if name in ds.coords and ds[name].dims not in ((), (name,)):
            along = ", ".join(map(str, ds[name].dims))
            raise ResultError(
                f"`{name}` runs along `{along}`, as after stack or a pointwise sel, and this needs it as a dimension: "
                "unstack the result, or stack and select after the analysis."
            )


def _refuse_bad_dimensions(ds: xr.Dataset) -> None:
    refuse_scattered(ds, WITHIN_A_POINT)
    known = known_dims(axes_in(ds))
    for dim, size in ds.sizes.items():
        if not size and dim != "bath":  # a chain may have none
            raise ResultError(f"the selection leaves nothing along `{dim}`.")
        if dim in known and dim in ds.indexes and not ds.indexes[dim].is_unique:
            repeated = ds.indexes[dim][ds.indexes[dim].duplicated()][0]
            raise ResultError(
                f"`{dim}` has the label {repeated} more than once, so those values would count twice. "
                "sweep.join keeps one point where parts overlap."
            )
    for prefix in prefixes_in(ds):
        inner = inner_dims(ds[prefix + "status"])
        if inner:
            raise ResultError(
                f"`{prefix}status` runs along `{inner[0]}`, as after where or concat along it. "
                "Select with sel, and join with sweep.join."
            )


def _refuse_reduced(ds: xr.Dataset, prefix: str) -> None:
    """A mean or a sum drops the texts that ran along its dimension."""
    if "time" not in ds.coords:
        raise ResultError(
            "the result has lost `time`, to a mean or to drop=True. "
            "To average over times, give the analysis a window such as time=slice(30, 50)."
        )
    draws = ds.get(lead_of(prefix) + "_fluctuation")
    if draws is not None and "replica" not in draws.dims:
        raise ResultError("the result has lost the dimension `replica`, which its errors need.")
    if prefix + "status" in ds:
        return
    named = Origin.guess(ds).grid
    axes = axes_in(ds)
    expected = [dim for dim in point_dims(axes, prefix) if dim in named]
    if named and prefix == DRIVEN:
        expected += [key for key in named if key not in axes]  # an own axis is unknown once its coordinate is gone
        expected.append("solver")
    lost = [dim for dim in expected if dim not in ds.coords]
    samples = ds.get(prefix + "samples")
    is_from_a_sweep = draws is not None or prefix + "samples" in ds.data_vars
    has_mean_count = samples is not None and samples.dtype.kind == "f"
    if lost or (is_from_a_sweep and not named) or has_mean_count:
        over = f"`{lost[0]}`" if lost else "a dimension"
        raise ResultError(
            f"the result has lost `{prefix}status`, as in a mean or sum over {over}, and its errors are not those of "
            "such a mean. Use ds.transport.ensemble() for the mean over `realization`, or reduce after the analysis."
        )


def _is_broadcast(ds: xr.Dataset, axis: Axis, origin: Origin, points: xr.DataArray) -> bool:
    """Whether points whose sweep did not name this axis have been given labels that they do not have."""
    labels = xr.DataArray(ds[axis.key].variable)
    if origin.guessed and "origin" not in ds:  # the attributes speak for the first part only
        return axis.key != "realization" and not (labels == axis.neutral).any()
    if axis.key == "realization":  # sweeps with different seeds may be numbered at will, but not repeated
        return axis.key in points.dims and bool((points.sum(axis.key) > 1).any())
    return bool((points & (labels != axis.neutral)).any())


def _lacks_fields(ds: xr.Dataset, filled: xr.DataArray) -> bool:
    """Whether a point with values has an h other than 0, but no fields."""
    if FIELDS.name not in ds or "field" not in ds.coords:
        return False
    if 1 not in np.atleast_1d(ds.coords.get("site", [])):  # the others may lie past a short chain's end
        return False
    values = ds.variables[FIELDS.name]
    is_absent = values.isnull().all([dim for dim in values.dims if dim == "site"])
    return bool((is_absent & (ds.variables["field"] != 0) & filled.variable).any())


def _mislabelled(axis: Axis) -> ResultError:
    return ResultError(
        f"some points are labelled with values of `{axis.key}`, although their sweep did not name it, so that they "
        f"have {axis.key} = {show_value(axis.neutral)}. {USE_JOIN}"
    )


def _refuse_mislabelled(ds: xr.Dataset, prefix: str) -> None:
    """xarray repeats a part along each dimension that it lacks."""
    axes = axes_in(ds)
    of_points = axes if prefix == DRIVEN else axes.closed
    optional = [axis for axis in of_points if axis.neutral is not None and axis.key in ds.coords]
    if not optional:
        return
    filled = is_filled(ds, prefix)
    for origin, points in origins(ds, prefix):
        for axis in optional:
            is_unnamed = bool(origin.grid) and axis.key not in origin.grid
            if is_unnamed and _is_broadcast(ds, axis, origin, filled & points):
                raise _mislabelled(axis)
    if _lacks_fields(ds, filled):
        raise _mislabelled(axes["field"])


def _refuse_mixed_ensembles(ds: xr.Dataset, prefix: str) -> None:
    if prefix + "realizations" not in ds:
        return
    uncounted = is_filled(ds, prefix).variable & ~(ds.variables[prefix + "realizations"] > 0)
    if "realization" in ds.dims or uncounted.any():
        raise ResultError(f"the result mixes ensembles with single realizations. {USE_JOIN} Take the ensemble last.")


def _refuse_missing_sites(ds: xr.Dataset, prefix: str) -> None:
    """An outer join hides a selection of sites. Only a steady state can lack some by itself."""
    values = ds[lead_of(prefix)]
    if "site" not in values.dims or "N" not in ds.coords or np.isinf(ds.time.values).all():
        return
    first = values.variable.isel(time=0, missing_dims="ignore")
    found = loaded(first.count("site"))
    expected = (ds.site.variable <= ds.N.variable).sum("site")
    if ((found > 0) & (found < expected)).any():
        raise ResultError("some points lack sites of their chain: do not select along `site` before joining.")


def refuse_misshapen(ds: xr.Dataset) -> None:
    """Before the gaps of a join are filled."""
    _refuse_bad_dimensions(ds)
    for prefix in FAMILIES:
        if lead_of(prefix) in ds:
            _refuse_reduced(ds, prefix)
    refuse_unknown_labels(ds)


def refuse_misjoined(ds: xr.Dataset) -> None:
    """After the gaps of a join are filled."""
    for prefix in prefixes_in(ds):
        _refuse_mixed_ensembles(ds, prefix)
        _refuse_mislabelled(ds, prefix)
        if lead_of(prefix) in ds:
            _refuse_missing_sites(ds, prefix)
