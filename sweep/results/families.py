"""A result's variables come in families: the driven chain's, and one for each correlator.

A family has its own points, and is known by the prefix of its `status`. Variables of no family describe the model.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from sweep.results.notes import PREFIXES, STATUSES, WITH_VALUES, prefixes_in
from sweep.schema.axes import AXES, AXIS

DRIVEN, CORRELATOR, CURRENT_CORRELATOR = PREFIXES
WITHIN_A_POINT = ("replica", "time", "site", "bond")
GRID = ("solver", *AXIS)
"""The dimensions that label points, in their order."""
PROFILE_AXES = {"field_profile": ("N", "field", "realization")}
"""The axes on which a variable of the model depends."""
NO_PART = "none of the joined results has this point"

_COUNTS = ("samples", "realizations")
_NO_TEXT = ("", "nan")  # what xarray writes for a text that is missing
_BY_INTEREST = (*WITH_VALUES, "failed", "pending", "skipped")


def lead_of(prefix: str) -> str:
    """The name of the family's main variable."""
    return prefix.removesuffix("_") or "magnetization"


def axes_of(prefix: str) -> list[str]:
    """The dimensions that can label the family's points."""
    return list(GRID) if prefix == DRIVEN else [axis.key for axis in AXES if axis.closed]


def family_of(name: Hashable) -> str:
    """The prefix that a variable's name points to: the longest whose stem it holds."""
    return max((prefix for prefix in PREFIXES if prefix.removesuffix("_") in str(name)), key=len)


def members(ds: xr.Dataset, prefix: str) -> list[str]:
    """The names of the variables that the family has for each of its points."""
    points = set(ds[prefix + "status"].dims)
    names = [str(name) for name in ds.data_vars if name not in PROFILE_AXES]
    names += [prefix + "samples"] if prefix + "samples" in ds.coords else []
    return [name for name in names if family_of(name) == prefix and points <= set(ds[name].dims)]


def inner_dims(values: xr.DataArray, but: str = "") -> list[str]:
    """Those of its dimensions that lie within a point, except for `but`."""
    return [dim for dim in WITHIN_A_POINT if dim in values.dims and dim != but]


def own_times(values: xr.DataArray) -> xr.DataArray:
    """Whether each point has a value at each time."""
    return xr.DataArray(values.variable.notnull().any(inner_dims(values, but="time")))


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
    rank = sum((status == state) * (len(_BY_INTEREST) - index) for index, state in enumerate(_BY_INTEREST))
    rank = xr.where(lead.notnull().any(inner_dims(lead)), len(_BY_INTEREST) + 1, rank)
    return rank.where(~is_gap(ds, prefix), 0).reset_coords(drop=True)


def blank(name: str, dtype: np.dtype) -> Any:
    """What a variable holds at a point that no sweep has."""
    if name.endswith("status"):
        return "skipped"
    if name.endswith("message"):
        return NO_PART
    if name.endswith(_COUNTS):
        return 0
    return {"O": "", "U": "", "b": False, "i": 0}.get(dtype.kind, np.nan)


def _filled(name: str, variable: xr.Variable, gap: xr.Variable) -> xr.Variable:
    is_text = variable.dtype.kind in "UO"
    filled = (variable.astype(object) if is_text else variable).where(~gap, blank(name, variable.dtype))
    if is_text:
        filled = filled.where(filled.notnull() & (filled != "nan"), "")
    if name.endswith(_COUNTS):
        filled = filled.fillna(0).clip(0).astype(np.int64)
    return xr.Variable(filled.dims, filled.values, variable.attrs)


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
