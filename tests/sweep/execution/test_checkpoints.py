import contextlib
import errno
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import sweep
from kernels.support.monitor import HaltedError
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.worker import tasks
from sweep.execution.worker.monitor import OrderMonitor
from sweep.execution.worker.orders import Order
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import CRAWL, compute, exact_points, sabotage, small_sweep, wait_for, write_sweep
from tests.sweep.results.faults import failing

CHECKPOINTS = Checkpoints(Path("saved"), interval=0)
GENERAL = {"grid": {"N": 6, "field": 1, "dephasing": 0.5}, "model": {"pattern": "random"}}
SOLVERS = {
    "correlator": {"correlator": {"source": "typicality", "samples": 4}},
    "exact correlator": {"solvers": "correlator"},
    "dephased correlator": {"solvers": "correlator", "correlator": {"source": "typicality", "samples": 4}, **GENERAL},
    "exact dephased correlator": {"solvers": "correlator", **GENERAL},
    "general response": {"solvers": "response", **GENERAL},
    "current correlator": {
        "solvers": "current_correlator",
        "current_correlator": {"source": "typicality", "samples": 4},
    },
    "thermal energy current": {
        "solvers": "energy_current_correlator",
        "grid": {"beta": 1},
        "energy_current_correlator": {"source": "typicality", "samples": 4},
    },
    "compact correlator": {
        "solvers": "correlator",
        "grid": {"N": 12},
        "correlator": {"source": "typicality", "samples": 4, "storage": "compact"},
    },
    "steady tebd": {
        "solvers": "tebd",
        "time": {"stop": "steady"},
        "grid": {"N": 4, "gamma": 1, "boundary": "open"},
        "tebd": {"chi": 4},
    },
    "infinite": {
        "solvers": "correlator",
        "grid": {"N": 6},
        "time": {"stop": 1},
        "correlator": {"source": "infinite", "chi": 16},
    },
    "steady exact": {"solvers": "exact", "time": {"stop": "steady"}, "tolerance": 1e-10},
    "trajectories": {},
    "control variate": {"solvers": "trajectories", "trajectories": {"samples": 10, "control_variate": True}},
    "response": {},
    "exact": {},
    "tebd": {"tebd": {"chi": 12, "dt": 0.1}},
    "prediction": {
        "correlator": {"source": "diffusive", "D": 0.5},
        "grid": {"gamma": 50},
        "prediction": {"sequences": 10_000},
    },
}


@pytest.fixture(params=SOLVERS)
def task(request, monkeypatch):
    for kernel in ("lindblad.trajectories", "lindblad.response", "propagation.evolution"):
        monkeypatch.setattr(f"kernels.{kernel}.stride_for", lambda _: 3)
    monkeypatch.setattr("kernels.lindblad.steady_state.cycle_length", lambda _: 3)
    monkeypatch.setattr("kernels.lindblad.master_equation.basis_size", lambda _: 7)
    settings = {"solvers": request.param, "grid": {"gamma": 1, "boundary": "open"}, "time": {"stop": 3}}
    return list(make_plan(read_spec(small_sweep(**settings | SOLVERS[request.param]))).tasks.values())[-1]


class Scripted(OrderMonitor):
    """Stops at a given step, or lets something happen there."""

    def __init__(self, task, at=None, event=None, checkpoints=CHECKPOINTS):
        source = task.job.source
        super().__init__(Order((task,), source and source.correlator(None), checkpoints), None)
        self.at, self.event, self.steps = at, event, []

    def offer(self, done, *state, **options):
        self.steps.append(int(done[0]))
        if len(self.steps) == self.at:
            self._saved = self._looked = -np.inf
            self.event(self)
        super().offer(done, *state, **options)

    def run(self):
        result = tasks._compute(task := self.order.tasks[0], self)
        CHECKPOINTS.remove(task.key)  # as the runner has it done
        return result, self.steps


def interrupt(task, at):
    """As a worker that is told to leave, long before a checkpoint is due."""
    with pytest.raises(HaltedError):
        Scripted(task, at, lambda monitor: monitor.leave(60), Checkpoints(CHECKPOINTS.folder)).run()


