"""Each solver's distance from the master equation at N = 8, to tJ = 50."""

import sweep
from benchmarks.common import paper_sweep

CASES = ({}, {"delta": 0.5}, {"gamma": 1}, {"mu": 1}, {"boundary": "open"})
SOLVERS = ["exact", "prediction", "volterra", "response", "trajectories"]


def main() -> None:
    for case in CASES:
        spec = paper_sweep("exact", 8, solvers=SOLVERS, response={"samples": 500}, trajectories={"samples": 2000})
        spec["grid"] |= case
        deviation = sweep.delayed(spec).compute(scheduler="threads").transport.deviation("exact").squeeze()
        print(case or "the paper's ring")
        print(
            deviation.drop_sel(solver="exact").reset_coords(drop=True).drop_vars("reason").to_dataframe().round(4),
            flush=True,
        )


if __name__ == "__main__":
    main()
