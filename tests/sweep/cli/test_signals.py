"""Every way in which a user's session ends a run."""

import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

from tests.helpers import exact_points, sabotage, stored, wait_for, write_sweep

pytestmark = pytest.mark.cluster

SECOND_POINT_WAITS = "problem.gamma > 0.1 and until_released(monitor)"
WORKERS_START_LATE = """
import sys
while "--multiprocessing-fork" in sys.orig_argv and not os.path.exists("may start"):
    time.sleep(0.05)
"""
RUN = ["-m", "sweep", "run", "file.toml", "--workers", "1", "--threads", "2", "--dashboard-port", "0"]


def statuses():
    return xr.load_dataset("file.nc").status.values.ravel().tolist()


@pytest.fixture
def environment():
    write_sweep("file.toml", exact_points(2))
    return sabotage(SECOND_POINT_WAITS)


def test_a_terminal_that_hangs_up_leaves_the_partial_result(environment):
    """Its writes fail from then on, and the shell repeats the signal."""
    ours, theirs = pty.openpty()
    command = ["setsid", "--ctty", sys.executable, *RUN]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(command, env=os.environ | environment | {"TERM": "xterm"}, **streams) as run:
        try:
            os.close(theirs)
            while not stored():
                os.read(ours, 2**16)
            os.close(ours)
            os.killpg(run.pid, signal.SIGHUP)
            assert run.wait(200) == 130
        finally:
            run.kill()
    assert statuses() == ["done", "pending"]


def test_ctrl_c_again_and_again_leaves_the_partial_result(processes, environment):
    run = processes.python(*RUN, env=environment)
    wait_for(stored)
    for number in [signal.SIGQUIT, *[signal.SIGINT] * 20]:
        run.send(number)
        time.sleep(0.05)
    run.finish(130)
    assert statuses() == ["done", "pending"]


def test_nohup_is_respected(processes, environment):
    run = processes.start(["nohup", sys.executable, *RUN], environment)
    wait_for(stored)
    run.send(signal.SIGHUP)
    Path("released").touch()
    run.finish()
    assert statuses() == ["done", "done"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_a_script_writes_its_partial_result_and_then_ends_by_the_signal(processes, environment, number):
    script = """
import dask_jobqueue, distributed, sweep
options = dict(host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0")
client = distributed.Client(n_workers=1, threads_per_worker=2, processes=False, **options)
sweep.run("file.toml", client=client, output="file.nc", store="sweep-store")
"""
    run = processes.python("-c", script, env=environment)
    wait_for(stored)
    run.send(number)
    assert run.popen.wait(200) == -number, run.output
    assert statuses() == ["done", "pending"]


def test_sigterm_while_the_cluster_starts(processes, environment):
    with Path("sabotage/sitecustomize.py").open("a") as file:
        file.write(WORKERS_START_LATE)
    run = processes.python(*RUN, env=environment)
    wait_for(run.workers)
    run.popen.terminate()
    Path("may start").touch()
    assert "Interrupted" in run.finish(130)
    assert statuses() == ["pending", "pending"]
