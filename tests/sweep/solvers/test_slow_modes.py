"""Modes that relax so slowly that a solver could take them for converged."""

import dataclasses

import numpy as np
import pytest

from kernels.lindblad.conserved import conserved_operators
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from tests.helpers import compute, small_sweep
from tests.kernels.dense import SX, SY, hamiltonian, spin
from tests.oracle.draws import Trial
from tests.oracle.fermions import steady_fermions
from tests.oracle.judge import judge
from tests.oracle.model import Model

STEADY = {"stop": "steady"}
WEAK_FIELD = Model(4, True, delta=1, gamma=1, mu=1, fields=(0, 0.001, 0, 0))
WEAK_DEPHASING = Model(6, True, delta=1.5, gamma=0.5, mu=1, dephasing=1e-4)
IMPURITY = Model(5, False, delta=1, gamma=0.25, mu=0.3, fields=(0, 12, 0, 0, 0))
DOMAINS = Model(5, False, delta=5, gamma=0.25, mu=1, dephasing=1e-9)


def solved(model, solver="exact", **settings):
    return compute(Trial(model, solver, STEADY, settings).sweep()).squeeze()


def fermions(sites, pattern, **grid):
    grid = {"N": sites, "delta": 0, "gamma": 0.5, "boundary": "open"} | grid
    return compute(small_sweep(["exact"], grid=grid, model={"pattern": pattern}, time=STEADY)).squeeze()


@pytest.mark.parametrize(
    "model",
    [
        WEAK_FIELD,
        WEAK_DEPHASING,
        DOMAINS,
        dataclasses.replace(IMPURITY, fields=(0, 0, 100, 0, 0)),
        dataclasses.replace(WEAK_FIELD, gamma=1e-4),
        dataclasses.replace(WEAK_FIELD, gamma=100),
    ],
    ids=str,
)
def test_exact_resolves_a_slow_mode(model):
    verdict = judge(Trial(model, "exact", STEADY, {}))
    assert verdict.passes
    assert not verdict.warnings


@pytest.mark.parametrize("field", [1e-3, 1e-6, 1e-9])
def test_any_field_that_breaks_the_mirror_has_the_same_effect(field):
    ds = solved(dataclasses.replace(WEAK_FIELD, fields=(0, field, 0, 0)))
    assert ds.magnetization[0] == pytest.approx(0.38230, abs=2e-5)
    assert ds.message == ""


@pytest.mark.parametrize("dephasing", [1e-4, 1e-14])
def test_so_has_any_dephasing(dephasing):
    ds = solved(dataclasses.replace(WEAK_DEPHASING, dephasing=dephasing))
    assert ds.current[0] == pytest.approx(0.05135, abs=1e-5)


def test_what_double_precision_cannot_resolve_says_so_and_is_covered():
    ds = solved(dataclasses.replace(WEAK_FIELD, fields=(0, 1e-20, 0, 0)))
    assert "did not converge" in ds.message.item()
    assert abs(ds.magnetization[0] - 0.38230) < ds.magnetization_error[0] <= 1


