"""`tebd` for the open N = 20 chain at χ = 64 to tJ = 50, beside TeNPy's own TEBD with its conserved charge.

Both are judged against the χ = 128 run in tests/reference.
"""

import math

import numpy as np
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved
from tenpy.models import lattice
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site
from threadpoolctl import threadpool_limits

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms
from tests.helpers import reference

SITES = 20
DELTA = 1.5
GAMMA = 0.1
MU = 0.1
CHI = 64
DT = 0.05
ONE = np.eye(2)
SZ = np.diag([0.5, -0.5])
RAISE = np.array([[0.0, 1.0], [0.0, 0.0]])
ORDER = [2, 0, 3, 1]  # a 2 × 2 matrix's entries, sorted by ket Sz − bra Sz
CHARGES = [-1, 0, 0, 1]


def sandwich(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.kron(left, right.T)[np.ix_(ORDER, ORDER)]


def bath(bias: float) -> np.ndarray:
    return sum(
        GAMMA
        * (1 + sign * bias)
        * (sandwich(jump, jump.T) - (sandwich(jump.T @ jump, ONE) + sandwich(ONE, jump.T @ jump)) / 2)
        for sign, jump in ((1, RAISE), (-1, RAISE.T))
    )


def model() -> NearestNeighborModel:
    """The bond terms are i times the Liouvillian."""
    site = Site(np_conserved.LegCharge.from_qflat(np_conserved.ChargeInfo([1]), CHARGES).bunch()[1], sort_charge=False)
    commutator = sum(
        strength * (np.kron(sandwich(a, ONE), sandwich(b, ONE)) - np.kron(sandwich(ONE, a), sandwich(ONE, b)))
        for strength, a, b in ((0.5, RAISE, RAISE.T), (0.5, RAISE.T, RAISE), (DELTA, SZ, SZ))
    )
    terms = [commutator + 0j for _ in range(SITES - 1)]
    terms[0] += 1j * np.kron(bath(MU), np.eye(4))
    terms[-1] += 1j * np.kron(np.eye(4), bath(-MU))
    legs = [site.leg, site.leg, site.leg.conj(), site.leg.conj()]
    labels = ["p0", "p1", "p0*", "p1*"]
    bonds = [np_conserved.Array.from_ndarray(term.reshape(4, 4, 4, 4), legs, labels=labels) for term in terms]
    return NearestNeighborModel(lattice.Chain(SITES, site, bc="open", bc_MPS="finite"), [None, *bonds])


def profile(rho: MPS) -> np.ndarray:
    tensors = [rho.get_B(site).transpose(["vL", "vR", "p"]).to_ndarray() for site in range(SITES)]
    one, sz = ([tensor @ operator.ravel()[ORDER] for tensor in tensors] for operator in (ONE, SZ))
    spins = [np.linalg.multi_dot([*one[:site], sz[site], *one[site + 1 :]]) for site in range(SITES)]
    return np.real(np.ravel(spins) / np.linalg.multi_dot(one).item())


def with_tenpy() -> np.ndarray:
    chain = model()
    identity = [ONE.ravel()[ORDER] / math.sqrt(2)] * SITES
    rho = MPS.from_product_state(chain.lat.mps_sites(), identity, dtype=complex, unit_cell_width=SITES)
    options = {"order": 2, "trunc_params": {"chi_max": CHI, "svd_min": 1e-11}}
    engine = TEBDEngine(rho, chain, options)
    profiles = [profile(rho)]
    with threadpool_limits(1):
        for _ in range(50):
            engine.run_evolution(round(1 / DT), DT)
            profiles.append(profile(rho))
    return np.array(profiles)


def main() -> None:
    (case,) = reference("tebd")
    spec = with_terms(paper_sweep("tebd", SITES, tebd={"chi": CHI, "dt": DT}), boundary="open")
    on_one_core(spec)  # compiles
    before, ds = timed(on_one_core, spec)
    theirs, profiles = timed(with_tenpy)
    after, _ = timed(on_one_core, spec)
    ours = ds.magnetization.squeeze().sel(time=case["time"]).values
    for name, seconds, found in (
        ("TeNPy", theirs, profiles[np.array(case["time"], int)]),
        ("ours", (before + after) / 2, ours),
    ):
        miss = found - case["magnetization"]
        print(f"{name}: {seconds:.1f} s; off by {abs(miss).max():.1e}, and {np.sqrt(np.mean(miss**2)):.1e} in the mean")
    print(f"{2 * theirs / (before + after):.1f} times faster")


if __name__ == "__main__":
    main()
