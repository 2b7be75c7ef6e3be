import itertools

import numpy as np
import pytest

from kernels.model.chain import Chain
from kernels.model.images import Image, invariance
from kernels.symmetry import Symmetries
from tests.helpers import compute, misses, rms, small_sweep
from tests.kernels import dense

PATTERNS = {  # name: boundary, fields, sectors, sources
    "uniform": ("periodic", [2, 2, 2, 2, 2, 2], 3, 1),
    "staggered ring": ("periodic", [-1, 1, -1, 1, -1, 1], 5, 1),
    "mirror": ("periodic", [1, 0.3, -1, 0.5, -1, 0.3], 5, 2),
    "mirror with flip": ("periodic", [0, 1, -0.4, 0, 0.4, -1], 3, 2),
    "half turn": ("periodic", [1, 0, -0.5, 1, 0, -0.5], 5, 1),
    "half turn with flip": ("periodic", [1, 0.2, -0.5, -1, -0.2, 0.5], 5, 1),
    "reflection between the baths": ("periodic", [1, 0, 0, 1, -0.7, -0.7], 5, 1),
    "none": ("periodic", [1, 0, -1, 0.4, 0.9, -0.3], 5, 2),
    "tilt": ("open", [0, 0.4, 0.8, 1.2, 1.6], 4, 1),
    "even": ("open", [1, 0, -1, 0, 1], 4, 1),
}
pytestmark = pytest.mark.parametrize(("boundary", "fields", "sectors", "sources"), PATTERNS.values(), ids=PATTERNS)


def test_exactly_the_true_symmetries_are_claimed(boundary, fields, sectors, sources):
    chain = Chain(len(fields), 1.5, boundary == "periodic", 0.4, tuple(fields))
    spins = np.arange(2**chain.sites)[:, None] >> np.arange(chain.sites) & 1
    hamiltonian, total = dense.hamiltonian(chain).toarray(), spins.sum(axis=1) - chain.sites / 2
    hamiltonian -= np.mean(fields) * np.diag(total)
    for image in itertools.starmap(Image, itertools.product((False, True), repeat=3)):
        if chain.periodic or image.exchanges == image.reflects:
            moved = (spins[:, image.sites(chain)] ^ image.flips) @ 2 ** np.arange(chain.sites)
            assert np.allclose(hamiltonian[moved][:, moved], hamiltonian) == (image in invariance(chain)), image
    assert (len(Symmetries(chain).sectors()), Symmetries(chain).sources) == (sectors, sources)


def test_solvers_agree_with_those_that_use_no_symmetry(boundary, fields, sectors, sources):
    def run(solvers, mu, fields=fields, **more):
        grid = {"N": len(fields), "gamma": 0.5, "mu": mu, "boundary": boundary, "field": 1}
        return compute(small_sweep(solvers, grid=grid, model={"pattern": fields}, time={"stop": 4}, **more)).squeeze()

    bonds = len(fields) - (boundary == "open")
    nudged = np.array(fields) + 1e-9 * np.arange(len(fields)) ** 2
    used, unused = (run(["volterra", "prediction"], 0.3, each) for each in (fields, nudged))
    for name in ("correlator", "second_correlator"):
        np.testing.assert_allclose(used[name], unused[name], atol=1e-7)
    for name in ("magnetization", "current", "injected"):
        np.testing.assert_allclose(used[name].sel(solver="volterra"), unused[name].sel(solver="volterra"), atol=1e-6)
        one, other = (each.sel(solver="prediction") for each in (used, unused))
        allowed = 5 * (one[f"{name}_error"] + other[f"{name}_error"]) + 1e-6
        agrees = abs(one[name] - other[name]) <= allowed
        assert agrees.isel(bond=slice(bonds), missing_dims="ignore").all(), name
    for solver, mu in (("trajectories", 1), ("response", 1e-4)):
        ds = run(["exact", solver], mu, **{solver: {"samples": 200}})
        for name in ("magnetization", "current"):
            expected = (
                ds[name].sel(solver="exact").values[:, : len(fields) - (name == "current" and boundary == "open")]
            )
            assert rms(misses(ds.sel(solver=solver), name, expected)) < 3, (solver, name)
