import functools
import ipaddress
import json
import os
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client
from distributed.comm import Comm

import sweep
from tests.helpers import compute, misses, small_sweep, stored, wait_for, write_sweep

pytestmark = pytest.mark.cluster

SMALL = small_sweep(name="../<small>")
MEDIUM = small_sweep(name="medium", grid={"N": 20}, time={"stop": 50}, correlator={"samples": 16})
LARGE = small_sweep(["trajectories"], name="large", grid={"N": 14}, trajectories={"samples": 10**7})
ENDLESS = small_sweep(["correlator"], name="endless", grid={"N": 24}, time={"stop": 50_000, "step": 100})


def state(address, name):
    return sweep.status(name, scheduler=address)[0]


@pytest.mark.lowest
def test_submit_disconnect_and_fetch(processes):
    service, address = processes.serve("--scheduler-file", "scheduler.json")
    where = "--scheduler-file", "scheduler.json"
    assert "../<small>: submitted" in processes.sweep("submit", write_sweep("small.toml", SMALL), *where).finish()
    processes.sweep("fetch", "../<small>", "-o", "out.nc", "--wait", *where).finish()
    xr.testing.assert_identical(xr.load_dataset("out.nc"), compute(SMALL))
    (status,) = json.loads(processes.sweep("status", "--json", *where).finish())
    assert (status["state"], status["points"]["done"]) == ("done", 1)

    assert sweep.submit(SMALL, scheduler=address)["action"] == "already submitted"
    with pytest.raises(sweep.SpecError, match="taken by a different sweep"):
        sweep.submit(SMALL | {"seed": 1}, scheduler=address)
    assert sweep.submit(SMALL | {"seed": 1}, scheduler=address, replace=True)["action"] == "replaced"
    with pytest.raises(sweep.SweepError, match=r"Did you mean \.\./<small>"):
        sweep.cancel("../small", scheduler=address)
    with pytest.raises(sweep.SweepError, match="for one task"):
        sweep.submit(small_sweep(grid={"N": 44}), scheduler=address)

    listening = [c for each in service.family() for c in each.net_connections() if c.status == psutil.CONN_LISTEN]
    assert len(listening) >= 4
    assert all(ipaddress.ip_address(connection.laddr.ip).is_loopback for connection in listening)


def test_sweeps_share_tasks_and_cores_and_can_be_cancelled(processes):
    _, address = processes.serve("--workers", 1, "--threads", 2)
    sweep.submit(LARGE, scheduler=address)
    twins = [MEDIUM, MEDIUM | {"name": "twin", "grid": MEDIUM["grid"] | {"gamma": 0.2}}]
    totals = [sweep.submit(twin, scheduler=address)["tasks"] for twin in twins]
    assert sweep.fetch("large", scheduler=address).status.item() == "pending"
    for twin in twins:
        assert sweep.fetch(twin["name"], wait=True, scheduler=address).status.item() == "done"
    assert state(address, "large")["state"] == "running"
    with Client(address, set_as_default=False) as client:
        counts = client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.task_prefixes["correlator N=20"].state_counts
        )
        assert counts["memory"] < sum(totals[0].values())

        sweep.submit(ENDLESS, scheduler=address)
        wait_for(lambda: state(address, "endless")["fraction"] > 0)  # a running kernel reports its progress
        kept = stored()
        assert [sweep.cancel(name, scheduler=address)["state"] for name in ("large", "endless")] == ["cancelled"] * 2
        wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()), 30)
    assert kept.items() <= stored().items()
    assert sweep.submit(LARGE, scheduler=address)["action"] == "resumed"


def test_a_killed_service_resumes_by_itself(processes):
    service, address = processes.serve()
    sweep.submit(ENDLESS, scheduler=address)
    sweep.cancel("endless", scheduler=address)
    sweep.submit(MEDIUM, scheduler=address)
    wait_for(lambda: len(stored()) > 3)
    service.kill()
    kept = stored()
    _, address = processes.serve()
    result = sweep.fetch("medium", wait=True, scheduler=address)
    assert kept.items() < stored().items()
    assert state(address, "endless")["state"] == "cancelled"
    processes.sweep("run", write_sweep("file.toml", MEDIUM), "--store", "another").finish()
    xr.testing.assert_identical(result, xr.load_dataset("file.nc"))


