"""A long task's state on its worker's disk, streamed to and from the kernel's own arrays.

The file is the arrays' raw bytes followed by their CRC-32. Its name is the task's key, which fixes their shapes.
The first array counts the steps done.
"""

import contextlib
import os
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import TypeVar

import numpy as np

from kernels.support.arrays import Array
from sweep.defaults import CHECKPOINT_SECONDS
from sweep.errors import StorageError
from sweep.results.store import Store
from sweep.support.files import UNFINISHED, atomic_path
from sweep.support.paths import full_path, shown
from sweep.support.reading import if_there, listing
from sweep.support.sharing import share_like_its_folder

Content = TypeVar("Content")

_CHUNK = 2**26
_COUNT_BYTES = 8
_CHECKSUM_BYTES = 4
_SMALL_BYTES = 2**20  # a kernel's bookkeeping, which need not start as zeros


class DamagedCheckpointError(ValueError):
    """It was read to its end, and is wrong."""


def _chunks(arrays: Sequence[Array], check: Callable[[], None]) -> Iterator[memoryview]:
    """The arrays' own memory, piece by piece, with a check before each."""
    for array in arrays:
        data = array.view(np.uint8).data.cast("B")
        for start in range(0, len(data), _CHUNK):
            check()
            yield data[start : start + _CHUNK]


class _Filling:
    """Reads a file straight into a kernel's arrays, and can take that back, since the checksum comes last."""

    def __init__(self, arrays: Sequence[Array], check: Callable[[], None]) -> None:
        self._arrays = arrays
        self._check = check
        self._originals: list[Array | int] | None = None  # None while the arrays are untouched

    def read(self, file: BufferedReader) -> bool:
        """Whether the file is sound. After a failed read it may be called again."""
        if self._originals is None:
            # A large array starts as zeros, and there may be no room for a copy.
            self._originals = [array.copy() if array.nbytes <= _SMALL_BYTES else 0 for array in self._arrays]
        checksum = 0
        for chunk in _chunks(self._arrays, self._check):
            file.readinto(chunk)
            checksum = zlib.crc32(chunk, checksum)
        ending = file.read(_CHECKSUM_BYTES + 1)  # one more, to see that nothing follows
        return ending == checksum.to_bytes(_CHECKSUM_BYTES)

    def undo(self) -> None:
        if self._originals is None:
            return
        for array, original in zip(self._arrays, self._originals, strict=True):
            array[...] = original


@dataclass(frozen=True)
class Checkpoints:
    folder: Path
    interval: float = CHECKPOINT_SECONDS

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.checkpoint"

    def save(self, key: str, arrays: Sequence[Array], check: Callable[[], None]) -> None:
        with atomic_path(self.path(key)) as draft:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._remove_drafts(key)
            with draft.open("wb") as file:
                checksum = 0
                for chunk in _chunks(arrays, check):
                    file.write(chunk)
                    checksum = zlib.crc32(chunk, checksum)
                file.write(checksum.to_bytes(_CHECKSUM_BYTES))
            share_like_its_folder(draft)

    def _read(self, key: str, read: Callable[[BufferedReader], Content]) -> Content | None:
        """What `read` makes of the file, or None if there is none. A StorageError if it cannot be read now."""
        path = self.path(key)

        def attempt() -> Content:
            with path.open("rb") as file:
                return read(file)

        return if_there(path, attempt, "the checkpoint")

    def progress(self, key: str) -> int:
        """The steps that a checkpoint says it has done, or 0 if there is none."""
        count = self._read(key, lambda file: file.read(_COUNT_BYTES))
        if count is None:
            return 0
        return int.from_bytes(count, sys.byteorder, signed=True)

    def try_reading(self, key: str, check: Callable[[], None]) -> None:
        """Raise a StorageError if `restore` would, but without touching a task's arrays."""

        def read_through(file: BufferedReader) -> None:
            while file.read(_CHUNK):
                check()

        self._read(key, read_through)

    def restore(self, key: str, arrays: Sequence[Array], check: Callable[[], None]) -> bool:
        """Whether there is a checkpoint. If so, the arrays now hold it.

        A damaged checkpoint is deleted. One that cannot be read may be sound, so it is kept, and raises a StorageError.
        After either error, small arrays are as before, and large ones zero.
        """
        filling = _Filling(arrays, check)
        try:
            is_sound = self._read(key, filling.read)
        except StorageError:
            filling.undo()
            raise
        if is_sound is None:  # there is none, though it may have vanished halfway through
            filling.undo()
            return False
        if not is_sound:
            filling.undo()
            self.remove(key)
            raise DamagedCheckpointError(f"the checkpoint {shown(self.path(key))} is damaged, so its task starts again")
        return True

    def keys(self) -> set[str]:
        """The keys of the tasks that have a checkpoint or a draft, as far as this machine can see."""
        try:
            checkpoints = listing(self.folder, "*.checkpoint")
            drafts = listing(self.folder, f".*.checkpoint.*{UNFINISHED}")
        except StorageError:
            return set()
        names = [path.name.removeprefix(".") for path in checkpoints + drafts]
        return {name.split(".")[0] for name in names}

    def has_files(self, key: str) -> bool:
        with contextlib.suppress(OSError):
            return self.path(key).exists() or any(self._drafts(key))
        return False

    def remove(self, key: str) -> None:
        with contextlib.suppress(OSError):
            self.path(key).unlink(missing_ok=True)
            self._remove_drafts(key)

    def _remove_drafts(self, key: str) -> None:
        """A killed worker leaves its draft behind, and it is as large as the state."""
        for draft in self._drafts(key):
            draft.unlink(missing_ok=True)

    def _drafts(self, key: str) -> Iterator[Path]:
        return self.folder.glob(f".{key}.*{UNFINISHED}")


def checkpoints_for(store: Store, folder: str | os.PathLike[str] | None, interval: float) -> Checkpoints:
    """In the folder given, else in the store."""
    if folder is not None:
        return Checkpoints(full_path(folder), interval)
    return Checkpoints(store.folder / "checkpoints", interval)
