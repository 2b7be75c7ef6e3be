"""Many entries written at once."""

import os
from pathlib import Path

import numpy as np
import pytest

from sweep.errors import StorageError
from sweep.planning.plan import make_plan
from sweep.results.store import Store, entry_for
from sweep.spec import read_spec
from tests.helpers import exact_points

TASKS = list(make_plan(read_spec(exact_points(20))).tasks.values())
ENTRIES = [(task, entry_for(task, {"number": np.array(number)})) for number, task in enumerate(TASKS)]


def test_each_entry_is_on_disk_before_it_has_its_name(monkeypatch):
    flushed, renamed, replace = {}, [], Path.replace
    monkeypatch.setattr(os, "fsync", lambda file: flushed.update({os.fstat(file).st_ino: os.fstat(file).st_size}))

    def look_and_replace(draft, path):
        renamed.append(flushed.get(draft.stat().st_ino))
        replace(draft, path)

    monkeypatch.setattr(Path, "replace", look_and_replace)
    store = Store("store")
    store.save_entries(ENTRIES)
    assert renamed == [len(entry) for _, entry in ENTRIES]
    assert [store.load(task)["number"] for task in TASKS] == list(range(len(TASKS)))


def test_an_entry_that_cannot_be_written_costs_no_other():
    store = Store("store")
    blocked = TASKS[3]
    store.path(blocked).mkdir(parents=True)
    with pytest.raises(StorageError, match=blocked.key):
        store.save_entries(ENTRIES)
    assert all(store.load(task) for task in TASKS if task is not blocked)
    assert not list(store.folder.rglob("*.unfinished"))
