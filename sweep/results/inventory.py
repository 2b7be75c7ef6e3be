"""What a store holds, and what of it nobody needs."""

import collections
import contextlib
import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import StorageError
from sweep.planning.plan import make_plan
from sweep.results.claims import read_claims
from sweep.results.store import Store
from sweep.solvers.closed.long_chains import INFINITE
from sweep.spec import Spec
from sweep.support.files import UNFINISHED, cause
from sweep.support.paths import shown
from sweep.support.reading import if_there, listing, patiently

_ABANDONED_SECONDS = 86_400  # after which nobody is still writing a draft
_KEY = "[0-9a-f]" * 32
_TOKEN = "[0-9a-f]" * 16  # a run's name, and how the names of all other files begin


class Kind(NamedTuple):
    name: str  # a solver, or another sort of file
    sites: int = 0


_CHECKPOINTS = Kind("checkpoints")
_KEPT = Kind("kept states")
_RUNS = Kind("records of runs")
_DRAFTS = Kind("abandoned drafts")


@dataclass(frozen=True)
class Item:
    path: Path
    kind: Kind
    size: int  # bytes
    key: str | None  # of its task, or for a kept state of the task at its horizon


def _job_of_entry(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as entry:
        return json.loads(str(entry["task"]))["job"]


def _kind_of_entry(path: Path) -> Kind:
    try:
        job = patiently(lambda: _job_of_entry(path))
        is_infinite = job["kind"].startswith(INFINITE)  # its chain is only a unit cell
        return Kind(job["kind"], 0 if is_infinite else job["chain"]["sites"])
    except OSError:
        return Kind("unreadable")
    except Exception:  # damaged bytes can trip the readers in many ways
        return Kind("damaged")


def items(store: Store) -> list[Item]:
    """Only files that are named as we name ours."""
    if not listing(store.folder, "store.json") and not listing(store.folder, "results"):
        raise StorageError(f"there is no store at {shown(store.folder)}. Name one with --store.")
    found = []

    def add(path: Path, kind: Kind, key: str | None, least_age: float = -float("inf")) -> None:
        facts = if_there(path, path.stat)
        if facts is not None and time.time() - facts.st_mtime > least_age:
            found.append(Item(path, kind, facts.st_size, key))

    checkpoints = store.folder / "checkpoints"
    runs = store.folder / "runs"
    for folder in store.result_folders():
        for path in listing(folder, f"{_KEY}.npz"):
            add(path, _kind_of_entry(path), path.stem)
    for path in listing(checkpoints, f"{_KEY}.checkpoint"):
        add(path, _CHECKPOINTS, path.stem)
    for folder in listing(checkpoints, f"{_KEY}.kept"):
        for path in listing(folder, "*_*.states"):
            add(path, _KEPT, folder.stem)
    for path in listing(runs, f"{_TOKEN}.json"):
        add(path, _RUNS, None)
    for folder in (*store.result_folders(), checkpoints, runs, store.folder / "sweeps"):
        for path in listing(folder, f".{_TOKEN}*{UNFINISHED}"):
            add(path, _DRAFTS, None, _ABANDONED_SECONDS)
    return found


def by_kind(some: Iterable[Item]) -> dict[Kind, list[Item]]:
    groups = collections.defaultdict(list)
    for item in some:
        groups[item.kind].append(item)
    return dict(sorted(groups.items(), key=lambda group: (not group[0].sites, group[0])))


def unneeded(store: Store, some: Iterable[Item], kept: Iterable[Spec]) -> list[Item]:
    """By these sweeps, and by those that are submitted or running now."""
    claims = read_claims(store)
    tasks = [task for spec in (*kept, *claims.sweeps) for task in make_plan(spec).tasks.values()]
    needed = {each.key: each for task in tasks for each in task.answers}
    continued = {task.key_at_horizon for task in tasks if task.job.keeps_states}
    continued |= {task.key for task in tasks if task.job.has_horizon and store.load(task) is None}

    def is_needed(item: Item) -> bool:
        if item.kind == _RUNS:
            return item.path not in claims.dead_runs
        if item.kind == _KEPT:
            return item.key in continued
        if item.key not in needed:
            return False
        if item.kind == _CHECKPOINTS:
            return store.load(needed[item.key]) is None
        return True

    return [item for item in some if not is_needed(item)]


def delete(some: Iterable[Item]) -> None:
    """All that can be deleted, even if some cannot."""
    refusals = []
    for item in some:
        try:
            item.path.unlink(missing_ok=True)
        except OSError as error:
            refusals.append(f"{shown(item.path)}: {cause(error, item.path.parent)}")
        if item.kind == _KEPT:
            with contextlib.suppress(OSError):  # it has more files
                item.path.parent.rmdir()
    if refusals:
        raise StorageError(f"cannot delete {len(refusals):,} of the files, such as {refusals[0]}.")
