"""Who may use the files in a store: those who may write into its folder, whatever each one's umask."""

import contextlib
import os
import stat
from pathlib import Path

_READ_BITS = stat.S_IRGRP | stat.S_IROTH
_SPECIAL_BITS = stat.S_ISGID | stat.S_ISVTX
_ACCESS_LIST = "system.posix_acl_access"


def _has_access_list(folder: Path) -> bool:
    try:
        return _ACCESS_LIST in os.listxattr(folder)
    except (OSError, AttributeError):  # this system has none
        return False


def _mode_within(folder: os.stat_result, own: os.stat_result) -> int:
    """The folder's rights for those who can write into it. For the rest, no more than it gives them."""
    granted = 0
    if folder.st_mode & stat.S_IWGRP and own.st_gid == folder.st_gid:
        granted |= folder.st_mode & stat.S_IRWXG
    if folder.st_mode & stat.S_IWOTH:
        granted |= folder.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    if stat.S_ISDIR(own.st_mode):
        granted |= folder.st_mode & _SPECIAL_BITS
    else:
        granted &= _READ_BITS  # a file is replaced, never written in place
    kept = stat.S_IMODE(own.st_mode) & (folder.st_mode | stat.S_IRWXU)
    return kept | granted


def share_like_its_folder(path: Path) -> None:
    """As far as the system lets us. Another user who is kept out all the same is told why."""
    parent = path.parent
    if os.name != "posix" or _has_access_list(parent):  # such a list decides, and mode bits would distort it
        return
    with contextlib.suppress(OSError):
        folder = parent.stat()
        own = path.lstat()
        if stat.S_ISLNK(own.st_mode) or own.st_uid != os.geteuid():
            return
        if folder.st_mode & stat.S_IWGRP and own.st_gid != folder.st_gid:
            with contextlib.suppress(OSError):  # we may not be in that group
                os.chown(path, -1, folder.st_gid)
            own = path.stat()
        mode = _mode_within(folder, own)
        if mode != stat.S_IMODE(own.st_mode):
            path.chmod(mode)


def make_folder(path: Path) -> None:
    """Within a store."""
    with contextlib.suppress(FileExistsError):
        path.mkdir(parents=True)
        share_like_its_folder(path)


def ownership(path: Path) -> str:
    """Such as "belongs to ann:lab with mode drwxr-xr-x"."""
    facts = path.stat()
    try:
        owner = f"{path.owner()}:{path.group()}"
    except (KeyError, NotImplementedError):  # they have no names on this machine
        owner = f"{facts.st_uid}:{facts.st_gid}"
    return f"belongs to {owner} with mode {stat.filemode(facts.st_mode)}"
