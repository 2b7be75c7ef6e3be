"""Trajectories with and without their control variate: `python -m benchmarks.control_variate [PART…]`.

`gain` has the paper's rings, and `hard` the cases in which the model is poor or a trajectory cheap. Both sides run
the same trajectories, in turn, and the time to a given error is CPU time × (the largest error)². It includes the
model's matrices. `bias` compares 40,000 samples with `exact`.
"""

import sys
import time
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.common import on_one_core, paper_sweep
from kernels.lindblad.spreading import spreading_model, spreading_step

CURVES = ("magnetization", "current", "injected")
ROUNDS = 2
MANY = 40_000
ONE_BATH = [{"site": 3, "gamma": 0.3, "mu": 0.5}]

Case = tuple[dict[str, Any], dict[str, Any]]  # its grid and its model
HARD: dict[str, Case] = {
    "γ = 1": ({"gamma": 1}, {}),
    "γ = 0.01": ({"gamma": 0.01}, {}),
    "μ = 1": ({"mu": 1}, {}),
    "γ = μ = 1, open": ({"gamma": 1, "mu": 1, "boundary": "open"}, {}),
    "open": ({"boundary": "open"}, {}),
    "Δ = 0": ({"delta": 0}, {}),
    "Δ = 0.5": ({"delta": 0.5}, {}),
    "Δ = 8": ({"delta": 8}, {}),
    "random h = 4": ({"field": 4}, {"pattern": "random"}),
    "κ = 0.3": ({"dephasing": 0.3}, {}),
    "μ̄ = 0.8": ({"mu_bar": 0.8}, {}),
    "one bath, a domain wall, Δ = 3": ({"delta": 3, "boundary": "open"}, {"baths": ONE_BATH, "initial": "domain_wall"}),
    "no bath, a mixed start": ({"dephasing": 0.1}, {"baths": [], "initial": "neel / 2"}),
    "N = 6": ({"N": 6}, {}),
    "N = 6, μ = 1": ({"N": 6, "mu": 1}, {}),
}
FOR_BIAS = ("γ = μ = 1, open", "random h = 4")


def sweep_of(case: Case, sites: int, solver: str = "trajectories", **settings: Any) -> dict[str, Any]:
    grid, model = case
    spec = paper_sweep(solver, sites, model=model, **settings)
    unused = ("gamma", "mu") if "baths" in model else ()
    return spec | {"grid": {key: value for key, value in (spec["grid"] | grid).items() if key not in unused}}


def run(case: Case, sites: int, samples: int, is_on: bool) -> tuple[float, xr.Dataset]:
    spreading_model.cache_clear()
    spreading_step.cache_clear()
    started = time.process_time()
    ds = on_one_core(sweep_of(case, sites, trajectories={"samples": samples, "control_variate": is_on}))
    return time.process_time() - started, ds


def compare(name: str, case: Case, sites: int, samples: int) -> None:
    seconds = {False: np.inf, True: np.inf}
    results = {}
    for is_on in (False, True) * ROUNDS:
        took, results[is_on] = run(case, sites, samples, is_on)
        seconds[is_on] = min(seconds[is_on], took)
    cost = seconds[True] / seconds[False]
    gains = []
    for curve in CURVES:
        plain, corrected = (float(results[is_on][f"{curve}_error"].max()) for is_on in (False, True))
        if plain:
            gains.append(f"{curve} {(plain / corrected) ** 2 / cost:.2f}")
    print(f"{name}: a sample costs {cost:.2f} times as much; times sooner: {', '.join(gains)}", flush=True)


def gain() -> None:
    for sites, samples in ((16, 500), (20, 128)):
        compare(f"N = {sites}", ({}, {}), sites, samples)


def hard() -> None:
    for name, case in HARD.items():
        compare(name, case, 10, 500)


def bias() -> None:
    """Without a bias the misses have a root mean square near 1. They are strongly correlated, so it varies."""
    for name, case in {"the paper's ring": ({}, {}), **{name: HARD[name] for name in FOR_BIAS}}.items():
        window = {"time": {"stop": 20, "step": 0.5}}
        exact = on_one_core(sweep_of(case, 8, "exact", tolerance=1e-8, **window))
        found = on_one_core(sweep_of(case, 8, trajectories={"samples": MANY, "control_variate": True}, **window))
        for curve in CURVES:
            errors = found[f"{curve}_error"].values
            is_noisy = errors > 1e-7  # the others are fixed by a symmetry
            misses = (found[curve].values - exact[curve].values)[is_noisy] / errors[is_noisy]
            spread = f"root mean square {np.sqrt(np.mean(misses**2)):.2f}, largest {abs(misses).max():.1f}"
            print(
                f"{name}, N = 8, {curve}: errors up to {np.nanmax(errors):.1e}; misses in those: {spread}", flush=True
            )


PARTS = {"gain": gain, "hard": hard, "bias": bias}

if __name__ == "__main__":
    run(({}, {}), 8, 2, is_on=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
