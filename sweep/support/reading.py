"""Reading on a network file system, where an error can pass. "It cannot be read" never means "it is not there"."""

import errno
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

from sweep.errors import StorageError
from sweep.support.files import cause
from sweep.support.paths import shown

Content = TypeVar("Content")

_PAUSES = (0.02, 0.1, 0.5)  # seconds before each further try
_PIECE_BYTES = 2**22
_LONGEST_MATCH = 64  # bytes
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)


def is_absent(error: OSError) -> bool:
    """Whether the error proves that there is no such file."""
    return error.errno in _ABSENT


def patiently(read: Callable[[], Content]) -> Content:
    """Try a few times. NFS answers ESTALE, for one, when another node has just replaced the file."""
    for pause in _PAUSES:
        try:
            return read()
        except OSError as error:
            if is_absent(error) or isinstance(error, PermissionError):  # a moment's wait would not help
                raise
        time.sleep(pause)
    return read()


def if_there(path: Path, read: Callable[[], Content], noun: str = "") -> Content | None:
    """What `read` gives, or None if there is no such file. Any other error that lasts is a StorageError."""
    try:
        return patiently(read)
    except OSError as error:
        if is_absent(error):
            return None
        what = f"{noun} {shown(path)}" if noun else shown(path)
        raise StorageError(f"cannot read {what}: {cause(error, path)}.") from None


def read_if_there(path: Path) -> bytes | None:
    return if_there(path, path.read_bytes)


def listing(folder: Path, pattern: str) -> list[Path]:
    """The files whose names fit. Path.glob would take a folder that it cannot read for an empty one."""
    paths = if_there(folder, lambda: sorted(folder.iterdir())) or []
    return [path for path in paths if path.match(pattern)]


def pieces_of(file: BinaryIO, end: int) -> Iterator[bytes]:
    """Its bytes up to `end`. Mapping it instead would count against `ulimit -v`, and crash on a read error."""
    for start in range(0, end, _PIECE_BYTES):
        file.seek(start)
        yield file.read(min(_PIECE_BYTES, end - start))


def places_of(pattern: bytes, file: BinaryIO) -> Iterator[int]:
    """Where a short regular expression matches in a file of any size."""
    for start in range(0, file.seek(0, os.SEEK_END), _PIECE_BYTES):
        file.seek(start)
        for match in re.finditer(pattern, file.read(_PIECE_BYTES + _LONGEST_MATCH)):
            if match.start() < _PIECE_BYTES:  # or the next piece has it
                yield start + match.start()
