"""A result's variables come in families: the driven chain's, and one for each correlator.

A family has its own points, and is known by the prefix of its `status`. Variables of no family describe the model.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kernels import observables
from kernels.observables import FAMILIES, Observable, of_family
from sweep.results.lazy import loaded
from sweep.results.notes import STATUSES, WITH_VALUES, prefixes_in
from sweep.schema.axes import BUILT_IN, CLOSES, DECLARES, Axes, Axis
from sweep.schema.profiles import PROFILES

DRIVEN = observables.DRIVEN
CORRELATOR = observables.OF_SPINS
CURRENT_CORRELATOR = observables.OF_CURRENT
WITHIN_A_POINT = ("replica", "time", *observables.ALONG_THE_CHAIN, "bath")
NO_PART = "none of the joined results has this point"
SET_ASIDE = "label of "
"""Starts the name of an axis's coordinate while an analysis keeps it as a plain variable."""

_COUNTS = ("samples", "realizations")
_COMPANIONS = ("_sampling_error", "_error", "_fluctuation")  # endings of an observable's further variables
_NO_TEXT = ("", "nan")  # what xarray writes for a text that is missing
_BY_INTEREST = ("skipped", "pending", "failed", "partial", "done")  # the least first
_BLANKS = {"O": "", "U": "", "b": False, "i": 0}  # by the kind of dtype; any other has NaN


def _coordinates_of(result: xr.Dataset | xr.DataArray) -> dict[str, xr.Variable]:
    """All variables that may be an axis's labels, by the name of that axis."""
    variables = result.variables if isinstance(result, xr.Dataset) else result.coords.variables
    return {str(name).removeprefix(SET_ASIDE): each for name, each in variables.items() if CLOSES in each.attrs}


def axes_in(*results: xr.Dataset | xr.DataArray) -> Axes:
    """The axes of a result, or of several together: the built-in ones, and those that the coordinates declare.

    A dimension that declares nothing, such as one from xr.concat, is the user's own and no axis.
    """
    own: dict[str, Axis] = {}
    closed = set()
    for result in results:
        for name, variable in _coordinates_of(result).items():
            if variable.attrs.get(DECLARES) == name:
                own.setdefault(name, Axis.declared_by(variable.attrs))
            if variable.attrs[CLOSES]:
                closed.add(name)
    if not own and not closed:
        return BUILT_IN
    in_order = sorted(own.values(), key=lambda axis: (axis.position, axis.key))
    return BUILT_IN.with_own(*in_order).closing(closed)


def point_dims(axes: Axes, prefix: str = DRIVEN) -> tuple[str, ...]:
    """The dimensions that can label the family's points, in their order. The driven chain has them all."""
    if prefix == DRIVEN:
        return ("solver", *axes.keys)
    return axes.closed.keys


def known_dims(axes: Axes) -> tuple[str, ...]:
    """All dimensions that a sweep with these axes can have, in their order."""
    return (*point_dims(axes), *WITHIN_A_POINT)


def labelled(variables: Mapping[Any, xr.Variable], coords: Mapping[str, xr.Variable]) -> xr.Dataset:
    """A Dataset of these variables, with those of the coordinates that they use."""
    used = {dim for variable in variables.values() for dim in variable.dims}
    return xr.Dataset(variables, {dim: labels for dim, labels in coords.items() if dim in used})


def lead_of(prefix: str) -> str:
    """The name of the family's main variable."""
    return of_family(prefix)[0].name


def with_values(*prefixes: str) -> list[Observable]:
    """The observables of these families that a result holds as NAME and NAME_error."""
    return [observable for prefix in prefixes for observable in of_family(prefix) if observable.has_value]


def family_of(name: Hashable) -> str:
    """The prefix of a variable's family: that of its observable, or else the longest whose stem its name holds."""
    stem = str(name)
    for ending in _COMPANIONS:
        stem = stem.removesuffix(ending)
    for prefix in FAMILIES:
        if any(observable.name == stem for observable in of_family(prefix)):
            return prefix
    held = [prefix for prefix in FAMILIES if prefix.removesuffix("_") in stem]
    return max(held, key=len)


def members(ds: xr.Dataset, prefix: str) -> list[str]:
    """The names of the variables that the family has for each of its points."""
    points = set(ds[prefix + "status"].dims)
    profiles = [name for profile in PROFILES for name in (profile.name, profile.example_name)]
    names = [str(name) for name in ds.data_vars if name not in profiles]
    if prefix + "samples" in ds.coords:
        names.append(prefix + "samples")
    return [name for name in names if family_of(name) == prefix and points <= set(ds[name].dims)]


def inner_dims(values: xr.DataArray, but: str = "") -> list[str]:
    """Those of its dimensions that lie within a point, except for `but`."""
    return [dim for dim in WITHIN_A_POINT if dim in values.dims and dim != but]


def own_times(values: xr.DataArray) -> xr.DataArray:
    """Whether each point has a value at each time."""
    return xr.DataArray(loaded(values.variable.notnull().any(inner_dims(values, but="time"))))


def is_filled(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether each point's status says that it has values. It has no coordinates, which take long to align."""
    status = ds.variables[prefix + "status"]
    return xr.DataArray(np.isin(status.values, WITH_VALUES), dims=status.dims)


def is_gap(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether a point is there only to fill the grid of a join."""
    return (ds[prefix + "message"] == NO_PART).reset_coords(drop=True)


def interest(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """How much a point has to tell: 0 for a gap, then skipped, pending, failed, and most for one with values."""
    status = ds[prefix + "status"]
    lead = ds[lead_of(prefix)]
    rank = xr.zeros_like(status, int).drop_attrs(deep=False)
    for place, state in enumerate(_BY_INTEREST, start=1):
        rank = rank.where(status != state, place)
    has_values = loaded(lead.notnull().any(inner_dims(lead)))
    rank = xr.where(has_values, len(_BY_INTEREST) + 1, rank)
    return rank.where(~is_gap(ds, prefix), 0).reset_coords(drop=True)


def blank(name: str, dtype: np.dtype) -> Any:
    """What a variable holds at a point that no sweep has."""
    if name.endswith("status"):
        return "skipped"
    if name.endswith("message"):
        return NO_PART
    if name.endswith(_COUNTS):
        return 0
    return _BLANKS.get(dtype.kind, np.nan)


def _filled(name: str, variable: xr.Variable, gap: xr.Variable) -> xr.Variable:
    is_text = variable.dtype.kind in "UO"
    fill = blank(name, variable.dtype)
    if is_text:
        filled = variable.astype(object).where(~gap, fill)
        filled = filled.where(filled.notnull() & (filled != "nan"), "")
    else:
        filled = variable.where(~gap, fill)
    if name.endswith(_COUNTS):
        filled = filled.fillna(0).clip(0).astype(np.int64)
    return xr.Variable(filled.dims, filled.data, variable.attrs)


def with_gaps_skipped(ds: xr.Dataset) -> xr.Dataset:
    """The result with `skipped` at the points that xarray has left empty, as an outer join or `where` does."""
    for prefix in prefixes_in(ds):
        status = ds[prefix + "status"].variable
        texts = status.values.ravel().tolist()
        if set(texts) <= set(STATUSES):
            continue
        gap = status.copy(data=np.reshape([is_missing(text) for text in texts], status.shape))
        ds = ds.assign({name: _filled(name, ds[name].variable, gap) for name in members(ds, prefix)})
    return ds


def is_missing(text: object) -> bool:
    """Whether this stands where a join has no text."""
    return not isinstance(text, str) or text in _NO_TEXT
