"""How kernels are compiled: without the GIL, when first called, and once for all processes that share a cache."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from kernels.support.cache import KernelCache
from kernels.support.compilation import compilation
from kernels.support.linking import CompilerForLinking

Function = TypeVar("Function", bound=Callable[..., Any])


def _share_between_processes(dispatcher: Any) -> None:
    cache = KernelCache(dispatcher.py_func, dispatcher.targetctx.codegen())
    load_or_compile = dispatcher.compile

    def compile_in_turn(arguments: Any) -> Any:
        if arguments in dispatcher.overloads or cache.has(arguments):
            return load_or_compile(arguments)
        # Numba's lock comes first, or two threads could each hold the one that the other waits for.
        with compilation.under_way(), global_compiler_lock, cache.turn_to_compile(arguments):
            return load_or_compile(arguments)

    dispatcher._cache = cache
    dispatcher.compile = compile_in_turn


def _compiled(function: Function, for_python: bool, inline: bool = False, allocates: bool = False) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}
    if not for_python:
        options |= {"no_cpython_wrapper": True, "forceinline": inline, "pipeline_class": CompilerForLinking}
    compiled: Any = numba.njit(function, **options)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        _share_between_processes(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its loops carry no reference counting."""
    return _compiled(function, for_python=True)


def inner_kernel(function: Function) -> Function:
    """One that only kernels may call. It compiles much sooner, and calling it from Python crashes."""
    return _compiled(function, for_python=False)


def inlined_kernel(function: Function) -> Function:
    """An inner one that is called so often that passing it large tuples would show."""
    return _compiled(function, for_python=False, inline=True)


def array_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own, and may multiply them by BLAS."""
    return _compiled(function, for_python=True, allocates=True)


def inner_array_kernel(function: Function) -> Function:
    """One that only array kernels may call."""
    return _compiled(function, for_python=False, allocates=True)


def constant(value: int) -> int:
    """An integer to pass between kernels. For each Python literal, Numba would compile the callee again."""
    return cast(int, np.int64(value))


ZERO = constant(0)
