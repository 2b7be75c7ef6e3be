import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

from sweep.results.netcdf import read_result, write_result
from tests.helpers import compute, exact_points, require, small_sweep, write_sweep

NO_FLOCK = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }\n"
COPY = "from sweep.results.netcdf import *; write_result(read_result('first.nc'), 'second.nc')"


def test_results_need_no_file_locks(mixed_result, processes):
    require(shutil.which("cc"), "a C compiler, to stand in for a file system that refuses flock")
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", "nfs.so", "-"], input=NO_FLOCK, text=True, check=True)
    environment = {"LD_PRELOAD": str(Path("nfs.so").absolute())}
    write_result(mixed_result, "first.nc")
    processes.python("-c", COPY, env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("second.nc"), mixed_result)
    processes.sweep("run", write_sweep("file.toml", exact_points(1)), env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(exact_points(1)))


@pytest.fixture
def saved_parts():
    """The first has the shortest status and label, and no message. The second has a warning and a skipped point."""
    first = small_sweep(["exact"], grid={"N": 4, "boundary": "open"})
    second = small_sweep(["exact", "response"], grid={"N": [4, 5], "mu": 0.9})
    parts = [compute(first), compute(second)]
    for index, part in enumerate(parts):
        write_result(part, f"{index}.nc")
    return parts


@pytest.mark.lowest
def test_a_result_opens_with_automatic_chunks(saved_parts):
    with xr.open_dataset("1.nc", chunks="auto") as lazy:
        assert lazy.magnetization.chunks
        xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), saved_parts[1])


@pytest.mark.lowest
def test_saving_a_concatenation_loses_no_label_status_or_flag(saved_parts):
    whole = xr.concat([xr.load_dataset(f"{index}.nc") for index in range(2)], "boundary", join="outer", data_vars="all")
    whole.to_netcdf("joined.nc")
    expected = whole.transport.table()
    assert {"done", "skipped"} == set(expected.status)
    assert (expected.warnings != "").any()
    for joined in (xr.load_dataset("joined.nc"), read_result("joined.nc")):
        found = joined.transport.table()
        for column in ("solver", "boundary", "status"):
            assert found[column].tolist() == expected[column].tolist()
        assert (found.warnings != "").tolist() == (expected.warnings != "").tolist()
