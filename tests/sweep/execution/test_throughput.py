import numpy as np
import pytest

from sweep.execution.throughput import Throughput


def follow(throughput, times, gates, is_running=True):
    for now in times:
        throughput.add(now, gates(now), is_running)
    return [rate for _, rate in throughput.rates]


@pytest.mark.parametrize("step", [0.1, 3, 60])
def test_the_rate_does_not_depend_on_how_often_a_task_reports(step):
    rates = follow(Throughput(), np.arange(0, 1000, 0.5), lambda now: 7 * step * (now // step))
    assert len(rates) > 10
    np.testing.assert_allclose(rates, 7, rtol=0.05)


def test_the_rate_falls_to_zero_when_nothing_runs():
    throughput = Throughput()
    follow(throughput, np.arange(0, 20, 0.5), lambda now: 7 * now)
    assert follow(throughput, np.arange(20, 30, 0.5), lambda now: 140, is_running=False)[-1] == 0
