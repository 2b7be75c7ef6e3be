"""A result's netCDF file."""

import contextlib
import errno
import itertools
import math
import mmap
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path

import netCDF4
import xarray as xr

from kernels.observables import FAMILIES
from sweep.errors import StorageError
from sweep.results.families import lead_of
from sweep.results.integrity import Content, damage_in, seal
from sweep.results.notes import UNFINISHED, WITH_VALUES, has_status, prefixes_in
from sweep.support.files import atomic_path, cause
from sweep.support.outputs import NETCDF_SIGNATURES
from sweep.support.paths import shortened, shown
from sweep.support.reading import patiently

FORMAT_VERSION = 1
_NETCDF_LOCK = threading.Lock()  # the library is not thread-safe
# These let plain xarray notice damage too. A chunk of zeros has a valid Fletcher sum, but cannot be inflated.
_CHECKED = {"fletcher32": True, "zlib": True, "complevel": 1}
_CHUNK_VALUES = 2**21  # xarray's `chunks={}` makes a Dask chunk of each
_LARGEST_COPY_BYTES = 2**27  # a larger file is mapped, which saves memory but cannot outlast a read error
_SECTOR_BYTES = 512
_SMALLEST_INDEX_BYTES = 2048
_SIGNATURE_BYTES = 4
_LONGEST_NAME = 255  # bytes
_REMEDY = "Copy it again, or run its sweep again, which takes the finished tasks from the store."


def _in_memory(dataset: xr.Dataset) -> memoryview:
    file = netCDF4.Dataset("result.nc", "w", memory=1)
    dataset.dump_to_store(xr.backends.NetCDF4DataStore(file))
    return file.close()


def _texts(dataset: xr.Dataset) -> list[Hashable]:
    return [name for name, variable in dataset.variables.items() if variable.dtype.kind in "UO"]


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Cut along the first axes, so that a point's values stay together."""
    chunk = list(shape)
    for axis in range(len(shape)):
        values_per_index = math.prod(chunk[axis + 1 :])
        most_indices = max(_CHUNK_VALUES // values_per_index, 1)
        pieces = math.ceil(shape[axis] / most_indices)
        chunk[axis] = math.ceil(shape[axis] / pieces)  # evenly, because a last chunk takes as much room as the others
    return tuple(chunk)


def _encoded(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy()
    texts = _texts(dataset)
    for name, variable in dataset.variables.items():
        if name in texts:
            # As characters, although chunks="auto" refuses those. docs/dataset.md says what netCDF's strings would do.
            variable.encoding = _CHECKED | {"dtype": "S1", "char_dim_name": f"{name}_string"}
        elif variable.ndim and variable.size:
            variable.encoding = _CHECKED | {"chunksizes": _chunk_shape(variable.shape)}
            if variable.size > _CHUNK_VALUES:  # deflating takes 30 s a gigabyte, and no bad block covers such a chunk
                variable.encoding["zlib"] = False
    return dataset


@contextlib.contextmanager
def _indexes_aligned() -> Iterator[None]:
    """A variable's index of chunks has no checksum, and a chunk that it has lost reads as NaN.

    If the index starts where a disk's sector does, damage to its first entries takes its signature too, and is noticed.
    """
    threshold, alignment = netCDF4.get_alignment()  # the setting is the whole process's
    netCDF4.set_alignment(_SMALLEST_INDEX_BYTES, _SECTOR_BYTES)
    try:
        yield
    finally:
        netCDF4.set_alignment(max(threshold, 1), max(alignment, 1))  # it gives 0 for "not set", but does not take it


def _suits_the_library(path: Path) -> bool:
    """It takes a path for UTF-8 text, and a backslash for a slash."""
    try:
        text = os.fsencode(path).decode("utf-8")
    except UnicodeDecodeError:
        return False
    return text == str(path) and "\\" not in text


def _write(dataset: xr.Dataset, path: Path) -> None:
    if _suits_the_library(path):
        try:
            dataset.to_netcdf(path, engine="netcdf4")
            return
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
    # HDF5 also insists on flock, which NFS and Lustre may refuse. A cause of another kind shows again here.
    path.write_bytes(_in_memory(dataset))


def write_result(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with _NETCDF_LOCK, _indexes_aligned(), atomic_path(Path(path)) as draft:
        try:
            _write(_encoded(dataset), draft)
        except RuntimeError as error:  # how the library reports a full disk
            raise StorageError(f"cannot write {shown(path)}: {error}. Is the disk full?") from None
        seal(draft)


def _netcdf_bytes(path: Path) -> Content:
    """A look at the start comes first, because a file of another kind may be huge."""
    with path.open("rb", buffering=0) as file:
        if not file.read(_SIGNATURE_BYTES).startswith(NETCDF_SIGNATURES):
            raise StorageError(f"cannot read {shown(path)} as a result: it is not netCDF, or its start is damaged.")
        if os.fstat(file.fileno()).st_size > _LARGEST_COPY_BYTES:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        file.seek(0)
        return file.read()


def _read(path: Path) -> xr.Dataset:
    """The library gets the very bytes that were checked, and never the path."""
    try:
        content = patiently(lambda: _netcdf_bytes(path))
    except OSError as error:
        raise StorageError(f"cannot read {shown(path)} as a result: {cause(error, path)}.") from None
    damage = damage_in(content)
    if damage:
        raise StorageError(f"{shown(path)} is damaged: {damage}. {_REMEDY}")
    try:
        with _NETCDF_LOCK, netCDF4.Dataset("result.nc", memory=content) as file:
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file)).load()
    except MemoryError:
        raise
    except Exception as error:  # damaged bytes can trip the libraries in many ways
        reason = getattr(error, "strerror", error)
        raise StorageError(f"cannot read {shown(path)} as a result: {reason}. It may be damaged.") from None
    dataset.set_close(None)  # the file is closed already
    return dataset


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """The result in a file, checked for damage and loaded into memory."""
    dataset = _read(Path(path))
    if not any(lead_of(prefix) in dataset for prefix in FAMILIES):
        raise StorageError(f"{shown(path)} is not the result of a sweep: it has no magnetization and no correlator.")
    version = dataset.attrs.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise StorageError(f"{shown(path)} has format {version}. Upgrade xxz-sweep to open it.")
    labels = {name: dataset[name].astype(str) for name in _texts(dataset) if name in dataset.coords}
    return dataset.assign_coords(labels).drop_encoding()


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
    with contextlib.suppress(StorageError, KeyError, ValueError):
        return _holds_all_of(dataset, read_result(path))
    return False


def place_for(dataset: xr.Dataset, path: Path, say: Callable[[str], None]) -> Path:
    """`path`, unless this result is incomplete and would replace one that holds more. It then goes beside that."""
    if not has_status(dataset, *UNFINISHED) or _may_replace(dataset, path):
        return path
    say(f"Kept {shown(path)}, which holds more than this incomplete result.")
    places = (_partial_path(path, count) for count in itertools.count(1))
    return next(place for place in places if _may_replace(dataset, place))
