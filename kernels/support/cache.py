"""Compiled kernels on disk. Whatever goes wrong here may only cost time.

Numba's own cache fails without a writable folder or on a full disk, and numbers its files in an index that has no
lock. Here each compiled function is one file, named by all that it depends on and renamed into place when complete.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import locket
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from kernels.support import source

_DIGEST_BYTES = 32
_EDITION_DIGITS = 16
_EDITIONS_KEPT = 4  # several installations may share a cache
_UNUSED_SECONDS = 30 * 86_400
_PATIENCE = 120  # seconds for another process to compile; it may have been suspended


def _name_for(identity: object, digits: int) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:digits]


_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_EDITION = _name_for((source.DIGEST_AT_IMPORT, _VERSIONS), _EDITION_DIGITS)
"""The folder for this source and these libraries."""


def _caches() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "xxz-sweep")
    else:
        yield source.PACKAGE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "xxz-sweep")
    with contextlib.suppress(OSError, AttributeError):
        scratch = Path(tempfile.gettempdir(), f"xxz-sweep-{os.getuid()}")
        scratch.mkdir(0o700, exist_ok=True)
        if scratch.lstat().st_uid == os.getuid():  # never run code that another user has left there
            yield scratch


def _remove_old_editions(cache: Path) -> None:
    """A folder's time is that of its last use."""
    used = {folder: folder.stat().st_mtime for folder in cache.glob("[0-9a-f]" * _EDITION_DIGITS)}
    latest_first = sorted(used, key=used.__getitem__, reverse=True)
    for rank, folder in enumerate(latest_first):
        is_old = rank >= _EDITIONS_KEPT or time.time() - used[folder] > _UNUSED_SECONDS
        if is_old and folder.name != _EDITION:
            shutil.rmtree(folder, ignore_errors=True)


def _read(path: Path) -> bytes | None:
    """None if it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum = content[:_DIGEST_BYTES]
    pickled = content[_DIGEST_BYTES:]
    return pickled if hashlib.sha256(pickled).digest() == checksum else None


def _write(path: Path, pickled: bytes) -> None:
    draft = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(pickled).digest() + pickled)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class KernelCache(caching.NullCache):
    """One function's entries: one for each set of argument types, and each kind of processor."""

    def __init__(self, function: Callable[..., Any], codegen: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._codegen = codegen

    def _paths(self, arguments: Any) -> Iterator[Path]:
        if not source.is_as_imported():
            return
        settings = numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT  # type: ignore[attr-defined]
        identity = self._name, list(map(str, arguments)), self._codegen.magic_tuple(), settings
        for cache in _caches():
            yield cache / _EDITION / f"{_name_for(identity, 32)}.kernel"

    def has(self, arguments: Any) -> bool:
        return any(map(_read, self._paths(arguments)))

    @contextlib.contextmanager
    def turn_to_compile(self, arguments: Any) -> Iterator[None]:
        """Wait while another process compiles this entry. Kernels do not call in circles, so neither do these waits."""
        with contextlib.ExitStack() as held:
            for path in self._paths(arguments):
                lock = path.with_suffix(".lock")
                try:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    held.enter_context(locket.lock_file(lock, timeout=_PATIENCE))
                except OSError:  # read-only, or a file system without locks
                    continue
                except locket.LockError:
                    _remove(lock)  # or every later process would wait as long
                    break
                held.callback(_remove, lock)
                break
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for path in self._paths(sig):
            if (pickled := _read(path)) is None:
                continue
            with contextlib.suppress(OSError):
                os.utime(path.parent)
            with contextlib.suppress(Exception):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(pickled))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        for path in self._paths(sig):
            with contextlib.suppress(OSError):
                _remove_old_editions(path.parents[1])
            with contextlib.suppress(Exception):
                _write(path, serialize.dumps(cres._reduce()))
                return


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
