"""One sample's largest error as a share of the tolerance, against the same sample at a 50 times tighter one.

Give `clean`, `general`, `own`, `cold` or `energy`, then any sizes.
"""

import itertools
import sys

import numpy as np

from benchmarks.common import on_one_core, with_terms
from kernels.closed.correlator import sampling_times
from kernels.propagation.splitting import choose_stepping
from kernels.support.interpolation import spline
from sweep.execution.worker.tasks import compute_task
from sweep.planning.plan import make_plan
from sweep.solvers.table import CLOSED_SOLVERS
from sweep.spec import read_spec

TOLERANCES = (1e-3, 1e-4, 2e-5, 1e-6)
GENERAL = {
    "Δ′": {"delta2": [-1, 0.5, 1.5]},
    "random": {"pattern": "random", "field": [1, 5]},
    "staggered": {"pattern": "staggered", "field": [0.5, 2]},
    "tilt": {"pattern": "tilt", "field": [0.3, 2]},
    "all three": {"pattern": "quasiperiodic", "field": 2, "delta2": 0.5},
    "κ": {"dephasing": [0.1, 2]},
}
COUPLINGS = {"exchange": "a * (2 * uniform - 0.5)", "zz": "2 * delta * uniform"}
DIMERS = {"exchange": "a * (1 + (-1)**r / 2)", "zz": "delta * (r % 2)"}
DEFECTS = {"exchange": "1 + 2 * a * (r == 2)", "zz": "3 * delta * (r == 4)"}
NEEL = {"initial": "neel", "baths": []}
OWN = {
    "random": COUPLINGS,
    "dimers": DIMERS,
    "defects": DEFECTS,
    "wall": {"exchange": "a", "initial": "domain_wall", "baths": []},
    "Néel": NEEL | {"exchange": "a"},
    "… random": NEEL | COUPLINGS,
    "… dimers": NEEL | DIMERS,
    "… defects": NEEL | DEFECTS,
}


def shares(sites: int, stop: float, tolerances: tuple[float, ...], **terms: object) -> str:
    """With dephasing a sample has kinks, and only the mean is smooth. So the exact source is measured then."""
    spec = {
        "solvers": "correlator",
        "grid": {"N": sites, "boundary": ["periodic", "open"]},
        "time": {"stop": stop, "step": 0.25},
        "correlator": {"source": "typicality", "samples": 1},
    }
    spec = with_terms(spec, **terms)
    if "dephasing" in terms:
        return interpolation_shares(spec | {"correlator": {"source": "exact"}}, tolerances)
    return shares_of("correlator", spec, tolerances)


def shares_of(name: str, spec: dict, tolerances: tuple[float, ...]) -> str:
    best, *others = (on_one_core(spec | {"tolerance": tol})[name] for tol in (tolerances[-1] / 50, *tolerances))
    return "".join(
        f"{float(abs(other - best).max()) / tol:<9.2f}" for other, tol in zip(others, tolerances, strict=True)
    )


def interpolation_shares(spec: dict, tolerances: tuple[float, ...]) -> str:
    """The exact correlator, known only at the times that typicality would sample."""
    jobs = make_plan(read_spec(spec | {"tolerance": 1e-8})).jobs
    worst = np.zeros(len(tolerances))
    for job in jobs:
        (batch,) = job.batches()
        exact = job.correlator(job.absorb(None, range(1), [compute_task(task, None) for task in batch]))
        for index, tolerance in enumerate(tolerances):
            sampled = sampling_times(job.chain, choose_stepping(job.chain, job.time.stop, tolerance))
            times = exact.times[exact.times < job.time.stop / 2]
            error = spline(sampled, exact.at(sampled.clip(0, job.time.stop)).mean)(times) - exact.at(times).mean
            worst[index] = max(worst[index], abs(error).max() / tolerance)
    return "".join(f"{share:<9.2f}" for share in worst)


def clean(sizes: list[int]) -> None:
    for sites, stop in itertools.product(sizes or [4, 8, 12, 16, 22], (5, 50, 200)):
        if sites <= 12 or stop == 50:
            found = shares(sites, stop, TOLERANCES if sites <= 16 else TOLERANCES[:2], delta=(0, 0.5, 1, 1.5, 3))
            print(f"{sites:<4}{stop:<11}{found}", flush=True)


def general(sizes: list[int]) -> None:
    for sites, (name, terms) in itertools.product(sizes or [8, 12, 18], GENERAL.items()):
        if sites <= 8 or name != "κ":
            found = shares(sites, 50, TOLERANCES if sites <= 14 else TOLERANCES[1:2], delta=(0, 1.5, 3), **terms)
            print(f"{sites:<4}{name:<11}{found}", flush=True)


def own(sizes: list[int]) -> None:
    for sites, (name, model) in itertools.product(sizes or [8, 12], OWN.items()):
        is_quench = "initial" in model
        spec = {
            "solvers": "trajectories" if is_quench else "correlator",
            "grid": {"N": sites, "delta": [0, 1, 3], "boundary": ["periodic", "open"]},
            "parameters": {"a": [0.3, 1, 2]},
            "model": model,
            "time": {"stop": 50, "step": 0.25},
            "correlator": {"source": "typicality", "samples": 1},
        }
        found = shares_of("magnetization" if is_quench else "correlator", spec, TOLERANCES)
        print(f"{sites:<4}{name:<11}{found}", flush=True)


def cold(sizes: list[int]) -> None:
    for sites, solver in itertools.product(sizes or [8, 14], CLOSED_SOLVERS):
        spec = {
            "solvers": solver,
            "grid": {"N": sites, "delta": [0, 1.5, 4], "beta": [0.5, 2, 30]},
            "parameters": {"a": [0, 0.8]},
            "model": {"exchange": "1 + a * (-1)**r", "fields": "a * sin(r)"},
            "time": {"stop": 50, "step": 0.25},
            solver: {"source": "typicality", "samples": 2},
        }
        print(f"{sites:<4}{solver[:10]:<11}{shares_of(solver, spec, TOLERANCES[:2])}", flush=True)


def energy(sizes: list[int]) -> None:
    """Of a Néel quench, which has no noise."""
    for sites, name in itertools.product(sizes or [8, 14], ("energy", "energy_current", "zz")):
        spec = {
            "solvers": "trajectories",
            "observables": ["energy", "zz"],
            "grid": {"N": sites, "delta": [0, 1.5, 4], "delta2": [0, 0.7], "boundary": ["periodic", "open"]},
            "parameters": {"a": [0, 0.8]},
            "model": NEEL | {"exchange": "1 + a * (-1)**r", "fields": "3 * a * sin(r)"},
            "time": {"stop": 50, "step": 0.25},
        }
        print(f"{sites:<4}{name[-10:]:<11}{shares_of(name, spec, TOLERANCES)}", flush=True)


if __name__ == "__main__":
    print("N              " + "".join(f"{tolerance:<9g}" for tolerance in TOLERANCES))
    cases = {"clean": clean, "general": general, "own": own, "cold": cold, "energy": energy}
    cases[sys.argv[1]](list(map(int, sys.argv[2:])))
