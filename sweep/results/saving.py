"""From a result that is made in blocks to its file. A small one passes through memory, and a large one does not."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from sweep.errors import StorageError
from sweep.results.blocks import InBlocks, gathered, index_of, is_large, refuse_too_large
from sweep.results.integrity import seal
from sweep.results.library import NETCDF_LOCK, NO_LOCKS, for_the_library, indexes_aligned, small_caches
from sweep.results.netcdf import encoded, full_disk_reported, open_lazily, write_result
from sweep.support.files import check_writable, draft_beside, publish

COPIES_WITHOUT_LOCKS = 2  # the result, and its file


@contextlib.contextmanager
def _new_file(draft: Path, output: Path) -> Iterator[netCDF4.Dataset]:
    draft.touch()  # the library would hide the cause of a failure
    with NETCDF_LOCK, indexes_aligned():
        file = netCDF4.Dataset(for_the_library(draft), "w")
    with full_disk_reported(output):
        try:
            yield file
        finally:
            with NETCDF_LOCK:
                file.close()


def takes_blocks(output: Path) -> bool:
    """Whether the library can write there in place. It cannot where locks are refused."""
    with contextlib.suppress(StorageError), draft_beside(output) as draft, _new_file(draft, output):
        return True
    return False


def _declare(file: netCDF4.Dataset, outline: xr.Dataset) -> None:
    outline.coords.to_dataset().dump_to_store(xr.backends.NetCDF4DataStore(file))
    for name, values in outline.items():
        dims = tuple(map(str, values.dims))
        file.createVariable(str(name), values.dtype, dims, fill_value=np.nan, **values.encoding)


def _write_blocks(result: InBlocks, draft: Path, output: Path) -> xr.Dataset:
    """Returns the finished outline. The lock is free while a block is made, so that others can write meanwhile."""
    outline = result.outline()
    with _new_file(draft, output) as file:
        with NETCDF_LOCK, small_caches():
            _declare(file, encoded(outline))
        for region, arrays in result.blocks():
            with NETCDF_LOCK:
                for name in arrays:
                    file[name][index_of(region, outline.variables[name].dims)] = arrays[name]
            del arrays  # before the next are made
        finished = result.finished()
        with NETCDF_LOCK, small_caches():
            for name in map(str, outline):
                file[name].setncatts(finished[name].attrs)
            rest = finished.drop_vars(list(outline.variables))
            encoded(rest).dump_to_store(xr.backends.NetCDF4DataStore(file))
    seal(draft)
    return finished


def _goes_in_blocks(size: int, output: Path) -> bool:
    if not is_large(size):
        return False
    if takes_blocks(output):
        return True
    check_writable(output, size)  # which names any other cause
    refuse_too_large(COPIES_WITHOUT_LOCKS * size, "writing the result", NO_LOCKS)
    return False


def write(result: InBlocks, output: Path, choose_place: Callable[[xr.Dataset], Path]) -> tuple[xr.Dataset | None, Path]:
    """The Dataset if it has passed through memory, and where it was written: at `output` or beside it.

    `choose_place` may look at all of the result but its observables.
    """
    if _goes_in_blocks(result.outline().nbytes, output):
        with draft_beside(output) as draft:
            place = choose_place(_write_blocks(result, draft, output))
            publish(draft, place)
        return None, place
    dataset = gathered(result)
    place = choose_place(dataset)
    write_result(dataset, place)
    return dataset, place


def save(result: InBlocks, output: Path, choose_place: Callable[[xr.Dataset], Path]) -> tuple[xr.Dataset, Path]:
    """The same, with a large result opened lazily from its file."""
    dataset, place = write(result, output, choose_place)
    return open_lazily(place) if dataset is None else dataset, place
