"""The N = 22 ring to tJ = 50 in steps of 0.5, on one core, beside QuSpin at its best.

Name the cases to run. `clean`, `delta2`, `random` and `couplings` are one sample of the whole correlator. `neel` is a
quench on the chain of `couplings`, which has another J and Δ on every bond. `thermal` is one sample at β = 2.
"""

import math
import sys
from typing import NamedTuple

import numpy as np
import xarray as xr
from quspin.basis import spin_basis_1d
from quspin.operators import hamiltonian
from quspin.tools.evolution import expm_multiply_parallel

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms

SITES = 22
DELTA = 1.5
STEP = 0.5
STEPS = 100
TOLERANCES = (1e-4, 1e-6)
COUPLINGS = {"exchange": "0.75 + uniform / 2", "zz": "1 + uniform"}
CORRELATOR = paper_sweep("correlator", SITES, correlator={"samples": 1})
CASES = {
    "clean": CORRELATOR,
    "delta2": with_terms(CORRELATOR, delta2=0.5),
    "random": with_terms(CORRELATOR, pattern="random", field=1),
    "couplings": CORRELATOR | {"model": COUPLINGS},
    "neel": paper_sweep("trajectories", SITES, model=COUPLINGS | {"initial": "neel", "baths": []}),
    "thermal": with_terms(paper_sweep("correlator", SITES, correlator={"samples": 2}), beta=2),
}
NO_CHECKS = {"check_herm": False, "check_symm": False, "check_pcon": False}
QUENCH_REPEATS = 3


class Sector(NamedTuple):
    step: expm_multiply_parallel
    spins: np.ndarray  # [configuration, site]
    cooling: expm_multiply_parallel | None  # exp(−βH/2)


def quspin_set_up(up: int, ours: xr.Dataset) -> Sector:
    """Of the chain that our result describes."""

    def along_ring(name: str, default: float) -> np.ndarray:
        return np.broadcast_to(ours.get(name, default), SITES)

    basis = spin_basis_1d(SITES, Nup=up, pauli=False)
    hopping = along_ring("exchange_profile", 1) / 2
    pairs = [("+-", hopping, 1), ("-+", hopping, 1), ("zz", along_ring("zz_profile", DELTA), 1)]
    pairs.append(("zz", along_ring("delta2", 0), 2))
    terms = [[name, [[j[r], r, (r + reach) % SITES] for r in range(SITES)]] for name, j, reach in pairs if j.any()]
    if "field_profile" in ours:
        terms.append(["z", [[h, r] for r, h in enumerate(ours.field_profile.values)]])
    matrix = hamiltonian(terms, [], basis=basis, dtype=np.float32, **NO_CHECKS).tocsr()
    spins = (basis.states[:, None] >> np.arange(SITES - 1, -1, -1, dtype=np.uint32) & 1).astype(np.float32) - 0.5
    cooling = None
    if "beta" in ours.coords:
        cooling = expm_multiply_parallel(matrix, a=np.float32(-ours.beta.item() / 2), dtype=np.float32)
    return Sector(expm_multiply_parallel(matrix, a=np.complex64(-1j * STEP), dtype=np.complex64), spins, cooling)


def quspin_evolve(sector: Sector, psi: np.ndarray) -> np.ndarray:
    psi /= np.linalg.norm(psi)
    work = np.empty(2 * len(psi), np.complex64)
    magnetization = []
    for index in range(STEPS + 1):
        if index:
            sector.step.dot(psi, work_array=work, overwrite_v=True)
        magnetization.append((psi.real**2 + psi.imag**2) @ sector.spins)
    return np.array(magnetization)


def report(ours: list[float], set_up: float, evolving: float, remark: str) -> None:
    mean = np.mean(ours)
    print(
        f"  {mean:.2f} s ({min(ours):.2f} to {max(ours):.2f}) against {set_up + evolving:.1f} s: "
        f"{(set_up + evolving) / mean:.0f} times faster, or {evolving / mean:.0f} without QuSpin's set-up; {remark}",
        flush=True,
    )


