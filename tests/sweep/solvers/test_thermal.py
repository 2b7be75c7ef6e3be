"""The closed chain's three correlators at β ≠ 0, and that of the energy current at any β."""

import numpy as np
import pytest

import sweep
from sweep.planning.plan import make_plan
from sweep.solvers.table import CLOSED_SOLVERS
from sweep.spec import read_spec
from tests.helpers import compute, misses, reference, rms
from tests.oracle.draws import Trial
from tests.oracle.judge import judge
from tests.oracle.model import Model

CASES = reference("thermal")
SAMPLED = {"source": "typicality", "samples": 64}


def closed_sweep(grid, options=None, solvers=CLOSED_SOLVERS, stop=6, **settings):
    tables = {solver: options or {} for solver in solvers}
    return {"solvers": solvers, "grid": grid, "time": {"stop": stop, "step": stop / 4}} | tables | settings


@pytest.mark.parametrize("options", [{}, SAMPLED], ids=["exact", "typicality"])
@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_they_match_the_reference(case, options):
    grid = {key: case[key] for key in case.keys() & {"N", "boundary", "delta", "delta2", "beta", "mu_bar"}}
    ds = compute(closed_sweep(grid, options, model={"fields": case.get("fields")}))
    for name in CLOSED_SOLVERS:
        assert abs(misses(ds, name, case[name])).max(initial=0) < 4
        assert ds[f"{name}_error"].max() < 0.02


@pytest.mark.parametrize("solver", CLOSED_SOLVERS)
@pytest.mark.parametrize(
    "model",
    [
        Model(6, True, 1.2, 0, 0, fields=(0.8,) * 6, beta=1.5, mu_bar=0.2),
        Model(6, True, 0.7, 0, 0, fields=(0.5, 0.9, 0.2, 0.5, 0.8, 0.1), beta=-2),
        Model(5, False, -1.5, 0, 0, fields=(1.4, 1.2, 1, 0.8, 0.6), beta=3),
        Model(4, True, 2, 0, 0, delta2=0.5, beta=1e4),
        Model(4, False, 1, 0, 0, fields=(40, 0, 0, -40), beta=5),
        Model(4, True, 1, 0, 0, beta=2, mu_bar=-1),
    ],
    ids=["uniform field", "mirror with the flip", "tilt", "ground state", "frozen spins", "polarized"],
)
def test_a_sectors_twin_and_its_weight_hold_in_any_state(model, solver):
    time = {"stop": 1, "step": 0.5}
    assert judge(Trial(model, solver, time, {})).passes
    if model.beta < 100:
        assert judge(Trial(model, solver, time, {solver: SAMPLED})).passes


@pytest.mark.parametrize(("sites", "boundary"), [(12, "periodic"), (11, "open")])
def test_random_states_are_cooled_across_the_cuts_and_lanes(sites, boundary):
    grid = {"N": sites, "boundary": boundary, "delta2": 0.6, "beta": 1, "mu_bar": 0.2}
    model = {"exchange": "0.5 + uniform", "zz": "normal", "fields": "0.3 + normal / 2"}
    solvers = ["energy_current_correlator"]
    exact = compute(closed_sweep(grid, {}, solvers, stop=2, model=model)).squeeze()
    ds = compute(closed_sweep(grid, SAMPLED | {"samples": 32}, solvers, stop=2, model=model))
    for name in ("energy_current_correlator", "energy_current_correlator_susceptibility"):
        assert abs((ds[name] - exact[name]) / ds[f"{name}_error"]).max() < 3.5
        assert ds[f"{name}_error"].max() < 0.02 * exact[name].max()


def test_the_errors_of_the_ratio_cover_as_often_as_they_should():
    grid = {"N": 6, "delta": 1.5, "beta": 2}
    solvers = ["current_correlator"]
    exact = compute(closed_sweep(grid, {}, solvers, stop=4)).squeeze().current_correlator.values
    spec = closed_sweep(grid, SAMPLED | {"samples": 16}, solvers, stop=4)
    found = [misses(compute(spec | {"seed": seed}), "current_correlator", exact) for seed in range(40)]
    assert 0.85 < rms(found) < 1.3
    assert abs(np.mean(found)) < 0.3


