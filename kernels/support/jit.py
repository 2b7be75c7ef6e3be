"""How kernels are compiled: without the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its loops carry no reference counting."""
    # Numba's cache misses edits to callees in other files, so the cached name covers the whole package.
    function.__qualname__ += "_" + _SOURCES.hexdigest()[:8]
    options: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy", "_nrt": False}
    return cast(Function, numba.njit(function, **options))


def constant(value: int) -> int:
    """An integer to pass between kernels. For each Python literal, Numba would compile the callee again."""
    return cast(int, np.int64(value))


ZERO = constant(0)