def test_workers_join_late_and_unfit_ones_are_named(processes):
    service, address = processes.serve("--workers", 0)
    sweep.submit(SMALL, scheduler=address)
    wait_for(lambda: "waiting for workers" in state(address, SMALL["name"])["notes"])
    Path("old/xxz_sweep-0.1.dist-info").mkdir(parents=True)
    Path("old/xxz_sweep-0.1.dist-info/METADATA").write_text("Name: xxz-sweep\nVersion: 0.1\n")
    Path("bare").mkdir()
    Path("bare/sweep.py").write_text("raise ModuleNotFoundError('No module named sweep')")
    Path("newer").mkdir()
    Path("newer/sitecustomize.py").write_text(  # only the probe sees another Python, or Dask would not start
        "import distributed.worker as worker, pickle\n"
        "run = worker.run\n"
        "def disguised(*given, args, **more):\n"
        "    text, names = pickle.loads(args)\n"
        "    return run(*given, args=pickle.dumps((text.replace('version_info[:2]', 'newer'), names)), **more)\n"
        "worker.run, worker.sys.newer = disguised, (3, 99)\n"
    )
    for name in ("old", "bare", "newer"):
        processes.worker(address, "--name", name, "--no-nanny", env={"PYTHONPATH": str(Path(name).absolute())})
    wait_for(lambda: service.output.count("is not used") == 3)
    notes = "\n".join(state(address, SMALL["name"])["notes"])
    assert "worker old" in notes
    assert "has xxz-sweep 0.1" in notes
    assert "worker bare" in notes
    assert "cannot import xxz-sweep" in notes
    assert "runs Python 3.99" in notes
    processes.worker(address)
    xr.testing.assert_identical(sweep.fetch(SMALL["name"], wait=True, scheduler=address), compute(SMALL))


def test_a_plain_scheduler_is_not_a_service(client):
    with pytest.raises(sweep.SweepError, match="not a sweep service"):
        sweep.status(scheduler=client)


def test_code_from_another_python_is_never_run(processes, monkeypatch):
    _, address = processes.serve("--workers", 0)
    handshake = Comm.handshake_info
    monkeypatch.setattr(Comm, "handshake_info", lambda comm: handshake(comm) | {"python": (3, 99, 0)})
    with Client(address, set_as_default=False) as client:
        assert client.run_on_scheduler(
            lambda dask_scheduler: "sweep_request" in dask_scheduler.handlers and os._exit(1)
        )
        with pytest.raises(RuntimeError, match="runs Python"):
            client.run_on_scheduler(lambda: os._exit(1))
    assert sweep.status(scheduler=address) == []


def test_a_removed_sweep_stops_and_stays_forgotten(processes):
    service, address = processes.serve("--workers", 0)
    for spec in (SMALL, LARGE):
        sweep.submit(spec, scheduler=address)
    assert "large: removed" in processes.sweep("remove", "large", "--scheduler", address).finish()
    with pytest.raises(sweep.SweepError, match="no sweep named 'large'"):
        sweep.remove("large", scheduler=address)
    with Client(address, set_as_default=False) as client:
        keys = functools.partial(client.run_on_scheduler, lambda dask_scheduler: list(dask_scheduler.tasks))
        wait_for(lambda: not any(key.startswith("trajectories") for key in keys()))
    service.kill()
    _, address = processes.serve("--workers", 0)
    assert [summary["name"] for summary in sweep.status(scheduler=address)] == [SMALL["name"]]


def test_the_samples_so_far_can_be_fetched(processes):
    _, address = processes.serve("--workers", 1)
    spec = small_sweep(["trajectories"], grid={"N": 10}, trajectories={"samples": 10**6})
    sweep.submit(spec, scheduler=address)
    wait_for(lambda: len(stored()) > 6)
    sweep.cancel("sweep", scheduler=address)
    assert (
        "warning: partial"
        in processes.sweep("fetch", "sweep", "-o", "out.nc", "--partial", "--scheduler", address).finish()
    )
    with pytest.warns(sweep.SweepWarning, match="samples so far"):
        ds = sweep.fetch("sweep", partial=True, scheduler=address)
    assert ds.status == "partial"
    assert 0 < ds.samples < 10**6
    assert (
        abs(misses(ds, "magnetization", compute(spec | {"solvers": "exact"}).magnetization.squeeze().values)).max()
        < 4.5
    )
    assert sweep.fetch("sweep", output="out.nc", scheduler=address).status == "pending"
    assert xr.load_dataset("out.nc").status == "partial"