def test_the_default_samples_follow_the_real_spread(monkeypatch):
    monkeypatch.setattr("sweep.solvers.closed.typicality.DEFAULT_ERROR", 1.5e-3)
    spec = closed_sweep({"N": 8, "delta": 1, "beta": [0.1, 3]}, {"source": "typicality"}, ["correlator"], stop=2)
    ds = compute(spec).squeeze()
    warm, cold = ds.correlator_samples.values
    assert 16 <= warm < cold
    assert (ds.correlator_error**2).mean(["time", "site"]).max() < 2e-3**2


@pytest.mark.parametrize("options", [{}, SAMPLED], ids=["exact", "typicality"])
def test_the_clean_ring_conserves_its_energy_current(options):
    ds = compute(closed_sweep({"N": 8, "delta": [0, 0.5, 2]}, options, ["energy_current_correlator"])).squeeze()
    correlator = ds.energy_current_correlator
    assert abs(correlator - correlator.isel(time=0)).max() < 1e-4
    for name in ("energy_current_correlator", "energy_current_correlator_limit"):
        assert (abs(ds[name] - (1 + 2 * ds.delta**2) / 32) <= 3.5 * ds[f"{name}_error"] + 1e-8).all()


def test_the_exact_drude_weights_are_the_oracles():
    model = Model(6, True, 0.5, 0, 0, delta2=0.3, fields=(0.4,) * 6, beta=1.5)
    ds = compute(Trial(model, "correlator", {"stop": 1}, {}).sweep() | {"solvers": CLOSED_SOLVERS})
    assert ds.current_correlator_limit.item() == pytest.approx(model.drude_weight())
    assert ds.energy_current_correlator_limit.item() == pytest.approx(model.drude_weight("energy"))


def test_tasks_serve_every_mu_bar_and_beta_0_has_the_released_ones():
    def keys(**grid):
        return make_plan(read_spec(closed_sweep({"N": 14, "delta": 1} | grid, SAMPLED))).tasks.keys()

    assert keys(beta=0) == keys()
    assert keys(beta=1, mu_bar=[0, 0.4]) == keys(beta=1)
    assert keys(beta=1).isdisjoint(keys(beta=2) | keys())


@pytest.mark.parametrize(
    ("solver", "grid", "options", "words"),
    [
        ("exact", {}, {}, "these baths heat the chain"),
        ("volterra", {}, {}, "these baths heat the chain"),
        ("correlator", {"dephasing": 0.1}, {}, "dephasing heats the chain"),
        ("correlator", {}, {"source": "infinite"}, "the source infinite is at infinite temperature"),
        ("correlator", {}, {"source": "diffusive", "D": 1}, "the source diffusive is at infinite temperature"),
    ],
)
def test_what_has_no_temperature_says_so(solver, grid, options, words):
    grid = {"N": 4, "delta": 1, "gamma": 0.1, "mu": 0.1} | grid
    with pytest.raises(sweep.SpecError, match=words):
        compute(closed_sweep(grid | {"beta": 1}, options, [solver]))
    plan = make_plan(read_spec(closed_sweep(grid | {"beta": [0, 1]}, options, [solver])))
    assert [assignment.job is None for assignment in plan.shown] == [False, True]


def test_one_sample_that_carries_no_current_still_has_an_error():
    truth = Model(4, True, 1, 0, 0).current_correlator(np.linspace(0, 2, 5))
    spec = closed_sweep({"N": 4, "delta": 1}, SAMPLED | {"samples": 1}, ["current_correlator"], stop=2)
    assert all(abs(misses(compute(spec | {"seed": seed}), "current_correlator", truth)).max() < 4 for seed in (6, 16))
