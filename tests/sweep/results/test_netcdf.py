import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.results.netcdf import write_result
from tests.helpers import compute, exact_points, require, small_sweep, write_sweep

NO_FLOCK = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }\n"
COPY = "from sweep.results.netcdf import *; write_result(read_result('first.nc'), 'second.nc')"
JOIN_AS_LARGE = """
import sweep, sweep.schema.limits
sweep.schema.limits.LOADED_BYTES = 0
sweep.join(["first.nc"], output="second.nc").load()
"""
WITHOUT_MEMORY = """
import os, sweep, sweep.results.blocks, sweep.schema.limits
sweep.schema.limits.LOADED_BYTES = 0
sweep.results.blocks.memory_left = lambda: os.path.getsize("first.nc") - 1
try:
    sweep.join(["first.nc"], output="third.nc")
    print("written")
except sweep.SweepError as error:
    print(error)
"""


def without_locks():
    require(shutil.which("cc"), "a C compiler, to stand in for a file system that refuses flock")
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", "nfs.so", "-"], input=NO_FLOCK, text=True, check=True)
    return {"LD_PRELOAD": str(Path("nfs.so").absolute())}


@pytest.mark.cluster
def test_results_need_no_file_locks(mixed_result, processes):
    environment = without_locks()
    write_result(mixed_result, "first.nc")
    processes.python("-c", COPY, env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("second.nc"), mixed_result)
    processes.sweep("run", write_sweep("file.toml", exact_points(1)), env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(exact_points(1)))


@pytest.mark.cluster
def test_a_large_result_needs_no_file_locks_if_it_fits_in_memory(mixed_result, processes):
    environment = without_locks()
    write_result(mixed_result, "first.nc")
    processes.python("-c", JOIN_AS_LARGE, env=environment).finish()
    xr.testing.assert_identical(xr.load_dataset("second.nc"), sweep.join([mixed_result]))
    assert "HDF5_USE_FILE_LOCKING=FALSE" in processes.python("-c", WITHOUT_MEMORY, env=environment).finish()
    unlocked = environment | {"HDF5_USE_FILE_LOCKING": "FALSE"}
    assert "written" in processes.python("-c", WITHOUT_MEMORY, env=unlocked).finish()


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
