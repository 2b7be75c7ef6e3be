import threading
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np

from sweep.execution.collector import Collector
from sweep.execution.link import Link


def test_results_wait_on_their_workers_while_the_store_is_behind(client, monkeypatch):
    monkeypatch.setattr("sweep.execution.collector._MOST_UNSTORED_BYTES", 2**20)
    link, disk_is_free, delivered = Link(client), threading.Event(), []
    collector = Collector(link, lambda flight, _: delivered.append(flight))
    ledger = SimpleNamespace(store=SimpleNamespace(save=lambda *_: disk_is_free.wait(60)))

    def finish():
        future = client.submit(lambda: [{"curves": np.zeros(2**18)}], pure=False)
        future.result()
        flight = Mock(key=future.key, future=future, tasks=[None], ledger=ledger, arrived=False, left_behind=set())
        collector.add(flight)
        return flight

    def step_until(condition, steps=600):
        for _ in range(steps):
            collector.start_downloads()
            link.deliver(0.05)
            if condition():
                return True
        return False

    first = finish()
    assert step_until(lambda: first.arrived)
    second = finish()
    assert not step_until(lambda: second.arrived, steps=10)
    disk_is_free.set()
    assert step_until(lambda: delivered == [first, second])
    collector.close()
