"""A result that is written in blocks is the one that memory would hold, and behaves like it."""

import copy
import gc
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import sweep
from sweep.execution.ledger import Ledger
from sweep.planning import size
from sweep.planning.plan import make_plan
from sweep.results.lazy import is_read
from sweep.results.netcdf import read_result, write_result
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import compute, in_blocks, small_sweep, stored, write_sweep
from tests.sweep.analysis.batches import batch

SPEC = small_sweep(["volterra", "response"], grid={"N": [6, 7], "mu": [0.1, 0.2]})
OTHER = SPEC | {"grid": SPEC["grid"] | {"mu": [0.3, 0.4]}}  # its file has the same layout
SOME_POINTS = 40_000  # bytes
SOME_TIMES = 4_000
SMALL_LIMITS = f"""
import wrapt

@wrapt.when_imported("sweep.schema.limits")
def _(limits):
    limits.LOADED_BYTES, limits.BLOCK_BYTES = 0, {SOME_POINTS}
"""


@pytest.fixture(scope="module")
def expected():
    return compute(SPEC)


@pytest.fixture
def run(client):
    def large(spec=SPEC, output="out.nc", block_bytes=SOME_POINTS):
        with in_blocks(block_bytes):
            return sweep.run(spec, client=client, output=output, store="sweep-store", progress=False)

    return large


@pytest.mark.lowest
@pytest.mark.parametrize("block_bytes", [SOME_POINTS, SOME_TIMES])
def test_blocks_make_the_same_result(block_bytes, run, expected):
    ds = run(block_bytes=block_bytes)
    assert not is_read(ds.magnetization.variable)
    xr.testing.assert_identical(ds, expected)
    xr.testing.assert_identical(read_result("out.nc"), expected)
    with xr.open_dataset("out.nc", chunks={}) as lazy:
        driven = lazy[[name for name in lazy if name.startswith(("magnetization", "current", "injected"))]]
        driven = driven.reset_coords(drop=True)
        assert len(driven.chunks["solver"]) > 1  # `chunks` raises unless all variables agree
        assert (len(driven.chunks["time"]) > 1) == (block_bytes == SOME_TIMES)
        assert len(driven.chunks["site"]) == len(driven.chunks["replica"]) == 1


@pytest.mark.lowest
def test_a_large_dataset_does_what_one_in_memory_does(run, expected):
    point = {"solver": "volterra", "N": 6, "mu": 0.2, "time": 5, "bond": 1}
    ds = run()
    assert ds.current.sel(point).item() == expected.current.sel(point).item()
    pairs = {"time": xr.DataArray([3, 1], dims="pair"), "site": xr.DataArray([2, 4], dims="pair")}
    xr.testing.assert_identical(ds.magnetization.sel(pairs), expected.magnetization.sel(pairs))
    xr.testing.assert_identical(
        *(each.where(each.injected > 0.01, drop=True) for each in (copy.deepcopy(ds), expected))
    )
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)), expected)
    with in_blocks(SOME_POINTS):
        xr.testing.assert_allclose(ds.transport.steady_state(), expected.transport.steady_state())
    assert not is_read(ds.magnetization_fluctuation.variable)
    ds.close()
    ds.magnetization.values[...] = 1
    ds.magnetization_error.loc[{"N": 6}] = 2
    assert (ds.magnetization == 1).all()
    assert (ds.magnetization_error.sel(N=6) == 2).all()
    assert isinstance(ds.current_error.data, np.ndarray)


FATES = {
    "deleted": lambda run: Path("out.nc").unlink(),
    "run again": lambda run: run(OTHER),
    "copied over": lambda run: (run(OTHER, "other.nc"), shutil.copyfile("other.nc", "out.nc")),
    "emptied": lambda run: Path("out.nc").write_bytes(b""),
}


@pytest.mark.lowest
@pytest.mark.parametrize("fate", FATES)
def test_a_dataset_outlives_its_file(fate, run, expected):
    ds = run()
    pickled = pickle.dumps(ds)
    FATES[fate](run)
    xr.testing.assert_identical(ds, expected)
    xr.testing.assert_identical(pickle.loads(pickled), expected)


def test_a_pickle_that_memory_cannot_hold_has_the_path(run, expected, monkeypatch):
    monkeypatch.setattr("sweep.results.on_demand.memory_left", lambda: 0)
    pickled = pickle.dumps(run())
    xr.testing.assert_identical(pickle.loads(pickled), expected)
    run(OTHER)
    with pytest.raises(sweep.SweepError, match=r"reads from .*out\.nc, and no longer can"):
        pickle.loads(pickled).load()


def test_an_analysis_reads_no_variable_whole(run, monkeypatch):
    ds = run()
    monkeypatch.setattr("sweep.results.on_demand._PickledWithValues.__reduce__", lambda _: pytest.fail("it is read"))
    with in_blocks(SOME_POINTS):
        assert len(ds.transport.best().transport.table())


@pytest.mark.parametrize("fate", FATES)
def test_without_a_copy_it_gives_its_own_numbers_or_none(fate, run, expected, monkeypatch):
    monkeypatch.setattr("sweep.schema.limits.COPIED_BYTES", 0)
    ds = run()
    FATES[fate](run)
    if fate in ("deleted", "run again"):
        xr.testing.assert_identical(ds, expected)
    else:
        with pytest.raises(sweep.SweepError, match="it has been changed"):
            ds.load()


