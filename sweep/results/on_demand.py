"""A large result as a program gets it: each observable is read when it is first used, and is then a NumPy array.

Dask arrays would break programs that call `item()`, assign to a variable, or select with `where(drop=True)`.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from kernels.support.arrays import Array
from sweep.planning.size import memory_left
from sweep.results.lazy import loaded

Key = tuple[Any, ...]  # for each dimension an index, a slice or an array of indices


class _Unread(xr.backends.BackendArray):
    def __init__(self, like: xr.Variable, read: Callable[[Key], Array]) -> None:
        self.shape = like.shape
        self.dtype = like.dtype
        self.read = read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Unread":
        return self  # nothing can change it


class _PickledWithValues(indexing.CopyOnWriteArray):
    """A pickle must outlive the files that a Dataset reads from."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        return indexing.CopyOnWriteArray, (np.asarray(self),)


def read_on_demand(ds: xr.Dataset, reader_of: Callable[[Hashable], Callable[[Key], Array]]) -> xr.Dataset:
    """With each Dask array replaced by what its reader gives, in the wrappers that `open_dataset` uses."""
    ds = ds.copy()
    wrapper = _PickledWithValues if ds.nbytes < memory_left() else indexing.CopyOnWriteArray
    for name, variable in ds.variables.items():
        if variable.chunks:
            unread: Any = indexing.LazilyIndexedArray(_Unread(variable, reader_of(name)))
            variable.data = indexing.MemoryCachedArray(wrapper(unread))
    return ds


def _computed(variable: xr.Variable, key: Key) -> Array:
    return loaded(variable[key]).values


def computed_on_demand(ds: xr.Dataset) -> xr.Dataset:
    """For what an analysis has left to Dask."""
    return read_on_demand(ds, lambda name: functools.partial(_computed, ds.variables[name]))
