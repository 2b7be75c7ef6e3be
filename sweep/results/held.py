"""The file behind a large Dataset that a program holds. Whatever becomes of it, the Dataset gives no other numbers."""

import contextlib
import functools
import os
import shutil
import weakref
from collections.abc import Hashable
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import xarray as xr

from kernels.support.arrays import Array
from sweep.errors import StorageError
from sweep.results.lazy import is_lazy
from sweep.results.library import NETCDF_LOCK, opened_for_reading, small_caches
from sweep.results.on_demand import Key, read_on_demand
from sweep.schema import limits
from sweep.support.files import draft_beside
from sweep.support.paths import shown

Stamp = tuple[int, int, int]


def _stamp(facts: os.stat_result) -> Stamp:
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _close(handle: BinaryIO, file: netCDF4.Dataset) -> None:
    handle.close()
    if NETCDF_LOCK.acquire(blocking=False):  # a finalizer must not wait. The library closes what is left to it.
        try:
            file.close()
        finally:
            NETCDF_LOCK.release()


class _Open:
    """A file that stays open while this object lives, even if its name is deleted or given to another."""

    def __init__(self, path: Path) -> None:
        self._handle = path.open("rb")
        self._stamp = _stamp(os.fstat(self._handle.fileno()))
        with NETCDF_LOCK, small_caches():
            file = opened_for_reading(path)
            self.variables = xr.open_dataset(xr.backends.NetCDF4DataStore(file), cache=False).variables
        weakref.finalize(self, _close, self._handle, file)

    def has_changed(self) -> bool:
        return _stamp(os.fstat(self._handle.fileno())) != self._stamp


def _private_copy(path: Path) -> _Open | None:
    """It has no name, so nothing can change it and a crash leaves nothing. None if it would take too much room."""
    with contextlib.suppress(StorageError), draft_beside(path) as draft:
        if path.stat().st_size <= min(limits.COPIED_BYTES, shutil.disk_usage(draft.parent).free // 2):
            shutil.copyfile(path, draft)
            return _Open(draft)
    return None


class _Source:
    """Pickled, as for a worker, it keeps only the path, and reads from there if that is still the same file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = _stamp(path.stat())
        self._open: _Open | None = _private_copy(path) or _Open(path)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open": None}

    def _lost(self, reason: object) -> StorageError:
        return StorageError(
            f"this large Dataset reads from {shown(self._path)}, and no longer can: {reason}. "
            "Open the file anew, or run its sweep again, which takes the finished tasks from the store."
        )

    def read(self, name: Hashable, key: Key) -> Array:
        try:
            with NETCDF_LOCK:
                if self._open is None and _stamp(self._path.stat()) == self._stamp:
                    self._open = _Open(self._path)
                if self._open and not self._open.has_changed():
                    values = self._open.variables[name][key].values
                    if not self._open.has_changed():  # nor meanwhile
                        return values
        except (OSError, RuntimeError) as error:
            raise self._lost(getattr(error, "strerror", error)) from None
        raise self._lost("it has been changed")


def held(ds: xr.Dataset) -> xr.Dataset:
    """For a program: a result that has just been written. One from `open_lazily` is closed, and read on demand."""
    if not is_lazy(ds):
        return ds
    ds.close()
    source = _Source(Path(ds.encoding["source"]))
    ds = ds.drop_encoding()  # while Dask has it: an older xarray would read it all
    return read_on_demand(ds, lambda name: functools.partial(source.read, name))
