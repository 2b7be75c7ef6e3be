"""`sectors = "few"`, against sums over all sectors that are known in closed form or by diagonalization."""

import math
import warnings

import numpy as np
import pytest
import xarray as xr

import sweep
from kernels.closed.quadrature import Sectors, is_within, largest_miss
from kernels.model.chain import Chain
from kernels.symmetry import Symmetries
from sweep.execution.placement import refuse_oversized
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import compute, small_sweep

FEW = {"sectors": "few"}
ALL_THREE = ["correlator", "current_correlator", "energy_current_correlator"]


def closed(solvers=("correlator",), options=FEW, **overrides):
    return small_sweep(solvers, **dict.fromkeys(solvers, options), **overrides)


def planned(spec):
    return make_plan(read_spec(spec))


def sectors_of(sites, periodic=True, **terms):
    return Sectors.of(Symmetries(Chain(sites, 1.5, periodic, **terms)))


CHAINS = {
    "ring": sectors_of(30),
    "odd": sectors_of(33, periodic=False),
    "magnetized": sectors_of(36, mu_bar=0.3),
    "no flip": sectors_of(30, fields=tuple(np.sin(np.arange(30) ** 2))),
    "no flip, magnetized": sectors_of(30, fields=tuple(np.sin(np.arange(30) ** 2)), mu_bar=-0.6),
}


@pytest.mark.parametrize("sectors", CHAINS.values(), ids=CHAINS)
def test_every_rule_sums_a_parabola_exactly_and_covers_other_functions(sectors):
    m = sectors.magnetizations
    odd = 0 if sectors.is_even else m
    stages = sectors.stages()
    assert sorted(up for stage in stages for up in stage) == sectors.ups.tolist()
    rules = [sectors.rule(np.concatenate(stages[:count])) for count in range(1, len(stages) + 1)]
    assert not rules[-1].probes.size
    for rule in filter(None, rules):
        parabola = sectors.weights * (1 + odd + m**2)
        assert rule.gains @ parabola == pytest.approx(parabola.sum(), rel=1e-8)
        np.testing.assert_allclose(rule.probes @ parabola, 0, atol=1e-7)
        for values in (1 / (1 + (m / 7) ** 2), np.cos(m / 4), np.exp(-((m / 6) ** 2) + odd / 9), np.sqrt(9 + m**2)):
            shares = sectors.weights * values
            assert abs(rule.gains @ shares - shares.sum()) <= 3 * np.linalg.norm(rule.probes @ shares) + 1e-12


def test_even_and_odd_sectors_that_differ_are_noticed_on_a_ballistic_ring():
    sectors = Sectors.of(Symmetries(Chain(30, 0.0, True)))
    shares = sectors.weights * (-1.0) ** sectors.ups
    rule = sectors.rule(sectors.stages()[0])
    assert 0.3 < abs(rule.gains @ shares - shares.sum()) < 1.5 * np.linalg.norm(rule.probes @ shares)


def test_the_miss_has_no_holes_where_it_oscillates_through_zero():
    assert largest_miss(np.sin(np.arange(40.0))[None])[1:].min() > 0.6


def test_a_rule_knows_what_miss_its_noise_feigns():
    sectors = CHAINS["ring"]
    rule = sectors.rule(sectors.stages()[0])
    noises = sectors.weights / np.sqrt(sectors.states)
    shares = noises[:, None] * np.random.default_rng(0).normal(size=(len(noises), 20_000))
    feigned = np.sqrt(np.mean(np.sum((rule.probes @ shares) ** 2, axis=0)))
    assert feigned / np.std(rule.gains @ shares) == pytest.approx(rule.noisiness, rel=0.03)


def test_much_noise_does_not_excuse_a_large_miss():
    patterns = np.ones((1, 20))
    assert is_within(0.8, patterns, from_noise=np.full(20, 0.7))
    assert not is_within(0.8, patterns, from_noise=np.zeros(20))
    assert not is_within(0.5, patterns, from_noise=np.full(20, 10.0))


@pytest.mark.parametrize("sites", [30, 36])
def test_the_first_sectors_are_under_a_third_of_the_work(sites):
    tasks = planned(closed(grid={"N": sites})).tasks.values()
    first = [task for task in tasks if not task.is_optional]
    assert sum(task.cost.seconds for task in first) < 0.3 * sum(task.cost.seconds for task in tasks)
    assert {task.key for task in tasks} == planned(closed(options={}, grid={"N": sites})).tasks.keys()


def test_a_worker_need_not_hold_the_sectors_that_may_never_be_wanted():
    refuse_oversized(planned(closed(grid={"N": 36})).tasks.values(), 18 * 10**9)
    with pytest.raises(sweep.SweepError, match="needs"):
        refuse_oversized(planned(closed(options={}, grid={"N": 36})).tasks.values(), 18 * 10**9)


