from pathlib import Path

import numpy as np
import pytest

from sweep.execution import worker
from sweep.execution.checkpoints import Checkpoints
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import small_sweep

CHECKPOINTS = Checkpoints(Path("saved"), interval=0)


@pytest.fixture(params=["correlator", "trajectories", "response"])
def task(request, monkeypatch):
    for kernel in ("trajectories", "response"):
        monkeypatch.setattr(f"kernels.lindblad.{kernel}.stride_for", lambda _: 3)
    spec = small_sweep(
        [request.param], grid={"gamma": 1}, time={"stop": 3}, correlator={"source": "typicality", "samples": 4}
    )
    return list(make_plan(read_spec(spec)).tasks.values())[-1]


def run(task, monkeypatch, stop_after=np.inf):
    """The result, and the fractions reported on the way."""
    fractions = []

    def report(_, fraction):
        if len(fractions) == stop_after:
            raise worker.AbandonedError
        fractions.append(fraction)

    monkeypatch.setattr(worker._TaskMonitor, "report", report)
    return worker.compute_bundle([task], None, 1, CHECKPOINTS, "topic")[0], fractions


def test_a_task_continues_from_its_checkpoint_to_the_same_bits(task, monkeypatch):
    expected, fractions = run(task, monkeypatch)
    assert run(task, monkeypatch, stop_after=11)[0] is None
    assert CHECKPOINTS.path(task.key).exists()
    result, resumed = run(task, monkeypatch)
    np.testing.assert_equal(result, expected)
    assert resumed == fractions[11:]
    assert not list(CHECKPOINTS.folder.iterdir())


def test_a_damaged_checkpoint_is_not_used(task, monkeypatch):
    expected, fractions = run(task, monkeypatch)
    run(task, monkeypatch, stop_after=5)
    content = bytearray(CHECKPOINTS.path(task.key).read_bytes())
    content[len(content) // 2] ^= 1
    CHECKPOINTS.path(task.key).write_bytes(content)
    np.testing.assert_equal(run(task, monkeypatch), (expected, fractions))
