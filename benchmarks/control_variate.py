"""Trajectories with and without their control variate: `python -m benchmarks.control_variate [gain] [hard] [bias]`.

`gain` has the paper's rings, and `hard` the cases in which the model is poor or a trajectory cheap. Both sides run
the same trajectories, in turn, and the time to a given error is CPU time × error². It includes the model's matrices.
The error is the largest over sites and times, as for a target, and in brackets their root mean square.
`bias` compares 40,000 samples with `exact`.
"""

import sys
import time
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.common import on_one_core, paper_sweep
from kernels.lindblad.spreading import spreading_model, spreading_step
from kernels.support.interpolation import spline_matrix

CURVES = ("magnetization", "current", "injected")
LEAST_GAIN = 4.5
LEAST_IN_ANY_CASE = 1 / 1.1
MANY = 40_000
ONE_BATH = [{"site": 3, "gamma": 0.3, "mu": 0.5}]
STRONG = {"gamma": 1, "mu": 1}

Case = dict[str, Any]  # what differs from the paper's ring
HARD: dict[str, Case] = {
    "γ = 1": {"grid": {"gamma": 1}},
    "γ = 0.01": {"grid": {"gamma": 0.01}},
    "μ = 1": {"grid": {"mu": 1}},
    "γ = μ = 1, open": {"grid": STRONG | {"boundary": "open"}},
    "open": {"grid": {"boundary": "open"}},
    "Δ = 0": {"grid": {"delta": 0}},
    "Δ = 8": {"grid": {"delta": 8}},
    "random h = 4": {"grid": {"field": 4}, "model": {"pattern": "random"}},
    "κ = 0.3": {"grid": {"dephasing": 0.3}},
    "μ̄ = 0.8": {"grid": {"mu_bar": 0.8}},
    "one bath, a domain wall": {"grid": {"boundary": "open"}, "model": {"baths": ONE_BATH, "initial": "domain_wall"}},
    "no bath, a mixed start": {"grid": {"dephasing": 0.1}, "model": {"baths": [], "initial": "neel / 2"}},
    "μ = 1, energy and zz": {"grid": {"N": 8, "mu": 1}, "observables": ["energy", "zz"]},
    "μ = 1, 1,000 times": {"grid": {"N": 6, "mu": 1}, "time": {"stop": 50, "step": 0.05}},
    "N = 4": {"grid": {"N": 4}},
    "N = 4, γ = μ = 1": {"grid": STRONG | {"N": 4}},
    "steady, open": {"grid": {"N": 8, "boundary": "open"}, "time": {"stop": "steady"}},
    "steady, N = 6, γ = μ = 1": {"grid": STRONG | {"N": 6, "boundary": "open"}, "time": {"stop": "steady"}},
}
FOR_BIAS = {"the paper's ring": {}} | {name: HARD[name] for name in ("γ = μ = 1, open", "one bath, a domain wall")}


def sweep_of(case: Case, sites: int, solver: str = "trajectories", **settings: Any) -> dict[str, Any]:
    spec = paper_sweep(solver, sites, **settings)
    grid = spec["grid"] | case.get("grid", {})
    unused = ("gamma", "mu") if "baths" in case.get("model", {}) else ()
    return spec | case | {"grid": {key: value for key, value in grid.items() if key not in unused}}


def run(case: Case, sites: int, samples: int, is_on: bool) -> tuple[float, xr.Dataset]:
    for cached in (spreading_model, spreading_step, spline_matrix):
        cached.cache_clear()
    started = time.process_time()
    ds = on_one_core(sweep_of(case, sites, trajectories={"samples": samples, "control_variate": is_on}))
    return time.process_time() - started, ds


def compare(name: str, case: Case, sites: int, samples: int, rounds: int) -> float:
    """Returns how many times sooner the magnetization is known, by the less favourable of the two errors."""
    seconds = {False: np.inf, True: np.inf}
    results = {}
    for is_on in (False, True) * rounds:
        took, results[is_on] = run(case, sites, samples, is_on)
        seconds[is_on] = min(seconds[is_on], took)
    cost = seconds[True] / seconds[False]
    gains = {}
    for curve in CURVES:
        plain, corrected = (results[is_on][f"{curve}_error"] ** 2 for is_on in (False, True))
        if plain.max() > 0:
            gains[curve] = (float(plain.max() / corrected.max()) / cost, float(plain.mean() / corrected.mean()) / cost)
    sooner = ", ".join(f"{curve} {largest:.2f} ({typical:.2f})" for curve, (largest, typical) in gains.items())
    print(f"{name}: the run takes {cost:.2f} times as long; times sooner: {sooner}", flush=True)
    return min(gains["magnetization"])


def gain() -> None:
    least = min(compare(f"N = {sites}", {}, sites, samples, rounds=1) for sites, samples in ((16, 500), (20, 128)))
    print(f"The least gain is {least:.1f}, and the target {LEAST_GAIN}.\n")


def hard() -> None:
    least = min(compare(name, case, 10, 500, rounds=2) for name, case in HARD.items())
    print(f"The least gain is {least:.2f}, and the target {LEAST_IN_ANY_CASE:.2f}.\n")


def bias() -> None:
    """Without a bias the misses have a root mean square near 1. They are strongly correlated, so it varies."""
    window = {"time": {"stop": 20, "step": 0.5}}
    for name, case in FOR_BIAS.items():
        exact = on_one_core(sweep_of(case, 8, "exact", tolerance=1e-8, **window))
        found = on_one_core(sweep_of(case, 8, trajectories={"samples": MANY, "control_variate": True}, **window))
        for curve in CURVES:
            errors = found[f"{curve}_error"].values
            is_noisy = errors > found.tolerance / 10  # the others are fixed by a symmetry or the start
            misses = (found[curve].values - exact[curve].values)[is_noisy] / errors[is_noisy]
            spread = f"root mean square {np.sqrt(np.mean(misses**2)):.2f}, largest {abs(misses).max():.1f}"
            print(f"{name}, N = 8, {curve}: errors up to {np.nanmax(errors):.1e}; misses in those: {spread}")


PARTS = {"gain": gain, "hard": hard, "bias": bias}

if __name__ == "__main__":
    run({}, 8, 2, is_on=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
