"""A result's netCDF file."""

import errno
import os
import threading
from pathlib import Path

import netCDF4
import xarray as xr

from sweep.errors import StorageError
from sweep.support.files import atomic_path

FORMAT_VERSION = 1
_NETCDF_LOCK = threading.Lock()  # the library is not thread-safe


def _in_memory(dataset: xr.Dataset) -> memoryview:
    file = netCDF4.Dataset("result.nc", "w", memory=1)
    dataset.dump_to_store(xr.backends.NetCDF4DataStore(file))
    return file.close()


def _write(dataset: xr.Dataset, path: Path) -> None:
    try:
        dataset.to_netcdf(path, engine="netcdf4")
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise
        # HDF5 insists on flock, which NFS and Lustre may refuse. A cause of another kind shows again here.
        path.write_bytes(_in_memory(dataset))


def _read(path: Path) -> xr.Dataset:
    try:
        return xr.load_dataset(path, engine="netcdf4")
    except OSError:
        return xr.load_dataset(xr.backends.NetCDF4DataStore(netCDF4.Dataset("result.nc", memory=path.read_bytes())))


def write_result(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with _NETCDF_LOCK, atomic_path(Path(path)) as draft:
        try:
            _write(dataset, draft)
        except RuntimeError as error:  # how the library reports a full disk
            raise StorageError(f"cannot write {path}: {error}. Is the disk full?") from None


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    try:
        with _NETCDF_LOCK:
            dataset = _read(Path(path))
    except (OSError, ValueError) as error:
        raise StorageError(f"cannot read {path} as a result: {getattr(error, 'strerror', error)}.") from None
    if "magnetization" not in dataset and "correlator" not in dataset:
        raise StorageError(f"{path} is not the result of a sweep: it has no magnetization and no correlator.")
    if dataset.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise StorageError(f"{path} has format {dataset.attrs['format_version']}. Upgrade xxz-sweep to open it.")
    return dataset
