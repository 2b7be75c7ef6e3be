import re

import numpy as np
import pytest
import xarray as xr

from sweep.results.netcdf import write_result
from tests.helpers import ROOT, compute, rms, small_sweep

METHODS = {
    "width": {},
    "closed_diffusion": {},
    "steady_state": {"margin": 1},
    "transient_diffusion": {"site": 2},
    "deviation": {},
    "finite_size": {"margin": 1},
}


def diffusive(constant, sites, stop, **grid):
    source = {"source": "diffusive", "D": constant}
    return compute(
        small_sweep(["volterra"], grid={"N": sites, **grid}, time={"stop": stop, "step": stop / 600}, correlator=source)
    )


@pytest.mark.parametrize("constant", [0.2, 0.6, 3.0])
def test_perfect_diffusion_returns_its_own_constant_three_ways(constant):
    transport = diffusive(constant, 36, 200 / constant).squeeze().transport
    closed = transport.closed_diffusion().sel(time=slice(0, 8 / constant))
    np.testing.assert_allclose(closed, constant, rtol=0.01)
    assert not closed.wrapped.any()
    assert transport.closed_diffusion().wrapped[-1]
    transient = transport.transient_diffusion(site=12).dropna("time")
    assert len(transient) > 50
    np.testing.assert_allclose(transient, constant, rtol=0.01)
    steady = transport.steady_state(margin=1)
    np.testing.assert_allclose(steady.D_by_margin, constant, rtol=0.01)
    assert steady.stationary
    assert steady.D_error == 0


def test_a_profile_that_still_moves_is_flagged():
    steady = diffusive(0.6, 36, 300).transport.steady_state(time=50, margin=1)
    assert not steady.stationary
    assert steady.D.item() == pytest.approx(0.84, abs=0.01)


def test_the_papers_ring():
    transport = compute(small_sweep(["volterra"], grid={"N": 20}, time={"stop": 50, "step": 0.5})).squeeze().transport
    np.testing.assert_allclose(transport.closed_diffusion().sel(time=slice(2, 10)), 0.62, atol=0.08)
    steady = transport.steady_state(time=50, margin=2)
    assert abs(steady.D - 0.75) < 0.005 + 3 * steady.D_error
    assert steady.stationary


def test_exponents_tell_ballistic_from_diffusive():
    grid = {"N": [4, 5, 6], "delta": 0, "gamma": 0.5, "boundary": "open"}
    free = compute(small_sweep(["exact"], grid=grid, time={"stop": 200, "step": 100})).transport.finite_size(margin=1)
    assert abs(free.exponent) < 1e-3
    assert free.exponent_stationary
    assert free.D.isnull().all()
    assert all("ballistic" in reason for reason in free.reason.values.ravel())
    sizes = diffusive(0.6, [24, 32, 40], 600, gamma=2).transport.finite_size().squeeze()
    np.testing.assert_allclose(sizes.current, 0.2 / (2 + sizes.N / 0.6), rtol=1e-3)  # contacts and chain in series
    assert sizes.exponent.item() == pytest.approx(0.962, abs=0.002)
    np.testing.assert_allclose(sizes.profile.sel(position=[0.25, 0.75]), 0, atol=1e-9)
    np.testing.assert_allclose(sizes.profile.sel(position=1), sizes.profile.sel(position=0))
    assert 5 < sizes.agreement_time.sel(N=24, other_N=40) < sizes.agreement_time.sel(N=32, other_N=40) < 600


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        ("volterra", {"grid": {"N": 14}, "correlator": {"samples": 1}}),
        ("prediction", {"grid": {"N": 10}}),
        (
            "trajectories",
            {"grid": {"N": 6, "mu": 1, "gamma": 0.5, "boundary": "open"}, "trajectories": {"samples": 100}},
        ),
    ],
)
def test_the_error_of_d_is_its_spread_over_seeds(solver, settings):
    runs = [compute(small_sweep([solver], seed=seed, time={"stop": 25}, **settings)) for seed in range(30)]
    steady = xr.concat(runs, "seed").transport.steady_state(margin=1)
    assert 0.65 < steady.D.std(ddof=1) / rms(steady.D_error) < 1.45


def test_deviation_separates_noise_from_bias(mixed_result):
    deviation = mixed_result.transport.deviation(reference="exact").sel(N=8, boundary="periodic").squeeze()
    driven = deviation.sel(mu=0.1)
    assert driven.standard_errors.sel(solver="response") < 2.5
    assert driven.standard_errors.sel(solver="prediction") > 5
    assert 0.05 < driven.relative.sel(solver="volterra") < 0.3
    assert "neither result is sampled" in driven.reason.sel(solver="volterra").item()
    assert deviation.relative.sel(mu=0).isnull().all()


@pytest.mark.parametrize("method", METHODS)
def test_a_selection_and_a_reopened_file_give_the_same(method, mixed_result):
    def analyse(ds):
        return getattr(ds.transport, method)(**METHODS[method])

    whole, chosen = (
        analyse(mixed_result),
        {"delta": 1.5, "boundary": "periodic"} | ({} if method == "finite_size" else {"N": 8}),
    )
    write_result(mixed_result, "out.nc")
    with xr.open_dataset("out.nc") as reopened:
        xr.testing.assert_identical(analyse(reopened), whole)
    part = analyse(mixed_result.sel(chosen))
    for one, other in zip(
        *(each.values() if isinstance(each, xr.Dataset) else [each] for each in (part, whole.sel(chosen))), strict=True
    ):
        assert {"long_name", "units"} <= one.attrs.keys()
        if one.dtype.kind == "f" and "fit_margin" not in one.dims:
            np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-12)


def test_undefined_values_are_nan_with_a_reason(mixed_result):
    steady = mixed_result.transport.steady_state().sel(solver="exact").squeeze()
    assert (steady.D.isnull() == (steady.reason != "")).all()
    assert "skipped" in steady.reason.sel(N=7, mu=0.1, boundary="periodic").item()
    assert "μ = 0" in steady.reason.sel(N=8, mu=0, boundary="open").item()
    assert "fewer than two sites" in steady.reason.sel(N=8, mu=0.1, boundary="periodic").item()
    closed = mixed_result.transport.closed_diffusion().sel(boundary="open")
    assert closed.isnull().all()
    assert "open chain" in closed.reason.values.flat[0]
    exact = mixed_result.sel(solver="exact", N=8, mu=0.1, boundary="periodic", time=slice(1, None))
    for site, why in ((1, "bath"), (3, "0/0"), (9, "no such site")):
        assert all(why in reason for reason in exact.transport.transient_diffusion(site).reason.values.ravel())


def test_without_fluctuations_a_sampled_error_is_unknown(mixed_result):
    steady = mixed_result.drop_dims("replica").sel(N=8, mu=0.1, boundary="open").squeeze().transport.steady_state()
    assert steady.D_error.sel(solver="exact") == 0
    assert steady.D_error.sel(solver="prediction").isnull()


def test_bad_arguments_are_named(mixed_result):
    for call, message in (
        (lambda: mixed_result.transport.steady_state(time=50), "nearest is 30"),
        (lambda: mixed_result.transport.steady_state(margin=-1), "margin"),
        (lambda: mixed_result.transport.deviation("tebd"), "reference"),
        (lambda: mixed_result.sel(site=1).transport.width(), "every site"),
        (lambda: mixed_result.sel(N=8, drop=True).transport.width(), "drop=True"),
        (lambda: mixed_result.drop_vars("correlator").transport.width(), "needs the variable"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_the_walk_through_runs(client):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "analysis.md").read_text(), re.DOTALL)
    names = {}
    with client.as_current():
        exec("\n".join(blocks), names)
    assert names["steady"].D.notnull().any()
