import threading
import time

import pytest
import xarray as xr
from distributed import Client

import sweep
from sweep.execution.placement import Room, limit_to_hold, local_shape, usable_memory
from sweep.jobs.job import Task
from sweep.jobs.outcome import Cost
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import compute, small_sweep

GIB = 2**30


def tasks_of(sites):
    return make_plan(read_spec(small_sweep(["correlator"], grid={"N": sites}))).tasks.values()


@pytest.mark.parametrize(
    ("sites", "cores", "memory", "shape"),
    [(24, 2, 24, (2, 1)), (34, 2, 24, (2, 1)), (36, 2, 24, (1, 2)), (38, 48, 90, (1, 48)), (30, 64, 512, (4, 16))],
)
def test_a_local_cluster_takes_its_shape_from_the_plan(sites, cores, memory, shape):
    assert local_shape(tasks_of(sites), cores, memory * GIB) == shape


def test_a_task_gets_threads_where_cores_would_idle():
    room = Room("worker", threads=12, limit=limit_to_hold(30 * GIB))
    assert [room.threads_for(Cost(1, size * GIB, can_use_threads=True), 0.1) for size in (1, 9, 20)] == [1, 4, 12]
    assert [room.threads_for(Cost(1, GIB, can_use_threads=True), share) for share in (3, 50)] == [3, 12]
    assert room.threads_for(Cost(1, 20 * GIB), 50) == 1
    assert usable_memory(room.limit) >= 30 * GIB


def gamma(task):
    return task.job.problem.gamma


@pytest.fixture
def watched(monkeypatch):
    """Makes `exact` tasks claim memory and time by their γ, and records how they run."""
    lock, running, log, original = threading.Lock(), [], [], Task.compute

    def compute_and_record(task, *arguments):
        with lock:
            running.append(gamma(task))
            log.append(list(running))
        time.sleep(0.3)
        result = original(task, *arguments)
        running.remove(gamma(task))
        return result

    monkeypatch.setattr(Task, "compute", compute_and_record)
    monkeypatch.setattr(Task, "cost", property(lambda task: Cost(100 * gamma(task), int(gamma(task) * GIB))))
    return log


@pytest.fixture(scope="module")
def one_worker():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(
        n_workers=1, threads_per_worker=3, processes=False, memory_limit=limit_to_hold(5 * GIB), **options
    ) as client:
        yield client


SPEC = small_sweep(["exact"], grid={"N": 4, "gamma": [0.5, 1, 2, 3, 4]}, time={"stop": 1})


def test_large_tasks_start_first_and_never_overfill_a_worker(watched, one_worker):
    """No two of the large ones fit together, so their order is no race."""
    sweep.run(SPEC | {"grid": SPEC["grid"] | {"gamma": [0.5, 1, 3, 3.5, 4]}}, client=one_worker)
    assert 4 in watched[1]
    assert [running[-1] for running in watched if running[-1] >= 3] == [4, 3.5, 3]
    assert max(map(sum, watched)) <= 5
    assert max(map(len, watched)) > 1


def test_long_tasks_do_not_slip_in_between_those_that_take_all_cores(watched, one_worker, monkeypatch):
    def cost(task):
        return Cost(100 * gamma(task), int(gamma(task) * GIB), can_use_threads=gamma(task) > 1)

    monkeypatch.setattr(Task, "cost", property(cost))
    sweep.run(SPEC | {"grid": {"N": 4, "delta": 1, "gamma": [0.4, 0.5, 0.6, 3, 3.5, 4], "mu": 0.1}}, client=one_worker)
    assert watched[:3] == [[4], [3.5], [3]]
    assert max(map(len, watched)) > 1


def test_the_worker_itself_guards_a_plain_graph(watched, one_worker):
    one_worker.compute(sweep.delayed(SPEC)).result()
    assert max(map(sum, watched)) <= 5


def test_a_task_that_fits_nowhere_is_refused_at_once(one_worker):
    with pytest.raises(sweep.SweepError, match=r"N=36 needs 17\.\d+ GiB.*largest available has 5\.\d+ GiB"):
        sweep.run(small_sweep(grid={"N": 36}), client=one_worker)


def test_a_task_that_keeps_failing_marks_only_its_own_points(client, monkeypatch):
    spec, attempts, original = (
        small_sweep(["volterra"], grid={"gamma": [0.1, 0.2, 0.3], "mu": [0.1, 0.2]}),
        [],
        Task.compute,
    )
    expected = compute(spec)

    def sabotaged(task, *arguments):
        if task.job.kind != "volterra":
            return original(task, *arguments)
        attempts.append(gamma(task))
        if gamma(task) == 0.2 or attempts.count(0.3) == (gamma(task) == 0.3) == 1:
            raise ArithmeticError("no good")
        return original(task, *arguments)

    monkeypatch.setattr(Task, "compute", sabotaged)
    with pytest.warns(sweep.SweepWarning, match=r"failed: ArithmeticError: no good \(2 points\)"):
        ds = sweep.run(spec, client=client)
    assert [attempts.count(each) for each in (0.1, 0.2, 0.3)] == [1, 3, 2]
    assert (ds.status.sel(gamma=0.2) == "failed").all()
    xr.testing.assert_equal(ds.sel(gamma=[0.1, 0.3]), expected.sel(gamma=[0.1, 0.3]))


def test_a_failed_correlator_fails_the_points_that_need_it(client, monkeypatch):
    monkeypatch.setattr("sweep.solvers.closed.spins.exact_sector_correlator", lambda *_: 1 / 0)
    ds = sweep.run(small_sweep(["volterra", "exact"], grid={"N": 4}), client=client).squeeze()
    assert ds.status.values.tolist() == ["failed", "done"]
    assert ds.message.values[0].startswith("its correlator failed: ZeroDivisionError")