def test_a_task_continues_from_its_checkpoint_to_the_same_bits(task):
    expected, steps = Scripted(task).run()
    interrupt(task, at=len(steps) // 2)
    np.testing.assert_equal(Scripted(task).run(), (expected, steps[len(steps) // 2 :]))


def test_a_checkpoint_stays_until_the_result_is_stored(client, monkeypatch):
    save, progress = Store.save_entries, []

    def look_and_save(store, entries):
        progress.extend(CHECKPOINTS.progress(task.key) for task, _ in entries)
        save(store, entries)

    monkeypatch.setattr(Store, "save_entries", look_and_save)
    sweep.run(exact_points(3), client=client, store="store", checkpoints=CHECKPOINTS.folder, checkpoint_interval=0)
    assert len(progress) == 3
    assert all(progress)
    assert not list(CHECKPOINTS.folder.iterdir())


def test_a_checkpoint_that_comes_late_is_taken_up(task):
    expected, steps = Scripted(task).run()
    late = Scripted(task, 1, lambda _: interrupt(task, at=len(steps) - 1))
    np.testing.assert_equal(late.run(), (expected, [steps[0], steps[-1]]))


def test_a_damaged_checkpoint_is_not_used(task):
    expected = Scripted(task).run()
    interrupt(task, at=5)
    content = bytearray(CHECKPOINTS.path(task.key).read_bytes())
    content[len(content) // 2] ^= 1
    CHECKPOINTS.path(task.key).write_bytes(content)
    np.testing.assert_equal(Scripted(task).run(), expected)


@pytest.mark.parametrize("task", ["correlator", "trajectories", "response"], indirect=True)
def test_a_checkpoint_from_before_narrow_rows_is_not_used(task, monkeypatch):
    expected = Scripted(task).run()
    with monkeypatch.context() as earlier:
        for kernel in ("lindblad.trajectories", "lindblad.response", "propagation.evolution"):
            earlier.setattr(f"kernels.{kernel}.checkpoint_mark", lambda _: np.zeros(0))
        interrupt(task, at=5)
    np.testing.assert_equal(Scripted(task).run(), expected)


@pytest.mark.parametrize("task", ["tebd", "steady tebd", "infinite"], indirect=True)
def test_a_large_state_starts_after_a_checkpoint_has_failed_to_load(task, monkeypatch):
    """That leaves its arrays as zeros."""
    expected = Scripted(task).run()
    monkeypatch.setattr("sweep.execution.streaming._SMALL_BYTES", 0)
    CHECKPOINTS.folder.mkdir(exist_ok=True)
    CHECKPOINTS.path(task.key).write_bytes(b"of another layout")
    np.testing.assert_equal(Scripted(task).run(), expected)


one_solver = pytest.mark.parametrize("task", ["exact"], indirect=True)
READ_ERRORS = {
    "at opening": {"number": errno.ESTALE},
    "half way": {"number": errno.EIO, "after_bytes": 100},
    "no rights": {"number": errno.EACCES},
}


@one_solver
@pytest.mark.parametrize("error", ["at opening", "half way"])
def test_a_read_error_that_passes_costs_nothing(task, error):
    expected, steps = Scripted(task).run()
    interrupt(task, at=5)
    with failing("*.checkpoint", times=2, calls=["open"], **READ_ERRORS[error]) as failures:
        np.testing.assert_equal(Scripted(task).run(), (expected, steps[5:]))
    assert len(failures) == 2


@one_solver
@pytest.mark.parametrize("error", READ_ERRORS)
def test_an_unreadable_checkpoint_is_kept_and_taken_up_later(task, error, monkeypatch):
    monkeypatch.setattr("sweep.execution.worker.monitor._REREAD_SECONDS", 0)
    expected, steps = Scripted(task).run()
    interrupt(task, at=5)
    with contextlib.ExitStack() as outage:
        outage.enter_context(failing("*.checkpoint", calls=["open"], **READ_ERRORS[error]))
        monitor = Scripted(task, 3, lambda _: outage.close())
        news = []
        monitor.tell = lambda **each: news.append(each)
        np.testing.assert_equal(monitor.run(), (expected, steps[:3] + steps[5:]))
    assert "cannot read the checkpoint" in news[0]["warning"]


def test_a_failed_restore_leaves_the_kernels_start_as_it_was():
    CHECKPOINTS.save("key", [np.ones(50)], lambda: None)
    start = np.full(50, np.inf)
    with failing("*.checkpoint", errno.EIO, after_bytes=100), pytest.raises(sweep.SweepError):
        CHECKPOINTS.restore("key", [start], lambda: None)
    assert np.isinf(start).all()


def test_the_next_run_removes_the_checkpoints_of_stored_results(client):
    places = {"client": client, "store": "store", "checkpoints": CHECKPOINTS.folder}
    sweep.run(exact_points(2), **places)
    first, second = make_plan(read_spec(exact_points(2))).tasks
    CHECKPOINTS.folder.mkdir(exist_ok=True)
    CHECKPOINTS.path(first).touch()
    (CHECKPOINTS.folder / f".{second}.checkpoint.0a1b2c3d.unfinished").touch()
    CHECKPOINTS.path("of-another-sweep").touch()
    sweep.run(exact_points(2), **places)
    assert list(CHECKPOINTS.folder.iterdir()) == [CHECKPOINTS.path("of-another-sweep")]


@pytest.mark.cluster
@pytest.mark.parametrize("how", ["retired", "terminated"])
def test_a_worker_that_is_told_to_leave_saves_its_task(how, processes):
    spec, (_, address) = exact_points(1), processes.scheduler()
    worker = processes.worker(address, env=sabotage(CRAWL))
    run = processes.sweep("run", write_sweep("file.toml", spec), "--scheduler", address)
    wait_for(lambda: Path("steps").exists() and len(Path("steps").read_text()) > 3)
    if how == "retired":
        with Client(address, set_as_default=False) as client:
            client.retire_workers(list(client.nthreads()))
    else:
        worker.send(signal.SIGTERM)
    worker.popen.wait(100)
    (key,) = make_plan(read_spec(spec)).tasks
    assert Checkpoints(Path("sweep-store/checkpoints")).progress(key) > 3
    processes.worker(address, "--no-nanny")
    run.finish()
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(spec))
