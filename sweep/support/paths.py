"""A path is any bytes that the system allows, which need not be text."""

import os
import re
from pathlib import Path

from sweep.errors import StorageError

_CONTROL_CHARACTER = re.compile("[\0-\x1f\x7f-\x9f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # how Python holds a byte of a name that it cannot decode


def shown(path: str | os.PathLike[str]) -> str:
    r"""One line of valid text, which can be printed, stored or sent. Other bytes are written as \xe9."""
    text = os.fspath(path)
    text = _CONTROL_CHARACTER.sub(_escaped, text)
    return _STRAY_BYTE.sub(_escaped, text)


def _escaped(character: re.Match[str]) -> str:
    byte = ord(character[0]) % 256
    return f"\\x{byte:02x}"


def user_path(path: str | os.PathLike[str]) -> Path:
    """With ~ for the home folder. Unlike Path.expanduser, it leaves a name such as ~old.toml as it is."""
    if "\0" in os.fspath(path):
        raise StorageError(f"{shown(path)} is not a path: it holds a null character.")
    return Path(os.path.expanduser(path))  # noqa: PTH111


def full_path(path: str | os.PathLike[str]) -> Path:
    """The same, from the root."""
    try:
        return user_path(path).absolute()
    except FileNotFoundError:
        raise StorageError(f"cannot find {shown(path)}: the working folder has been deleted.") from None


def shortened(name: str, most_bytes: int) -> str:
    """File systems limit a name's bytes, and a character can take four."""
    while len(os.fsencode(name)) > most_bytes:
        name = name[:-1]
    return name


def is_same_file(one: Path, other: Path) -> bool:
    """False if either cannot be reached. Reading or writing it then says why."""
    try:
        return one.samefile(other)
    except OSError:
        return False
