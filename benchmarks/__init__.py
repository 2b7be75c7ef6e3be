"""Run each as `python -m benchmarks.NAME` from the checkout. docs/performance.md has their results."""

import os

# One core means one core, for the peers too. This must come before NumPy is imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
