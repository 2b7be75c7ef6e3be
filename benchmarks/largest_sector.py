"""A few steps of the largest sector at N (default 36), compact and on all cores: their time, and the peak memory.

With a folder as the second argument, it also writes a checkpoint there and reads it back.
"""

import math
import resource
import sys
from pathlib import Path

from dask.system import CPU_COUNT

from benchmarks.common import LargestSector, timed
from sweep.execution.checkpoints import Checkpoints


def main(sites: int, folder: Path | None) -> None:
    amplitudes = math.comb(sites, sites // 2)
    run = LargestSector(sites, CPU_COUNT, compact=True).pass_early_times()
    print(f"N = {sites}: {amplitudes:,} amplitudes, {2 * amplitudes / 2**30:.2f} GiB")
    for _ in range(3):
        seconds, norm = timed(run.step)
        per_gate = seconds * CPU_COUNT / (amplitudes * len(run.stepping.weights) * sites / 2)
        print(
            f"step: {seconds:.2f} s ({1e12 * per_gate:.0f} ps per amplitude, gate and core), "
            f"the squared norm has grown by {norm / run.first_norm - 1:.1%}, total Sz = {run.magnetization.sum():.1e}, "
            f"Sz_1 = {run.magnetization[0]:.5f}",
            flush=True,
        )
    if folder:
        checkpoints = Checkpoints(folder)
        arguments = ("benchmark", [run.evolution.psi], lambda: None)
        print(f"checkpoint: {timed(checkpoints.save, *arguments)[0]:.1f} s to write", end=", ")
        print(f"{timed(checkpoints.restore, *arguments)[0]:.1f} s to read")
        checkpoints.remove("benchmark")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory {peak / 1e9:.2f} GB; 2.2 bytes × the sector + 0.7 GB is {2.2e-9 * amplitudes + 0.7:.2f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 36, Path(sys.argv[2]) if sys.argv[2:] else None)
