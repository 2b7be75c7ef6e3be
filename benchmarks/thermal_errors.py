"""How often typicality's errors cover the exact correlators: 100 seeds on the ring of 12 sites, at Δ = 1.5.

Give β and the samples. A true standard error covers 68% of the values, and twice that 95%.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

from benchmarks.common import on_one_core
from sweep.solvers.table import CLOSED_SOLVERS

SEEDS = 100
NAMES = (*CLOSED_SOLVERS, "current_correlator_susceptibility", "energy_current_correlator_susceptibility")


def compared(ds: xr.Dataset) -> dict[str, tuple[xr.DataArray, xr.DataArray]]:
    """Each quantity and its error."""
    found = {name: (ds[name], ds[f"{name}_error"]) for name in NAMES}
    for of in ("spin", "energy"):
        constant = ds.transport.kubo(of)
        found[f"Kubo's D(t) of the {of}"] = constant, constant.error
    return found


def main(beta: float, samples: int) -> None:
    spec = {"solvers": CLOSED_SOLVERS, "grid": {"N": 12, "delta": 1.5, "beta": beta}, "time": {"stop": 6}}
    exact = compared(on_one_core(spec))
    spec |= {solver: {"source": "typicality", "samples": samples} for solver in CLOSED_SOLVERS}
    with ProcessPoolExecutor() as pool:
        results = list(map(compared, pool.map(on_one_core, [spec | {"seed": seed} for seed in range(SEEDS)])))
    for name, (truth, _) in exact.items():
        values, errors = (np.array([result[name][part] for result in results]) for part in range(2))
        misses = ((values - truth.values) / np.where(errors > 1e-7, errors, np.nan))[errors > 1e-7]
        if misses.size:
            within = ", ".join(f"{np.mean(abs(misses) < count):.1%} within {count}" for count in (1, 2, 3))
            print(f"{name}: {within}; the mean miss is {misses.mean():+.2f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 2.0, int(sys.argv[2]) if sys.argv[2:] else 16)
