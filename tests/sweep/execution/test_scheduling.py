"""Clusters as they really are: they grow and shrink, and their workers pause, hide and sit behind slow links."""

import contextlib
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin

import sweep
from sweep.jobs.job import Task
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import compute, exact_points, sabotage, small_sweep, stored, wait_for, write_sweep

pytestmark = pytest.mark.cluster


class Witness(SchedulerPlugin):
    def __init__(self):
        self.most_workers = self.most_tasks = self.most_queued = self.restricted = 0

    def start(self, scheduler):
        self.scheduler = scheduler

    def transition(self, key, *_, **__):
        scheduler, task = self.scheduler, self.scheduler.tasks.get(key)
        self.most_workers = max(self.most_workers, len(scheduler.workers))
        self.most_tasks = max(self.most_tasks, len(scheduler.tasks))
        self.most_queued = max(self.most_queued, len(scheduler.queued))
        self.restricted += bool(task and (task.worker_restrictions or task.resource_restrictions))


@pytest.mark.parametrize("minimum", [0, 1])
def test_an_adaptive_cluster_grows_and_shrinks(minimum, monkeypatch):
    spec, sound = exact_points(80, time={"stop": 300, "step": 300}), np.zeros((2, 9))
    monkeypatch.setattr(Task, "compute", lambda *_: time.sleep(0.15) or {"curves": sound})
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        (witness := Witness()).start(cluster.scheduler)
        cluster.scheduler.add_plugin(witness)
        cluster.adapt(minimum=minimum, maximum=4, interval="100ms", target_duration="200ms")
        assert (sweep.run(spec, client=client).status == "done").all()
        wait_for(lambda: len(cluster.scheduler.workers) == minimum)
    assert witness.most_workers == 4
    assert witness.restricted == 0
    assert 0 < witness.most_queued < witness.most_tasks < 60


def test_a_paused_worker_strands_nothing(processes):
    """It pauses during one task, with the next already assigned to it."""
    spec, (_, address) = exact_points(8), processes.scheduler()
    environment = sabotage("open(f'{problem.gamma}.begun', 'w'); until_released(monitor); nap(monitor, 0.5)")
    for name in ("full", "sound"):
        processes.worker(address, "--name", name, "--no-nanny", "--memory-limit", "4GB", env=environment)

    def fill_memory(dask_worker):
        if dask_worker.name == "full":
            dask_worker.memory_manager.memory_limit = 10**6
        return dask_worker.status.name

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        run = processes.sweep("run", write_sweep("file.toml", spec), "--scheduler", address)
        wait_for(lambda: len(list(Path().glob("*.begun"))) == 2)
        wait_for(lambda: "paused" in client.run(fill_memory).values())
        Path("released").touch()
        assert "is paused, because its memory is nearly full" in run.finish()
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(spec))


def test_a_worker_that_cannot_be_reached_is_named_and_left_out(processes):
    spec, (_, address) = exact_points(8), processes.scheduler()
    processes.worker(address, "--no-nanny", env=sabotage("until_released(monitor)"))
    run = processes.sweep("run", write_sweep("file.toml", spec), "--scheduler", address)
    with socket.socket() as closed, socket.socket() as spare:
        for each in (closed, spare):
            each.bind(("127.0.0.1", 0))
        contact, listen = (f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (closed, spare))
        spare.close()
        run.announced("Dashboard")
        command = "-m", "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", "--name", "hidden"
        processes.python(
            *command, "--listen-address", listen, "--contact-address", contact, "--dashboard-address", "127.0.0.1:0"
        )
        wait_for(lambda: f"worker hidden at {contact} is not used: it cannot be reached" in run.output)
        Path("released").touch()
        run.finish()
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(spec))


@contextlib.contextmanager
def slow_link(port, bytes_per_second):
    """A relay to a port on loopback. Yields its own port, and a list of the sizes of all that it has passed on."""
    passed = []

    def pump(source, target):
        with contextlib.suppress(OSError), source, target:
            while data := source.recv(2**14):
                time.sleep(len(data) / bytes_per_second)
                passed.append(len(data))
                target.sendall(data)

    def accept(server):
        with contextlib.suppress(OSError):
            while True:
                ends = server.accept()[0], socket.create_connection(("127.0.0.1", port))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=pump, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, args=(server,), daemon=True).start()
        yield server.getsockname()[1], passed


def test_a_large_result_crosses_a_slow_link_once(processes):
    spec = small_sweep(["trajectories"], grid={"N": 4}, time={"step": 0.0025}, trajectories={"samples": 8})
    _, address = processes.scheduler()
    processes.worker(address, "--no-nanny")
    with slow_link(int(address.rpartition(":")[2]), 10e6 / 8) as (port, passed):
        processes.sweep("run", write_sweep("file.toml", spec), "--scheduler", f"127.0.0.1:{port}").finish()
    size = sum(path.stat().st_size for path in Path("sweep-store").glob("results/*/*"))
    assert 4.5e6 < size < sum(passed) < 1.5 * size
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(spec))


def test_a_small_sweep_does_not_wait_for_the_backlog_of_a_large_one(processes):
    environment = sabotage("print(problem.mu, file=open('order', 'a')); nap(monitor, 0.5)")
    _, address = processes.serve("--workers", 1, "--threads", 1, env=environment)
    sweep.submit(exact_points(40, name="large"), scheduler=address)
    wait_for(stored)
    small = exact_points(1, name="small")
    sweep.submit(small | {"grid": small["grid"] | {"mu": 0.5}}, scheduler=address)
    started = len(Path("order").read_text().split())
    sweep.fetch("small", wait=True, scheduler=address)
    assert Path("order").read_text().split().index("0.5") <= started + 1


def test_a_task_too_long_for_any_worker_is_reported(processes):
    _, address = processes.scheduler()
    run = processes.sweep("run", write_sweep("file.toml", exact_points(1)), "--scheduler", address)
    with Client(address, set_as_default=False) as client:
        for _ in range(3):
            began = time.monotonic()
            worker = processes.worker(address, "--no-nanny", env=sabotage("open('begun', 'w'); nap(monitor, 1000)"))
            wait_for(Path("begun").exists)
            time.sleep(time.monotonic() - began)  # so that the task has had most of the worker's life
            client.retire_workers(list(client.nthreads()))
            worker.popen.wait(100)
            Path("begun").unlink()
    output = run.finish(1)
    assert "has outlasted 2 workers without getting further" in output
    assert "failed: it outlasted 3 workers without getting further. Give them a longer wall time" in output


def test_points_finish_one_after_another(client):
    spec = small_sweep(
        ["volterra"], grid={"N": 20, "delta": np.arange(10, 22) / 10}, time={"stop": 50}, correlator={"samples": 1}
    )
    sweep.run(spec, client=client, store="store")
    store, tasks = Store("store"), make_plan(read_spec(spec)).tasks.values()
    kinds = [task.job.kind for task in sorted(tasks, key=lambda task: store.path(task).stat().st_mtime)]
    assert kinds[: round(0.7 * len(kinds))].count("volterra") >= 5
