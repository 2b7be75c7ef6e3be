"""Time per amplitude and gate against N, for both storages. They take turns, as the machine's speed drifts."""

import math
import sys

import numpy as np

from benchmarks.common import LargestSector, timed
from kernels.propagation.layout import sector_size
from kernels.symmetry import Symmetries

ROUNDS = 7


def main(sizes: list[int]) -> None:
    runs = {
        (sites, compact): LargestSector(sites, 1, compact).pass_early_times()
        for sites in sizes
        for compact in (False, True)
    }
    seconds: dict[tuple[int, bool], list[float]] = {key: [] for key in runs}
    for _ in range(ROUNDS):
        for (sites, compact), run in runs.items():
            steps = min(max(1, 2**26 >> sites), (run.stepping.intervals - 8) // ROUNDS)
            seconds[sites, compact].append(sum(timed(run.step)[0] for _ in range(steps)) / steps)
    print("N   ps per amplitude and gate   compact / full   one correlator to tJ = 50, extrapolated from this sector")
    for sites in sizes:
        run = runs[sites, False]
        step = np.median(seconds[sites, False])
        gates = math.comb(sites, sites // 2) * len(run.stepping.weights) * sites / 2
        whole = sum(sector_size(sites, k) for k in Symmetries(run.chain).sectors()) / sector_size(sites, sites // 2)
        ratio = np.median(np.divide(seconds[sites, True], seconds[sites, False]))
        print(f"{sites}  {1e12 * step / gates:<27.0f} {ratio:<16.2f} {step * whole * run.stepping.intervals:.3g} s")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [16, 20, 22, 24, 26, 28, 30, 32])