def compare_correlator(case: str) -> None:
    tolerances = TOLERANCES if case == "clean" else TOLERANCES[:1]
    specs = {tolerance: CASES[case] | {"tolerance": tolerance} for tolerance in tolerances}
    results = {tolerance: on_one_core(spec).squeeze() for tolerance, spec in specs.items()}  # compiles
    has_flip = "field_profile" not in results[tolerances[0]]
    ours: dict[float, list[float]] = {tolerance: [] for tolerance in tolerances}
    set_up = evolving = 0.0
    theirs = np.full((STEPS + 1, SITES), 0.5 / 2**SITES)
    for up in range(1, SITES // 2 + 1 if has_flip else SITES):
        seconds, sector = timed(quspin_set_up, up, results[tolerances[0]])
        set_up += seconds
        psi = np.random.default_rng(up).standard_normal(2 * len(sector.spins), np.float32).view(np.complex64)
        seconds, magnetization = timed(quspin_evolve, sector, psi * (sector.spins[:, 0] > 0))
        evolving += seconds
        twins = 2 if has_flip and 2 * up != SITES else 1
        filling = up / SITES
        theirs += twins * math.comb(SITES, up) / 2**SITES * (filling * magnetization - (filling - 0.5) / 2)
        if abs(2 * up - SITES) <= 6:  # between QuSpin's large sectors, so that both see the same machine
            for tolerance in (tolerances[0], *tolerances):
                ours[tolerance].append(timed(on_one_core, specs[tolerance])[0])
    for tolerance, times in ours.items():
        gap = np.abs(results[tolerance].correlator.values - theirs).max()
        report(times, set_up, evolving, f"at the tolerance {tolerance:g} the two samples differ by at most {gap:.1e}")


def compare_quench(case: str) -> None:
    """We measure every bond's current too, and QuSpin does not."""
    result = on_one_core(CASES[case]).squeeze()  # compiles
    ours = [timed(on_one_core, CASES[case])[0] for _ in range(QUENCH_REPEATS)]
    set_up, sector = timed(quspin_set_up, SITES // 2, result)
    psi = (sector.spins == result.initial_profile.values).all(axis=1).astype(np.complex64)
    evolving, theirs = timed(quspin_evolve, sector, psi)
    ours += [timed(on_one_core, CASES[case])[0] for _ in range(QUENCH_REPEATS)]
    report(ours, set_up, evolving, f"the two differ by at most {np.abs(result.magnetization - theirs).max():.1e}")


def quspin_thermal(sector: Sector, seed: int) -> tuple[float, np.ndarray]:
    """The sector's share of the partition function, and its Re⟨Sz_r(t) Sz_1⟩. It cools once, in real numbers."""
    assert sector.cooling is not None
    psi = sector.cooling.dot(np.random.default_rng(seed).choice(np.float32([-1, 1]), len(sector.spins)))
    weight = float(psi.astype(float) @ psi)
    correlator = np.zeros((STEPS + 1, SITES))
    for spin in (0.5, -0.5):
        part = (psi * (sector.spins[:, 0] == spin)).astype(np.complex64)
        correlator += spin * np.linalg.norm(part) ** 2 / weight * quspin_evolve(sector, part)
    return weight, correlator


def compare_thermal(case: str) -> None:
    """We take at least two samples, so our times are halved. Both use the spin flip, and two runs in each sector."""
    result = on_one_core(CASES[case]).squeeze()  # compiles
    ours = []
    set_up = evolving = 0.0
    partition = 2 * math.exp(-result.beta.item() * DELTA * SITES / 4)  # of the polarized states
    theirs = np.full((STEPS + 1, SITES), partition / 4)
    for up in range(1, SITES // 2 + 1):
        seconds, sector = timed(quspin_set_up, up, result)
        set_up += seconds
        seconds, (weight, correlator) = timed(quspin_thermal, sector, up)
        evolving += seconds
        weight *= 2 if 2 * up != SITES else 1
        partition += weight
        theirs += weight * correlator
        if SITES - 2 * up <= 6:
            ours.append(timed(on_one_core, CASES[case])[0] / 2)
    gap = np.abs(result.correlator.values - theirs / partition).max()
    report(
        ours,
        set_up,
        evolving,
        f"the samples differ by at most {gap:.1e}; our error is {result.correlator_error.max():.1e}",
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(name, flush=True)
        {"neel": compare_quench, "thermal": compare_thermal}.get(name, compare_correlator)(name)
