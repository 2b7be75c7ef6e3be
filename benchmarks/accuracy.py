"""One sample's largest error as a share of the tolerance, against the same sample at a 50 times tighter one."""

import itertools
import sys

from benchmarks.common import on_one_core

TOLERANCES = (1e-3, 1e-4, 2e-5, 1e-6)
DELTAS = (0, 0.5, 1, 1.5, 3)


def main(sizes: list[int]) -> None:
    print("N   stop  " + "".join(f"{tolerance:<9g}" for tolerance in TOLERANCES))
    for sites, stop in itertools.product(sizes, (5, 50, 200)):
        if sites > 12 and stop != 50:
            continue
        tolerances = TOLERANCES if sites <= 16 else TOLERANCES[:2]
        spec = {
            "solvers": "correlator",
            "grid": {"N": sites, "delta": DELTAS, "boundary": ["periodic", "open"]},
            "time": {"stop": stop, "step": 0.25},
            "correlator": {"source": "typicality", "samples": 1},
        }
        best, *others = (
            on_one_core(spec | {"tolerance": tol}).correlator for tol in (tolerances[-1] / 50, *tolerances)
        )
        shares = (
            float(abs(other - best).max()) / tolerance for other, tolerance in zip(others, tolerances, strict=True)
        )
        print(f"{sites:<4}{stop:<6}" + "".join(f"{share:<9.2f}" for share in shares), flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [4, 8, 12, 16, 22])
