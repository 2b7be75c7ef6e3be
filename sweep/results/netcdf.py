"""A result's netCDF file."""

import os
import threading
from pathlib import Path

import xarray as xr

from sweep.errors import StorageError
from sweep.support.files import atomic_path

FORMAT_VERSION = 1
_NETCDF_LOCK = threading.Lock()  # the library is not thread-safe


def write_result(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with _NETCDF_LOCK, atomic_path(Path(path)) as draft:
        try:
            dataset.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:  # how the library reports a full disk
            raise StorageError(f"cannot write {path}: {error}. Is the disk full?") from None


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    try:
        with _NETCDF_LOCK:
            dataset = xr.load_dataset(path, engine="netcdf4")
    except (OSError, ValueError) as error:
        raise StorageError(f"cannot read {path} as a result: {getattr(error, 'strerror', error)}.") from None
    if "magnetization" not in dataset and "correlator" not in dataset:
        raise StorageError(f"{path} is not the result of a sweep: it has no magnetization and no correlator.")
    if dataset.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise StorageError(f"{path} has format {dataset.attrs['format_version']}. Upgrade xxz-sweep to open it.")
    return dataset
