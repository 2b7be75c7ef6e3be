"""Where the prediction holds: `volterra` against `response` at γ = μ = 0.1, with D over 40 ≤ tJ ≤ 50.

Name the maps to run.
"""

import sys

import sweep
from benchmarks.common import paper_sweep, with_terms

BOTH = [0.5, 1.5]
MAPS = {
    "delta": {"N": 16, "delta": [0.5, 1, 1.25, 1.5, 2, 2.5, 3, 5]},
    "delta2": {"delta": BOTH, "delta2": [-0.5, 0, 0.25, 0.5, 1, 2]},
    "staggered": {"delta": BOTH, "pattern": "staggered", "field": [0.25, 0.5, 1]},
    "random": {"pattern": "random", "field": [0.25, 0.5, 1, 2], "realization": [0, 1]},
}


def compare(name: str) -> None:
    spec = with_terms(
        paper_sweep("volterra", 14, solvers=["volterra", "response"], response={"samples": 200}), **MAPS[name]
    )
    ds = sweep.delayed(spec).compute(scheduler="threads").squeeze()
    steady = ds.transport.steady_state(slice(40, 50))
    deviation = ds.transport.deviation().sel(solver="volterra")
    table = deviation[["relative", "relative_noise"]].reset_coords(drop=True)
    for solver in ds.solver.values:
        for quantity in ("D", "D_error"):
            table[f"{solver} {quantity}"] = steady[quantity].sel(solver=solver).reset_coords(drop=True)
    print(name, table.to_dataframe().round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or MAPS:
        compare(chosen)
