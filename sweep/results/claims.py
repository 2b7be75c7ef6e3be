"""The sweeps that need a store: those submitted to a service, and those being run. Pruning spares their entries."""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from sweep.errors import StorageError, SweepError
from sweep.jobs.job import digest
from sweep.results.store import FORMAT_VERSION, Store
from sweep.spec import Spec, spec_from_text
from sweep.support.files import atomic_path

_RENEW_SECONDS = 60.0
_EXPIRY_SECONDS = 3600.0  # generous, because machines' clocks differ


def _write(path: Path, spec: Spec, **facts: object) -> None:
    with atomic_path(path) as draft:
        path.parent.mkdir(exist_ok=True)
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "sweep": spec.to_toml(), **facts}, indent=1))


def read_claim(path: Path) -> tuple[Spec, dict[str, Any]]:
    try:
        facts = json.loads(path.read_bytes())
        return spec_from_text(facts["sweep"]), facts
    except (OSError, ValueError, KeyError, TypeError, SweepError) as error:
        raise StorageError(f"cannot read the sweep in {path}: {error}") from None


def _submission(store: Store, name: str) -> Path:
    return store.folder / "sweeps" / f"{digest(name)[:32]}.json"  # a name is text, never a path


def record_submission(store: Store, spec: Spec, cancelled: bool) -> None:
    _write(_submission(store, spec.name), spec, cancelled=cancelled)


def remove_submission(store: Store, name: str) -> None:
    try:
        _submission(store, name).unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot remove {error.filename}: {error.strerror}.") from None


def submissions(store: Store) -> list[Path]:
    """The oldest first."""
    return sorted(store.folder.glob("sweeps/*.json"), key=lambda path: path.stat().st_mtime)


@contextlib.contextmanager
def claimed(store: Store, spec: Spec) -> Iterator[None]:
    """While a sweep runs. A killed run cannot remove its claim, so a live one keeps renewing it."""
    path, ended = store.folder / "runs" / f"{secrets.token_hex(8)}.json", threading.Event()

    def write() -> None:
        _write(path, spec, host=socket.gethostname(), pid=os.getpid())

    def renew() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with contextlib.suppress(StorageError):
                write()

    write()
    threading.Thread(target=renew, name="sweep-claim", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        with contextlib.suppress(OSError):
            path.unlink()


def claiming_sweeps(store: Store) -> list[Spec]:
    """Raises if one cannot be read, because nothing is then known to be unneeded."""
    specs = [read_claim(path)[0] for path in submissions(store)]
    for path in store.folder.glob("runs/*.json"):
        try:
            (spec, facts), age = read_claim(path), time.time() - path.stat().st_mtime
        except (StorageError, OSError):
            if path.exists():
                raise
            continue  # the run has just ended
        is_here = facts.get("host") == socket.gethostname()
        if psutil.pid_exists(facts["pid"]) if is_here else age < _EXPIRY_SECONDS:
            specs.append(spec)
    return specs
