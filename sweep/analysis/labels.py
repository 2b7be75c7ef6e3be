"""A result may have been joined with others, selected from, or opened lazily. Every analysis starts here."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.checks import refuse_misjoined, refuse_misshapen, refuse_scattered
from sweep.analysis.meanings import CLOSED_SOURCE, SEED, meanings, refuse_conflicts
from sweep.errors import ResultError
from sweep.results.families import GRID, WITHIN_A_POINT, with_gaps_skipped
from sweep.results.notes import WITH_VALUES
from sweep.results.origin import Origin, all_origins, own_labels
from sweep.schema.axes import AXIS

_BARE = "label of "


def prepared(ds: xr.Dataset) -> xr.Dataset:
    """The result in memory and in order, with the gaps of a join skipped. One that would be misread is refused."""
    ds = ds.compute() if any(variable.chunks for variable in ds.variables.values()) else ds
    refuse_misshapen(ds)
    unordered = [
        dim for dim in ("time", "site", "bond") if dim in ds.indexes and not ds.indexes[dim].is_monotonic_increasing
    ]
    ds = with_gaps_skipped(ds.sortby(unordered) if unordered else ds)
    refuse_misjoined(ds)
    return ds


def on_a_grid(ds: xr.Dataset) -> xr.Dataset:
    """The same for an analysis that sets points side by side: the axes must be dimensions, and mean one thing each."""
    ds = prepared(ds)
    refuse_scattered(ds, GRID)
    found = all_origins(ds)
    if all(origin == found[0] for origin in found):
        return ds
    # Along a dimension of the user's own, sweeps are meant to differ.
    own = [dim for dim in ds.dims if dim not in (*GRID, *WITHIN_A_POINT)]
    for index in np.ndindex(*(ds.sizes[dim] for dim in own)):
        one = ds.isel(dict(zip(own, index, strict=True)))
        refuse_conflicts(meaning for meaning in meanings(one) if meaning[0] not in (SEED, CLOSED_SOURCE))
    return ds


def _fits(ds: xr.Dataset, grid: dict[str, Any], name: str) -> bool:
    """The attributes of an old result may be those of another part of a join."""

    if grid[name] is None:
        return False

    def counts(variable: str, dim: str) -> set[int]:
        return (
            set(ds[variable].count(dim).values.ravel().tolist()) - {0} if variable in ds and dim in ds.dims else set()
        )

    sizes = counts("magnetization", "site") | counts("correlator", "site")
    if name == "N":
        return max(sizes, default=0) <= grid["N"] and (min(sizes, default=0) in (0, grid["N"], ds.sizes.get("site")))
    if name != "boundary" or not sizes:
        return True
    is_ring = grid["boundary"] == "periodic"
    if "current" in ds and ds.sizes.get("bond") == ds.sizes["site"]:
        return counts("current", "bond") <= {size - (not is_ring) for size in sizes}
    if "correlator" not in ds or len(sizes) > 1 or not {2, max(sizes)} <= set(ds.site.values):
        return True
    if grid.get("field", 0) != 0:  # the correlator then tells nothing of the boundary
        return True
    asymmetry = abs(ds.correlator.sel(site=2) - ds.correlator.sel(site=max(sizes))).max()
    return bool(asymmetry < 1e-6) == is_ring or not ds.correlator.sel(site=2).max() > 1e-3


def without_grid_coordinates(ds: xr.Dataset) -> xr.Dataset:
    """The result with its grid's labels where only `label` finds them, so that xarray does not align them each step."""
    names = [name for name in GRID if name in ds.coords and ds[name].dims in ((), (name,))]
    return ds.drop_vars(names).assign({_BARE + name: ds.variables[name].to_base_variable() for name in names})


def label(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A grid coordinate. If it is not there, the sweep's text has it as long as it took one value."""
    if _BARE + name in ds:
        return xr.DataArray(ds.variables[_BARE + name])
    if name in ds.coords:
        return xr.DataArray(ds[name].variable, {name: ds[name].variable} if name in ds.dims else None)
    neutral = AXIS[name].neutral if name in AXIS else None
    found = all_origins(ds)
    stated = Origin.guess(ds).grid.get(name)
    values = set() if stated is None else {stated}
    for origin in found:
        if origin.guessed or name not in origin.grid:
            values.add(origin.grid.get(name, neutral))
        else:  # the attributes of a join speak for one part only
            values |= {stated, *(own_labels(ds, name) or [None if "joined_sweeps" in ds.attrs else stated])}
    value, *others = values
    misfit = any(origin.guessed and name in origin.grid and not _fits(ds, origin.grid, name) for origin in found)
    if value is None or others or misfit:
        raise ResultError(f"this analysis needs the coordinate `{name}`: select without drop=True")
    return xr.DataArray(value)


def is_ring(ds: xr.Dataset) -> xr.DataArray:
    return label(ds, "boundary") == "periodic"


def second_bath(ds: xr.Dataset) -> xr.DataArray:
    return xr.where(is_ring(ds), label(ds, "N") // 2 + 1, label(ds, "N"))


def has_two_paths(ds: xr.Dataset) -> xr.DataArray:
    """Fields can make the two halves of a ring differ. Otherwise the first stands for both."""
    return is_ring(ds) & (label(ds, "field") != 0)


def path_directions(ds: xr.Dataset) -> xr.DataArray:
    """±1 on the bonds that count towards the steady current, as they lead from bath 1 to bath 2. NaN on others."""
    bond = label(ds, "bond")
    return xr.where(bond < second_bath(ds), 1.0, xr.where(has_two_paths(ds) & (bond <= label(ds, "N")), -1.0, np.nan))


def has_values(status: xr.DataArray) -> xr.DataArray:
    return status.isin(WITH_VALUES)


def has_every(ds: xr.Dataset, dim: str, count: xr.DataArray) -> bool:
    """Whether the labels of `site` or `bond` run up to each point's count. Points without such values need none."""
    if dim not in ds.dims:
        return False
    complete = int(np.isin(np.arange(1, int(count.max()) + 1), ds[dim]).cumprod().sum())
    if complete >= count.max():
        return True
    having = [name for name in ("magnetization", "current", "correlator") if name in ds and dim in ds[name].dims]
    return not any((ds[name].notnull().any(dim) & (count > complete)).any() for name in having)


def whole_chain(ds: xr.Dataset) -> xr.Dataset:
    if not has_every(ds, "site", label(ds, "N")):
        raise ResultError("this analysis needs every site of the chain: do not select along `site`")
    return ds
