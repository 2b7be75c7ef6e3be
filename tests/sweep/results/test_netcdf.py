import shutil
import subprocess
from pathlib import Path

import xarray as xr

from sweep.results.netcdf import write_result
from tests.helpers import compute, exact_points, require, write_sweep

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
