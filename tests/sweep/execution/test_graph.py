import math
import pickle
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.jobs.job import Task
from tests.helpers import compute, small_sweep

SOLVERS = ["prediction", "volterra", "trajectories", "response", "exact"]
GRID = {"N": [6, 8], "gamma": [0.1, 0.2], "mu": [0.05, 0.1], "boundary": ["periodic", "open"]}
TYPICAL = {"source": "typicality", "samples": 5}


def tasks(spec, kind):
    found = {key for key in sweep.delayed(spec).dask if key.startswith(kind)}
    assert found, f"no task's name starts with {kind}"
    return found


@pytest.mark.lowest
def test_every_scheduler_gives_the_same_bits(client):
    spec = small_sweep(SOLVERS, grid=GRID, correlator=TYPICAL)
    serial = compute(spec)
    xr.testing.assert_identical(serial, sweep.delayed(spec).compute(scheduler="threads", num_workers=3))
    xr.testing.assert_identical(serial, client.compute(sweep.delayed(spec)).result())
    xr.testing.assert_identical(serial, sweep.run(spec, client=client))


def test_order_and_neighbours_leave_a_point_unchanged():
    spec = small_sweep(SOLVERS, grid=GRID, correlator=TYPICAL)
    backwards = small_sweep(SOLVERS, grid={key: values[::-1] for key, values in GRID.items()}, correlator=TYPICAL)
    whole, alone = compute(spec), compute(small_sweep(SOLVERS, correlator=TYPICAL))
    xr.testing.assert_identical(whole, compute(backwards))
    xr.testing.assert_equal(whole.sel({dim: alone[dim] for dim in GRID}), alone)


def test_more_baths_add_no_correlator_or_response_tasks():
    one, many = (small_sweep(SOLVERS, grid={"N": 16} | grid) for grid in ({}, {"mu": np.arange(1, 9) / 10}))
    assert tasks(one, "correlator N=16-Δ=1.5 ring") == tasks(many, "correlator")
    assert tasks(one, "response") == tasks(many, "response")
    assert tasks(one, "correlator") == tasks(small_sweep(grid={"N": 16, "gamma": [0.1, 0.2, 0.3]}), "correlator")


def test_tiny_tasks_travel_together():
    spec = small_sweep(["volterra"], grid={"gamma": np.arange(1, 101) / 100})
    assert len(tasks(spec, "volterra")) < 20


def test_no_state_vector_leaves_a_task():
    """Every node of the graph counts, whatever its name. Even a compact state has two bytes for each amplitude."""
    graph = dict(sweep.delayed(small_sweep(["correlator"], grid={"N": 20}, time={"stop": 2})).dask)
    sizes = [len(pickle.dumps(result)) for result in dask.get(graph, list(graph))]
    assert max(sizes) < math.comb(20, 10)


@pytest.mark.parametrize("solver", ["trajectories", "response"])
def test_a_target_stops_at_the_same_sample_everywhere(solver, client):
    target = {"trajectories": 0.01, "response": 0.002}[solver]
    spec = small_sweep(
        [solver], grid={"N": 6, "mu": [0.1, 0.2]}, **{solver: {"samples": 50_000, "target_error": target}}
    )
    ds = compute(spec)
    assert (ds.magnetization_error.max(["time", "site"]) < target).all()
    assert (ds.samples < 2000).all()
    assert (ds.message == "stopped at target_error").all()
    xr.testing.assert_identical(ds, sweep.run(spec, client=client))
    xr.testing.assert_equal(ds.sel(mu=[0.1]), compute(spec | {"grid": spec["grid"] | {"mu": 0.1}}))


def test_a_target_saves_the_work_and_a_missed_one_is_reported(monkeypatch):
    counted, original = [], Task.compute
    monkeypatch.setattr(Task, "compute", lambda task, *rest: counted.append(len(task.samples)) or original(task, *rest))
    compute(small_sweep(["trajectories"], trajectories={"samples": 100_000, "target_error": 0.03}))
    assert 0 < sum(counted) < 1000
    with pytest.warns(sweep.SweepWarning, match="before reaching target_error"):
        assert compute(small_sweep(["trajectories"], trajectories={"target_error": 1e-6})).samples == 40


def test_memory_does_not_grow_with_the_samples(client, monkeypatch):
    monkeypatch.setattr("sweep.jobs.batches.BATCH_BYTES", 2**20)
    for name in ("_BACKLOG_SECONDS", "BUNDLE_SECONDS"):  # or chance decides how many results are on their way at once
        monkeypatch.setattr(f"sweep.execution.window.{name}", 0)
    peaks = []
    for samples in (20, 200, 1200):
        tracemalloc.start()
        spec = small_sweep(["trajectories"], grid={"N": 4}, time={"step": 0.02}, trajectories={"samples": samples})
        sweep.run(spec, client=client)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1000 * 501 * 9 * 8 / 2
