"""With time.horizon, a later stop continues a finished run to the bits of a fresh one."""

import errno
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from kernels.support.monitor import HaltedError
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.worker import tasks
from sweep.execution.worker.monitor import OrderMonitor
from sweep.execution.worker.orders import Order
from sweep.planning.plan import make_plan
from sweep.results import inventory
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import ROOT, compute, misses, small_sweep

CHECKPOINTS = Checkpoints(Path("saved"))
TYPICAL = {"source": "typicality", "samples": 3}
GENERAL = {"grid": {"N": 6, "field": 1, "dephasing": 0.5}, "model": {"pattern": "random"}}
OPEN = {"N": 6, "boundary": "open"}
CASES = {
    "correlator": small_sweep(["correlator"], correlator=TYPICAL),
    "dephased": small_sweep(["correlator"], correlator=TYPICAL, **GENERAL),
    "compact": small_sweep(["correlator"], grid={"N": 12}, correlator=TYPICAL | {"storage": "compact"}),
    "current": small_sweep(["current_correlator"], current_correlator=TYPICAL),
    "thermal": small_sweep(["energy_current_correlator"], grid={"beta": 1}, energy_current_correlator=TYPICAL),
    "trajectories": small_sweep(["trajectories"], trajectories={"samples": 10}, observables=["energy"], **GENERAL),
    "control variate": small_sweep(["trajectories"], trajectories={"samples": 10, "control_variate": True}),
    "quench": small_sweep(["trajectories"], model={"initial": "neel", "baths": []}),
    "response": small_sweep(["response"], response={"samples": 3}, **GENERAL),
    "tebd": small_sweep(["tebd"], grid=OPEN, tebd={"chi": 8}),
    "compared tebd": small_sweep(["tebd"], grid=OPEN, tebd={"chi": 8}, model={"initial": "neel"}),
    "infinite": small_sweep(["correlator"], grid={"N": 6}, correlator={"source": "infinite", "chi": 16}),
    "infinite current": small_sweep(["current_correlator"], current_correlator={"source": "infinite", "chi": 16}),
}


def until(spec, stop, horizon=7):
    return spec | {"time": {"stop": stop, "step": 1, "horizon": horizon}}


def tasks_of(spec):
    return list(make_plan(read_spec(spec)).tasks.values())


class Watched(OrderMonitor):
    def __init__(self, task, checkpoints=CHECKPOINTS):
        super().__init__(Order((task,), checkpoints=checkpoints), None)
        self.recalled = []
        self.warnings = []

    def recall(self, *arguments):
        self.recalled.append(super().recall(*arguments))
        return self.recalled[-1]

    def tell(self, for_certain=False, **news):
        if "warning" in news:
            self.warnings.append(news["warning"])


def run(task, monitor=None):
    monitor = monitor or Watched(task)
    return tasks._compute(task, monitor), monitor


def assert_same_bits(result, task):
    for name, fresh in tasks.compute_task(task, None).items():
        np.testing.assert_array_equal(result[name], fresh, strict=True)


def kept_files(folder=CHECKPOINTS.folder):
    return sorted(folder.glob("*.kept/*"))


@pytest.mark.parametrize("name", CASES)
def test_later_stops_continue_to_the_bits_of_a_fresh_run(name):
    first_tasks = tasks_of(until(CASES[name], 2))
    for task in first_tasks:
        run(task)
    planned = sum(task.cost.final_states for task in first_tasks)
    assert 0.3 * planned < sum(path.stat().st_size for path in kept_files()) < 1.3 * planned

    for stop in (4.3, 7):
        for task in tasks_of(until(CASES[name], stop)):
            result, monitor = run(task)
            assert monitor.warnings == []
            assert min(monitor.recalled) > 0
            assert_same_bits(result, task)
        # Those of the earlier stop are gone, and at the horizon none are added.
        assert [path.name.split("_")[0] for path in kept_files()] == ["4.3"] * len(first_tasks)


def test_the_kept_states_of_a_release_are_continued():
    release = ROOT / "tests" / "formats" / "1.3"
    shutil.copytree(release / "store" / "checkpoints", CHECKPOINTS.folder)
    spec = tomllib.loads((release / "own.toml").read_text(encoding="utf-8"))
    spec["time"]["stop"] = 4
    for task in tasks_of(spec | {"solvers": ["trajectories"]}):
        result, monitor = run(task)
        assert min(monitor.recalled) > 0
        np.testing.assert_allclose(result["sums"], tasks.compute_task(task, None)["sums"], atol=1e-9)


