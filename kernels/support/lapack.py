"""The eigensystems of matrices so large that one call takes more than a second or two.

LAPACK cannot be interrupted, and SciPy holds the GIL while it runs. So this file runs as a process of its own, which
imports only NumPy and can be ended at any time.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CHECK_SECONDS = 0.1


def eigh_in_a_process(matrix: Any, check: Callable[[], None]) -> tuple[Any, ...]:
    """(eigenvalues[n], eigenvectors[:, n]) of a sparse symmetric matrix. It stops when `check` raises."""
    process = subprocess.Popen(
        [sys.executable, "-P", __file__],
        env=os.environ | _ONE_THREAD,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )

    def exchange(to_child: Any, from_child: Any) -> Any:
        pickle.dump(matrix, to_child, protocol=5)
        to_child.flush()
        return pickle.load(from_child)

    with process, ThreadPoolExecutor(1) as thread:
        try:
            pending = thread.submit(exchange, process.stdin, process.stdout)
            while wait([pending], timeout=_CHECK_SECONDS).not_done:
                check()
            answer = pending.result()
        except (EOFError, OSError, pickle.UnpicklingError):
            raise MemoryError("the diagonalization's process died, perhaps out of memory") from None
        finally:
            process.kill()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _serve() -> None:
    """The child's side: read one matrix, and write its eigensystem or the error."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the pipe closes
        os._exit(1)

    matrix = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        answer: Any = tuple(np.linalg.eigh(matrix.toarray()))
    except (np.linalg.LinAlgError, MemoryError) as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer, protocol=5)
    sys.stdout.flush()


if __name__ == "__main__":
    _serve()
