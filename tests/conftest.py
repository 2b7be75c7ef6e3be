import signal

import pytest
from distributed import Client, LocalCluster

import sweep
from sweep.api.sweeps import _scratch
from tests.helpers import Processes, small_sweep


@pytest.fixture(autouse=True, scope="session")
def _let_commands_hear_a_hangup():
    """Under nohup they would inherit the ignoring of it. A handler is not inherited."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SWEEP_STORE", raising=False)
    _scratch.cache_clear()  # or a run without a store would reuse the tasks of an earlier test


@pytest.fixture(scope="module")
def client():
    """Two workers in this process, so that a test can watch and sabotage their tasks."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def mixed_result():
    """Sampled and exact solvers, two sizes, both boundaries, and skipped points."""
    spec = small_sweep(
        ["prediction", "volterra", "response", "exact"],
        grid={"N": [6, 7, 8], "mu": [0, 0.1], "boundary": ["periodic", "open"]},
        time={"stop": 30},
    )
    return sweep.delayed(spec).compute(scheduler="synchronous")
