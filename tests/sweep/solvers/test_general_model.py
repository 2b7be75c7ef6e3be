"""Fields, Δ′ and dephasing in every solver."""

import numpy as np
import pytest
import scipy.linalg

import sweep
from kernels.model.chain import Chain
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import case_id, compute, misses, reference, rms, small_sweep, sweep_of_case
from tests.kernels import dense

CASES = reference("general")[1:]
every_case = pytest.mark.parametrize("case", CASES, ids=case_id)


def disordered(solvers, **overrides):
    return small_sweep(
        solvers, model={"pattern": "random"}, **overrides | {"grid": {"field": 1} | overrides.get("grid", {})}
    )


@every_case
def test_solvers_without_noise_match_qutip(case):
    ds = compute(sweep_of_case(case, ["exact", "volterra"], tolerance=1e-6)).squeeze()
    np.testing.assert_allclose(ds.correlator, case["correlator"], atol=1e-6)
    np.testing.assert_allclose(ds.magnetization.sel(solver="exact"), case["magnetization"], atol=1e-6 * case["mu"])
    np.testing.assert_allclose(ds.current.sel(solver="exact").dropna("bond"), case["current"], atol=1e-6 * case["mu"])
    np.testing.assert_allclose(ds.magnetization.sel(solver="volterra"), case["volterra"], atol=1e-5 * case["mu"])


@every_case
def test_sampled_solvers_match_qutip_within_their_errors(case):
    solver = "response" if case["mu"] < 0.01 else "trajectories"
    settings = {"correlator": {"source": "typicality", "samples": 100}, solver: {"samples": 200}}
    ds = compute(sweep_of_case(case, ["volterra", solver], **settings))
    z = [misses(ds, "correlator", case["correlator"], 1e-7)]
    z += [np.concatenate([misses(ds.sel(solver=solver), name, case[name]) for name in ("magnetization", "current")])]
    assert all(0.5 < rms(each) < 1.6 for each in z)
    assert rms(misses(ds.sel(solver="volterra"), "magnetization", case["volterra"])) < 3  # about one draw


@pytest.mark.parametrize("case", [case for case in CASES if case["mu"] < 0.01], ids=case_id)
def test_the_prediction_at_weak_driving_is_volterras(case):
    ds = compute(sweep_of_case(case, ["prediction"], prediction={"sequences": 20_000}))
    assert rms(misses(ds, "magnetization", case["volterra"], 1e-12)) < 1.8


@pytest.mark.parametrize("dephasing", [0, 0.4])
def test_each_path_of_a_ring_gets_its_own_current(dephasing):
    """For γ → 0 volterra is exact, so this checks what continuity leaves open."""
    grid = {"N": 6, "gamma": 1e-5, "mu": 0.01, "dephasing": dephasing, "field": 2}
    ds = compute(disordered(["exact", "volterra"], grid=grid, tolerance=1e-9, time={"stop": 5})).squeeze()
    expected = ds.current.sel(solver="exact")
    assert abs(expected.mean("bond")).max() > 0.05 * abs(expected).max()
    np.testing.assert_allclose(ds.current.sel(solver="volterra"), expected, atol=1e-3 * abs(expected).max())
    sampled = disordered(["volterra"], grid=grid, time={"stop": 5}, correlator={"source": "typicality", "samples": 200})
    assert rms(misses(compute(sampled), "current", expected.values, 1e-14)) < 1.8


def test_tebd_takes_fields_dephasing_and_next_nearest_neighbours():
    grid = {"N": 5, "gamma": 0.3, "boundary": "open", "dephasing": 0.3, "delta2": [0, 0.5]}
    ds = compute(disordered(["exact", "tebd"], grid=grid, time={"stop": 3})).squeeze()
    for name in ("magnetization", "current"):
        np.testing.assert_allclose(*ds[name], atol=1e-4)


def test_free_fermions_agree_with_the_whole_master_equation():
    grid = {"N": 6, "delta": [0, 1e-11], "gamma": 0.4, "mu": 0.7, "boundary": "open", "dephasing": 0.2}
    ds = compute(disordered(["exact"], grid=grid, tolerance=1e-8)).squeeze()
    for name in ("magnetization", "current", "injected"):
        np.testing.assert_allclose(*ds[name], atol=1e-8)


def test_a_long_free_chain_reaches_the_known_current():
    grid = {"N": 40, "delta": 0, "gamma": 0.5, "mu": 0.3, "boundary": "open", "dephasing": [0, 0.1]}
    ds = compute(small_sweep(["exact"], grid=grid, time={"stop": 1000, "step": 500})).squeeze()
    expected = 0.3 / (1 / 0.5 + 4 * 0.5 + 2 * ds.dephasing * 39)
    np.testing.assert_allclose(ds.transport.steady_state().current, expected, rtol=1e-3)


def test_a_disordered_free_chain_follows_its_one_particle_motion():
    grid = {"N": 16, "delta": 0, "boundary": "open"}
    ds = compute(disordered(["correlator"], grid=grid, correlator={"samples": 16})).squeeze()
    hamiltonian = (np.eye(16, k=1) + np.eye(16, k=-1)) / 2 + np.diag(ds.field_profile)
    expected = [abs(scipy.linalg.expm(-1j * t * hamiltonian)[0]) ** 2 / 4 for t in ds.time.values]
    assert 0.6 < rms(misses(ds, "correlator", expected, 1e-7)) < 1.6


