import collections
import errno
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.execution.ledger import Ledger
from sweep.planning.plan import make_plan
from sweep.results.netcdf import read_result
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import ROOT, compute, small_sweep, stored

SPEC = small_sweep(["volterra", "trajectories"], correlator={"source": "typicality", "samples": 4})


def run(spec, client, **options):
    return sweep.run(spec, client=client, store="sweep-store", **options)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"grid": SPEC["grid"] | {"N": [6, 8]}},
        {"grid": SPEC["grid"] | {"gamma": [0.1, 0.2], "mu": [0.1, 0.2]}},
        {"solvers": ["volterra", "trajectories", "exact"]},
        {"trajectories": {"samples": 200}, "correlator": {"source": "typicality", "samples": 8}},
    ],
)
def test_only_what_is_missing_is_computed(more, client):
    base = SPEC | {"trajectories": {"samples": 100}}
    run(base, client)
    before, wanted = stored(), make_plan(read_spec(base | more)).tasks
    xr.testing.assert_identical(run(base | more, client), compute(base | more))
    assert before.items() <= stored().items()
    assert len(before) - len(before.keys() & {f"{key}.npz" for key in wanted}) == ("correlator" in more)


@pytest.mark.parametrize("damage", [lambda b: b[:100], lambda b: b"", lambda b: b[:900] + b"\xff\0" + b[902:]])
def test_a_damaged_entry_is_reported_and_recomputed(damage, client):
    first = run(SPEC, client)
    entry = min(Path("sweep-store").glob("results/*/*.npz"))
    entry.write_bytes(damage(entry.read_bytes()))
    with pytest.warns(sweep.SweepWarning, match=f"{entry.name} is damaged"):
        xr.testing.assert_identical(run(SPEC, client), first)


def test_a_stored_task_is_read_once(client, monkeypatch):
    spec = SPEC | {"trajectories": {"samples": 200, "target_error": 0.02}}
    run(spec, client)
    reads, load = collections.Counter(), Store.load
    monkeypatch.setattr(Store, "load", lambda store, task: reads.update([task.key]) or load(store, task))
    run(spec | {"grid": SPEC["grid"] | {"gamma": [0.1, 0.2]}}, client)
    assert set(reads.values()) == {1}


def test_every_entry_can_be_damaged_at_once(client):
    spec = SPEC | {"solvers": ["volterra", "response"], "response": {"samples": 100, "target_error": 0.002}}
    run(spec, client)
    for entry in Path("sweep-store").glob("results/*/*.npz"):
        entry.write_bytes(b"")
    more = spec | {"grid": SPEC["grid"] | {"gamma": [0.1, 0.2], "mu": [0.1, 0.2]}}
    xr.testing.assert_identical(run(more, client), compute(more))


def test_two_runs_share_a_store(client):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: run(SPEC, client), range(2))
    xr.testing.assert_identical(first, second)
    assert len(stored()) == len(make_plan(read_spec(SPEC)).tasks)


def test_an_unwritable_output_or_a_full_disk_is_found_before_the_work(client, monkeypatch):
    Path("file").touch()
    with pytest.raises(sweep.SweepError, match=r"cannot write file/out\.nc"):
        run(SPEC, client, output="file/out.nc")
    nearly_full = shutil.disk_usage(".")._replace(free=10)
    monkeypatch.setattr("shutil.disk_usage", lambda _: nearly_full)
    with pytest.raises(sweep.SweepError, match="10 B is free"):
        run(SPEC, client, output="out.nc")
    assert not stored()


def test_a_failed_write_leaves_the_old_output_whole(client, monkeypatch):
    first = run(SPEC, client, output="out.nc")

    def fill_the_disk(_, path, **__):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(sweep.SweepError, match="No space left"):
        run(SPEC, client, output="out.nc")
    xr.testing.assert_identical(xr.load_dataset("out.nc"), first)
    assert sorted(path.name for path in Path().iterdir()) == ["out.nc", "sweep-store"]


def test_an_open_output_is_replaced_without_harm(client):
    first = run(SPEC, client, output="out.nc")
    with xr.open_dataset("out.nc") as held:
        second = run(SPEC | {"seed": 1}, client, output="out.nc")
        xr.testing.assert_identical(held.load(), first)
    xr.testing.assert_identical(xr.load_dataset("out.nc"), second)


def test_a_store_from_a_later_release_is_refused():
    Path("store.json").write_text('{"format_version": 2}')
    with pytest.raises(sweep.SweepError, match="has format 2"):
        Store(".")


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("1/sweep.toml", "result.nc"),
        ("1.2/general.toml", "general.nc"),
        ("1.2/compact.toml", "compact.nc"),
        ("1.3/own.toml", "own.nc"),
        ("1.3/closed.toml", "closed.nc"),
    ],
)
def test_the_files_of_a_release_still_open(source, output):
    """Never regenerate these. If this fails, a release would break its users' files: write a migration."""
    source = ROOT / "tests" / "formats" / source
    ledger = Ledger(make_plan(read_spec(source)), Store(source.with_name("store")))
    result = read_result(source.with_name(output))
    assert ledger.missing_tasks() == []
    assert ledger.stored == ledger.plan.tasks.keys()
    assert read_spec(source).to_toml() == result.attrs["sweep"]
    rebuilt = ledger.dataset()
    if result.xxz_sweep_version.startswith("1.0."):
        result["truncation_error"] /= 2  # it was reported twice too large
    for name, variable in result.items():
        if variable.dtype.kind == "f":
            xr.testing.assert_allclose(rebuilt[name], variable, atol=1e-9)
        elif not name.endswith("origin"):  # which names the version
            xr.testing.assert_equal(rebuilt[name], variable)
    if "status" in result:
        assert result.transport.steady_state(margin=1).current.count() == (result.status == "done").sum()
    assert len(result.transport.table()) == len(rebuilt.transport.table()) > 0


@pytest.mark.lowest
def test_of_a_releases_steady_tasks_only_those_that_may_be_wrong_are_computed_again(client):
    source = ROOT / "tests" / "formats" / "1.2" / "steady.toml"
    shutil.copytree(source.with_name("store"), "sweep-store")
    before = stored()
    released = read_result(source.with_name("steady.nc"))
    assert read_spec(source).to_toml() == released.attrs["sweep"]
    assert released.transport.steady_state(margin=1).current.count() == released.sizes["solver"]

    again = run(source, client)
    tasks = make_plan(read_spec(source)).tasks
    new = [tasks[name.removesuffix(".npz")] for name in stored().keys() - before.keys()]
    of_the_first_level = {task.job.kind for task in new if task.level == 0}
    assert of_the_first_level == {"steady exact", "steady tebd", "polarized run"}
    assert before.items() <= stored().items()
    allowed = 3 * (again.magnetization_error + released.magnetization_error) + 1e-9
    assert (abs(again.magnetization - released.magnetization) <= allowed).all()
