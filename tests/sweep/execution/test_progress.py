"""The time left, for tasks whose steps take minutes."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sweep.execution import progress, waiting
from sweep.execution.blame import Blame
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.flights import Flight
from sweep.execution.ledger import Ledger
from sweep.execution.seating import Seat
from sweep.execution.worker.monitor import OrderMonitor
from sweep.execution.worker.orders import Order
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import small_sweep, write_sweep

CORES = 2


@pytest.fixture
def ledger():
    return Ledger(make_plan(read_spec(small_sweep(["correlator"], grid={"N": 36}))), Store("store"))


@pytest.mark.parametrize("head_start", [0, 0.7])
@pytest.mark.parametrize("silence", [0, 0.05])
def test_the_pace_is_that_of_the_work_seen_in_this_run(ledger, monkeypatch, head_start, silence):
    task = max(ledger.missing_tasks(), key=lambda task: task.cost.seconds)
    nominal, slowness, share = task.cost.seconds / CORES, 1.5, 0.25
    flight = Flight(Order((task,), None), ledger, ledger.starting, 0, Seat(None, CORES), starts={"worker": 0})
    flight.fractions[task.key], flight.heard = head_start + share, ledger.started + slowness * share * nominal
    ledger.discount(task.key, head_start)
    ledger.discount(task.key, head_start + share)  # a worker died, and another has taken over
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: flight.heard + silence * nominal))
    fleet, roster = SimpleNamespace(flights=[flight], special=[]), SimpleNamespace(rooms=[], cores=CORES, members={})
    summary = progress.measure(ledger, SimpleNamespace(fleet=fleet, roster=roster, blame=Blame(), notes=[]))
    left = ledger.seconds_left / CORES - (head_start + share) * nominal
    assert summary["seconds_left"] == pytest.approx(slowness * left, rel=0.04)
    assert summary["gates"] == pytest.approx(share * task.cost.gates)


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_task_says_how_far_its_checkpoint_took_it(ledger, tmp_path, is_saved):
    task, checkpoints, done = ledger.missing_tasks()[0], Checkpoints(tmp_path, 900), np.array([3])
    monitor, told = OrderMonitor(Order((task,), None, checkpoints, report_seconds=-1), None), []
    monitor.tell = lambda **news: told.append(news["head_start"])
    if is_saved:
        checkpoints.save(task.key, (done,), monitor.check)
    monitor.restore(done)
    for fraction in (0.3, 0.4):
        monitor.report(fraction)
    assert told == [0.3 * is_saved] * 2


@pytest.mark.parametrize(
    ("compiling", "rooms", "share"), [([True, True], 2, 1), ([True, False], 2, 0.5), ([False], 2, 0), ([], 0, 1)]
)
def test_compiling_and_queueing_do_not_count_as_computing(ledger, monkeypatch, compiling, rooms, share):
    order = Order((ledger.missing_tasks()[0],))
    flights = [Flight(order, ledger, ledger.starting, 0, starts={"worker": 0}, compiling=each) for each in compiling]
    began = ledger.started
    monkeypatch.setattr(waiting, "time", SimpleNamespace(monotonic=lambda: began + 40))
    waiting.count_waiting([ledger], SimpleNamespace(flights=flights), SimpleNamespace(rooms=[0] * rooms), began - 5)
    assert ledger.seconds_waited == pytest.approx(40 * share)


@pytest.mark.cluster
def test_a_first_run_says_that_it_is_compiling(processes):
    spec = small_sweep(["exact"], grid={"N": 4})
    cold = {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    output = processes.sweep("run", write_sweep("file.toml", spec), "--workers", 1, env=cold).finish()
    assert output.count(progress.COMPILING) == 1
