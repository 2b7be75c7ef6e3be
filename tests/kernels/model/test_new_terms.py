"""Terms, baths, starts and observables that no sweep has: each method takes them rightly, or refuses them."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.linalg

from kernels.columns import curve_columns
from kernels.lindblad import closed_forms
from kernels.lindblad.master_equation import master_equation_curves
from kernels.lindblad.response import response_curves
from kernels.lindblad.tebd import tebd_curves
from kernels.lindblad.trajectories import trajectory_curves
from kernels.model.chain import Chain
from kernels.model.images import Image, driven_images, invariance
from kernels.model.matrices import Basis
from kernels.model.problem import Bath, Problem
from kernels.model.repertoire import is_free
from kernels.model.terms import EXCHANGE, ISING, LOWERING, SX, SZ, Jump, Operator, Term, Unsupported
from kernels.mps.pauli import pauli_generators
from kernels.observables import CURRENT, MAGNETIZATION, STATE, Observable
from kernels.propagation.splitting import choose_stepping
from kernels.support.monitor import Monitor
from sweep.errors import SpecError
from sweep.solvers.table import BY_TRUST
from sweep.solvers.volterra import VOLTERRA
from tests.helpers import compute, small_sweep
from tests.kernels import dense

ZZZ = functools.reduce(np.kron, [SZ] * 3)
SHIFTED = Operator("a pair with a trace", (0, 1), ISING.matrix + np.eye(4) / 4)
DIMERS = np.array([0.3, -0.3, 0.3, -0.3, 0.3, -0.3])
EXTRAS = {  # name: its operator, its strengths, and the same as Kronecker products of dense.py's spins
    "dimers": (EXCHANGE, DIMERS, [(dense.SX, dense.SX), (dense.SY, dense.SY)]),
    "graded": (ISING, np.arange(6) / 5, [(dense.SZ, dense.SZ)]),
    "third": (Operator("Δ″", (0, 3), ISING.matrix), np.full(6, 0.7), [(dense.SZ, dense.SZ)]),
    "triple": (Operator("a triple", (0, 1, 2), ZZZ), np.full(6, 0.9), [(dense.SZ,) * 3]),
    "lopsided": (Operator("a lopsided triple", (0, 1, 3), ZZZ), np.full(6, 0.9), [(dense.SZ,) * 3]),
    "leap": (Operator("a leap", (0, 2), EXCHANGE.matrix), DIMERS, [(dense.SX, dense.SX), (dense.SY, dense.SY)]),
}
TIMES = np.array([0, 1.5, 3])


@dataclass(frozen=True)
class Extended(Chain):
    extra: str = ""

    @property
    def terms(self):
        operator, strengths, _ = EXTRAS[self.extra]
        strengths = strengths[: self.places(operator)]
        return [*super().terms, Term(operator, strengths if np.ptp(strengths) else strengths[0])]


def hamiltonian(chain):
    total = dense.hamiltonian(chain).toarray()
    if not isinstance(chain, Extended):
        return total
    operator, strengths, products = EXTRAS[chain.extra]
    for place, factors in itertools.product(range(chain.places(operator)), products):
        spins = [
            dense.spin(s, place + offset, chain.sites) for s, offset in zip(factors, operator.offsets, strict=True)
        ]
        total = total + strengths[place] * functools.reduce(lambda a, b: a @ b, spins).toarray()
    return total


def spins_of(chain):
    return [dense.spin(dense.SZ, site, chain.sites).toarray() for site in range(chain.sites)]


def lindbladian(problem):
    """On the flattened ρ."""
    sites = problem.chain.sites
    one = np.eye(2**sites)
    h = hamiltonian(problem.chain)
    total = -1j * (np.kron(h, one) - np.kron(one, h.T))
    for bath, sign in itertools.product(problem.baths, (1, -1)):
        jump = dense.spin(dense.SX + sign * 1j * dense.SY, bath.site, sites).toarray().real
        loss = jump.T @ jump / 2
        total += bath.gamma * (1 + sign * bath.mu) * (np.kron(jump, jump) - np.kron(loss, one) - np.kron(one, loss))
    return total


def expectations(problem, operators, times):
    """[time, operator], from infinite temperature. The times are 0 and even steps."""
    size = 2**problem.chain.sites
    step = scipy.linalg.expm(times[1] * lindbladian(problem))
    states = itertools.accumulate(times[1:], lambda rho, _: step @ rho, initial=np.eye(size).ravel() / size)
    return np.array([[np.vdot(operator, rho).real for operator in operators] for rho in states])


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("extra", EXTRAS)
def test_matrices_and_symmetries_follow_the_terms(extra, periodic):
    chain = Extended(6, 1.3, periodic, extra=extra)
    expected = hamiltonian(chain)
    np.testing.assert_allclose(Basis.whole(chain).hamiltonian().toarray(), expected, atol=1e-14)
    bits = (np.arange(64)[:, None] >> np.arange(6)) & 1
    for image in itertools.starmap(Image, itertools.product((False, True), repeat=3)):
        if periodic or image.exchanges == image.reflects:
            moved = (bits[:, image.sites(chain)] ^ image.flips) @ 2 ** np.arange(6)
            assert np.allclose(expected[moved][:, moved], expected) == (image in invariance(chain)), image


@pytest.mark.parametrize("extra", ["third", "triple", "lopsided", "leap"])
def test_closed_forms_and_gates_refuse_a_new_term(extra):
    problem = Problem.driven(Extended(6, 0, False, extra=extra), 0.3, 1)
    assert not is_free(problem.chain)
    assert not closed_forms.is_free_chain(problem)
    assert not closed_forms.is_fully_driven_chain(problem)
    with pytest.raises(Unsupported):
        trajectory_curves(problem, choose_stepping(problem.chain, 3, 1e-4), TIMES, 0, range(1), Monitor())
    with pytest.raises(Unsupported):
        tebd_curves(problem, TIMES, 16, 0.05, Monitor())


def test_a_term_must_keep_the_sectors():
    with pytest.raises(Unsupported, match="changes the total Sz"):
        Operator("a transverse field", (0,), SX)


def test_pauli_generators_take_any_term_on_a_bond():
    problem = Problem(Extended(4, 0.6, False, extra="dimers"), (Bath(1, 0.4, 0.5),))
    total = 0
    for bond, generator in enumerate(pauli_generators(problem).on_bonds):
        total = total + functools.reduce(np.kron, [np.eye(4**bond), generator, np.eye(4 ** (2 - bond))])
    strings = scipy.linalg.expm(TIMES[1] * total)[:, 0]
    expected = expectations(problem, spins_of(problem.chain), TIMES)[1]
    np.testing.assert_allclose(strings[[64, 16, 4, 1]] / 2, expected, atol=1e-12)
    with pytest.raises(Unsupported):
        pauli_generators(Problem(Extended(4, 0.6, False, extra="triple")))


@pytest.mark.parametrize("delta", [0, 0.8])
@pytest.mark.parametrize("sites", [(0, 3), (1, 2), (3,)])
def test_the_master_equation_takes_any_baths_and_observable(sites, delta):
    chain = Chain(4, delta, False, fields=(0.2, 0, -0.5, 0.1))
    baths = tuple(Bath(site, 0.2 + 0.1 * site, 0.6 - 0.5 * site) for site in sites)
    problem = Problem(chain, baths)
    pairs = Observable("pairs", "⟨Sz Sz⟩ + 1/4", along="bond", operator=SHIFTED)
    triples = Observable("triples", "⟨Sz Sz Sz⟩", along="bond", operator=EXTRAS["triple"][0])
    z = spins_of(chain)
    operators = {
        MAGNETIZATION: spins_of(chain),
        CURRENT: [dense.current(bond, 4).toarray() for bond in range(3)],
        pairs: [z[bond] @ z[bond + 1] + np.eye(16) / 4 for bond in range(3)],
        triples: [z[0] @ z[1] @ z[2], z[1] @ z[2] @ z[3], np.nan * z[3]],
    }
    for extras in ((), (pairs, triples)):
        curves = master_equation_curves(problem, TIMES, 1e-9, Monitor(), extras)
        for observable in (*STATE, *extras):
            found = curve_columns(chain, extras).take(curves, observable)
            np.testing.assert_allclose(found, expectations(problem, operators[observable], TIMES), atol=1e-8)


def test_other_baths_and_starts_lose_their_symmetries_and_formulas():
    usual = Problem.driven(Chain(6, 0, False), 0.3, 1)
    unequal = replace(usual, baths=(usual.baths[0], Bath(5, 0.4, -1)))
    wall = replace(usual, start=(0.5, 0.5, 0.5, -0.5, -0.5, -0.5))
    polarized = replace(usual, start=(0.5,) * 6)
    assert [len(driven_images(each)) for each in (usual, unequal, wall, polarized)] == [1, 0, 1, 0]
    assert not closed_forms.is_free_chain(unequal)
    assert not closed_forms.is_fully_driven_chain(unequal)
    assert not closed_forms.is_undriven(Problem(usual.chain, start=wall.start))
    with pytest.raises(Unsupported, match="opposite μ"):
        closed_forms.free_chain(unequal)
    with pytest.raises(Unsupported, match="infinite temperature"):
        response_curves(wall, choose_stepping(wall.chain, 3, 1e-4), TIMES, 0, range(1), Monitor())


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_a_sweep_gets_the_right_numbers_or_a_reason(boundary, monkeypatch):
    extra = "triple"
    monkeypatch.setattr("sweep.schema.profiles.Chain", functools.partial(Extended, extra=extra))
    grid = {"N": 4, "delta": 0, "gamma": 0.3, "mu": 1, "boundary": boundary}
    chain = Extended(4, 0, boundary == "periodic", extra=extra)
    problem = Problem.driven(chain, 0.3, 1)
    currents = [dense.current(bond, 4).toarray() for bond in range(chain.bonds)]

    for time, times in (({"stop": 3, "step": 1.5}, TIMES), ({"stop": "steady"}, np.array([0, 2000]))):
        ds = compute(small_sweep([*BY_TRUST, "correlator"], grid=grid, time=time, tolerance=1e-8)).squeeze()
        exact = ds.sel(solver="exact")
        for name, operators in (("magnetization", spins_of(chain)), ("current", currents)):
            found = np.atleast_2d(exact[name])[-1, : len(operators)]
            np.testing.assert_allclose(found, expectations(problem, operators, times)[-1], atol=1e-7)
        assert (ds.status.sel(solver=["tebd", "trajectories", "response"]) == "skipped").all()
        assert "cannot take" in ds.message.sel(solver="trajectories").item()
        if time["stop"] == 3:
            assert "has not been tried" in ds.message.sel(solver="volterra").item()
            evolve = scipy.linalg.expm(-3j * hamiltonian(chain))
            source = evolve @ spins_of(chain)[0] @ evolve.conj().T
            expected = [np.vdot(spin, source).real / 16 for spin in spins_of(chain)]
            np.testing.assert_allclose(ds.correlator[-1], expected, atol=1e-7)


def test_a_term_that_has_no_mirror_image_makes_a_rings_paths_differ(monkeypatch):
    monkeypatch.setattr("sweep.schema.profiles.Chain", functools.partial(Extended, extra="lopsided"))
    grid = {"N": 6, "delta": 0.5, "gamma": 0.3, "mu": 0.5}
    steady = compute(small_sweep(["exact"], grid=grid, time={"stop": "steady"}, tolerance=1e-8)).squeeze()
    there, back = steady.current.values[[0, -1]]
    assert abs(there + back) > 0.01 * there
    fed_in = 0.3 * (0.5 - 2 * steady.magnetization[0])
    np.testing.assert_allclose(2 * steady.transport.steady_state().current, fed_in, rtol=1e-6)


@pytest.mark.parametrize("time", [{"stop": 1}, {"stop": "steady"}])
def test_every_solver_refuses_a_new_jump(time, monkeypatch):
    usual = Problem.jumps.fget
    monkeypatch.setattr(Problem, "jumps", property(lambda problem: [*usual(problem), Jump(1, LOWERING, 0.3)]))
    grid = {"N": 4, "mu": [0, 0.1], "boundary": "open"}
    with pytest.raises(SpecError, match=r"every point is skipped: this solver knows no jumps but [^;]*$"):
        compute(small_sweep([*BY_TRUST, "current_correlator"], grid=grid, time=time))


def test_a_method_cannot_misspell_what_its_key_holds():
    with pytest.raises(ValueError, match=r"but not \['times'"):
        replace(VOLTERRA, keyed=("gamma", "times"))
