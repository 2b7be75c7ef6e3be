import threading
from types import SimpleNamespace
from unittest.mock import Mock

from sweep.execution.collector import _MOST_AT_ONCE, Collector
from sweep.execution.link import Link


def test_results_wait_on_their_workers_while_the_store_is_behind(client, monkeypatch):
    monkeypatch.setattr("sweep.execution.collector._MOST_UNSTORED_BYTES", 2**20)
    link, disk_is_free, delivered = Link(client), threading.Event(), []
    collector = Collector(link, lambda flight, _: delivered.append(flight))
    ledger = SimpleNamespace(store=Mock(save_entries=lambda *_: disk_is_free.wait(60)))

    def finish():
        future = client.submit(lambda: [bytes(2**21)], pure=False)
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


def test_a_result_waits_for_others_from_its_worker_until_they_fill_a_download(client):
    link = Link(client)
    link.start = Mock(side_effect=lambda request, _: request.close())
    collector = Collector(link, Mock())
    for number in range(_MOST_AT_ONCE):
        collector.start_downloads(patience=3600)
        collector.add(Mock(key=str(number), worker="busy"))
    collector.add(Mock(key="alone", worker="idle"))
    assert link.start.call_count == 0
    collector.start_downloads(patience=3600)
    assert link.start.call_count == 1
    collector.start_downloads(patience=0)
    assert link.start.call_count == 2
