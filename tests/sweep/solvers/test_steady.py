"""`time.stop = "steady"`, for every solver."""

import numpy as np
import pytest
import xarray as xr

import sweep
from kernels.lindblad import steady_state
from kernels.lindblad.closed_forms import free_chain, fully_driven_chain
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.support.monitor import Monitor
from sweep.analysis.report import report_html
from sweep.execution.detail import point_detail
from sweep.execution.ledger import Ledger
from sweep.planning.plan import make_plan
from sweep.results.netcdf import read_result, write_result
from sweep.results.store import Store
from sweep.solvers.steady import runs as long_runs
from sweep.spec import read_spec, spec_from_text
from tests.helpers import case_id, compute, misses, reference, rms, small_sweep, sweep_of_case

CASES = reference("steady")
STEADY = {"stop": "steady"}


def steady(solvers, **overrides):
    return compute(small_sweep(solvers, time=STEADY, **overrides)).squeeze()


def of_case(case, solver, **overrides):
    return compute(sweep_of_case(case | {"time": [0, 1]}, [solver], **overrides) | {"time": STEADY}).squeeze()


def assert_within_errors(ds, expected, slack=1e-9):
    for name in ("magnetization", "current"):
        found, error = (ds[each].values[: len(expected[name])] for each in (name, f"{name}_error"))
        assert (abs(found - expected[name]) <= error + slack).all(), name


def split(values, sites):
    return {"magnetization": values[:sites], "current": values[sites:]}


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_exact_matches_qutip(case):
    ds = of_case(case, "exact")
    assert_within_errors(ds, case)
    assert ds.magnetization_error.max() <= 1e-4 * case["mu"]
    assert (ds.time, ds.message) == (np.inf, "")
    assert ds.injected.isnull()
    assert ds.transport.steady_state().stationary


@pytest.mark.parametrize(
    "case", [case for case in CASES if case["boundary"] == "open" and "delta2" not in case], ids=case_id
)
def test_tebd_matches_qutip(case):
    ds = of_case(case, "tebd")
    assert_within_errors(ds, case)
    assert "warning" not in ds.message.item()
    assert ds.transport.steady_state().current_error <= 0.0201 * case["current"][0]


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_sampled_solvers_match_qutip(case):
    solver = "response" if case["mu"] <= 0.1 else "trajectories"
    ds = of_case(case, solver, **{solver: {"samples": 32}})
    z = np.concatenate([misses(ds, name, case[name], 1e-12) for name in ("magnetization", "current")])
    assert abs(z).max() < 3.5
    assert "the mean over" in ds.message.item()


def test_sampled_errors_allow_for_the_correlation_in_time():
    grid = {"N": 4, "gamma": 0.5, "mu": 0.9, "boundary": "open"}
    exact = steady(["exact"], grid=grid)
    runs = [steady(["trajectories"], grid=grid, seed=seed, trajectories={"samples": 32}) for seed in range(16)]
    for name in ("magnetization", "current"):
        assert 0.6 < rms(np.concatenate([misses(run, name, exact[name].values[:3]) for run in runs])) < 1.4


def test_a_run_that_is_too_short_is_lengthened_or_warned_of(monkeypatch):
    monkeypatch.setattr(long_runs, "duration", lambda problem, level: 4 * 2**level)
    settings = {"grid": {"N": 6, "gamma": 0.3, "mu": 0.01, "boundary": "open"}, "response": {"samples": 100}}
    ds = steady(["exact", "response"], **settings)
    assert ds.message.sel(solver="response").item() in ("the mean over 16 ≤ tJ ≤ 32", "the mean over 32 ≤ tJ ≤ 64")
    assert abs(misses(ds.sel(solver="response"), "magnetization", ds.magnetization[0].values)).max() < 3.5
    monkeypatch.setattr(long_runs, "LEVELS", 2)
    assert "has not relaxed" in steady(["response"], **settings).message.item()


