"""In a real Jupyter kernel, without ipywidgets."""

import pytest
from jupyter_client.manager import start_new_kernel

from tests.helpers import sabotage, small_sweep


@pytest.fixture
def cell(monkeypatch):
    """Runs code, and returns all that it showed. It is interrupted once `until` appears."""
    monkeypatch.setenv("PYTHONPATH", sabotage("nap(monitor, 1)")["PYTHONPATH"])
    manager, client = start_new_kernel()

    def run(code, until=None):
        shown = []

        def look(message):
            nonlocal until
            content = message["content"]
            shown.append(content.get("text") or content.get("data", {}).get("text/plain") or content.get("ename", ""))
            if until and until(shown[-1]):
                until = None
                manager.interrupt_kernel()

        client.execute_interactive(code, output_hook=look, timeout=200)
        return "\n".join(shown)

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.cluster
def test_plan_run_interrupt_and_run_again(cell):
    grid, time = {"N": 4, "gamma": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}, {"stop": 300, "step": 150}
    cell(f"import sys, sweep; sys.modules['ipywidgets'] = None; spec = {small_sweep(['exact'], grid=grid, time=time)}")
    assert "6 points, 6 tasks, 0 of them stored" in cell("sweep.plan(spec)")
    first = cell("sweep.run(spec, workers=1)", until=lambda line: line.count("█") >= 10)
    assert "kept until Python exits" in first
    assert "The same call resumes" in first
    assert first.rstrip().endswith("KeyboardInterrupt")
    second = cell("ds = sweep.run(spec, workers=1); print(ds.status.values.ravel().tolist())")
    assert ", 0 from the store" not in second
    assert "100%, done" in second
    assert str(["done"] * 6) in second
    assert "ipywidgets" not in first + second
