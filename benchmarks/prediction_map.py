"""Where the prediction holds in Δ: `volterra` against `response`, on a ring at γ = μ = 0.1 and over 40 ≤ tJ ≤ 50."""

import sys

import sweep
from benchmarks.common import paper_sweep

ANISOTROPIES = [0.5, 1, 1.25, 1.5, 2, 2.5, 3, 5]


def main(sites: int = 16, samples: int = 200) -> None:
    spec = paper_sweep("volterra", sites, solvers=["volterra", "response"], response={"samples": samples})
    spec["grid"]["delta"] = ANISOTROPIES
    ds = sweep.run(spec).squeeze()
    steady = ds.transport.steady_state(slice(40, 50))
    print(
        steady[["current", "D", "D_error"]]
        .reset_coords(drop=True)
        .to_dataframe()
        .unstack("solver")
        .round(5)
        .to_string()
    )
    print(ds.transport.deviation().relative.sel(solver="volterra").to_pandas().round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