@pytest.mark.parametrize(
    ("chain", "gamma", "mu"),
    [
        (Chain(6, 0.5, False), 0.25, 1),
        (Chain(7, 1, False), 2, -1),
        (Chain(5, -2, False), 0.1, 1),
        (Chain(6, 0, False, dephasing=0.3), 0.3, 0.5),
    ],
)
def test_the_closed_forms_solve_the_master_equation(chain, gamma, mu):
    problem = Problem.driven(chain, gamma, mu)
    limit = steady_state.krylov_steady_state(problem, 1e-8, Monitor())
    formula = free_chain if chain.delta == 0 else fully_driven_chain
    np.testing.assert_allclose(formula(problem), limit.values, atol=1e-8)


def test_exact_uses_closed_forms_at_any_size_and_says_so():
    ds = steady(
        ["exact"], grid={"N": 100, "delta": [0, 0.5, 1, 1.5], "gamma": 0.25, "mu": [0.5, 1], "boundary": "open"}
    )
    found = ds.transport.steady_state().sel(mu=1)
    np.testing.assert_allclose(found.current, [0.2, 0.17539053, 4.9997573e-4, 4.1976260e-42], rtol=1e-7)
    assert found.stationary.all()
    assert "free fermions" in ds.message.sel(delta=0, mu=0.5).item()
    assert "Prosen" in ds.message.sel(delta=1, mu=1).item()
    assert ds.status.sel(delta=1, mu=0.5) == "skipped"


@pytest.mark.parametrize("terms", [{"field": 6}, {"field": 1, "dephasing": 0.5, "gamma": 5}])
def test_disordered_free_fermions_agree_with_the_krylov_solve(terms):
    grid = {"N": 7, "delta": [0, 1e-12], "boundary": "open"} | terms
    ds = steady(["exact"], grid=grid, model={"pattern": "random"})
    assert_within_errors(ds.isel(delta=1), ds.isel(delta=0).dropna("bond"), 1e-12)
    assert ds.message.values.tolist() == ["from the equation of free fermions", ""]


def test_a_ring_with_fields_keeps_its_mirrors_weights():
    grid = {"N": 6, "gamma": 0.5, "mu": 0.8, "field": 0.5}
    for pattern in ("staggered", "random"):
        late = compute(small_sweep(["exact"], grid=grid, model={"pattern": pattern}, time={"stop": 400, "step": 400}))
        assert_within_errors(
            steady(["exact"], grid=grid, model={"pattern": pattern}), late.squeeze().isel(time=-1), 1e-6
        )


def test_what_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(steady_state, "cycle_length", lambda entries: 1)
    case = CASES[0]
    ds = of_case(case, "exact")
    assert "did not converge" in ds.message.item()
    assert_within_errors(ds, case)
    ds = of_case(case, "tebd", tebd={"chi": 8, "target_error": 0.005})
    assert "raise tebd.chi" in ds.message.item()


@pytest.mark.parametrize("terms", [{"delta": 0, "dephasing": 0.2, "mu": 0.5}, {"delta": 0.5, "mu": 1}])
def test_tebd_matches_the_closed_forms_on_a_long_chain(terms):
    ds = steady(["exact", "tebd"], grid={"N": 24, "gamma": 0.25, "boundary": "open"} | terms, tebd={"chi": 32}).dropna(
        "bond"
    )
    assert_within_errors(ds.sel(solver="tebd"), ds.sel(solver="exact"))


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_predictions_have_the_limit_of_perfect_diffusion(boundary):
    settings = {
        "grid": {"mu": [0.001, 1], "gamma": 0.3, "boundary": boundary},
        "correlator": {"source": "diffusive", "D": 0.6},
    }
    solvers = ["volterra", "prediction"]
    ds = steady(solvers, **settings)
    late = compute(small_sweep(solvers, time={"stop": 200, "step": 100}, **settings)).squeeze().isel(time=-1)
    bonds = ds.sizes["site"] - (boundary == "open")
    for name in ("magnetization", "current"):
        allowed = 4 * (ds[f"{name}_error"] + late[f"{name}_error"]) + 1e-6 * ds.mu
        agrees = abs(ds[name] - late[name]) <= allowed
        assert agrees.isel(bond=slice(bonds), missing_dims="ignore").all(), name
    np.testing.assert_allclose(ds.transport.steady_state(margin=1).D, 0.6, rtol=0.02)
    np.testing.assert_allclose(ds.correlator, 1 / 32)
    with pytest.raises(sweep.SpecError, match="finite chain's correlator has no steady limit"):
        steady(solvers)


