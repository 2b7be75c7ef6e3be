"""Ctrl-C, a batch system's SIGTERM and a dropped connection's SIGHUP all end a run with the same care."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

FROM_THE_TERMINAL = [getattr(signal, name) for name in ("SIGINT", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
_ENDINGS = [*FROM_THE_TERMINAL, signal.SIGTERM]
_TIDYING_SECONDS = 10.0  # after a signal, in which further ones are taken for its echo


@contextlib.contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other hears signals
            for number in numbers:
                previous = signal.signal(number, handler)
                stack.callback(signal.signal, number, previous)
        yield


def _is_ours_to_take(number: int) -> bool:
    """Not if it is ignored, as under nohup, or if the user handles it. dask-jobqueue takes Ctrl-C on import."""
    handler = signal.getsignal(number)
    home = getattr(handler, "__module__", None) or ""
    return handler in (signal.SIG_DFL, signal.default_int_handler) or home.startswith("dask_jobqueue")


@contextlib.contextmanager
def as_interruptions() -> Iterator[list[int]]:
    """Raise KeyboardInterrupt on a signal that would end the process, and list all that come.

    A hang-up comes from both the shell and the system, and people press Ctrl-C twice. Neither must cut the
    tidying short.
    """
    received: list[int] = []
    raised = -math.inf  # when last

    def interrupt(number: int, _frame: Any) -> None:
        nonlocal raised
        received.append(number)
        if time.monotonic() - raised > _TIDYING_SECONDS:
            raised = time.monotonic()
            raise KeyboardInterrupt

    with _handled(filter(_is_ours_to_take, _ENDINGS), interrupt):
        yield received


@contextlib.contextmanager
def tidying_up_first() -> Iterator[None]:
    """For a call from the user's own program: a signal other than Ctrl-C still ends it, once the call has tidied up."""
    received: list[int] = []
    try:
        with as_interruptions() as received:
            yield
    finally:
        for number in set(received) - {signal.SIGINT}:  # that one is on its way, as KeyboardInterrupt
            signal.raise_signal(number)


def ignore_endings() -> None:
    """For a process that is about to exit anyway."""
    for number in _ENDINGS:
        signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """For what cannot be left half done. Signals wait until it is over, and then have the handlers from before."""
    postponed: list[int] = []
    with_handlers = [number for number in _ENDINGS if callable(signal.getsignal(number))]
    try:
        with _handled(with_handlers, lambda number, _frame: postponed.append(number)):
            yield
    finally:
        for number in postponed:
            signal.raise_signal(number)
