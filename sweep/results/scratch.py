"""Temporary files, for what an analysis makes of a large result and cannot hold in memory."""

import functools
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from kernels.support.arrays import Array
from sweep.errors import StorageError
from sweep.support.paths import shown


class _Folder:
    """It is deleted with this object, or when Python exits. A copy on a worker deletes nothing."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="sweep-blocks-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def _file(self, block_id: tuple[int, ...]) -> Path:
        return self.path / f"{'-'.join(map(str, block_id))}.npy"

    def save(self, values: Array, block_id: tuple[int, ...]) -> Array:
        np.save(self._file(block_id), values)
        return np.zeros([1] * values.ndim)

    def load(self, block_id: tuple[int, ...]) -> Array:
        try:
            return np.load(self._file(block_id))
        except OSError as error:
            raise StorageError(
                f"this large Dataset reads from temporary files in {shown(self.path)}, and no longer can: "
                f"{error.strerror or error}. Compute it again from its result."
            ) from None


@functools.cache
def _kept_folder() -> _Folder:
    return _Folder()


def session_folder() -> Path:
    """One that lasts until Python exits."""
    return _kept_folder().path


def set_aside(array: Any) -> Any:
    """A Dask array with the same values, which are computed once and then read from temporary files."""
    import dask.array  # only a large result needs it

    meta = np.empty([0] * array.ndim, array.dtype)
    try:
        folder = _Folder()
        saving = array.map_blocks(folder.save, chunks=[1] * array.ndim, meta=meta.astype(float))
        with np.errstate(invalid="ignore"):  # as in `loaded`
            saving.compute(scheduler="synchronous")
    except OSError as error:
        raise StorageError(
            f"cannot keep {array.nbytes:,} bytes of a large result in {shown(tempfile.gettempdir())}: "
            f"{error.strerror or error}. Set TMPDIR to a folder with more room."
        ) from None
    return dask.array.map_blocks(folder.load, chunks=array.chunks, dtype=array.dtype, meta=meta)
