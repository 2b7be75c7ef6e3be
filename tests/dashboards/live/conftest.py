from types import SimpleNamespace

import pytest

from dashboards.live import bulletin as bulletin_module


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(bulletin_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock
