import numpy as np
import pytest
import scipy.integrate
import xarray as xr

import sweep
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import compute, misses, rms, small_sweep

BOTH = ["prediction", "volterra"]
DIFFUSIVE = {"source": "diffusive", "D": 0.6}


def test_the_papers_steady_current():
    ds = compute(small_sweep(BOTH, grid={"N": 20}, time={"stop": 50}, prediction={"sequences": 100_000}))
    np.testing.assert_allclose(ds.current.sel(time=50, bond=slice(1, 10)).mean("bond"), 0.0028, atol=5e-5)
    assert set(ds.message.values.ravel()) == {""}


def test_the_supplements_diffusive_values():
    spec = small_sweep(BOTH, grid={"N": 36}, time={"stop": 26}, correlator=DIFFUSIVE, prediction={"sequences": 10**6})
    profile = compute(spec).magnetization.squeeze() / 0.1
    for site, time, printed in ((8, 25, 0.025282), (9, 25, 0.012062), (9, 26, 0.012748)):
        np.testing.assert_allclose(profile.sel(site=site, time=time), printed, rtol=0.01)


@pytest.mark.parametrize("gamma", [0.1, 3.0])
def test_volterra_with_perfect_diffusion_is_the_diffusion_equation_with_two_baths(gamma):
    spec = small_sweep(["volterra"], grid={"gamma": gamma, "boundary": "open"}, correlator=DIFFUSIVE, tolerance=1e-8)
    ds = compute(spec).squeeze()

    def rate(_, s):
        inflow = np.r_[gamma * (0.1 - 2 * s[0]), -0.6 * np.diff(s[:8]), gamma * (0.1 + 2 * s[7])]
        return np.r_[-np.diff(inflow), inflow[0]]

    expected = scipy.integrate.solve_ivp(rate, (0, 10), np.zeros(9), t_eval=ds.time, rtol=1e-12, atol=1e-13).y.T
    np.testing.assert_allclose(ds.magnetization, expected[:, :8], atol=1e-8)
    np.testing.assert_allclose(ds.injected, expected[:, 8], atol=1e-8)
    np.testing.assert_allclose(ds.current[:, :7], -0.6 * np.diff(expected[:, :8]), atol=1e-8)


def test_sequences_scatter_about_volterra_as_their_errors_say():
    grid = {"mu": 0.001, "gamma": 0.3}
    mean = compute(small_sweep(["volterra"], grid=grid)).squeeze()
    runs = [compute(small_sweep(grid=grid, seed=seed)) for seed in range(80)]
    for name in ("magnetization", "current", "injected"):
        assert 0.8 < rms(np.concatenate([misses(run, name, mean[name].values, 1e-12) for run in runs])) < 1.35


def test_a_predictions_error_includes_its_correlators():
    settings = {"correlator": {"source": "typicality", "samples": 1}, "prediction": {"sequences": 50_000}}
    error = compute(small_sweep(BOTH, **settings)).magnetization_error.sel(site=1, time=10).squeeze()
    assert 0.7 < error.sel(solver="prediction") / error.sel(solver="volterra") < 1.3


def test_no_coupling_or_no_driving_gives_zeros():
    ds = compute(small_sweep(BOTH, grid={"gamma": [0, 0.1], "mu": [0, 0.1]}))
    for name in ("magnetization", "current", "injected", "magnetization_error"):
        assert not ds[name].sel(gamma=0).any()
        assert not ds[name].sel(mu=0).any()


def test_an_impossible_magnetization_is_flagged_and_not_clipped():
    with pytest.warns(sweep.SweepWarning) as caught:
        ds = compute(small_sweep(grid={"mu": [-1, 1], "boundary": "open"}, time={"stop": 50}))
    assert ds.magnetization.sel(mu=1, time=50, site=1).item() == pytest.approx(0.6, abs=0.05)
    assert all("exceeds 1/2" in message for message in ds.message.values.ravel())
    assert {"strong driving", "exceeds 1/2"} <= {
        k for k in ("strong driving", "exceeds 1/2") for w in caught if k in str(w)
    }


def test_predict_reuses_a_correlator():
    spec = small_sweep(BOTH, grid={"N": [12, 14], "gamma": [0.05, 0.1]}, time={"step": 0.5}, correlator={"samples": 2})
    ds = compute(spec)
    options = {"gamma": [0.05, 0.1], "mu": 0.1, "solver": BOTH, "sequences": 2000}
    one = sweep.predict(ds.correlator.sel(N=14, delta=1.5, boundary="periodic"), **options)
    gap = abs(one.magnetization - ds.magnetization)
    assert gap.sel(solver="volterra").max() < 1e-6
    assert (gap <= 1e-6 + one.magnetization_error).all()
    assert 0.5 < one.injected_error.mean() / ds.injected_error.sel(N=14).mean() < 2
    xr.testing.assert_equal(sweep.predict(ds.correlator, **options).magnetization.sel(N=[14]), one.magnetization)


def test_predict_names_what_is_wrong():
    correlator = compute(small_sweep(["correlator"])).correlator
    with pytest.warns(sweep.SweepWarning, match="too coarse"):
        sweep.predict(correlator, gamma=0.1, mu=0.1, sequences=100)
    with pytest.raises(sweep.SpecError, match=r"grid\.mu"):
        sweep.predict(correlator, gamma=0.1, mu=1.2)
    with pytest.raises(sweep.SpecError, match="start at 0"):
        sweep.predict(correlator.isel(time=slice(1, None)), gamma=0.1, mu=0.1)


@pytest.mark.parametrize(
    ("delta", "holds"), [(0.5, False), (1, False), (1.25, True), (-2, True), (3, False), (-5, False)]
)
def test_the_warning_follows_the_measured_map_in_delta(delta, holds):
    (point,) = make_plan(read_spec(small_sweep(grid={"N": 16, "delta": delta}))).points
    assert (not point.notes) == holds