@pytest.mark.parametrize("stop", ['"steady"', "inf", '"Inf"'])
def test_the_spelling_and_the_step_do_not_matter(stop):
    text = f"solvers = ['exact', 'response']\n[grid]\nN = 4\nΔ = 1\nγ = 1\nμ = 1\n[time]\nstop = {stop}\n"
    spec = spec_from_text(text)
    assert 'stop = "steady"' in spec.to_toml()
    assert make_plan(spec).tasks.keys() == make_plan(spec_from_text(text + "step = 3")).tasks.keys()


def test_mistakes_are_named():
    for overrides, message in (
        ({"time": {"stop": "stedy"}}, 'or "steady"'),
        ({"tebd": {"target_error": 0.1}}, "only a steady state"),
    ):
        with pytest.raises(sweep.SpecError, match=message):
            read_spec(small_sweep(["tebd"], **overrides))


def test_analyses_the_report_and_the_live_page_take_a_steady_state(client):
    grid = {"N": [4, 5, 6], "gamma": [0, 0.3], "boundary": "open", "field": 0.5, "realization": [0, 1]}
    spec = small_sweep(
        ["exact", "response", "volterra", "current_correlator"],
        time=STEADY,
        grid=grid,
        model={"pattern": "random"},
        response={"N": [4]},
    )
    ds = sweep.run(spec, client=client, store="store")
    xr.testing.assert_identical(ds, compute(spec))
    write_result(ds, "steady.nc")
    ds = read_result("steady.nc")
    assert abs(ds.magnetization.sel(gamma=0)).max() == 0
    exact = ds.sel(solver="exact", gamma=0.3)
    assert exact.transport.finite_size().bulk_exponent.notnull().all()
    assert exact.transport.steady_state("steady", margin=1).D.notnull().all()
    assert ds.transport.deviation().standard_errors.sel(solver="response", N=4, gamma=0.3).max() < 4
    assert len(ds.transport.ensemble().transport.table()) == 18
    for refused in (
        lambda: exact.transport.steady_state(50),
        lambda: exact.transport.transient_diffusion(2),
        exact.transport.plot.injected,
    ):
        with pytest.raises(ValueError, match=r"t → ∞|only the steady state"):
            refused()
    assert "Steady state at t → ∞" in report_html(
        exact.expand_dims(["solver", "gamma"]).transpose(*ds.status.dims, ..., missing_dims="ignore")
    )
    detail = point_detail(Ledger(make_plan(read_spec(spec)), Store("store")), 1)
    assert detail["text"].startswith("done, mean of 2 of 2 realizations")
    assert "traces" not in detail


@pytest.mark.parametrize(
    ("target", "note"), [(0.02, "stopped at target_error"), (1e-5, "before reaching target_error")]
)
def test_a_sampled_steady_state_stops_at_its_target_or_says_that_it_missed_it(target, note):
    grid = {"N": 4, "gamma": 0.5, "boundary": "open"}
    ds = steady(["trajectories"], grid=grid, trajectories={"samples": 400, "target_error": target})
    assert note in ds.message.item()
    assert (ds.magnetization_error.max() < target) == (ds.samples < 400) == (target == 0.02)


def test_a_value_that_exact_cannot_resolve_is_nan_with_its_reason(monkeypatch):
    monkeypatch.setattr("kernels.lindblad.limit.largest_spin", lambda problem: 1e-30)  # every value is out of range
    ds = steady(["exact"], grid={"N": 4})
    assert ds.magnetization.isnull().any()
    assert "values are NaN where a mode relaxes too slowly" in ds.message.item()


@pytest.mark.slow
def test_the_response_warns_of_its_second_order_in_fields_but_not_for_free_fermions():
    grid = {"N": 4, "delta": [0, 1], "gamma": 0.5, "mu": 0.3, "boundary": "open", "field": 1}
    settings = {"grid": grid, "model": {"pattern": "impurity"}, "response": {"samples": 3000}, "time": {"stop": 4}}
    free, interacting = compute(small_sweep(["response"], **settings)).message.values.ravel()
    assert free == ""
    assert "what that leaves out exceeds its noise" in interacting