@pytest.mark.lowest
def test_a_dataset_can_be_saved_over_its_file(run, expected):
    run().assign_attrs(note="mine").to_netcdf("out.nc")
    xr.testing.assert_identical(read_result("out.nc"), expected.assign_attrs(note="mine"))


def test_the_copy_has_no_name_and_goes_with_the_dataset(run):
    gc.collect()
    ds = run()
    assert sorted(path.name for path in Path().iterdir()) == ["out.nc", "sweep-store"]
    descriptors = psutil.Process().num_fds()
    del ds
    gc.collect()
    assert psutil.Process().num_fds() < descriptors


def test_a_large_sweep_keeps_no_finished_sums_in_memory(run):
    spec = small_sweep(["volterra", "trajectories"], grid={"N": 4, "mu": [0.1, 0.2]})
    spec["trajectories"] = {"samples": 4000, "target_error": 0.05}
    xr.testing.assert_identical(run(spec), compute(spec))
    with in_blocks(SOME_POINTS):
        ledger = Ledger(make_plan(read_spec(spec)), Store("sweep-store"))
        for job in ledger.plan.jobs:
            if job.source:
                ledger.correlator(job.source)
    assert not ledger.active
    assert all(account.tally.total is None for account in ledger._accounts.values())


def test_damage_that_writing_finds_is_computed_again(run, expected):
    run()
    entry = sorted(Path("sweep-store").glob("results/*/*.npz"))[0]
    entry.write_bytes(entry.read_bytes()[:100])
    xr.testing.assert_identical(run(), expected)


@pytest.mark.lowest
@pytest.mark.parametrize("block_bytes", [200, 5_000])
def test_a_join_in_blocks_is_the_same(block_bytes):
    parts = [batch(N=[4, 5]), batch(stop=3, step=0.75, delta=[0, 1]), batch("correlator", delta=2)]
    whole = sweep.join(parts)
    with in_blocks(block_bytes):
        write_result(parts[0], "first.nc")
        write_result(parts[1], "second.nc")
        joined = sweep.join(["first.nc", "second.nc", parts[2]], output="all.nc")
    assert not is_read(joined.magnetization.variable)
    xr.testing.assert_identical(read_result("all.nc"), whole)
    Path("all.nc").unlink()
    xr.testing.assert_identical(joined, whole)


def test_what_cannot_be_held_is_refused_before_the_work(run, expected, monkeypatch):
    too_little = sweep.plan(SPEC).result_bytes - 1
    monkeypatch.setattr(size, "memory_left", lambda: too_little)
    with pytest.raises(sweep.SweepError, match="pass output="):
        run(output=None)
    with pytest.raises(sweep.SweepError, match="with output="):
        sweep.delayed(SPEC)
    with monkeypatch.context() as patch:
        nearly_full = shutil.disk_usage(".")._replace(free=too_little)
        patch.setattr("shutil.disk_usage", lambda _: nearly_full)
        with pytest.raises(sweep.SweepError, match=r"cannot write out\.nc: it needs"):
            run()
    assert not stored()
    xr.testing.assert_identical(run(), expected)
    monkeypatch.setattr(size, "memory_left", lambda: 10_000)
    with pytest.raises(sweep.SweepError, match="one point takes"):
        run()


def test_memory_that_runs_out_late_loses_no_task(run, monkeypatch):
    def exhausted(result):
        raise MemoryError

    monkeypatch.setattr("sweep.results.dataset.gathered", exhausted)
    with pytest.raises(sweep.SweepError, match=r"No finished task is lost\. Pass output="):
        run(output=None)
    assert stored()


def many_mus(count):
    """Half a megabyte for each, and all from one task."""
    grid = {"N": 40, "mu": np.arange(1, count + 1) / count}
    settings = {"correlator": {"source": "diffusive", "D": 0.5}, "time": {"stop": 20, "step": 0.25}}
    return small_sweep(["volterra"], grid=grid, **settings)


@pytest.mark.cluster
def test_a_disk_that_fills_up_loses_nothing(processes):
    write_sweep("big.toml", many_mus(600))
    write_result(batch(), "big.nc")
    before = Path("big.nc").read_bytes()
    processes.prefix = ["sh", "-c", 'ulimit -f 100000 && exec "$@"', "sh"]
    assert "cannot write big.nc" in processes.sweep("run", "big.toml", "--workers", 1).finish(2)
    assert Path("big.nc").read_bytes() == before
    assert not list(Path().glob(".*.unfinished"))
    processes.prefix = []
    assert "Tasks: 0 computed" in processes.sweep("run", "big.toml", "--workers", 1).finish()
    Path("big.nc").unlink()


@pytest.mark.cluster
@pytest.mark.lowest
def test_the_service_writes_in_blocks_and_fetch_reads_on_demand(processes, expected):
    Path("small").mkdir()
    Path("small/sitecustomize.py").write_text(SMALL_LIMITS)
    path = os.pathsep.join([str(Path("small").absolute()), os.environ.get("PYTHONPATH", "")])
    _, address = processes.serve("--workers", 1, env={"PYTHONPATH": path})
    name = sweep.submit(SPEC, scheduler=address)["name"]
    with in_blocks(SOME_POINTS):
        ds = sweep.fetch(name, output="out.nc", wait=True, scheduler=address)
        whole = sweep.fetch(name, scheduler=address)
    assert not is_read(ds.magnetization.variable)
    with xr.open_dataset("out.nc") as written:
        assert written.magnetization.encoding["preferred_chunks"]["solver"] == 1
    Path("out.nc").write_bytes(b"")
    xr.testing.assert_identical(ds, expected)
    xr.testing.assert_identical(whole, expected)
