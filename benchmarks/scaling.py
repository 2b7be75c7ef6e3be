"""Time per amplitude and gate against N. Sizes take turns, as the machine's speed drifts."""

import math
import sys

import numpy as np

from benchmarks.common import LargestSector, timed
from kernels.propagation.layout import sector_size
from kernels.symmetry import Symmetries

ROUNDS = 7


def main(sizes: list[int]) -> None:
    runs = {sites: LargestSector(sites) for sites in sizes}
    seconds: dict[int, list[float]] = {sites: [] for sites in sizes}
    for _ in range(ROUNDS):
        for sites, run in runs.items():
            steps = max(1, 2**26 >> sites)
            seconds[sites].append(sum(timed(run.step)[0] for _ in range(steps)) / steps)
    print("N   ps per amplitude and gate   one correlator to tJ = 50, extrapolated from this sector")
    for sites, run in runs.items():
        step, gates = np.median(seconds[sites]), math.comb(sites, sites // 2) * len(run.stepping.weights) * sites / 2
        whole = sum(sector_size(sites, k) for k in Symmetries(run.chain).sectors()) / sector_size(sites, sites // 2)
        print(f"{sites}  {1e12 * step / gates:<27.0f} {step * whole * run.stepping.intervals:.3g} s")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [16, 18, 20, 22, 24, 26, 28, 30])
