"""One sample's largest error as a share of the tolerance, against the same sample at a far tighter one."""

import itertools

from benchmarks.common import on_one_core

TOLERANCES = (1e-3, 1e-4, 2e-5, 1e-6)
DELTAS = (0, 0.5, 1, 1.5, 3)


def main() -> None:
    print("N   stop  " + "".join(f"{tolerance:<9g}" for tolerance in TOLERANCES))
    for sites, stop in [*itertools.product((4, 8, 12), (5, 50, 200)), (16, 50), (20, 50)]:
        spec = {
            "solvers": "correlator",
            "grid": {"N": sites, "delta": DELTAS, "boundary": ["periodic", "open"]},
            "time": {"stop": stop, "step": 0.25},
            "correlator": {"source": "typicality", "samples": 1},
        }
        best, *others = (on_one_core(spec | {"tolerance": tolerance}).correlator for tolerance in (2e-8, *TOLERANCES))
        shares = (
            float(abs(other - best).max()) / tolerance for other, tolerance in zip(others, TOLERANCES, strict=True)
        )
        print(f"{sites:<4}{stop:<6}" + "".join(f"{share:<9.2f}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
