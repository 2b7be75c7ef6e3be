from pathlib import Path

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


def test_the_limit_reaches_the_kernels_thread_in_an_openmp_blas(processes):
    library = next(Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0"), None)
    require(library, "Debian's libopenblas0-openmp")
    assert processes.python("-c", SCRIPT, library, env={"OMP_NUM_THREADS": "4"}).finish() == "4 {1} True\n"
