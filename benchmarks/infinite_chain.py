"""The infinite chain to within 1e-4 of the ring of 36 sites until tJ = 16, on one core: beside that ring, and TeNPy.

Each side takes the first χ of a list that is enough. TeNPy evolves the same operator with its conserved charge. It
gets our weight on long strings too, without which it needs a far larger χ, and it does not need to find its errors.
"""

import itertools
import math
import warnings

import numpy as np
import xarray as xr
from tenpy.algorithms.tebd import QRBasedTEBDEngine, TEBDEngine
from tenpy.linalg import np_conserved
from tenpy.models import lattice
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site
from threadpoolctl import threadpool_limits

from benchmarks.common import on_one_core, timed
from kernels.closed.long_chain import WEIGHT
from kernels.support.interpolation import spline
from sweep.execution.worker.tasks import compute_task
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import ROOT

DELTA = 1.5
STOP = 16
ALLOWED = 1e-4
RING = xr.load_dataset(ROOT / "sweeps" / "results" / "ring-36.nc").correlator.squeeze().sel(time=slice(0, STOP))
CHIS = (112, 128, 160, 192, 256)

SITES = 44  # of TeNPy's chain: the fewest that the front does not outrun
SPACING = 2 / 3  # of its measurements
RAISE = np.array([[0.0, 1.0], [0.0, 0.0]])
SZ = np.diag([0.5, -0.5])
STRINGS = np.array([RAISE.T, np.eye(2) / math.sqrt(2), math.sqrt(2) * SZ, RAISE])  # orthonormal, by charge
CHARGES = [-1, 0, 0, 1]
ONE = 1
Z = 2


def sweep_of(sites: int, **options: object) -> dict:
    grid = {"N": sites, "delta": DELTA}
    return {"solvers": "correlator", "grid": grid, "time": {"stop": STOP}, "correlator": options}


def ours(chi: int) -> np.ndarray:
    return on_one_core(sweep_of(36, source="infinite", chi=chi, target_error=3 * ALLOWED)).correlator.squeeze().values


def ring_seconds() -> float:
    """The largest sector of N = 28 in compact states, scaled to all sectors of N = 36 by amplitudes and gates."""
    tasks = make_plan(read_spec(sweep_of(28, source="typicality", storage="compact"))).tasks.values()
    by_sector = {task.sector: task for task in tasks}
    compute_task(by_sector[4], None)  # loads the kernels
    seconds, _ = timed(compute_task, by_sector[14], None)
    amplitudes = sum(math.comb(36, up) for up in range(1, 19)) / math.comb(28, 14)
    return seconds * amplitudes * 36 / 28


def tenpy_model() -> NearestNeighborModel:
    """The bond term is the commutator with H, on weighted strings."""
    site = Site(np_conserved.LegCharge.from_qflat(np_conserved.ChargeInfo([1]), CHARGES).bunch()[1], sort_charge=False)
    bond = (np.kron(RAISE, RAISE.T) + np.kron(RAISE.T, RAISE)) / 2 + DELTA * np.kron(SZ, SZ)
    pairs = np.array([np.kron(first, second) for first, second in itertools.product(STRINGS, repeat=2)])
    weights = np.kron(*[np.where(np.arange(4) == ONE, 1, WEIGHT)] * 2)
    commutator = np.einsum("aij,bij->ab", pairs, bond @ pairs - pairs @ bond) * weights[:, None] / weights
    legs = [site.leg, site.leg, site.leg.conj(), site.leg.conj()]
    term = np_conserved.Array.from_ndarray(commutator.reshape(4, 4, 4, 4), legs, labels=["p0", "p1", "p0*", "p1*"])
    return NearestNeighborModel(lattice.Chain(SITES, site, bc="open", bc_MPS="finite"), [None, *[term] * (SITES - 1)])


def tenpy_profile(state: MPS) -> np.ndarray:
    tensors = [state.get_B(site).transpose(["p", "vL", "vR"]).to_ndarray() for site in range(SITES)]
    lefts = list(itertools.accumulate((each[ONE] for each in tensors), np.matmul, initial=np.ones((1, 1))))
    rights = list(itertools.accumulate(tensors[::-1], lambda right, each: each[ONE] @ right, initial=np.ones((1, 1))))
    spins = np.real([(lefts[site] @ tensors[site][Z] @ rights[SITES - site - 1]).item() for site in range(SITES)])
    return spins / spins.sum() / 4


def with_tenpy(chi: int, engine_class: type, order: int | str, steps: int) -> np.ndarray:
    chain = tenpy_model()
    start = [Z if site == SITES // 2 else ONE for site in range(SITES)]
    state = MPS.from_product_state(chain.lat.mps_sites(), start, dtype=complex, unit_cell_width=SITES)
    options = {"order": order, "trunc_params": {"chi_max": chi, "svd_min": 2e-6}}
    engine = engine_class(state, chain, options)
    times = SPACING * np.arange(math.ceil(STOP / SPACING) + 3)
    profiles = [tenpy_profile(state)]
    for _ in times[1:]:
        engine.run_evolution(steps, SPACING / steps)
        state.canonical_form_finite()  # weighted gates are not unitary
        profiles.append(tenpy_profile(state))
    folded = np.zeros((36, RING.sizes["time"]))
    np.add.at(folded, (np.arange(SITES) - SITES // 2) % 36, spline(times, np.array(profiles), 1)(RING.time.values).T)
    return (folded + np.roll(folded[::-1], 1, axis=0)).T / 2


def first_within(name: str, solve: object, *settings: object) -> float:
    for chi in CHIS:
        seconds, values = timed(solve, chi, *settings)
        miss = float(abs(values - RING).max())
        print(f"{name}, χ = {chi}: {seconds:.1f} s, off by {miss:.1e}", flush=True)
        if miss <= ALLOWED:
            return seconds
    return math.inf


def main() -> None:
    warnings.filterwarnings("ignore", module="tenpy")
    ours(16)  # loads the kernels
    with threadpool_limits(1):
        before = first_within("ours, with its errors", ours)
        theirs = min(
            first_within("TeNPy by SVD", with_tenpy, TEBDEngine, "4_opt", 1),
            first_within("TeNPy by QR", with_tenpy, QRBasedTEBDEngine, "4_opt", 1),
        )
        ring = ring_seconds()
        seconds = (before + first_within("ours, with its errors", ours)) / 2
    print(f"{theirs / seconds:.1f} times sooner than TeNPy")
    print(f"{ring / seconds:.0f} times sooner than the ring, which would take {ring / 3600:.1f} hours")


if __name__ == "__main__":
    main()
