"""Writing files so that a reader, a crash or a full disk never sees half of one."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from sweep.errors import StorageError

UNFINISHED = ".unfinished"


@contextlib.contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """A path to write to, which is removed again unless it is published."""
    path = path.resolve()
    draft = path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}{UNFINISHED}")
    try:
        yield draft
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def publish(draft: Path, path: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path.resolve())  # through a link, not over it


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is complete and on disk."""
    with draft_beside(path) as draft:
        yield draft
        publish(draft, path)


def check_writable(path: Path, size: int = 0) -> None:
    """Find out before the work that a file of this size can be written."""
    try:
        if path.exists() and not path.is_file():
            raise StorageError(f"cannot write {path}: it is a folder or a device. Name a file.")
        folder = path.resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{secrets.token_hex(4)}{UNFINISHED}"
        probe.touch()
        probe.unlink()
        free = shutil.disk_usage(folder).free
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}.") from None
    if free < size:
        from dask.utils import format_bytes  # too slow an import for `sweep init`

        raise StorageError(f"cannot write {path}: it needs {format_bytes(size)}, and {format_bytes(free)} is free.")
