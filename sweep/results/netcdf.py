"""A result's netCDF file."""

import contextlib
import errno
import io
import itertools
import math
import os
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from kernels.observables import FAMILIES
from sweep.errors import StorageError, SweepError
from sweep.results.blocks import block_lengths, chunk_shapes, is_large, within_memory
from sweep.results.families import lead_of
from sweep.results.integrity import damage_in, seal
from sweep.results.lazy import is_lazy
from sweep.results.library import (
    NETCDF_LOCK,
    indexes_aligned,
    opened_for_reading,
    small_caches,
    suits_the_library,
)
from sweep.results.notes import UNFINISHED, WITH_VALUES, has_status, prefixes_in
from sweep.schema import limits
from sweep.support.files import atomic_path, cause
from sweep.support.outputs import NETCDF_SIGNATURES
from sweep.support.paths import shortened, shown
from sweep.support.reading import patiently

FORMAT_VERSION = 1
# These let plain xarray notice damage too. A chunk of zeros has a valid Fletcher sum, but cannot be inflated.
_CHECKED = {"fletcher32": True, "zlib": True, "complevel": 1}
_MOST_DEFLATED = 2**21  # values of a variable; deflating takes 30 s a gigabyte
_FEWEST_UNDEFLATED = 2**12  # values of a chunk; no bad block covers so many
_SIGNATURE_BYTES = 4
_LONGEST_NAME = 255  # bytes
_REMEDY = "Copy it again, or run its sweep again, which takes the finished tasks from the store."


def _in_memory(dataset: xr.Dataset) -> memoryview:
    file = netCDF4.Dataset("result.nc", "w", memory=1)
    dataset.dump_to_store(xr.backends.NetCDF4DataStore(file))
    return file.close()


def _texts(dataset: xr.Dataset) -> list[Hashable]:
    return [name for name, variable in dataset.variables.items() if variable.dtype.kind in "UO"]


def encoded(dataset: xr.Dataset) -> xr.Dataset:
    """With each variable's checksum, compression and chunks. xarray's `chunks={}` makes a Dask chunk of each."""
    dataset = dataset.copy()
    texts = _texts(dataset)
    shapes = chunk_shapes(dataset)
    for name, variable in dataset.variables.items():
        if name in texts:
            # As characters, although chunks="auto" refuses those. docs/dataset.md says what netCDF's strings would do.
            variable.encoding = _CHECKED | {"dtype": "S1", "char_dim_name": f"{name}_string"}
        elif variable.ndim and variable.size:
            alone = block_lengths(variable.sizes, variable.nbytes, limits.BLOCK_BYTES)
            shape = shapes.get(name, tuple(alone.values()))
            variable.encoding = _CHECKED | {"chunksizes": shape}
            if variable.size > _MOST_DEFLATED and math.prod(shape) >= _FEWEST_UNDEFLATED:
                variable.encoding["zlib"] = False
    return dataset


def _write(dataset: xr.Dataset, path: Path) -> None:
    if suits_the_library(path):
        try:
            dataset.to_netcdf(path, engine="netcdf4")
            return
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
    # HDF5 also insists on flock, which NFS and Lustre may refuse. A cause of another kind shows again here.
    path.write_bytes(_in_memory(dataset))


@contextlib.contextmanager
def full_disk_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise StorageError(f"cannot write {shown(path)}: {error}. Is the disk full?") from None


