"""With its symmetries denied, a chain must give the same physics the long way, or refuse."""

import numpy as np
import pytest

from kernels import symmetry
from kernels.chain import Chain
from tests.helpers import compute, misses, rms, small_sweep
from tests.kernels import dense


def deny(monkeypatch, *broken):
    true = symmetry.invariance
    monkeypatch.setattr(symmetry, "invariance", lambda chain: true(chain)._replace(**dict.fromkeys(broken, False)))


@pytest.mark.parametrize("chain", [Chain(6, 1.5, True), Chain(5, 1.5, False)], ids=str)
def test_the_hamiltonian_has_the_symmetries_that_are_claimed(chain):
    states, sites = np.arange(2**chain.sites), np.arange(chain.sites)
    spins = states[:, None] >> sites & 1
    exchanged = np.roll(spins, chain.baths.second, 1) if chain.periodic else spins[:, ::-1]
    images = {"spin_flip": 1 - spins, "mirror": spins[:, -sites], "bath_exchange": exchanged}
    hamiltonian = dense.hamiltonian(chain).toarray()
    for name, claimed in symmetry.invariance(chain)._asdict().items():
        image = images[name] @ 2**sites
        assert np.allclose(hamiltonian[image][:, image], hamiltonian) == claimed, name


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_solvers_do_without_symmetries(boundary, monkeypatch):
    spec = small_sweep(["correlator", "exact"], grid={"N": 6, "mu": 1, "boundary": boundary})
    expected = compute(spec).squeeze()
    deny(monkeypatch, *symmetry.Invariance._fields)
    np.testing.assert_allclose(compute(spec).correlator.squeeze(), expected.correlator, atol=1e-13)
    sampled = {"correlator": {"source": "typicality", "samples": 64}, "trajectories": {"samples": 400}}
    ds = compute(spec | sampled | {"solvers": ["correlator", "trajectories"]})
    for name in ("correlator", "magnetization"):
        assert rms(misses(ds, name, expected[name].values)) < 1.5
    assert rms(misses(ds, "current", expected.current.dropna("bond").values)) < 1.5
    assert not np.allclose(ds.magnetization.sum("site"), 0)


@pytest.mark.parametrize("broken", symmetry.Invariance._fields)
@pytest.mark.parametrize("solver", ["prediction", "volterra", "response"])
def test_a_formula_that_needs_a_symmetry_refuses(solver, broken, monkeypatch):
    deny(monkeypatch, broken)
    with pytest.raises(symmetry.MissingSymmetryError):
        compute(small_sweep([solver], grid={"N": 4}))
