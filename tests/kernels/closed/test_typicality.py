from dataclasses import replace

import numpy as np
import pytest

from kernels.closed import typicality
from kernels.closed.current import cooled_current_correlator
from kernels.model.chain import Chain
from kernels.observables import ENERGY_FLOW
from kernels.propagation.splitting import choose_stepping
from kernels.support.monitor import Monitor
from tests.kernels import dense


@pytest.mark.parametrize("chain", [Chain(26, 1.5, True), dense.with_all_terms(18, True, dephasing=0.3)])
@pytest.mark.parametrize("compact", [False, True])
def test_threads_do_not_change_a_bit(chain, compact, monkeypatch):
    stepping = choose_stepping(chain, 2, 1e-4)
    stepping = stepping.compacted() if compact else stepping
    monkeypatch.setattr("kernels.propagation.evolution.SHARE_SIZE", 2**12)
    results = []
    for threads in (1, 2, 5):
        monitor = Monitor()
        monitor.threads = threads
        results.append(typicality.sector_correlator(chain, 5, stepping, 1, range(2), monitor).values)
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


def test_nor_do_they_in_the_cooling_or_the_energy_current(monkeypatch):
    chain = replace(dense.with_all_terms(18, True), beta=0.5, dephasing=0)
    monkeypatch.setattr("kernels.propagation.evolution.SHARE_SIZE", 2**12)
    results = []
    for threads in (1, 3):
        monitor = Monitor()
        monitor.threads = threads
        stepping = choose_stepping(chain, 0.5, 1e-4)
        results.append(cooled_current_correlator(chain, 5, stepping, 1, range(1), monitor, ENERGY_FLOW))
    assert all(map(np.array_equal, *results))


def test_a_sample_does_not_depend_on_its_batch():
    chain = Chain(10, 1.5, False, dephasing=0.2)
    together, alone = (
        typicality.sector_correlator(chain, 4, choose_stepping(chain, 5, 1e-4), 1, samples, Monitor()).values
        for samples in (range(4), range(3, 4))
    )
    assert np.array_equal(together[3], alone[0])
    assert not np.array_equal(together[2], together[3])
