"""The general model at N = 26, where arcs are cut into windows, against independent answers."""

import numpy as np
import scipy.linalg

import sweep
from benchmarks.common import paper_sweep, with_terms


def report(name: str, miss: np.ndarray, error: np.ndarray) -> None:
    ratio = np.sqrt(np.mean(miss**2) / np.mean(error**2))
    print(f"{name}: off by at most {abs(miss).max():.1e}, and by {ratio:.2f} standard errors in the mean")


def main() -> None:
    spec = with_terms(paper_sweep("correlator", 26, time={"stop": 10}), "random", delta=0, field=1, boundary="open")
    ds = sweep.delayed(spec).compute(scheduler="threads").squeeze()
    hamiltonian = (np.eye(26, k=1) + np.eye(26, k=-1)) / 2 + np.diag(ds.field_profile)
    free = [abs(scipy.linalg.expm(-1j * time * hamiltonian)[0]) ** 2 / 4 for time in ds.time.values]
    report("random fields against free fermions", (ds.correlator - free).values, ds.correlator_error.values)

    def near_source(sites: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
        spec = with_terms(
            paper_sweep("correlator", sites, time={"stop": 5}, correlator={"samples": samples}), delta2=0.5
        )
        ds = sweep.delayed(spec).compute(scheduler="threads").squeeze().sel(site=slice(1, 7))
        return ds.correlator.values, ds.correlator_error.values

    (large, large_error) = near_source(26, 1)
    (small, small_error) = near_source(20, 32)
    report("Δ′ = 0.5 against N = 20", large - small, np.hypot(large_error, small_error))


if __name__ == "__main__":
    main()
