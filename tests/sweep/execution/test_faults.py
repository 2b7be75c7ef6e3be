"""Real processes, really killed."""

import re
import signal
from pathlib import Path

import psutil
import pytest
import xarray as xr

from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import ROOT, compute, exact_points, sabotage, small_sweep, stored, wait_for, write_sweep

pytestmark = pytest.mark.cluster

SPEC = small_sweep(["prediction"], grid={"N": 20, "delta": [1.2, 1.5]}, time={"stop": 50}, correlator={"samples": 10})
TASKS = len(make_plan(read_spec(SPEC)).tasks)
ENDLESS = small_sweep(
    ["volterra"],
    grid={"N": [8, 26]},
    time={"stop": 1000, "step": 100},
    correlator={"source": "typicality", "samples": 1},
)


@pytest.fixture(scope="module")
def expected():
    return compute(SPEC)


def start(processes, spec=SPEC, *options):
    return processes.sweep("run", write_sweep("file.toml", spec), "-o", "out.nc", *options)


def test_a_run_killed_again_and_again_resumes_to_the_same_bits(processes, expected):
    kept = {}
    for moment in (1, TASKS // 3, 2 * TASKS // 3):
        run = start(processes)
        wait_for(lambda moment=moment: len(stored()) >= moment)
        run.kill()
        assert kept.items() <= stored().items()
        kept = stored()
    output = start(processes, SPEC, "--workers", 1).finish()
    assert f"Tasks: {TASKS - len(kept)} computed, {len(kept)} from the store" in output
    assert kept.items() <= stored().items()
    xr.testing.assert_identical(xr.load_dataset("out.nc"), expected)


def test_a_killed_workers_tasks_run_elsewhere(processes, expected):
    run = start(processes, SPEC, "--workers", 2)
    wait_for(stored)
    run.workers()[0].kill()
    assert f"Tasks: {TASKS} computed" in run.finish()
    xr.testing.assert_identical(xr.load_dataset("out.nc"), expected)


def test_a_long_task_survives_a_kill_through_its_checkpoint(processes):
    spec = small_sweep(["correlator"], grid={"N": 22}, time={"stop": 150})
    options = "--checkpoints", "scratch", "--checkpoint-interval", 0.1
    run = start(processes, spec, *options)
    wait_for(lambda: list(Path("scratch").glob("*.checkpoint")))
    run.kill()
    start(processes, spec, *options).finish()
    xr.testing.assert_identical(xr.load_dataset("out.nc"), compute(spec))
    assert not list(Path("scratch").iterdir())


def test_ctrl_c_stops_the_kernels_and_writes_what_is_finished(processes):
    finished = ENDLESS | {"grid": ENDLESS["grid"] | {"N": 8}, "correlator": {"source": "typicality", "samples": 1}}
    start(processes, finished).finish()
    run = start(processes, ENDLESS)
    wait_for(lambda: re.search(r"\d+%", run.output))
    family = run.family()
    run.send(signal.SIGINT)
    assert "Interrupted" in run.finish(130)
    wait_for(lambda: all(not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in family))
    assert xr.load_dataset("out.nc").status.values.ravel().tolist() == ["done", "pending"]


def test_a_plain_cluster_and_the_loss_of_its_scheduler(processes, expected):
    scheduler, address = processes.scheduler()
    run = start(processes, SPEC, "--scheduler", address)
    wait_for(lambda: "waiting for workers" in run.output)
    processes.worker(address)
    wait_for(stored)
    scheduler.kill()
    assert "lost the connection to the scheduler" in run.finish(1)

    _, address = processes.scheduler()
    processes.worker(address)
    Path("scheduler.json").write_text(f'{{"address": "{address}"}}')
    assert ", 0 from the store" not in start(processes, SPEC, "--scheduler-file", "scheduler.json").finish()
    xr.testing.assert_identical(xr.load_dataset("out.nc"), expected)


@pytest.mark.parametrize("shape", [(2, 1), (1, 2)], ids=["two workers", "two threads"])
def test_a_task_that_kills_its_workers_fails_alone_with_exit_1(shape, processes):
    environment = sabotage("nap(monitor, 0.3); os._exit(9) if problem.gamma == 0.2 else nap(monitor, 1)")
    write_sweep("file.toml", exact_points(3))
    run = processes.sweep("run", "file.toml", "--workers", shape[0], "--threads", shape[1], env=environment)
    assert "failed: its worker died 3 times" in run.finish(1)
    assert xr.load_dataset("file.nc").status.values.ravel().tolist() == ["done", "failed", "done"]


def test_a_short_soak(processes):
    """Its seed gives five kinds of fault."""
    output = processes.python("-m", "benchmarks.soak", 8, 3, env={"PYTHONPATH": str(ROOT)}).finish()
    assert "8 faults" in output
