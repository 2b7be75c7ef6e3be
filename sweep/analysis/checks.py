"""What plain xarray operations can do to a result that would make an analysis wrong. Each is refused with its cause."""

import numpy as np
import xarray as xr

from sweep.errors import ResultError
from sweep.results.families import GRID, WITHIN_A_POINT, axes_of, inner_dims, is_filled, is_missing, lead_of
from sweep.results.notes import PREFIXES, STATUSES, prefixes_in
from sweep.results.origin import Origin, origins
from sweep.schema.axes import AXES, AXIS
from sweep.schema.values import Choice
from sweep.solvers.table import SOLVERS

_CUT_SHORT = (
    "Joining files from xxz-sweep 1.0 cuts labels short when the result is saved: "
    "call .drop_encoding() on the joined Dataset before saving it."
)
USE_JOIN = "Join the parts with sweep.join."


def refuse_unknown_labels(ds: xr.Dataset) -> None:
    def texts(name: str) -> set[str]:
        found = set(np.ravel(ds[name].values).tolist()) if name in ds else set()
        return {text for text in found if not is_missing(text)}

    known = {axis.key: axis.read.names for axis in AXES if isinstance(axis.read, Choice)}
    known |= {prefix + "status": STATUSES for prefix in PREFIXES}
    unknown = {name: texts(name).difference(names) for name, names in known.items()}
    # People do rename solvers, to tell two runs apart.
    stumps = {name[:length] for name in tuple(SOLVERS) for length in range(4, len(name))}
    for name, labels in (unknown | {"solver": texts("solver") & stumps}).items():
        if labels:
            expected = ", ".join(known.get(name, tuple(SOLVERS)))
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
    for dim, size in ds.sizes.items():
        if not size:
            raise ResultError(f"the selection leaves nothing along `{dim}`.")
        if dim in (*GRID, *WITHIN_A_POINT) and dim in ds.indexes and not ds.indexes[dim].is_unique:
            repeated = ds.indexes[dim][ds.indexes[dim].duplicated()][0]
            raise ResultError(
                f"`{dim}` has the label {repeated} more than once, so those values would count twice. "
                "sweep.join keeps one point where parts overlap."
            )
    for prefix in prefixes_in(ds):
        for dim in inner_dims(ds[prefix + "status"]):
            raise ResultError(
                f"`{prefix}status` runs along `{dim}`, as after where or concat along it. "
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
    lost = [axis for axis in axes_of(prefix) if axis not in ds.coords and axis in named]
    lost += ["solver"] if named and "solver" in axes_of(prefix) and "solver" not in ds.coords else []
    samples = ds.get(prefix + "samples")
    is_from_a_sweep = draws is not None or prefix + "samples" in ds.data_vars
    if lost or (is_from_a_sweep and not named) or (samples is not None and samples.dtype.kind == "f"):
        over = f"`{lost[0]}`" if lost else "a dimension"
        raise ResultError(
            f"the result has lost `{prefix}status`, as in a mean or sum over {over}, and its errors are not those of "
            "such a mean. Use ds.transport.ensemble() for the mean over `realization`, or reduce after the analysis."
        )


def _is_broadcast(ds: xr.Dataset, name: str, origin: Origin, points: xr.DataArray) -> bool:
    """Whether points whose sweep did not name this axis have been given labels that they do not have."""
    labels = xr.DataArray(ds[name].variable)
    if origin.guessed and "origin" not in ds:  # the attributes speak for the first part only
        return name != "realization" and not (labels == AXIS[name].neutral).any()
    if name == "realization":  # sweeps with different seeds may be numbered at will, but not repeated
        return name in points.dims and bool((points.sum(name) > 1).any())
    return bool((points & (labels != AXIS[name].neutral)).any())


def _refuse_mislabelled(ds: xr.Dataset, prefix: str) -> None:
    """xarray repeats a part along each dimension that it lacks."""
    optional = [axis.key for axis in AXES if axis.neutral is not None and axis.key in ds.coords]
    if not optional:
        return
    filled = is_filled(ds, prefix)
    wrong = [
        name
        for origin, points in origins(ds, prefix)
        for name in optional
        if origin.grid and name not in origin.grid and _is_broadcast(ds, name, origin, filled & points)
    ]
    if "field_profile" in ds and "field" in ds.coords and 1 in np.atleast_1d(ds.coords.get("site", [])):
        profile = ds.field_profile.variable
        without_fields = profile.isnull().all([dim for dim in profile.dims if dim == "site"]) & (ds.field.variable != 0)
        wrong += ["field"] if (without_fields & filled.variable).any() else []
    for name in wrong:
        raise ResultError(
            f"some points are labelled with values of `{name}`, although their sweep did not name it, so that they "
            f"have {name} = {AXIS[name].neutral:g}. {USE_JOIN}"
        )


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
    found = first.count("site")
    expected = (ds.site.variable <= ds.N.variable).sum("site")
    if ((found > 0) & (found < expected)).any():
        raise ResultError("some points lack sites of their chain: do not select along `site` before joining.")


def refuse_misshapen(ds: xr.Dataset) -> None:
    """Before the gaps of a join are filled."""
    _refuse_bad_dimensions(ds)
    for prefix in PREFIXES:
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
