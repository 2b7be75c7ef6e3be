"""A result may have been joined with others, selected from, or opened lazily. Every analysis starts here."""

from typing import Any

import numpy as np
import xarray as xr

from kernels.observables import ALONG_THE_CHAIN, FAMILIES
from sweep.analysis.checks import refuse_misjoined, refuse_misshapen, refuse_scattered
from sweep.analysis.meanings import CLOSED_SOURCE, SEED, meanings, refuse_conflicts
from sweep.errors import ResultError
from sweep.results.blocks import within_memory
from sweep.results.families import SET_ASIDE, axes_in, known_dims, point_dims, with_gaps_skipped, with_values
from sweep.results.lazy import loaded
from sweep.results.notes import WITH_VALUES
from sweep.results.origin import Origin, all_origins, own_labels

_ASYMMETRY = 1e-6  # the most by which a ring's correlator differs between the source's two neighbours
_ARRIVED = 1e-3  # a correlator below this has not yet reached a site


def prepared(ds: xr.Dataset, is_one_of_many: bool = False) -> xr.Dataset:
    """The result in order, with the gaps of a join skipped. One that would be misread is refused.

    It is in memory, but for the observables of one that was opened lazily, and is large or one of many.
    """
    ds = within_memory(ds, is_one_of_many)
    refuse_misshapen(ds)
    unordered = [
        dim
        for dim in ("time", *ALONG_THE_CHAIN, "bath")
        if dim in ds.indexes and not ds.indexes[dim].is_monotonic_increasing
    ]
    ds = with_gaps_skipped(ds.sortby(unordered) if unordered else ds)
    refuse_misjoined(ds)
    return ds


def on_a_grid(ds: xr.Dataset, is_one_of_many: bool = False) -> xr.Dataset:
    """The same for an analysis that sets points side by side: the axes must be dimensions, and mean one thing each."""
    ds = prepared(ds, is_one_of_many)
    axes = axes_in(ds)
    refuse_scattered(ds, point_dims(axes))
    found = all_origins(ds)
    if all(origin == found[0] for origin in found):
        return ds
    # Along a dimension of the user's own, sweeps are meant to differ.
    own = [dim for dim in ds.dims if dim not in known_dims(axes)]
    for index in np.ndindex(*[ds.sizes[dim] for dim in own]):
        one = ds.isel(dict(zip(own, index, strict=True)))
        refuse_conflicts(meaning for meaning in meanings(one) if meaning[0] not in (SEED, CLOSED_SOURCE))
    return ds


def _counts(ds: xr.Dataset, variable: str, dim: str) -> set[int]:
    """How many sites or bonds have a value, at the points that have any."""
    if variable not in ds or dim not in ds.dims:
        return set()
    return set(np.unique(loaded(ds[variable].count(dim))).tolist()) - {0}


def _fits_boundary(ds: xr.Dataset, grid: dict[str, Any], sizes: set[int]) -> bool:
    """A ring has as many bonds as sites, and its correlator spreads alike in both directions."""
    is_periodic = grid["boundary"] == "periodic"
    if "current" in ds and ds.sizes.get("bond") == ds.sizes["site"]:
        bonds = sizes if is_periodic else {size - 1 for size in sizes}
        return _counts(ds, "current", "bond") <= bonds
    if "correlator" not in ds or len(sizes) > 1 or not {2, max(sizes)} <= set(ds.site.values):
        return True
    if grid.get("field", 0) != 0:
        return True  # the correlator then tells nothing of the boundary
    second = loaded(ds.correlator.sel(site=2))
    last = loaded(ds.correlator.sel(site=max(sizes)))
    is_symmetric = bool(abs(second - last).max() < _ASYMMETRY)
    has_spread = bool(second.max() > _ARRIVED)
    return is_symmetric == is_periodic or not has_spread


def _fits(ds: xr.Dataset, grid: dict[str, Any], name: str) -> bool:
    """The attributes of an old result may be those of another part of a join."""
    if grid[name] is None:
        return False
    sizes = _counts(ds, "magnetization", "site") | _counts(ds, "correlator", "site")
    if not sizes:
        return True
    if name == "N":
        return max(sizes) <= grid["N"] and min(sizes) in (grid["N"], ds.sizes.get("site"))
    if name == "boundary":
        return _fits_boundary(ds, grid, sizes)
    return True


def without_grid_coordinates(ds: xr.Dataset) -> xr.Dataset:
    """The result with its grid's labels where only `label` finds them, so that xarray does not align them each step."""
    names = [name for name in point_dims(axes_in(ds)) if name in ds.coords and ds[name].dims in ((), (name,))]
    return ds.drop_vars(names).assign({SET_ASIDE + name: ds.variables[name].to_base_variable() for name in names})


def _recorded_labels(ds: xr.Dataset, name: str, found: list[Origin]) -> set[Any]:
    """All that the attributes and these origins say of an axis that has no coordinate. None is one not known."""
    axes = axes_in(ds)
    neutral = axes[name].neutral if name in axes else None
    stated = Origin.guess(ds).grid.get(name)
    values = set() if stated is None else {stated}
    for origin in found:
        if origin.guessed or name not in origin.grid:
            values.add(origin.grid.get(name, neutral))
            continue
        recorded = own_labels(ds, name)
        values |= {stated, *recorded}
        if not recorded and "joined_sweeps" in ds.attrs:  # the attributes of a join speak for one part only
            values.add(None)
    return values


def label(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A grid coordinate. If it is not there, the sweep's text has it as long as it took one value."""
    if SET_ASIDE + name in ds:
        return xr.DataArray(ds.variables[SET_ASIDE + name])
    if name in ds.coords:
        return xr.DataArray(ds[name].variable, {name: ds[name].variable} if name in ds.dims else None)
    found = all_origins(ds)
    value, *others = _recorded_labels(ds, name, found)
    misfit = any(origin.guessed and name in origin.grid and not _fits(ds, origin.grid, name) for origin in found)
    if value is None or others or misfit:
        raise ResultError(f"this analysis needs the coordinate `{name}`: select without drop=True")
    return xr.DataArray(value)


def has_values(status: xr.DataArray) -> xr.DataArray:
    """Whether each point is done or partial."""
    return status.isin(WITH_VALUES)


def has_every(ds: xr.Dataset, dim: str, count: xr.DataArray) -> bool:
    """Whether the labels of `site` or `bond` run up to each point's count. Points without such values need none."""
    if dim not in ds.dims:
        return False
    is_there = np.isin(np.arange(1, int(count.max()) + 1), ds[dim])
    complete = int(is_there.cumprod().sum())  # how far the labels run without a gap
    if complete >= count.max():
        return True
    names = [observable.name for observable in with_values(*FAMILIES)]
    having = [name for name in names if name in ds and dim in ds[name].dims]
    return not any(loaded((ds[name].notnull().any(dim) & (count > complete)).any()) for name in having)


def whole_chain(ds: xr.Dataset) -> xr.Dataset:
    """The result itself. One that lacks sites is refused."""
    if not has_every(ds, "site", label(ds, "N")):
        raise ResultError("this analysis needs every site of the chain: do not select along `site`")
    return ds