@pytest.mark.slow
def test_free_fermions_are_within_the_errors_and_going_on_computes_only_the_rest(client):
    spec = closed(grid={"N": 22, "delta": 0}, time={"stop": 4}, tolerance=1e-2)
    few = sweep.run(spec, client=client, store="store", progress=False).squeeze()
    taken = len(list(Store("store").folder.glob("results/*/*.npz")))
    assert few.correlator_message == f"from {taken} of 11 sectors"
    assert taken < 11

    momenta = 2 * np.pi * np.arange(22) / 22  # until the fronts meet, their parity is of no account
    waves = np.exp(-1j * np.outer(few.time, np.cos(momenta))) @ np.exp(1j * np.outer(momenta, np.arange(22))) / 22
    miss = abs(few.correlator - abs(waves) ** 2 / 4)
    assert (miss < 4 * few.correlator_error + 3e-4).all()
    assert few.correlator_error.max() < 3e-3
    np.testing.assert_allclose(few.correlator.sum("site"), 1 / 4, atol=1e-7)
    np.testing.assert_allclose(few.correlator_fluctuation.sum("site"), 0, atol=1e-7)
    np.testing.assert_allclose(few.correlator.sel(time=0), np.eye(22)[0] / 4, atol=1e-3)

    xr.testing.assert_identical(few, compute(spec).squeeze())
    whole = sweep.plan(spec | {"correlator": {"sectors": "all"}}, store="store")
    assert (whole.tasks, whole.stored) == (11, taken)


@pytest.mark.parametrize("terms", [{}, {"mu_bar": 0.3, "field": 1}])
def test_a_short_chain_needs_all_sectors_and_then_has_their_bits(terms):
    options = {"source": "typicality", "samples": 20}
    settings = {"grid": terms, "model": {"pattern": "random"} if terms else {}, "time": {"stop": 3}}
    specs = (closed(ALL_THREE, each, **settings) for each in (options | FEW, options))
    few, whole = (compute(spec | {"solvers": [*ALL_THREE, "volterra"]}) for spec in specs)
    for name in [*ALL_THREE, "magnetization"]:
        xr.testing.assert_equal(few[name], whole[name])
        xr.testing.assert_equal(few[f"{name}_error"], whole[f"{name}_error"])
    assert "sectors were needed" in few.correlator_message.item()


def test_a_prediction_warns_if_it_cannot_know_what_the_missing_sectors_change():
    few = compute(closed(options=FEW | {"source": "typicality"}, grid={"N": 8}, time={"stop": 4, "step": 0.5}))
    whole = compute(closed(options={"source": "typicality"}, grid={"N": 10}, time={"stop": 4, "step": 0.5}))
    joined = sweep.join([whole, few])

    def message(given):
        with warnings.catch_warnings(action="ignore"):
            return sweep.predict(given, 0.1, 0.1, solver="volterra").message.values.flat[0]

    assert "few sectors" in message(few.correlator)
    assert "few sectors" in message(joined.correlator)
    assert "few sectors" not in message(few) + message(whole.correlator)


def test_an_ensemble_does_not_average_the_miss_down():
    settings = {"grid": {"N": 6, "field": 1e-3, "realization": [0, 1, 2, 3]}, "model": {"pattern": "random"}}
    few = compute(closed(options=FEW | {"source": "typicality", "samples": 4}, time={"stop": 2}, **settings))
    single = (few.correlator_error**2).mean("realization") ** 0.5
    assert (few.transport.ensemble().correlator_error >= 0.999 * single).all()


def test_a_sector_that_any_point_needs_is_not_optional():
    def certain(mu_bar):
        tasks = planned(closed(options=FEW | {"storage": "full"}, grid={"N": 36, "mu_bar": mu_bar})).tasks
        return {key for key, task in tasks.items() if not task.is_optional}

    assert certain([0, 0.6]) == certain(0) | certain(0.6)


def test_a_few_sectors_never_stand_for_more_noise_than_the_sampling_target():
    spec = closed(options=FEW | {"samples": 1}, grid={"N": 18}, time={"stop": 2}, tolerance=0.1)
    assert compute(spec).correlator_message.item() == "all 9 sectors were needed"


@pytest.mark.parametrize("mu_bar", [-1, 0.999])
def test_a_nearly_polarized_chain_has_its_susceptibility(mu_bar):
    ds = compute(closed(grid={"N": 16, "mu_bar": mu_bar, "mu": 0}, time={"stop": 2}))
    np.testing.assert_allclose(ds.correlator.sum("site"), (1 - mu_bar**2) / 4, atol=1e-7)
    assert math.isfinite(ds.correlator_error.max())


@pytest.mark.parametrize(("terms", "cause"), [({"beta": 1}, "β ≠ 0"), ({"dephasing": 0.1}, "dephasing")])
def test_where_it_cannot_help_it_says_why(terms, cause):
    (point,) = planned(closed(grid={"N": 20} | terms)).shown
    assert cause in point.notes[0]
    assert point.job == planned(closed(options={}, grid={"N": 20} | terms)).shown[0].job


def test_it_is_refused_with_another_source():
    with pytest.raises(sweep.SpecError, match="only typicality"):
        read_spec(closed(options=FEW | {"source": "infinite"}))


def test_the_plan_points_to_it_where_it_would_save_hours(monkeypatch):
    monkeypatch.setattr("sweep.execution.forecast.calibrate", lambda tasks: 1.0)

    def hints(options=None, **grid):
        return " ".join(sweep.plan(closed(options=options or {}, grid=grid, time={"stop": 50})).hints)

    assert 'correlator.sectors = "few" would probably save' in hints(N=36)
    assert hints(N=26) == hints(N=36, boundary="open") == hints(N=36, delta=0.5) == ""
    assert hints(FEW, N=36).startswith("That is with all sectors")
