import re

import pytest

import sweep


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["--help"], 0), (["--version"], 0), (["init"], 0), (["status", "--scheduler", "127.0.0.1:1"], 2)],
)
def test_light_commands_load_neither_numba_nor_xarray(arguments, status, processes):
    output = processes.python("-X", "importtime", "-m", "sweep", *arguments).finish(status)
    imported = set(re.findall(r"(?m)^import time:.*\| +(\w+)", output))
    assert "typer" in imported
    assert not imported & {"numba", "xarray"}
    assert (f"xxz-sweep {sweep.__version__}" in output) == (arguments == ["--version"])


@pytest.mark.parametrize("imports", ["sweep, xarray", "xarray, sweep", "sweep.analysis.common, xarray"])
def test_the_accessor_is_there_in_any_order_of_imports(imports, processes):
    script = f"import {imports}; print(type(xarray.Dataset().transport).__name__)"
    assert processes.python("-c", script).finish() == "Transport\n"
