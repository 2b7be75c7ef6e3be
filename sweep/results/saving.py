"""From a result that is made in blocks to its file. A small one passes through memory, and a large one does not."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from sweep.errors import StorageError
from sweep.results.blocks import InBlocks, gathered, index_of, is_large
from sweep.results.integrity import seal
from sweep.results.library import NETCDF_LOCK, NO_LOCKS, for_the_library, indexes_aligned, small_caches
from sweep.results.netcdf import encoded, full_disk_reported, open_lazily, write_result
from sweep.support.files import draft_beside, publish
from sweep.support.paths import shown


@contextlib.contextmanager
def _new_file(draft: Path, output: Path) -> Iterator[netCDF4.Dataset]:
    draft.touch()  # the library would hide the cause of a failure
    try:
        with NETCDF_LOCK, indexes_aligned():
            file = netCDF4.Dataset(for_the_library(draft), "w")
    except OSError as error:
        raise StorageError(f"cannot write {shown(output)} in blocks: {error.strerror}. {NO_LOCKS}") from None
    with full_disk_reported(output):
        try:
            yield file
        finally:
            with NETCDF_LOCK:
                file.close()


def check_blocks_can_be_written(output: Path) -> None:
    """Before the work."""
    with draft_beside(output) as draft, _new_file(draft, output):
        pass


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


def save(result: InBlocks, output: Path, choose_place: Callable[[xr.Dataset], Path]) -> tuple[xr.Dataset, Path]:
    """The Dataset, and where it was written: at `output` or beside it. A large one is opened lazily from there.

    `choose_place` may look at all of the result but its observables.
    """
    if not is_large(result.outline()):
        dataset = gathered(result)
        place = choose_place(dataset)
        write_result(dataset, place)
        return dataset, place
    with draft_beside(output) as draft:
        place = choose_place(_write_blocks(result, draft, output))
        publish(draft, place)
    return open_lazily(place), place
