from pathlib import Path

import pytest

from tests.helpers import require

SCRIPT = """
import ctypes, sys, threading, threadpoolctl
from sweep.execution.worker.blas import one_blas_thread
import numpy

library = ctypes.CDLL(sys.argv[1])
libraries, both_inside = threadpoolctl.ThreadpoolController().select(user_api="blas"), threading.Barrier(2)
assert {each["threading_layer"] for each in libraries.info()} == {"openmp", "pthreads"}

def limits():
    pools = libraries.select(threading_layer="pthreads").info()
    return [library.omp_get_max_threads(), *(pool["num_threads"] for pool in pools)]

def kernel():
    with one_blas_thread():
        both_inside.wait()
        seen.append(limits())
        both_inside.wait()

seen, before = [], limits()
for thread in (threads := [threading.Thread(target=kernel) for _ in range(2)]):
    thread.start()
for thread in threads:
    thread.join()
print(before[0], {limit for each in seen for limit in each}, limits() == before)
"""

WHILE_IMPORTING = """
import faulthandler, importlib, threading
from sweep.execution.worker.blas import _Limit

faulthandler.dump_traceback_later(120, exit=True)
importing = threading.Thread(target=importlib.import_module, args=["scipy.signal"])
importing.start()
while importing.is_alive():
    with _Limit()():
        pass
print("done")
"""


def test_the_limit_reaches_the_kernels_thread_in_an_openmp_blas(processes):
    library = next(Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0"), None)
    require(library, "Debian's libopenblas0-openmp")
    assert processes.python("-c", SCRIPT, library, env={"OMP_NUM_THREADS": "4"}).finish() == "4 {1} True\n"


@pytest.mark.lowest
def test_the_first_limit_does_not_deadlock_with_another_threads_import(processes):
    assert processes.python("-c", WHILE_IMPORTING).finish() == "done\n"
