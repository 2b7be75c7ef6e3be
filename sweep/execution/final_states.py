"""The states in which a task's runs ended, from which a task with a later stop goes on.

All tasks on the way to one horizon share a folder. A file there has a slot for each run: its record, then its state.
Each slot has its own checksum, so it is written in place as soon as its run ends.
"""

import contextlib
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from kernels.support.arrays import Array
from sweep.errors import StorageError
from sweep.execution.streaming import Filling, is_written, streamed_size, write_arrays
from sweep.support.files import cause
from sweep.support.paths import shown
from sweep.support.reading import if_there, listing
from sweep.support.sharing import make_folder, share_like_its_folder

_SPARE_BYTES = 2**30  # of the disk stay free for results, beside the room for one checkpoint


class _File(NamedTuple):
    stop: float
    rows: int  # of each record
    path: Path


class FinalStates:
    """Those of one task, and those that it can go on from."""

    def __init__(self, folder: Path, stop: float) -> None:
        self._folder = folder
        self._stop = stop
        self._earlier: list[_File] = []  # the latest first
        self._look()

    def _look(self) -> None:
        with contextlib.suppress(StorageError):  # a worker need not have access to the folder at all
            self._earlier = sorted(self._files_until_the_stop(), reverse=True)

    def _files_until_the_stop(self) -> list[_File]:
        files = []
        for path in listing(self._folder, "*_*.states"):
            with contextlib.suppress(ValueError):  # it is not ours
                stop, rows = path.stem.split("_")
                files.append(_File(float(stop), int(rows), path))
        return [file for file in files if file.stop <= self._stop]

    @property
    def share_done(self) -> float:
        """Of the task's work, if the latest file is whole."""
        return self._earlier[0].stop / self._stop if self._earlier else 0.0

    def recall(self, run: int, record: Array, state: Sequence[Array], check: Callable[[], None]) -> int:
        """Fill the arrays from the latest sound slot of this run, and return its rows.

        It is 0 if none was written. If the run's slots are damaged or unreadable, that is a StorageError.
        """
        if self._earlier and not os.access(self._earlier[0].path, os.R_OK):  # another sweep has gone on from it
            self._look()
        fault = None
        for file in self._earlier:
            try:
                if _read_slot(file.path, run, (record[: file.rows], *state), check):
                    return file.rows
            except StorageError as error:
                fault = error
        if fault:
            raise fault
        return 0

    def keep(self, run: int, record: Array, state: Sequence[Array], check: Callable[[], None]) -> None:
        arrays = (record, *state)
        size = streamed_size(arrays)
        path = self._folder / f"{self._stop!r}_{len(record)}.states"
        try:
            make_folder(self._folder.parent)
            make_folder(self._folder)
            if shutil.disk_usage(self._folder).free < 2 * size + _SPARE_BYTES:
                raise StorageError(f"the disk of {shown(self._folder.parent)} is nearly full.")
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:  # "wb" alone would empty it
                file.seek(run * size)
                write_arrays(file, arrays, check)
        except OSError as error:
            with contextlib.suppress(OSError):  # under a quota, the task's result needs this room
                path.unlink()
            raise StorageError(f"cannot write {shown(path)}: {cause(error, self._folder)}.") from None
        share_like_its_folder(path)

    def remove_earlier(self) -> None:
        """Once every run is kept for this stop."""
        with contextlib.suppress(OSError, StorageError):
            files = sorted(self._files_until_the_stop())
            if len(files) < 2 or files[-1].stop < self._stop:
                return
            *earlier, own = files
            with own.path.open("rb+") as opened:
                os.fsync(opened.fileno())
            for file in earlier:
                file.path.unlink(missing_ok=True)


def _read_slot(path: Path, run: int, arrays: Sequence[Array], check: Callable[[], None]) -> bool:
    """Whether the file has this run. If so, the arrays now hold it."""
    size = streamed_size(arrays)
    filling = Filling(arrays, check)

    def read() -> bool | None:
        with path.open("rb") as file:
            if not is_written(file, (run + 1) * size):
                return None
            file.seek(run * size)
            return filling.read(file)

    try:
        is_sound = if_there(path, read, "the kept state")
    except StorageError:
        filling.undo()
        raise
    if is_sound:
        return True
    filling.undo()
    if is_sound is None:
        return False
    raise StorageError(f"the kept state {shown(path)} is damaged.")
