import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sweep
from sweep.cli import app
from sweep.planning.plan import make_plan
from sweep.results import claims
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import small_sweep, stored, write_sweep

SPECS = {
    name: read_spec(small_sweep(["volterra"], name=name, grid={"N": N}))
    for name, N in [("kept", 4), ("submitted", 6), ("running", 8), ("stale", 10)]
}


def entries(*names):
    return {f"{key}.npz" for name in names for key in make_plan(SPECS[name]).tasks}


def command(*arguments, answer=None):
    return CliRunner().invoke(app, ["store", *arguments], input=answer, catch_exceptions=False).output


@pytest.fixture
def store(client):
    for spec in SPECS.values():
        sweep.run(spec, client=client, store="sweep-store")
    claims.record_submission(store := Store("sweep-store"), SPECS["submitted"], cancelled=True)
    write_sweep("kept.toml", SPECS["kept"])
    return store


def test_the_size_is_listed_by_solver_and_n(store):
    rows = [line.split() for line in command().splitlines()]
    assert [row[:4] for row in rows if row[0] == "exact"] == [
        ["exact", "correlator", str(n), str(n // 2)] for n in (4, 6, 8, 10)
    ]
    assert rows[-1][:2] == ["total", str(len(stored()))]


def test_pruning_asks_and_spares_what_is_needed(store):
    (foreign := Path("sweep-store/results/00/notes.npz")).parent.mkdir(exist_ok=True)
    foreign.touch()
    with claims.claimed(store, SPECS["stale"]):
        (path,) = store.folder.glob("runs/*.json")
        of_a_killed_run = json.loads(path.read_text()) | {"pid": 2**22 + 1}
    path.write_text(json.dumps(of_a_killed_run))
    with claims.claimed(store, SPECS["running"]):
        assert "Nothing was deleted" in command("--prune", "kept.toml", answer="\n")
        assert stored().keys() > entries(*SPECS)
        assert f"Deleted {len(entries('stale')) + 1} files" in command("--prune", "kept.toml", answer="y\n")
        assert not path.exists()
        assert len(list(store.folder.glob("runs/*.json"))) == 1
    assert stored().keys() == entries("kept", "submitted", "running") | {foreign.name}


def test_a_checkpoint_is_pruned_once_its_result_is_safely_stored(store):
    spent, unfinished, damaged = list(make_plan(SPECS["submitted"]).tasks.values())[:3]
    store.path(unfinished).unlink()
    store.path(damaged).write_bytes(b"")
    for task in (spent, unfinished, damaged):
        (store.folder / "checkpoints" / f"{task.key}.checkpoint").touch()
    command("--prune", "--yes")
    assert {path.stem for path in store.folder.glob("checkpoints/*")} == {unfinished.key, damaged.key}


@pytest.mark.parametrize("host", [{}, {"host": "another"}], ids=["its number is in use again", "another host"])
def test_a_run_that_was_last_heard_of_long_ago_is_pruned(host, store):
    with claims.claimed(store, SPECS["stale"]):
        (path,) = store.folder.glob("runs/*.json")
        path.write_text(json.dumps(json.loads(path.read_text()) | host))
        command("--prune", "--yes")
        assert stored().keys() == entries("submitted", "stale")
        os.utime(path, (1, 1))
        command("--prune", "--yes")
        assert stored().keys() == entries("submitted")
        assert not path.exists()


def test_a_sweep_that_starts_during_the_question_is_spared(store, monkeypatch):
    monkeypatch.setattr("typer.confirm", lambda _: claims.record_submission(store, SPECS["stale"], False) or True)
    command("--prune")
    assert stored().keys() == entries("submitted", "stale")


@pytest.mark.parametrize("broken", ["kept.toml", "sweep-store/sweeps/other.json"])
def test_nothing_is_pruned_if_a_sweep_cannot_be_read(broken, store):
    Path(broken).write_text("{")
    with pytest.raises(sweep.SweepError, match=Path(broken).name):
        command("--prune", "--yes", "kept.toml")
    assert stored().keys() == entries(*SPECS)
