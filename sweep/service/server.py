"""`sweep serve`: the requests that the service adds to its scheduler, and its main loop."""

import asyncio
import json
import platform
import secrets
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from distributed.comm import Comm
from distributed.core import error_message

from sweep.clusters.venue import Venue
from sweep.errors import ClusterError, SchedulerLostError, SweepError
from sweep.execution.board import Board
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.ledger import Ledger
from sweep.execution.progress import Summary, summarize
from sweep.execution.runner import Runner
from sweep.results.store import Store
from sweep.service.registry import Registry
from sweep.support.console import Display
from sweep.support.files import atomic_path
from sweep.support.outputs import ADDRESS, check_output

_CHUNK_BYTES = 2**24
_EXPORT_SECONDS = 3600  # after its last read, a fetch that was never finished is dropped
_DESK_THREADS = 8  # requests that are answered at once
_TOKEN_BYTES = 8


class _Desk:
    """Answers clients. Each public method is a request."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._exports: dict[str, tuple[float, IO[bytes]]] = {}
        self._threads = ThreadPoolExecutor(_DESK_THREADS, "sweep-desk")
        self._resumed = self._threads.submit(registry.resume)

    async def __call__(self, request: str, arguments: dict[str, Any]) -> dict[str, Any]:
        requests: dict[str, Callable[..., Any]] = {
            method.__name__: method
            for method in (self.submit, self.status, self.cancel, self.remove, self.export, self.read)
        }
        if request not in requests:
            return {"refusal": f"the service is too old for `{request}`. Upgrade it.", "kind": ClusterError.__name__}
        await asyncio.wrap_future(self._resumed)
        try:
            return {"answer": await asyncio.wrap_future(self._threads.submit(requests[request], **arguments))}
        except SweepError as error:
            return {"refusal": str(error), "kind": type(error).__name__}

    def submit(self, text: str, replace: bool) -> Summary:
        ledger, action = self._registry.submit(text, replace)
        return summarize(ledger, self._registry.runner) | {"action": action}

    def status(self, name: str | None) -> list[Summary]:
        ledgers = self._registry.ledgers.values() if name is None else [self._registry.find(name)]
        return [summarize(ledger, self._registry.runner) for ledger in ledgers]

    def cancel(self, name: str) -> Summary:
        return summarize(self._registry.cancel(name), self._registry.runner)

    def remove(self, name: str) -> Summary:
        return summarize(self._registry.remove(name), self._registry.runner)

    def export(self, name: str, partial: bool = False) -> str:
        """Write the sweep's Dataset as it stands, and return the token with which to read it."""
        token = secrets.token_hex(_TOKEN_BYTES)
        for old, (last_read, _) in list(self._exports.items()):
            if time.monotonic() - last_read > _EXPORT_SECONDS:
                self._drop_export(old)
        with tempfile.TemporaryDirectory(dir=self._registry.store.folder, ignore_cleanup_errors=True) as folder:
            path = Path(folder, "result.nc")
            self._registry.export(name, partial, path)
            self._exports[token] = time.monotonic(), path.open("rb")  # open but unlinked, so a crash leaves nothing
        return token

    def read(self, token: str) -> bytes:
        if token not in self._exports:
            raise ClusterError("the service has dropped this download. Fetch again.")
        _, file = self._exports[token]
        self._exports[token] = time.monotonic(), file
        chunk = file.read(_CHUNK_BYTES)
        if not chunk:
            self._drop_export(token)
        return chunk

    def _drop_export(self, token: str) -> None:
        _, file = self._exports.pop(token)
        file.close()


def _refuse_foreign_code(handlers: dict[str, Any]) -> None:
    """Bytecode from another Python crashes the process. Clients of 1.0 send some, to look for a service."""
    run_function = handlers["run_function"]

    async def guarded(comm: Comm, function: bytes, **more: Any) -> Any:
        if tuple(comm.remote_info["python"][:2]) == sys.version_info[:2]:
            return await run_function(comm, function, **more)
        if b"sweep_request" in bytes(function):
            return {"status": "OK", "result": True}
        return error_message(RuntimeError(f"this service runs Python {platform.python_version()}, and no other's code"))

    handlers["run_function"] = guarded


def _run_for_ever(runner: Runner, display: Display) -> None:
    said: list[str] = []
    running: list[Ledger] = []
    while True:
        try:
            runner.step()
        except SchedulerLostError:
            raise
        except SweepError as error:  # such as a full disk. The service stays, and submitting again resumes.
            display.say(f"error: {error}")
            runner.fail_all(str(error))
        if running is not runner.ledgers:
            for ledger in set(running).difference(runner.ledgers):
                ledger.free_memory()
            running = runner.ledgers
        if said is not runner.notes:
            for note in runner.notes:
                if note not in said and (running or note in runner.roster.left_out):
                    display.say(note)
            said = runner.notes


def serve(venue: Venue, store: Store, checkpoints: Checkpoints | None, scheduler_file: Path | None) -> None:
    """Until interrupted."""
    display = Display()
    store.prepare_for_writing()
    if scheduler_file is not None:
        check_output(scheduler_file, ADDRESS)
    with venue.open() as runner:
        registry = Registry(runner, store, checkpoints)
        scheduler = runner.client.cluster.scheduler
        scheduler.handlers["sweep_request"] = _Desk(registry).__call__
        _refuse_foreign_code(scheduler.handlers)
        with Board(runner, lambda: list(registry.ledgers.values())) as board:
            if scheduler_file is not None:
                with atomic_path(scheduler_file) as draft:
                    draft.write_text(json.dumps({"address": scheduler.address}))
            display.say(f"Store: {store.folder}\nScheduler: {scheduler.address}")
            display.say(f"Dashboard: {venue.dashboard(runner, board.path or '/status')}")
            _run_for_ever(runner, display)