def write_result(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with NETCDF_LOCK, indexes_aligned(), atomic_path(Path(path)) as draft:
        with full_disk_reported(Path(path)):
            _write(encoded(dataset), draft)
        seal(draft)


def _checked_bytes(path: Path) -> bytes | None:
    """None for a file that is too large to copy. A look at the start comes first, because any file may be huge."""
    with path.open("rb") as file:
        if not file.read(_SIGNATURE_BYTES).startswith(NETCDF_SIGNATURES):
            raise StorageError(f"cannot read {shown(path)} as a result: it is not netCDF, or its start is damaged.")
        file.seek(0)
        content = None if is_large(os.fstat(file.fileno()).st_size) else file.read()
        damage = damage_in(file if content is None else io.BytesIO(content))
    if damage:
        raise StorageError(f"{shown(path)} is damaged: {damage}. {_REMEDY}")
    return content


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with NETCDF_LOCK:
            yield
    except (MemoryError, SweepError):
        raise
    except Exception as error:  # damaged bytes can trip the libraries in many ways
        reason = getattr(error, "strerror", error)
        raise StorageError(f"cannot read {shown(path)} as a result: {reason}. It may be damaged.") from None


def _as_computed(dataset: xr.Dataset) -> xr.Dataset:
    labels = {name: dataset[name].astype(str) for name in _texts(dataset) if name in dataset.coords}
    return dataset.assign_coords(labels).drop_encoding()


def open_lazily(path: Path, is_one_of_many: bool = False) -> xr.Dataset:
    """The result in a file that has been checked. The observables of a large one are Dask arrays."""
    with _reading(path), small_caches():
        # Where a join has too many files open, this closes some until they are needed.
        file: Any = xr.backends.CachingFileManager(opened_for_reading, path.absolute())  # type: ignore[type-var]
        opened = xr.open_dataset(xr.backends.NetCDF4DataStore(file), cache=False)
        dataset = _as_computed(within_memory(opened, is_one_of_many))
        if not is_lazy(dataset):
            opened.close()
            return dataset
    dataset.encoding["source"] = os.fspath(path.absolute())
    dataset.set_close(opened.close)
    return dataset


def _read(path: Path, is_one_of_many: bool) -> xr.Dataset:
    """For a small result the library gets the very bytes that were checked, and never the path."""
    try:
        content = patiently(lambda: _checked_bytes(path))
    except OSError as error:
        raise StorageError(f"cannot read {shown(path)} as a result: {cause(error, path)}.") from None
    if content is not None and not is_one_of_many:
        with _reading(path), netCDF4.Dataset("result.nc", memory=content) as file:
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file))
            dataset.set_close(None)  # the file is closed here
            if not is_large(dataset.nbytes):  # which it can be in a small file, if most points have no values
                return _as_computed(dataset.load())
    return open_lazily(path, is_one_of_many)


def read_result(path: str | os.PathLike[str], is_one_of_many: bool = False) -> xr.Dataset:
    """The result in a file, checked for damage. It is loaded, or opened lazily if it is large or one of many."""
    dataset = _read(Path(path), is_one_of_many)
    if not any(lead_of(prefix) in dataset for prefix in FAMILIES):
        raise StorageError(f"{shown(path)} is not the result of a sweep: it has no magnetization and no correlator.")
    version = dataset.attrs.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise StorageError(f"{shown(path)} has format {version}. Upgrade xxz-sweep to open it.")
    return dataset


def _holds_all_of(new: xr.Dataset, old: xr.Dataset) -> bool:
    """Whether each point with values in `old` has them in `new`, for as long and with as many samples."""
    for prefix in prefixes_in(old):
        status = prefix + "status"
        samples = prefix + "samples"
        filled = old[status].isin(WITH_VALUES)
        if not filled.any():
            continue
        if status not in new or set(new[status].dims) != set(filled.dims) or new.time.max() < old.time.max():
            return False
        new_samples = xr.DataArray(new[samples].variable, new[status].indexes)
        new_samples = new_samples.where(new[status].isin(WITH_VALUES).variable)
        has_as_many = new_samples.reindex(filled.indexes).variable >= old[samples].variable
        if not has_as_many.values[filled.values].all():
            return False
    return True


def _partial_path(path: Path, count: int) -> Path:
    """x.partial.nc, x.partial2.nc, and so on."""
    suffix = shortened(path.suffix, _LONGEST_NAME // 2)
    number = str(count) if count > 1 else ""
    ending = f".partial{number}{suffix}"
    stem = shortened(path.stem, _LONGEST_NAME - len(os.fsencode(ending)))
    return path.with_name(stem + ending)


def _may_replace(dataset: xr.Dataset, path: Path) -> bool:
    try:
        if not patiently(path.stat).st_size:
            return True
    except FileNotFoundError:
        return True
    except OSError as error:
        raise StorageError(f"cannot tell what {shown(path)} holds: {cause(error, path)}.") from None
    with contextlib.suppress(StorageError, KeyError, ValueError), read_result(path) as held:
        return _holds_all_of(dataset, held)
    return False


def place_for(dataset: xr.Dataset, path: Path, say: Callable[[str], None]) -> Path:
    """`path`, unless this result is incomplete and would replace one that holds more. It then goes beside that."""
    if not has_status(dataset, *UNFINISHED) or _may_replace(dataset, path):
        return path
    say(f"Kept {shown(path)}, which holds more than this incomplete result.")
    places = (_partial_path(path, count) for count in itertools.count(1))
    return next(place for place in places if _may_replace(dataset, place))