@pytest.mark.parametrize(("sites", "count"), [(6, 2), (8, 3), (10, 3)])
def test_a_free_ring_conserves_more_than_its_mirror(sites, count):
    chain = Chain(sites, 0.0, True, fields=tuple(np.cos(2 * np.pi * np.arange(sites) / sites).round(8)))
    conserved = conserved_operators(Problem.driven(chain, 0.5, 1))
    assert len(conserved) == count
    for other in (hamiltonian(chain), spin(SX, 0, sites), spin(SY, sites // 2, sites)):
        assert all(abs(each @ other - other @ each).max() < 1e-13 for each in conserved)


def test_a_free_ring_keeps_those_weights():
    grid = {"N": 8, "delta": 0, "gamma": 0.5, "mu": 1}
    late = compute(small_sweep(["exact"], grid=grid, time={"stop": 300, "step": 300})).squeeze().isel(time=-1)
    ds = compute(small_sweep(["exact"], grid=grid, time=STEADY)).squeeze()
    assert (abs(ds.magnetization - late.magnetization) < ds.magnetization_error + 1e-6).all()
    assert ds.message == ""


def test_a_bound_orbital_takes_the_nearer_baths_value():
    ds = fermions(48, "impurity", field=2)
    assert ds.magnetization.sel(site=24) == pytest.approx(0.0400, abs=1e-9)
    assert "warning" not in ds.message.item()


@pytest.mark.parametrize(
    ("sites", "pattern", "grid", "is_resolved"),
    [
        (32, "random", {"field": 4}, True),
        (24, "tilt", {"field": 3}, True),
        (25, "impurity", {"field": 5, "gamma": 3}, True),  # the strong baths bind two degenerate orbitals
        (16, "random", {"field": 10, "dephasing": 1e-3}, True),
        (24, "random", {"field": 10, "dephasing": 1e-14}, False),
        (20, [float(site in (3, 16)) for site in range(20)], {"field": 100}, False),  # two equal wells
    ],
)
def test_localized_fermions_match_hundreds_of_digits(sites, pattern, grid, is_resolved):
    ds = fermions(sites, pattern, **grid)
    is_known = ds.magnetization.notnull()
    assert is_known.all() or (is_known.mean() > 0.25 and "NaN" in ds.message.item())
    profile, current = steady_fermions(ds.field_profile.values, ds.gamma.item(), 0.1, grid.get("dephasing", 0.0))
    assert (abs(ds.magnetization - profile) <= ds.magnetization_error + 1e-16).where(is_known, True).all()
    assert abs(ds.current[0] - current) <= ds.current_error[0]
    assert abs(ds.magnetization).max() <= 0.05 + 1e-9
    assert ("warning" not in ds.message.item()) == is_resolved


@pytest.mark.parametrize(
    ("solver", "model", "samples", "caution"),
    [
        ("trajectories", WEAK_FIELD, 2000, "broken too weakly"),
        ("response", WEAK_FIELD, 100, "first order"),
        ("trajectories", dataclasses.replace(IMPURITY, fields=(0, 0, 12, 0, 0.5), mu=1), 64, "has not relaxed"),
        ("response", dataclasses.replace(IMPURITY, fields=(0, 30, 0, 0, 0), mu=0.01), 16, "has not relaxed"),
    ],
    ids=str,
)
def test_sampled_solvers_allow_for_what_they_cannot_relax(solver, model, samples, caution):
    verdict = judge(Trial(model, solver, STEADY, {solver: {"samples": samples}}))
    assert verdict.miss < 0.6  # three standard errors
    assert any(caution in warning for warning in verdict.warnings)


@pytest.mark.parametrize(("solver", "gamma"), [("exact", 0.03), ("exact", 1e-14), ("tebd", 1e-12)])
def test_fields_and_interactions_can_pump_a_spin_past_the_baths(solver, gamma):
    pumped = Model(4, False, delta=2.61, gamma=max(gamma, 1e-5), mu=0.1, fields=(1.9, 5.05, 0.59, -2.7))
    truth = pumped.steady()["magnetization"][0]
    ds = solved(dataclasses.replace(pumped, gamma=gamma), solver)
    assert truth[1] > pumped.mu
    assert abs(ds.magnetization[1] - truth[1]) <= ds.magnetization_error[1] + 1e-4


def test_response_has_an_error_where_only_its_first_order_vanishes():
    model = Model(4, True, delta=-0.35, gamma=1.1, mu=-0.107, dephasing=0.00122, fields=(0, 0.0121, 0, 0))
    assert judge(Trial(model, "response", STEADY, {"tolerance": 1e-6, "response": {"samples": 32}})).passes


def test_a_current_that_is_lost_in_noise_is_no_cause_for_alarm():
    model = Model(4, False, delta=1, gamma=0.5, mu=1e-4)
    assert "warning" not in solved(model, "trajectories", trajectories={"samples": 32}).message.item()


def test_a_prediction_that_meets_no_jump_has_an_error():
    model = Model(4, True, delta=1.5, gamma=0.002, mu=0.1)
    settings = {"tolerance": 1e-6, "prediction": {"sequences": 100}}
    assert judge(Trial(model, "prediction", {"stop": 0.01, "step": 0.01}, settings)).passes
