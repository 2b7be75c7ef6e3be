"""A kernel stops within one long step, and leaves Python free to run meanwhile."""

import threading

import numpy as np
import psutil
import pytest

from kernels.closed import diagonalization
from kernels.lindblad.response import response_curves
from kernels.lindblad.trajectories import trajectory_curves
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.propagation.splitting import OMELYAN_4, Stepping
from kernels.support.monitor import HaltedError, Monitor
from tests.helpers import wait_for

CHAIN, TIMES = Chain(8, 1.5, False), np.linspace(0, 2, 5)


@pytest.mark.parametrize("curves", [response_curves, trajectory_curves])
def test_compiled_code_stops_within_a_step(curves):
    """Each of these steps would take days."""
    monitor, endless = Monitor(), Stepping(OMELYAN_4.weights(), 1e5, 8, "float32")
    monitor.report = lambda _: threading.Timer(0.2, monitor.halt.fill, [True]).start()
    with pytest.raises(HaltedError):
        curves(Problem.driven(CHAIN, 1e6, 0.1), endless, TIMES, 0, range(1), monitor)


def test_a_large_diagonalization_is_ended_with_its_process():
    monitor, before, started = Monitor(), set(psutil.Process().children()), []

    def halt_once_it_works():
        started.extend(wait_for(lambda: set(psutil.Process().children()) - before))
        wait_for(lambda: started[0].memory_info().rss > 8 * 6435**2)
        monitor.halt[0] = True

    threading.Thread(target=halt_once_it_works).start()
    with pytest.raises(HaltedError):
        diagonalization.exact_sector_correlator(Chain(15, 1.5, False), 7, TIMES, monitor)
    assert not started[0].is_running()


def test_a_diagonalization_in_a_process_gives_the_same_physics(monkeypatch):
    expected = diagonalization.exact_sector_correlator(CHAIN, 4, TIMES, Monitor())
    monkeypatch.setattr(diagonalization, "_LARGEST_IN_PLACE", 1)
    monkeypatch.setattr(diagonalization, "_PANEL_OPERATIONS", 1e5)
    np.testing.assert_allclose(
        diagonalization.exact_sector_correlator(CHAIN, 4, TIMES, Monitor()), expected, atol=1e-12
    )
