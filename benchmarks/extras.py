"""What `observables` add to a trajectory of the paper's ring, on one core. The cases take turns."""

import sys

import numpy as np

from benchmarks.common import on_one_core, paper_sweep, timed

SAMPLES = {12: 400, 16: 200, 20: 16}
ROUNDS = 5
CASES: list[list[str]] = [[], ["energy"], ["zz"]]


def main(sizes: list[int]) -> None:
    for sites in sizes:
        plain = paper_sweep("trajectories", sites, trajectories={"samples": SAMPLES[sites]})
        specs = [plain | {"observables": observables} for observables in CASES]
        seconds = [[timed(on_one_core, spec)[0] for spec in specs] for _ in range(ROUNDS + 1)]
        alone, energy, zz = np.median(seconds[1:], axis=0)  # the first round compiles
        each = 1e3 * alone / SAMPLES[sites]
        print(f"N = {sites}: {each:.2f} ms; energy adds {energy / alone - 1:.0%}, and zz {zz / alone - 1:.0%}")


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or list(SAMPLES))
