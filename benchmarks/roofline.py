"""The propagator's share of one core's multiply-add peak (N = 22) and of its memory bandwidth (N = 30)."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from benchmarks.common import LargestSector, timed
from kernels.propagation.layout import aligned_zeros, strip_count, up_on_arc
from kernels.propagation.simd import LANES
from kernels.propagation.simd.emitter import emit

CHAINS = 12
DEPTH = 64
REPEATS = 100_000


@intrinsic
def _multiply_adds(_: Any, data: Any) -> Any:
    def body(e: Any, data: Any) -> None:
        factor, *values = (e.load(data, LANES * i) for i in range(CHAINS + 1))
        for _ in range(DEPTH):
            values = [e.fma(value, factor, factor) for value in values]
        for i, value in enumerate(values, 1):
            e.store(value, data, LANES * i)

    return emit(body, data)


@numba.njit
def peak_loop(data: np.ndarray) -> None:
    for _ in range(REPEATS):
        _multiply_adds(data)


def vector_operations(run: LargestSector) -> float:
    """Multiplies and multiply-adds on 16 lanes in one step's gates, padding included. Each arc must be one window."""
    layout, circuit = run.evolution.workspaces[0].propagator[:2]
    total = 0.0
    for arc, window, _ in circuit.passes:
        for strip in range(strip_count(layout, arc)):
            up = up_on_arc(layout, run.evolution.sector, arc, strip)
            width = layout.tile_width[1 - arc, strip] / LANES
            for stage in range(*circuit.windows[["first_stage", "last_stage"]][window]) if up >= 0 else ():
                runs = circuit.runs[slice(*circuit.stage_runs[stage, up])]
                per_row = 2 * runs["bonds"] + 4 * runs["is_last_turn"] * circuit.stages["has_factors"][stage]
                total += width * per_row @ (runs["last_corner"] - runs["first_corner"])
    return total


def main() -> None:
    small = LargestSector(22)
    large = LargestSector(30)
    data = aligned_zeros(LANES * (CHAINS + 1), np.float32) + 0.5
    peak_loop(data)
    operations = vector_operations(small)
    peaks = []
    rates = []
    for _ in range(8):
        peaks.append(CHAINS * DEPTH * REPEATS / timed(peak_loop, data)[0])
        rates.append(10 * operations / sum(timed(small.step)[0] for _ in range(10)))
    print(f"peak {32e-9 * np.median(peaks):.0f} GFLOP/s; N = 22 uses {np.median(np.divide(rates, peaks)):.0%} of it")

    psi = large.evolution.psi
    trips = len(large.evolution.workspaces[0].propagator.circuit.passes) - 1
    streams = [(timed(np.negative, psi, psi)[0], timed(large.step)[0] / trips) for _ in range(5)]
    stream, trip = np.median(streams, axis=0)
    print(f"bandwidth {2e-9 * psi.nbytes / stream:.0f} GB/s; N = 30 uses {stream / trip:.0%} of it")


if __name__ == "__main__":
    main()
