"""How the netCDF library has to be handled: its lock, its settings, and the paths that it takes."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import netCDF4

from sweep.results.blocks import refuse_too_large
from sweep.results.scratch import session_folder

NETCDF_LOCK = threading.RLock()  # the library is not thread-safe
NO_LOCKS = "Or set HDF5_USE_FILE_LOCKING=FALSE before Python starts: without locks the file must pass through memory."
_SECTOR_BYTES = 512
_SMALLEST_INDEX_BYTES = 2048
_CACHE_BYTES = 2**20  # for each variable. Blocks are whole chunks, so the usual 64 MiB would only take memory.


@contextlib.contextmanager
def indexes_aligned() -> Iterator[None]:
    """A variable's index of chunks has no checksum, and a chunk that it has lost reads as NaN.

    If the index starts where a disk's sector does, damage to its first entries takes its signature too, and is noticed.
    """
    threshold, alignment = netCDF4.get_alignment()  # the setting is the whole process's
    netCDF4.set_alignment(_SMALLEST_INDEX_BYTES, _SECTOR_BYTES)
    try:
        yield
    finally:
        netCDF4.set_alignment(max(threshold, 1), max(alignment, 1))  # it gives 0 for "not set", but does not take it


@contextlib.contextmanager
def small_caches() -> Iterator[None]:
    """For the files and variables that are opened or made meanwhile."""
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


def suits_the_library(path: Path) -> bool:
    """It takes a path for UTF-8 text, and a backslash for a slash."""
    try:
        text = os.fsencode(path).decode("utf-8")
    except UnicodeDecodeError:
        return False
    return text == str(path) and "\\" not in text


def for_the_library(path: Path) -> Path:
    """The whole path, or else a link to it that lasts until Python exits."""
    path = path.absolute()
    if suits_the_library(path):
        return path
    link = Path(tempfile.mkdtemp(dir=session_folder()), "result.nc")
    link.symlink_to(path)
    return link


def opened_for_reading(path: Path) -> netCDF4.Dataset:
    """HDF5 insists on flock, which NFS and Lustre may refuse. The file is then read into memory."""
    try:
        return netCDF4.Dataset(for_the_library(path))
    except OSError:  # a cause of another kind shows again
        refuse_too_large(path.stat().st_size, "a file that HDF5 cannot open in place", NO_LOCKS)
        return netCDF4.Dataset("result.nc", memory=path.read_bytes())
