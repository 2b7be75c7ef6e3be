"""The sweeps that need a store: those submitted to a service, and those being run. Pruning spares their entries."""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from sweep.errors import StorageError, SweepError, SweepWarning
from sweep.jobs.keys import digest
from sweep.results.store import FORMAT_VERSION, Store
from sweep.spec import Spec, spec_from_text
from sweep.support.files import cause
from sweep.support.paths import shown
from sweep.support.reading import if_there, listing, read_if_there

_RENEW_SECONDS = 60.0
_EXPIRY_SECONDS = 3600.0  # generous, because machines' clocks differ


def _write(store: Store, path: Path, spec: Spec, **facts: object) -> None:
    claim = json.dumps({"format_version": FORMAT_VERSION, "sweep": spec.to_toml(), **facts}, indent=1)
    store.write(path, claim.encode())


def _read_if_there(path: Path) -> tuple[Spec, dict[str, Any]] | None:
    content = read_if_there(path)
    if content is None:
        return None
    try:
        facts = json.loads(content)
        return spec_from_text(facts["sweep"]), facts
    except (ValueError, KeyError, TypeError, SweepError) as error:
        raise StorageError(f"cannot read the sweep in {shown(path)}: {error}") from None


def read_claim(path: Path) -> tuple[Spec, dict[str, Any]]:
    claim = _read_if_there(path)
    if claim is None:
        raise StorageError(f"{shown(path)} has been deleted.")
    return claim


def _written(path: Path) -> float:
    """When a claim was last written. One that has gone counts as ancient."""
    facts = if_there(path, path.stat)
    return 0.0 if facts is None else facts.st_mtime


def _submission(store: Store, name: str) -> Path:
    return store.folder / "sweeps" / f"{digest(name)[:32]}.json"  # a name is text, never a path


def record_submission(store: Store, spec: Spec, cancelled: bool) -> None:
    _write(store, _submission(store, spec.name), spec, cancelled=cancelled)


def remove_submission(store: Store, name: str) -> None:
    path = _submission(store, name)
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot remove {shown(path)}: {cause(error, path.parent)}.") from None


def submissions(store: Store) -> list[Path]:
    """For a service to resume, the oldest first. It starts even if they cannot be listed."""
    try:
        return sorted(listing(store.folder / "sweeps", "*.json"), key=_written)
    except StorageError as error:
        warnings.warn(f"no sweep is resumed: {error}", SweepWarning, stacklevel=1)
        return []


@contextlib.contextmanager
def claimed(store: Store, spec: Spec) -> Iterator[None]:
    """While a sweep runs. A killed run cannot remove its claim, so a live one keeps renewing it."""
    path = store.folder / "runs" / f"{secrets.token_hex(8)}.json"
    ended = threading.Event()

    def write() -> None:
        _write(store, path, spec, host=socket.gethostname(), pid=os.getpid())

    def renew() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with contextlib.suppress(StorageError):
                write()

    write()
    renewer = threading.Thread(target=renew, name="sweep-claim", daemon=True)
    renewer.start()
    try:
        yield
    finally:
        ended.set()
        renewer.join()  # or a last renewal could bring the claim back
        with contextlib.suppress(OSError):
            path.unlink()


def _is_alive(facts: dict[str, Any], renewed: float) -> bool:
    pid = facts.get("pid")
    if facts.get("host") != socket.gethostname() or not isinstance(pid, int):
        return time.time() - renewed < _EXPIRY_SECONDS
    try:
        # A process that began long after the last renewal has only inherited the number.
        return psutil.Process(pid).create_time() - renewed < _EXPIRY_SECONDS
    except psutil.Error:  # it has ended, or the system hides other users' processes
        return psutil.pid_exists(pid)


@dataclass(frozen=True)
class Claims:
    sweeps: list[Spec]  # submitted or running
    dead_runs: list[Path]


def read_claims(store: Store) -> Claims:
    """Raises if one cannot be read, because nothing is then known to be unneeded."""
    claims = Claims(sweeps=[], dead_runs=[])
    for path in listing(store.folder / "sweeps", "*.json"):
        if claim := _read_if_there(path):
            spec, _ = claim
            claims.sweeps.append(spec)
    for path in listing(store.folder / "runs", "*.json"):
        if claim := _read_if_there(path):  # or else the run has just ended
            spec, facts = claim
            if _is_alive(facts, _written(path)):
                claims.sweeps.append(spec)
            else:
                claims.dead_runs.append(path)
    return claims
