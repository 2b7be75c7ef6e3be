"""Python's garbage collector, in a process that holds a large plan."""

import contextlib
import gc
from collections.abc import Iterator

_PARTIAL_PER_FULL = 100  # Python's default is 10


@contextlib.contextmanager
def fewer_full_collections() -> Iterator[None]:
    """Each walks through every job and task, and stops all threads meanwhile. Young objects are collected as before."""
    young, middle, old = gc.get_threshold()
    if old >= _PARTIAL_PER_FULL:  # as beside another run, which will put its own setting back
        yield
        return
    gc.set_threshold(young, middle, _PARTIAL_PER_FULL)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
