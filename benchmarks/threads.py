"""The gain from threads within one task at N = 28, beside the most that the machine gives: independent tasks."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from dask.system import CPU_COUNT

from benchmarks.common import LargestSector, timed

ROUNDS = 12


def main() -> None:
    together = LargestSector(28, CPU_COUNT)
    apart = [LargestSector(28) for _ in range(CPU_COUNT)]
    times = []
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        for _ in range(ROUNDS):
            alone = timed(apart[0].step)[0]
            threaded = timed(together.step)[0]
            side_by_side = timed(lambda: list(pool.map(LargestSector.step, apart)))[0] / CPU_COUNT
            times.append((alone, (threaded + timed(together.step)[0]) / 2, side_by_side))
    alone, threaded, side_by_side = np.median(times, axis=0)
    same = np.array_equal(apart[0].evolution.psi, together.evolution.psi)
    same &= np.array_equal(apart[0].magnetization, together.magnetization)
    print(f"{CPU_COUNT} threads: {alone / threaded:.2f} times faster; the same bits: {same}")
    print(f"{CPU_COUNT} independent tasks: {alone / side_by_side:.2f} times the throughput")


if __name__ == "__main__":
    main()
