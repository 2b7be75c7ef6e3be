import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

from sweep.results.netcdf import write_result
from tests.helpers import compute, exact_points, require, small_sweep, write_sweep

NO_FLOCK = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }\n"
COPY = "from sweep.results.netcdf import *; write_result(read_result('first.nc'), 'second.nc')"


@pytest.mark.cluster
def test_results_need_no_file_locks(mixed_result, processes):
    require(shutil.which("cc"), "a C compiler, to stand in for a file system that refuses flock")
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", "nfs.so", "-"], input=NO_FLOCK, text=True, check=True)
    environment = {"LD_PRELOAD": str(Path("nfs.so").absolute())}
    write_result(mixed_result, "first.nc")
    processes.python("-c", COPY, env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("second.nc"), mixed_result)
    processes.sweep("run", write_sweep("file.toml", exact_points(1)), env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(exact_points(1)))


@pytest.mark.lowest
@pytest.mark.filterwarnings("ignore:String dimension length mismatch")
def test_saving_a_concatenation_cuts_no_text():
    """The first part has the shortest status and label, and no message. The second has a warning, and is skipped."""
    grids = {"boundary": "open", "mu": 0.1}, {"boundary": "periodic", "mu": 0.9}
    sizes = [4, 6], [4, 5]
    for index, grid in enumerate(grids):
        spec = small_sweep(["exact" if index == 0 else "response"], grid=grid | {"N": sizes[index]})
        write_result(compute(spec), f"{index}.nc")
    texts = ["status", "message", "origin"]
    parts = [xr.open_dataset(f"{index}.nc", chunks={})[texts] for index in range(2)]
    whole = xr.concat(parts, "boundary", join="override").load(scheduler="synchronous")
    assert set(whole.status.values.ravel()) == {"done", "skipped"}
    whole.to_netcdf("joined.nc")
    xr.testing.assert_equal(xr.load_dataset("joined.nc"), whole)