def test_the_field_profile_rebuilds_the_hamiltonian():
    ds = compute(disordered(["volterra"], grid={"N": 4, "delta2": 0.3, "realization": 7})).squeeze()
    hamiltonian = dense.hamiltonian(Chain(4, 1.5, True, 0.3, tuple(ds.field_profile.values))).toarray()
    step, spins = scipy.linalg.expm(-3j * hamiltonian), [dense.spin(dense.SZ, r, 4).toarray() for r in range(4)]
    for name, source in (("correlator", 0), ("second_correlator", 2)):
        expected = [np.trace(step.conj().T @ spin @ step @ spins[source]).real / 16 for spin in spins]
        np.testing.assert_allclose(ds[name].sel(time=3), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "pattern"), [({"delta2": -1}, None), ({"field": 2}, "staggered"), ({"field": 1, "delta": 0}, "tilt")]
)
def test_a_sample_is_within_the_tolerance(terms, pattern):
    settings = {"grid": {"N": 10, "boundary": "open"} | terms, "model": {"pattern": pattern}}
    settings |= {"time": {"stop": 30, "step": 0.1}, "correlator": {"source": "typicality", "samples": 1}}
    best, *others = (
        compute(small_sweep(["correlator"], tolerance=each, **settings)).correlator for each in (1e-8, 1e-4, 1e-6)
    )
    assert 0 < abs(others[0] - best).max() < 1e-4
    assert 0 < abs(others[1] - best).max() < 1e-6


@pytest.mark.parametrize(("terms", "samples"), [({"field": 2}, 1), ({"dephasing": 0.3}, 16)])
def test_reported_errors_match_the_spread_over_seeds(terms, samples):
    model = {"pattern": np.cos(np.arange(10) ** 2) if "field" in terms else None}
    settings = {"grid": {"N": 10} | terms, "model": model, "correlator": {"source": "typicality", "samples": samples}}
    runs = [compute(small_sweep(["volterra"], seed=seed, **settings)) for seed in range(16)]
    for name in ("correlator", "magnetization", "current"):
        values, errors = (np.array([run[key] for run in runs]) for key in (name, f"{name}_error"))
        assert 0.6 < np.sqrt(values.var(axis=0, ddof=1).mean() / np.mean(errors**2)) < 1.4, name


@pytest.mark.slow
def test_with_dephasing_the_spread_decides_the_samples():
    settings = {"grid": {"N": 12, "dephasing": [0.001, 1]}, "time": {"stop": 1.5}}
    with pytest.warns(sweep.SweepWarning, match="needs 16 samples"):
        one = compute(small_sweep(["correlator"], correlator={"source": "typicality", "samples": 1}, **settings))
    assert (one.correlator_samples == 2).all()
    ds = compute(small_sweep(["correlator"], correlator={"source": "typicality"}, **settings)).squeeze()
    assert 16 <= ds.correlator_samples[0] < ds.correlator_samples[1]
    assert rms(ds.correlator_error[0]) < 3e-4


def test_a_point_without_the_terms_shares_the_clean_chains_tasks():
    def keys(spec):
        return make_plan(read_spec(spec)).tasks.keys()

    solvers = ["prediction", "volterra", "trajectories", "response", "exact"]
    zeros = {"delta2": 0, "field": 0, "dephasing": 0, "realization": [0, 5]}
    assert keys(disordered(solvers, grid=zeros)) == keys(small_sweep(solvers))
    few, more = (keys(disordered(solvers, grid={"realization": range(count)})) for count in (2, 3))
    assert few < more
    assert 2 * len(more) == 3 * len(few)
    assert keys(disordered(["correlator"])) < keys(disordered(["volterra"]))


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_predict_takes_the_whole_result(boundary):
    grid = {"N": 6, "field": [0, 1], "realization": [0, 1], "boundary": boundary, "dephasing": [0, 0.2]}
    ds = compute(disordered(["volterra"], grid=grid, time={"stop": 4, "step": 0.1}))
    again = sweep.predict(ds, 0.1, 0.1, solver="volterra", seed=3)
    np.testing.assert_allclose(again.magnetization, ds.magnetization, atol=1e-7)
    np.testing.assert_array_equal(again.field_profile, ds.field_profile)
    one = sweep.predict(ds.sel(field=1, realization=1, dephasing=0.2), 0.1, 0.1, solver="volterra").squeeze()
    assert one.current.isnull().all() == ("`current` is NaN" in one.message.item()) == (boundary == "periodic")
    assert one.transport.steady_state().current > 0
    with pytest.raises(sweep.SpecError, match="Pass the whole Dataset"):
        sweep.predict(ds.correlator, 0.1, 0.1)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"delta2": 0.5}, "next-nearest"),
        ({"field": 0.25}, "fields"),
        ({"delta": 0.5, "dephasing": 0.2}, "ballistic"),
        ({"delta": 0.5, "dephasing": 1, "boundary": "open"}, ""),
        ({"delta2": 0.25, "dephasing": 0.05}, ""),
    ],
)
def test_the_prediction_warns_where_it_was_seen_to_fail(terms, reason):
    (point,) = make_plan(read_spec(disordered(["prediction"], grid={"N": 14, "field": 0} | terms))).points
    assert [reason in note for note in point.notes] == [True] * bool(reason)
