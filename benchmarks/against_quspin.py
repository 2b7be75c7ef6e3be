"""The whole correlator (N = 22 ring, tJ = 50, step 0.5, one sample, one core) beside QuSpin at its best.

Name the models to run: clean, delta2 or random.
"""

import math
import sys

import numpy as np
from quspin.basis import spin_basis_1d
from quspin.operators import hamiltonian
from quspin.tools.evolution import expm_multiply_parallel

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms

SITES = 22
DELTA = 1.5
STEP = 0.5
STEPS = 100
TOLERANCES = (1e-4, 1e-6)
MODELS = {"clean": {}, "delta2": {"delta2": 0.5}, "random": {"pattern": "random", "field": 1}}


def quspin_set_up(up: int, delta2: float, fields: np.ndarray) -> tuple[expm_multiply_parallel, np.ndarray]:
    basis = spin_basis_1d(SITES, Nup=up, pauli=False)
    pairs = (("+-", 0.5, 1), ("-+", 0.5, 1), ("zz", DELTA, 1), ("zz", delta2, 2))
    terms = [[name, [[j, r, (r + reach) % SITES] for r in range(SITES)]] for name, j, reach in pairs if j]
    terms += [["z", [[h, r] for r, h in enumerate(fields)]]] if fields.any() else []
    checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
    matrix = hamiltonian(terms, [], basis=basis, dtype=np.float32, **checks).tocsr()
    spins = (basis.states[:, None] >> np.arange(SITES - 1, -1, -1, dtype=np.uint32) & 1).astype(np.float32) - 0.5
    return expm_multiply_parallel(matrix, a=np.complex64(-1j * STEP), dtype=np.complex64), spins


def quspin_evolve(step: expm_multiply_parallel, spins: np.ndarray) -> np.ndarray:
    psi = np.random.default_rng(len(spins)).standard_normal(2 * len(spins), np.float32).view(np.complex64)
    psi *= spins[:, 0] > 0
    psi /= np.linalg.norm(psi)
    work = np.empty(2 * len(psi), np.complex64)
    magnetization = []
    for index in range(STEPS + 1):
        if index:
            step.dot(psi, work_array=work, overwrite_v=True)
        magnetization.append((psi.real**2 + psi.imag**2) @ spins)
    return np.array(magnetization)


def compare(model: str) -> None:
    tolerances = TOLERANCES if model == "clean" else TOLERANCES[:1]
    spec = with_terms(paper_sweep("correlator", SITES, correlator={"samples": 1}), **MODELS[model])
    results = {
        tolerance: on_one_core(spec | {"tolerance": tolerance}).squeeze() for tolerance in tolerances
    }  # compiles
    fields = np.array(results[tolerances[0]].get("field_profile", np.zeros(SITES)))
    ours: dict[float, list[float]] = {tolerance: [] for tolerance in tolerances}
    set_up = evolving = 0.0
    theirs = np.full((STEPS + 1, SITES), 0.5 / 2**SITES)
    for up in range(1, SITES if fields.any() else SITES // 2 + 1):  # spin flip, where it holds
        seconds, prepared = timed(quspin_set_up, up, MODELS[model].get("delta2", 0), fields)
        set_up += seconds
        seconds, magnetization = timed(quspin_evolve, *prepared)
        evolving += seconds
        twins = 1 if 2 * up == SITES or fields.any() else 2
        filling = up / SITES
        theirs += twins * math.comb(SITES, up) / 2**SITES * (filling * magnetization - (filling - 0.5) / 2)
        if abs(2 * up - SITES) <= 6:  # between QuSpin's large sectors, so that both see the same machine
            for tolerance in (tolerances[0], *tolerances):
                ours[tolerance].append(timed(on_one_core, spec | {"tolerance": tolerance})[0])

    print(f"{model}. QuSpin: {set_up + evolving:.1f} s, of which {set_up:.1f} s build its matrices")
    for tolerance, times in ours.items():
        mean = np.mean(times)
        gap = np.abs(results[tolerance].correlator.values - theirs).max()
        print(
            f"tolerance {tolerance:g}: {mean:.2f} s ({min(times):.2f} to {max(times):.2f}), "
            f"{(set_up + evolving) / mean:.0f} times faster, or {evolving / mean:.0f} without QuSpin's set-up; "
            f"the two samples differ by at most {gap:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        compare(name)
