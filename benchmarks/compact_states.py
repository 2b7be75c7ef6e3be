"""Compact states against full ones from the same random state, in one sector of N = 28, to tJ = 50.

The sector has 11 spins up, so that the correction for its mean magnetization is tested too. A bias would show as a
mean over time that the noise cannot explain, or as a part of the difference that follows the signal.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from dask.system import CPU_COUNT

from kernels.closed.typicality import sector_correlator
from kernels.model.chain import Chain
from kernels.propagation.splitting import choose_stepping
from kernels.support.monitor import Monitor
from kernels.symmetry import Symmetries
from sweep.schema.patterns import shape_of

SITES = 28
SECTOR = 11
CHAINS = {
    f"{name}, {'ring' if ring else 'open'}": Chain(SITES, delta, ring, fields=fields)
    for name, delta, fields in [
        ("random fields of h = 5", 1.5, tuple(5 * shape_of("random", SITES, 0, 0))),
        *((f"Δ = {delta}", delta, ()) for delta in (10, 3, 1.5, 0)),
    ]
    for ring in (True, False)
}


def rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


def compare(name: str) -> None:
    chain = CHAINS[name]
    stepping = choose_stepping(chain, 50, 1e-4)
    symmetries = Symmetries(chain)
    full, compact = (
        sector_correlator(chain, SECTOR, each, 0, range(1), Monitor()) for each in (stepping, stepping.compacted())
    )
    assert compact.rounding is not None
    weight = symmetries.sector_weight(SECTOR)
    times = stepping.times[1:]
    signal, difference = (each[0, 1:, :SITES] / weight for each in (full.values, compact.values - full.values))
    variance = compact.rounding[1:, None] / weight**2 * (symmetries.mirror_average(np.eye(SITES)) ** 2).sum(axis=0)
    z = difference / np.sqrt(variance)
    shape = signal - signal.mean(axis=1, keepdims=True)
    print(
        f"{name}: {rms(difference):.1e} rms, at most {abs(difference).max():.1e}. In modelled standard deviations: "
        f"{rms(z[times <= 5]):.2f} up to tJ = 5, {rms(z[times >= 30]):.2f} from 30, at most {abs(z).max():.1f}; "
        f"on the source {z[times <= 5, 0].mean():+.1f} and {z[times >= 30, 0].mean():+.1f} in the mean. "
        f"Along the signal: {np.sum(difference * shape) / np.sum(shape**2):+.1e} of it",
        flush=True,
    )


if __name__ == "__main__":
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        list(pool.map(compare, CHAINS))
