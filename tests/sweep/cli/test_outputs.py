"""No command loses a result, or any other file."""

import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import sweep
from sweep.cli import app
from sweep.results.netcdf import write_result
from tests.helpers import compute, exact_points, sabotage, small_sweep, stored, wait_for, write_sweep


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report my.nc -o my.toml", "ends in .html"),
        ("report my.nc -o new.pdf", "ends in .html"),
        ("report my.nc -o notes", "is not an HTML report"),
        ("run my.toml -o new.csv", "ends in .nc"),
        ("run my.toml -o notes", "is not a netCDF result"),
        ("run my.toml -o weather.nc", "is not a netCDF result"),
        ("fetch my -o my.toml", "ends in .nc"),
        ("table my.nc -o my.nc", "ends in .csv"),
        ("table my.nc -o measured.csv", "is not a CSV table"),
        ("init new.nc", "ends in .toml"),
        ("serve --scheduler-file my.toml", "ends in .json"),
    ],
)
def test_a_file_of_another_kind_is_left_alone(line, message, mixed_result):
    write_result(mixed_result, "my.nc")
    write_sweep("my.toml", small_sweep())
    xr.Dataset({"rain": 1}).to_netcdf("weather.nc")
    for name in ("notes", "measured.csv"):
        Path(name).write_text("N,D\n8,0.6\n")
    before = {path: path.read_bytes() for path in Path().glob("*")}
    with pytest.raises(sweep.SweepError, match=message):
        command(line)
    assert {path: path.read_bytes() for path in Path().glob("*") if path.is_file()} == before


@pytest.mark.lowest
def test_the_table_is_printed_or_written(mixed_result):
    write_result(mixed_result, "my.nc")
    assert len(command("table my.nc").splitlines()) == 2 + mixed_result.status.size
    for _ in range(2):
        command("table my.nc -o my.csv")
    pd.testing.assert_series_equal(pd.read_csv("my.csv").D_error, mixed_result.transport.table().D_error)


@pytest.mark.cluster
def test_an_interrupted_run_keeps_the_fuller_result(processes):
    write_result(finished := compute(exact_points(3)), "file.nc")
    longer = exact_points(3, time={"stop": 200, "step": 50})
    run = processes.sweep(
        "run", write_sweep("file.toml", longer), env=sabotage("nap(monitor, 1000 * (problem.gamma > 0.1))")
    )
    wait_for(stored)
    run.send(signal.SIGINT)
    assert "Wrote the partial result to file.partial.nc" in run.finish(130)
    xr.testing.assert_identical(xr.load_dataset("file.nc"), finished)
    assert xr.load_dataset("file.partial.nc").status.values.ravel().tolist() == ["done", "pending", "pending"]


@pytest.mark.cluster
def test_a_closed_pipe_loses_nothing_and_ascii_spells_out_greek(processes):
    write_sweep("file.toml", exact_points(1))
    script = '"$0" -m sweep run file.toml --dashboard-port 0 2>&1 | head -1; exit ${PIPESTATUS[0]}'
    processes.start(["bash", "-c", script, sys.executable]).finish()
    assert xr.load_dataset("file.nc").status == "done"
    lines = processes.sweep("run", "file.toml", env={"PYTHONIOENCODING": "ascii"}).finish().splitlines()
    head, row = (next(line for line in lines if line.startswith(start)) for start in ("solver", "exact"))
    assert head.split()[:6] == ["solver", "N", "delta", "gamma", "mu", "boundary"]
    assert head.index("boundary") == row.index("periodic")
    assert "?" not in "".join(lines)
