"""Do the errors of `infinite` and `tebd` cover a run at twice the χ? `python -m benchmarks.long_chain_errors [DRAWS]`.

Each line has the largest difference as a share of the error, over all sites and times, and the share of them that is
covered. D is that of the width, or Kubo's.
"""

import sys
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.common import at_each_chi, on_one_core
from tests.helpers import ROOT

USUAL_DRAWS = 36  # the later ones have strong dephasing, and a loose target
DRAWS = 40
ROUNDING = 1e-9
STANDARD_ERRORS = 4  # of a ring's noise, for the worst of several hundred numbers
TIMES = slice(1, None)  # before that, both runs are as good as exact


def drawn_sweep(seed: int) -> dict[str, Any]:
    """Δ up to 3, and in about a third of the draws each of Δ′, fields and dephasing. One in five is an open chain."""
    dice = np.random.default_rng(seed)
    solver = "current_correlator" if seed % 3 == 2 else "correlator"
    is_open = seed % 5 == 4
    sites = 24 if is_open else 120
    grid = {"N": sites, "delta": round(dice.uniform(0.2, 3), 2), "boundary": "open" if is_open else "periodic"}
    model = {}
    if dice.random() < 0.3:
        grid["delta2"] = round(dice.uniform(-1, 1), 2)
    if dice.random() < 0.3:
        grid["dephasing"] = round(10 ** dice.uniform(-2.5, -0.5), 3)
    if dice.random() < 0.35:
        grid["field"] = round(10 ** dice.uniform(-0.7, 0.4), 2)
        cell = dice.uniform(-1, 1, sites if is_open else dice.integers(2, 5)).round(2)
        model["pattern"] = np.resize(cell, sites).tolist()
    is_costly = "delta2" in grid or "field" in grid
    stop = int(dice.integers(8, 16 if is_costly else 36))
    options = {"source": "tebd" if is_open else "infinite", "chi": 256 if seed % 4 == 3 and not is_costly else 128}
    if seed >= USUAL_DRAWS:
        grid["dephasing"] = round(10 ** dice.uniform(0, 1.7), 1)
        options |= {"chi": 128, "target_error": float(dice.choice([1e-2, 1e-3]))}
        stop = 4
    return {"solvers": solver, "grid": grid, "model": model, "time": {"stop": stop, "step": 0.25}, solver: options}


def shares(ds: xr.Dataset, doubled: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each difference over its error."""
    name = "correlator" if "correlator" in ds else "current_correlator"
    found = {"values": abs(ds[name] - doubled[name]) / (ds[f"{name}_error"] + ROUNDING)}
    constant, better = (
        each.transport.closed_diffusion() if name == "correlator" else each.transport.kubo() for each in (ds, doubled)
    )
    if constant.count():
        found["D"] = abs(constant - better) / (constant.error + ROUNDING)
    return {key: values.sel(time=TIMES) for key, values in found.items()}


def against_rings() -> None:
    """At the default settings, before a ring wraps. Its own noise and tolerance count too."""
    ring_36 = xr.load_dataset(ROOT / "sweeps" / "results" / "ring-36.nc").sel(time=slice(0, 16))
    grid = {"N": 24, "delta": 1.5, "delta2": 0.5}
    ring_24 = on_one_core({"solvers": "correlator", "grid": grid, "time": {"stop": 6}, "tolerance": 1e-5})
    for ring, labels in ((ring_36, {"N": 36, "delta": 1.5}), (ring_24, grid)):
        time = {"stop": ring.time.max().item()}
        ds = on_one_core({"solvers": "correlator", "grid": labels, "time": time, "correlator": {"source": "infinite"}})
        miss = abs(ds.correlator - ring.correlator)
        allowed = ds.correlator_error + STANDARD_ERRORS * ring.correlator_error + ring.tolerance / 2
        print(f"{labels}: off by {miss.max().item():.1e}, and by {(miss / allowed).max().item():.2f} of the errors")


def main(draws: int) -> None:
    worst: dict[str, list[float]] = {"values": [], "D": []}
    covered: dict[str, list[float]] = {"values": [], "D": []}
    for seed in range(draws):
        sweep = drawn_sweep(seed)
        *_, ds, doubled = at_each_chi(sweep)
        line = f"{seed:3} {sweep['solvers']:19}"
        for key, values in shares(ds, doubled).items():
            worst[key].append(float(values.max()))
            covered[key].append(float((values <= 1).sum() / values.count()))
            line += f"{key} {worst[key][-1]:5.2f} {covered[key][-1]:4.0%}   "
        print(line, sweep["grid"], flush=True)
    for key, largest in worst.items():
        everywhere = sum(share <= 1 for share in largest)
        print(
            f"{key}: {np.mean(covered[key]):.1%} are covered, and all of them in {everywhere} of {len(largest)} chains"
        )
        print(f"  the largest share is {np.median(largest):.2f} in the median, and at most {max(largest):.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else DRAWS)
    against_rings()
