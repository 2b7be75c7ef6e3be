"""Compiled kernels on disk. Whatever goes wrong here may only cost time.

Numba's own cache fails without a writable folder or on a full disk, and numbers its files in an index that has no
lock. Here each compiled function is one file, named by all that it depends on and renamed into place when complete.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 32


@functools.cache
def source_digest() -> str:
    """Of the whole package, because a kernel holds the code of all that it calls."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))).hexdigest()[:16]


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "xxz-sweep")
    else:
        yield _PACKAGE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "xxz-sweep")
    with contextlib.suppress(OSError, AttributeError):
        scratch = Path(tempfile.gettempdir(), f"xxz-sweep-{os.getuid()}")
        scratch.mkdir(0o700, exist_ok=True)
        if scratch.lstat().st_uid == os.getuid():  # never run code that another user has left there
            yield scratch


class KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _paths(self, arguments: Any, codegen: Any) -> Iterator[Path]:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT  # type: ignore[attr-defined]
        identity = self._name, list(map(str, arguments)), codegen.magic_tuple(), versions, settings
        name = f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.kernel"
        return (folder / source_digest() / name for folder in _folders())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for path in self._paths(sig, target_context.codegen()):
            with contextlib.suppress(Exception):
                content = path.read_bytes()
                if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(content[_DIGEST_BYTES:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        for path in self._paths(sig, cres.codegen):
            draft = path.with_suffix(f".{secrets.token_hex(4)}")
            with contextlib.suppress(Exception):
                content = serialize.dumps(cres._reduce())
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(path)
                return
            with contextlib.suppress(OSError):
                draft.unlink()