def test_steps_for_a_far_horizon_still_give_the_right_answer():
    spec = small_sweep(["exact", "trajectories", "tebd"], grid=OPEN, trajectories={"samples": 400})
    ds = compute(until(spec, 5, horizon=500))
    exact = ds.magnetization.sel(solver="exact").squeeze().values
    assert np.abs(misses(ds.sel(solver="trajectories"), "magnetization", exact)).max() < 4.5
    np.testing.assert_allclose(ds.magnetization.sel(solver="tebd").squeeze(), exact, atol=1e-4)


def test_a_stop_at_the_horizon_shares_the_tasks_of_a_sweep_without_one():
    spec = small_sweep(["prediction", "trajectories", "exact"], correlator=TYPICAL)
    keys = {horizon: {task.key for task in tasks_of(until(spec, 7, horizon))} for horizon in (None, 7, 8)}
    assert keys[7] == keys[None]
    assert [task.job.kind for task in tasks_of(until(spec, 7, 8)) if task.key in keys[None]] == ["exact"]


def test_batches_do_not_depend_on_the_stop():
    spec = small_sweep(["trajectories", "correlator"], grid={"N": 18}, trajectories={"samples": 3000})
    early, late = ({task.key_at_horizon for task in tasks_of(until(spec, stop, 200))} for stop in (1, 150))
    assert early == late


def test_a_damaged_slot_starts_only_its_own_run_again():
    early, late = (tasks_of(until(CASES["trajectories"], stop))[0] for stop in (2, 5))
    run(early)
    (path,) = kept_files()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[:-5])  # and the last is cut short
    result, monitor = run(late)
    assert len(monitor.warnings) == 1
    assert monitor.recalled.count(0) == 2
    assert "is damaged" in monitor.warnings[0]
    assert_same_bits(result, late)


def test_an_interrupted_continuation_keeps_every_run():
    early, late, last = (tasks_of(until(CASES["trajectories"], stop))[0] for stop in (2, 5, 6))
    run(early)

    class Interrupted(Watched):
        def report(self, fraction):
            self.ending = fraction > 0.4

    with pytest.raises(HaltedError):
        run(late, Interrupted(late))
    assert len(kept_files()) == 2
    assert_same_bits(run(late)[0], late)
    assert len(kept_files()) == 1
    result, monitor = run(last)
    assert min(monitor.recalled) > 0
    assert_same_bits(result, last)


def test_a_nearly_full_disk_costs_the_states_and_not_the_result(monkeypatch):
    task = tasks_of(until(CASES["trajectories"], 2))[0]
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10**6))
    result, monitor = run(task)
    assert len(monitor.warnings) == 1
    assert "nearly full" in monitor.warnings[0]
    assert_same_bits(result, task)


def test_a_failed_write_gives_its_room_back(monkeypatch):
    def over_quota(file, arrays, check):
        file.write(b"half")
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr("sweep.execution.final_states.write_arrays", over_quota)
    task = tasks_of(until(CASES["trajectories"], 2))[0]
    result, monitor = run(task)
    assert len(monitor.warnings) == 1
    assert kept_files() == []
    assert_same_bits(result, task)


def test_two_sweeps_may_go_on_from_the_same_stop():
    early, late, last = (tasks_of(until(CASES["trajectories"], stop))[0] for stop in (2, 5, 6))
    run(early)

    class Overtaken(Watched):
        def recall(self, *arguments):
            if len(self.recalled) == 2:
                run(late)
            return super().recall(*arguments)

    result, monitor = run(last, Overtaken(last))
    assert 0 < monitor.recalled[1] < monitor.recalled[2] == monitor.recalled[-1]
    assert_same_bits(result, last)


def test_a_sweep_is_continued_planned_and_pruned(client):
    spec = small_sweep(["volterra", "trajectories"], correlator=TYPICAL, trajectories={"samples": 10})
    store = Store("store")
    folder = store.folder / "checkpoints"

    def run_until(stop):
        return sweep.run(until(spec, stop), client=client, store=store.folder, progress=False)

    def pruned(*kept):
        doomed = inventory.unneeded(store, inventory.items(store), map(read_spec, kept))
        return sorted(item.path for item in doomed if item.kind.name == "kept states")

    run_until(3)
    assert pruned(until(spec, 3)) == pruned(until(spec, 5)) == pruned(until(spec, 7)) == []
    assert pruned(until(spec, 3, horizon=8)) == kept_files(folder) != []

    forecast = sweep.plan(until(spec, 5), store=store.folder)
    assert forecast.kept_bytes > 0
    assert "Final states kept" in repr(forecast)
    xr.testing.assert_identical(run_until(5), compute(until(spec, 5)))
    xr.testing.assert_identical(run_until(7), compute(until(spec, 7)))
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(("stop", "cause"), [(8, "7 is before time.stop"), ("steady", "no later stop")])
def test_a_horizon_that_cannot_be_reached_is_refused(stop, cause):
    with pytest.raises(sweep.SpecError, match=cause):
        read_spec(until(small_sweep(), stop))
