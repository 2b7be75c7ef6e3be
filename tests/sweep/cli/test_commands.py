from pathlib import Path

import pytest
import xarray as xr

import sweep
from tests.helpers import compute, small_sweep, stored, write_sweep


@pytest.mark.lowest
def test_init_run_plan_and_report(processes):
    processes.sweep("init").finish()
    assert "exists already" in processes.sweep("init").finish(2)
    output = processes.sweep("run", "sweep.toml", "-o", "out.nc").finish()
    assert "Dashboard: http://127.0.0.1:" in output
    assert f"Store: {Path.cwd() / 'sweep-store'}" in output
    assert "Steady state at tJ = 50" in output
    xr.testing.assert_identical(xr.load_dataset("out.nc"), compute("sweep.toml"))
    assert f"{len(stored())} tasks, {len(stored())} of them stored" in processes.sweep("plan", "sweep.toml").finish()
    processes.sweep("report", "out.nc").finish()
    assert "<h1>sweep</h1>" in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "bad.toml"], "bad.toml: line 2: grid.N: expected a whole number from 4"),
        (["run", "good.toml", "-o", "good.toml"], "is the input file itself"),
        (["run", "huge.toml"], "TiB for one task"),
        (["run", "good.toml", "--scheduler", "127.0.0.1:1"], "cannot reach a scheduler"),
        (["report", "good.toml"], "cannot read good.toml as a result"),
        (["serve", "--host", "0.0.0.0"], "--insecure"),
    ],
)
def test_bad_input_exits_2_with_its_cause(arguments, message, processes):
    Path("bad.toml").write_text("[grid]\nN = 2\n")
    write_sweep("good.toml", small_sweep())
    write_sweep("huge.toml", small_sweep(grid={"N": 44}))
    assert message in processes.sweep(*arguments).finish(2)


@pytest.mark.cluster
def test_a_script_needs_no_main_guard(processes):
    script = f"import sweep\nprint('top level')\nprint(sweep.run({small_sweep()!r}).status.item())"
    Path("script.py").write_text(script)
    output = processes.python("script.py").finish()
    assert output.count("top level") == 1
    assert "done" in output


def test_plan_counts_without_running():
    spec = small_sweep(["prediction", "exact"], grid={"N": [8, 36]}, time={"stop": 50})
    forecast = sweep.plan(spec)
    assert (forecast.points, forecast.tasks, forecast.stored) == (4, 4 + 18 + 2 + 1, 0)
    assert 16.9 < forecast.peak_memory / 2**30 < 17.3
    assert "Skipped: 1 points, because the master equation" in repr(forecast)
    assert forecast.seconds > 0


def test_a_run_without_workers_is_refused():
    with pytest.raises(sweep.SweepError, match="workers: expected 1 or more"):
        sweep.run(small_sweep(), workers=0)
