"""The runner's line to the scheduler. Whatever can be slow is answered through an inbox, on the runner's thread."""

import asyncio
import contextlib
import functools
import queue
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from distributed import Client

from sweep.errors import SchedulerLostError

_PATIENCE = 60  # seconds for the scheduler to answer


class Link:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def ask(self, operation: str, **arguments: Any) -> Any:
        """For what the scheduler can answer without a worker."""
        for _ in range(2):  # the first wait also runs out if this process was suspended
            with contextlib.suppress(OSError, RuntimeError, AttributeError):
                if self.client.status == "running":
                    method = getattr(self.client.scheduler, operation)
                    return self.client.sync(method, callback_timeout=_PATIENCE, **arguments)
        raise SchedulerLostError(
            "lost the connection to the scheduler. Finished tasks are kept: the same command resumes."
        )

    def post(self, handle: Callable[..., None], *arguments: Any) -> None:
        """From any thread."""
        self._inbox.put(functools.partial(handle, *arguments))

    def when_done(self, pending: Future[Any], handle: Callable[[Any], None]) -> Future[Any]:
        """`handle` gets the result or the exception, unless this is cancelled."""

        def post(done: Future[Any]) -> None:
            if not done.cancelled():
                self.post(handle, done.exception() or done.result())

        pending.add_done_callback(post)
        return pending

    def start(self, request: Coroutine[Any, Any, Any], handle: Callable[[Any], None]) -> Future[Any]:
        loop: Any = self.client.loop
        return self.when_done(asyncio.run_coroutine_threadsafe(request, loop.asyncio_loop), handle)

    def deliver(self, timeout: float) -> None:
        """Handle what has come, after waiting up to this long for anything."""
        with contextlib.suppress(queue.Empty):
            self._inbox.get(timeout=timeout)()
            for _ in range(self._inbox.qsize()):
                self._inbox.get_nowait()()
