"""Realizations from joined sweeps may differ in their times and settings. An ensemble needs them alike."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.labels import label
from sweep.errors import ResultError
from sweep.results.families import DRIVEN, blank, inner_dims, is_filled, lead_of, members, own_times
from sweep.results.lazy import loaded
from sweep.results.notes import NOTE_SEPARATOR
from sweep.results.origin import Origin, all_origins, every_origin, origin_variable, origins, read_origin
from sweep.schema.profiles import CHAIN_PROFILES, PROFILES

EACH = "realization"
_SHARED_TIMES = "the mean is over the times that all of its realizations have"


def is_disordered(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether each point's realizations may be different problems."""
    if not any(origin.is_drawn for origin in all_origins(ds)):
        return label(ds, "field") != 0
    if ds.sizes[EACH] == 1:
        return xr.DataArray(True)
    found = xr.DataArray(False)
    for profile in PROFILES if prefix == DRIVEN else CHAIN_PROFILES:
        if profile.name in ds and EACH in ds[profile.name].dims:
            values = ds[profile.name].reset_coords(drop=True)
            differs = (values.max(EACH) > values.min(EACH)) | (values.count(EACH) == 1)
            found = found | differs.any([dim for dim in differs.dims if dim == profile.along])
    return found


def _without_other_copies(ds: xr.Dataset, prefix: str) -> xr.Dataset:
    """At h = 0 a sweep's realizations are one task, which must not count several times beside another sweep's."""
    error = ds[f"{lead_of(prefix)}_error"].reset_coords(drop=True)
    size = loaded((error**2).mean(inner_dims(error))).fillna(np.inf)
    origin = every_origin(ds, prefix)
    most_precise = origin.isel({EACH: size.variable.argmin(EACH)})
    is_copy = ~is_disordered(ds, prefix).variable & is_filled(ds, prefix).variable
    dropped = is_copy & (origin != most_precise)
    if not dropped.any():
        return ds
    kept = {}
    for name in members(ds, prefix):
        values = ds.variables[name]
        if values.dtype.kind == "U":
            values = values.astype(object)
        kept[name] = values.where(~dropped, blank(name, values.dtype))
    return ds.assign(kept)


def comparable(ds: xr.Dataset, prefix: str) -> xr.Dataset:
    """The result with each point's realizations cut to the times that they share, so that every mean has them all."""
    if len(origins(ds, prefix)) > 1:
        ds = _without_other_copies(ds, prefix)
    if "time" not in ds.dims:
        return ds
    has_time = own_times(ds[lead_of(prefix)])
    present = has_time.any("time")
    shared = (has_time | ~present).all(EACH)
    is_cut = (has_time & ~shared).any("time")
    if not is_cut.any():
        return ds
    if (present.any(EACH) & ~shared.any("time")).any():
        raise ResultError("the realizations of a point have no time in common, as with a steady state and a series.")
    cut = {name: ds.variables[name].where(shared.variable) for name in members(ds, prefix) if "time" in ds[name].dims}
    message = ds[prefix + "message"].astype(object)
    cut[prefix + "message"] = message.where(~is_cut, message + NOTE_SEPARATOR + _SHARED_TIMES).variable
    return ds.assign({name: xr.Variable(each.dims, each.data, ds[name].attrs) for name, each in cut.items()})


def _merged_grid(found: list[Origin]) -> dict[str, Any]:
    grid = {}
    for origin in found:
        for axis, value in origin.grid.items():
            all_agree = all(other.grid.get(axis) == value for other in found)
            grid[axis] = value if all_agree else None
    return grid


def _merged(texts: np.ndarray) -> str:
    """The loosest tolerance. What the origins disagree on is not known."""
    found = [read_origin(text) for text in dict.fromkeys(texts) if text]
    if not found:
        return ""
    if len(found) == 1:
        return found[0].text()
    first = next((origin for origin in found if origin.model), found[0])
    same_times = all((origin.step, origin.stop) == (first.step, first.stop) for origin in found)
    return dataclasses.replace(
        first,
        tolerance=max(origin.tolerance for origin in found),
        step=first.step if same_times else None,
        stop=first.stop if same_times else None,
        seed=first.seed if all(origin.seed == first.seed for origin in found) else None,
        grid=_merged_grid(found),
        few_sectors=sorted({family for origin in found for family in origin.few_sectors}),
        guessed=any(origin.guessed for origin in found),
    ).text()


def merged_origin(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """The `origin` of the mean over each point's realizations."""
    status = ds[prefix + "status"]
    filled = is_filled(ds, prefix).variable
    counted = filled | ~filled.any(EACH)
    texts = every_origin(ds, prefix).where(counted, "").transpose(..., EACH)
    merged = np.vectorize(_merged, [object], signature="(n)->()")(texts.values)
    return xr.DataArray(origin_variable(status.isel({EACH: 0}), merged))
