"""Writing files so that a reader, a crash or a full disk never sees half of one."""

import contextlib
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from sweep.errors import StorageError
from sweep.support.paths import shortened, shown
from sweep.support.sharing import ownership

UNFINISHED = ".unfinished"
_DRAFT_NAME_BYTES = 60  # of the file's own name
_PROBE_TOKEN_BYTES = 32  # makes a probe's path longer than that of any file in a store


def cause(error: OSError, path: Path) -> str:
    """Why the system refused. For a lack of rights, also who owns the nearest file or folder that we can see."""
    reason = error.strerror or str(error)
    if isinstance(error, PermissionError):
        for place in (path, *path.parents):
            with contextlib.suppress(OSError):
                return f"{reason} ({shown(place)} {ownership(place)})"
    return reason


def _cannot_write(path: Path, error: OSError) -> StorageError:
    return StorageError(f"cannot write {shown(path)}: {cause(error, path.parent)}.")


def _target(path: Path) -> Path:
    """Where its links lead. Path.resolve would raise a RuntimeError for a loop of them."""
    return Path(os.path.realpath(path))


@contextlib.contextmanager
def draft_beside(path: Path, follow_links: bool = True) -> Iterator[Path]:
    """A path to write to, which is removed again unless it is published."""
    try:
        target = _target(path) if follow_links else path
        name = shortened(target.name, _DRAFT_NAME_BYTES)
        draft = target.with_name(f".{name}.{secrets.token_hex(4)}{UNFINISHED}")
        try:
            yield draft
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from None


def publish(draft: Path, path: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(_target(path))  # through a link, not over it


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is complete and on disk."""
    with draft_beside(path) as draft:
        yield draft
        publish(draft, path)


def _check_replaceable(path: Path) -> None:
    try:
        facts = path.stat()
    except FileNotFoundError:
        return
    if not stat.S_ISREG(facts.st_mode):
        raise StorageError(f"cannot write {shown(path)}: it is a folder or a device. Name a file.")
    folder = _target(path).parent.stat()
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, facts.st_uid, folder.st_uid):  # as in /tmp
        raise StorageError(
            f"cannot write {shown(path)}: it {ownership(path)}, and only its owner may replace it there."
        )


def _check_room(path: Path, folder: Path, size: int) -> None:
    free = shutil.disk_usage(folder).free
    if free < size:
        from dask.utils import format_bytes  # too slow an import for `sweep init`

        needs = f"it needs {format_bytes(size)}, and {format_bytes(free)} is free"
        raise StorageError(f"cannot write {shown(path)}: {needs}.")


def check_writable(path: Path, size: int = 0) -> None:
    """Find out before the work that a file of this size can be written."""
    try:
        _check_replaceable(path)
        _target(path).parent.mkdir(parents=True, exist_ok=True)
        _check_replaceable(path)  # only within an existing folder does a name prove too long
    except OSError as error:
        raise _cannot_write(path, error) from None
    with draft_beside(path) as draft:
        draft.touch()
        _check_room(path, draft.parent, size)


def check_folder(folder: Path, size: int) -> None:
    """The same for a folder of many files. It is made if need be."""
    try:
        target = _target(folder)
        with contextlib.suppress(FileExistsError):  # if it is no folder, the probe says so
            target.mkdir(parents=True)
        probe = target / f".{secrets.token_hex(_PROBE_TOKEN_BYTES)}{UNFINISHED}"
        probe.touch()
        probe.unlink()
        _check_room(folder, target, size)
    except OSError as error:
        raise StorageError(f"cannot write into {shown(folder)}: {cause(error, folder)}.") from None
