"""A long task's state on its worker's disk, streamed to and from the kernel's own arrays.

The file's name is the task's key, which fixes the arrays' shapes. The first array counts the steps done.
"""

import contextlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import TypeVar

from kernels.support.arrays import Array
from sweep.defaults import CHECKPOINT_SECONDS
from sweep.errors import StorageError
from sweep.execution.final_states import FinalStates
from sweep.execution.streaming import CHUNK, Filling, write_arrays
from sweep.jobs.job import Task
from sweep.results.store import Store
from sweep.support.files import UNFINISHED, atomic_path
from sweep.support.paths import full_path, shown
from sweep.support.reading import if_there, listing
from sweep.support.sharing import share_like_its_folder

Content = TypeVar("Content")

_COUNT_BYTES = 8


class DamagedCheckpointError(ValueError):
    """It was read to its end, and is wrong."""


@dataclass(frozen=True)
class Checkpoints:
    folder: Path
    interval: float = CHECKPOINT_SECONDS

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.checkpoint"

    def _kept(self, key: str) -> Path:
        """The folder of the final states that lead up to this task, which stops at their horizon."""
        return self.folder / f"{key}.kept"

    def final_states(self, task: Task) -> FinalStates:
        return FinalStates(self._kept(task.key_at_horizon), task.job.time.stop)

    def save(self, key: str, arrays: Sequence[Array], check: Callable[[], None]) -> None:
        with atomic_path(self.path(key)) as draft:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._remove_drafts(key)
            with draft.open("wb") as file:
                write_arrays(file, arrays, check)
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
            while file.read(CHUNK):
                check()

        self._read(key, read_through)

    def restore(self, key: str, arrays: Sequence[Array], check: Callable[[], None]) -> bool:
        """Whether there is a checkpoint. If so, the arrays now hold it.

        A damaged checkpoint is deleted. One that cannot be read may be sound, so it is kept, and raises a StorageError.
        After either error, small arrays are as before, and large ones zero.
        """
        filling = Filling(arrays, check)
        try:
            is_sound = self._read(key, lambda file: filling.read(file) and not file.read(1))  # nothing may follow
        except StorageError:
            filling.undo()
            raise
        if is_sound is None:  # there is none, though it may have vanished halfway through
            filling.undo()
            return False
        if not is_sound:
            filling.undo()
            self._remove_checkpoint(key)
            raise DamagedCheckpointError(f"the checkpoint {shown(self.path(key))} is damaged, so its task starts again")
        return True

    def keys(self) -> set[str]:
        """The keys of the tasks that have a checkpoint, a draft or kept states, as far as this machine can see."""
        try:
            checkpoints = listing(self.folder, "*.checkpoint") + listing(self.folder, "*.kept")
            drafts = listing(self.folder, f".*.checkpoint.*{UNFINISHED}")
        except StorageError:
            return set()
        names = [path.name.removeprefix(".") for path in checkpoints + drafts]
        return {name.split(".")[0] for name in names}

    def has_files(self, key: str) -> bool:
        with contextlib.suppress(OSError):
            return self.path(key).exists() or self._kept(key).exists() or any(self._drafts(key))
        return False

    def remove(self, key: str) -> None:
        """All that led up to this task's result, once that is stored."""
        self._remove_checkpoint(key)
        shutil.rmtree(self._kept(key), ignore_errors=True)

    def _remove_checkpoint(self, key: str) -> None:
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
