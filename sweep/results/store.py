"""A folder of finished task results, keyed by content. docs/store.md describes its format."""

import contextlib
import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweep.errors import StorageError, SweepWarning
from sweep.jobs.job import Task
from sweep.jobs.outcome import Arrays
from sweep.results.archive import pack, unpack
from sweep.support.files import check_folder, draft_beside
from sweep.support.paths import full_path, shown
from sweep.support.reading import is_absent, listing, patiently, read_if_there
from sweep.support.sharing import make_folder, ownership, share_like_its_folder

FORMAT_VERSION = 1
_LEAST_FREE_BYTES = 2**20
_MOST_OPEN_FILES = 16  # for each thread that writes
_BUFFER_BYTES = 2**13  # without a size, Python would ask whether each file is a terminal
_FOLDERS = ("results", "runs", "sweeps", "checkpoints")


def _checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def entry_for(task: Task, result: Arrays) -> bytes:
    """The content of its file."""
    arrays = result | {"task": np.array(task.description)}
    return pack({"sha256": np.array(_checksum(arrays))} | arrays)


def _may_exist(path: Path) -> bool:
    try:
        patiently(path.stat)
    except OSError as error:
        return not is_absent(error)
    return True


class Store:
    """Entries never change and appear atomically, so any number of runs can share a store without locks."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = full_path(folder)
        self._marker = self.folder / "store.json"
        version = self._version()
        if version not in (None, FORMAT_VERSION):
            raise StorageError(f"the store {shown(self.folder)} has format {version}. Upgrade xxz-sweep to open it.")

    def _version(self) -> object:
        """None for a new store, or a damaged marker; each entry still proves itself."""
        try:
            return json.loads(read_if_there(self._marker) or b"")["format_version"]
        except (ValueError, KeyError, TypeError):
            return None

    def prepare_for_writing(self) -> None:
        """Find out before the work that its results can be stored."""
        check_folder(self.folder, _LEAST_FREE_BYTES)
        if self._version() is None:
            marker = json.dumps({"format_version": FORMAT_VERSION}) + "\n"
            self.write(self._marker, marker.encode())
        self._make_folders()
        for folder in (self.folder / "results", *self.result_folders()):
            if folder.is_dir() and not os.access(folder, os.W_OK | os.X_OK):
                raise StorageError(
                    f"cannot write into {shown(folder)}: it {ownership(folder)}. Its owner can share the store with "
                    f"`chmod -R g+rwX {shown(self.folder)}`, if you are in that group. Or name another with --store."
                )

    def result_folders(self) -> list[Path]:
        return listing(self.folder / "results", "??")

    def _make_folders(self) -> None:
        """Now, or workers would follow their umask. Those that we made before the store was shared are opened."""
        for name in _FOLDERS:
            with contextlib.suppress(OSError):  # writing into it says why
                make_folder(self.folder / name)
            share_like_its_folder(self.folder / name)
        for path in (self._marker, *self.result_folders()):
            share_like_its_folder(path)

    def write(self, path: Path, content: bytes) -> None:
        """A file appears whole, or not at all. Those who share the store can use it, and the folders made for it."""
        self._write_together([(path, content)])

    def _write_together(self, files: list[tuple[Path, bytes]]) -> None:
        """All are written before the first is flushed, so that the disk updates its own records once."""
        with contextlib.ExitStack() as stack:
            drafts = []
            for path, content in files:
                draft = stack.enter_context(draft_beside(path, follow_links=False))
                file = stack.enter_context(self._create(draft))
                file.write(content)
                file.flush()
                share_like_its_folder(draft)
                drafts.append((file, draft, path))
            for file, _, _ in drafts:
                os.fsync(file.fileno())
            for file, draft, path in drafts:
                file.close()
                draft.replace(path)

    def _create(self, path: Path) -> BinaryIO:
        try:
            return path.open("wb", _BUFFER_BYTES)
        except FileNotFoundError:
            self._make_folders_for(path)
            return path.open("wb", _BUFFER_BYTES)

    def _make_folders_for(self, path: Path) -> None:
        folder = self.folder  # if it has been deleted, `make_folder` brings it back
        for name in path.parent.relative_to(self.folder).parts:
            folder /= name
            make_folder(folder)

    def path(self, task: Task) -> Path:
        return self.folder / f"results/{task.key[:2]}/{task.key}.npz"

    def has(self, task: Task) -> bool:
        """Whether there is an entry. Only reading it shows that it is sound."""
        return any(_may_exist(self.path(each)) for each in task.answers)

    def save(self, task: Task, result: Arrays) -> None:
        self.write(self.path(task), entry_for(task, result))

    def save_entries(self, entries: list[tuple[Task, bytes]]) -> None:
        """Quicker than one by one. If some cannot be written, the others are, before the error is raised."""
        files = [(self.path(task), entry) for task, entry in entries]
        errors = []
        for first in range(0, len(files), _MOST_OPEN_FILES):
            group = files[first : first + _MOST_OPEN_FILES]
            try:
                self._write_together(group)
            except StorageError:
                errors += self._write_singly(group)
        if errors:
            raise errors[0]

    def _write_singly(self, files: list[tuple[Path, bytes]]) -> list[StorageError]:
        errors = []
        for path, content in files:
            try:
                self.write(path, content)
            except StorageError as error:
                errors.append(error)
        return errors

    def load(self, task: Task) -> Arrays | None:
        """The task's result. An entry that is damaged, or stays unreadable, is reported, and counts as missing."""
        return next(filter(None, map(self._read, task.answers)), None)

    def _read(self, task: Task) -> Arrays | None:
        path = self.path(task)
        try:
            content = read_if_there(path)
        except StorageError as error:
            warnings.warn(f"{error} This store entry will be recomputed.", SweepWarning, stacklevel=2)
            return None
        if content is None:
            return None
        try:
            arrays = unpack(content)
            arrays.pop("allow_pickle", None)  # under NumPy 2.0 and 2.1, xxz-sweep 1.0 stored this option as an array
            if str(arrays.pop("sha256")) != _checksum(arrays) or str(arrays.pop("task")) != task.description:
                raise ValueError("its checksum or its task does not match")
        except Exception as error:  # damaged bytes can trip the zip and NumPy readers in many ways
            message = f"the store entry {shown(path)} is damaged ({error!s:.60}) and will be recomputed"
            warnings.warn(message, SweepWarning, stacklevel=2)
            return None
        return arrays
