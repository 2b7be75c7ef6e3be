import numpy as np
import pytest
from matplotlib.figure import Figure

from sweep.analysis.report import report_html
from sweep.analysis.tables import coefficient_table
from sweep.results.netcdf import read_result, write_result
from tests.helpers import case_id, compute, misses, reference, rms, small_sweep, sweep_of_case

NAME = "current_correlator"


def sampled(samples):
    return {NAME: {"source": "typicality", "samples": samples}}


@pytest.mark.parametrize("case", reference("general"), ids=case_id)
def test_both_sources_match_qutip(case):
    exact = compute(sweep_of_case(case, [NAME], tolerance=1e-6))
    np.testing.assert_allclose(exact[NAME].squeeze(), case[NAME], atol=1e-6)
    z = misses(compute(sweep_of_case(case, [NAME], **sampled(100))), NAME, case[NAME])
    assert 0.3 < rms(z) < 1.9


@pytest.mark.parametrize("grid", [{"delta": 0.5}, {"delta": 1.5, "boundary": "open"}, {"delta": 3, "delta2": 0.5}])
def test_a_sample_is_within_the_tolerance(grid):
    settings = {"grid": {"N": 10} | grid, "time": {"stop": 20, "step": 0.1}} | sampled(1)
    best, found = (compute(small_sweep([NAME], tolerance=tolerance, **settings))[NAME] for tolerance in (1e-8, 1e-4))
    assert 0 < abs(found - best).max() < 1e-4


def test_modelled_errors_match_the_spread_over_seeds():
    runs = [compute(small_sweep([NAME], seed=seed, grid={"N": 12}, **sampled(1))) for seed in range(24)]
    pairs = (
        [(run[NAME], run[f"{NAME}_error"]) for run in runs],
        [((d := run.transport.kubo()), d.error) for run in runs[:16]],
    )
    for values, errors in (np.swapaxes(each, 0, 1) for each in pairs):
        assert 0.6 < np.sqrt(np.nanmean(values.var(axis=0, ddof=1)) / np.nanmean(errors**2)) < 1.4


def test_a_free_ring_with_dephasing_has_a_lorentzian():
    grid = {"N": 6, "delta": 0, "dephasing": [0, 0.5]}
    ds = compute(small_sweep([NAME], grid=grid, time={"stop": 30, "step": 0.5})).squeeze()
    np.testing.assert_allclose(ds[NAME], np.exp(-ds.dephasing * ds.time) / 8, atol=1e-6)
    constant, sigma = ds.transport.kubo(), ds.transport.conductivity(window=25).sel(dephasing=0.5)
    np.testing.assert_allclose(constant.sel(time=30), [15, 1], rtol=1e-5)
    np.testing.assert_allclose(sigma, 0.5 / 8 / (0.25 + sigma.frequency**2), atol=1e-5)
    np.testing.assert_allclose(constant.drude_weight, [1 / 8, 0], atol=2e-5)
    assert (constant.drude_from, constant.drude_until) == (15, 30)
    early = ds.transport.drude_weight(slice(1, 5)).sel(dephasing=0.5)
    assert np.isnan(early.drude_weight)
    assert "no plateau" in early.drude_weight_reason.item()
    with pytest.raises(ValueError, match="window"):
        ds.transport.conductivity(window=31)
    assert ds.transport.conductivity(frequency=[7]).isnull().all()


@pytest.fixture(scope="module")
def three():
    grid = {"N": [8, 10], "delta2": 0.3}
    return compute(small_sweep([NAME, "volterra"], grid=grid, time={"stop": 20, "step": 0.25}))


def test_kubo_is_the_widths_d_until_the_ring_wraps(three):
    kubo, width = three.transport.kubo(), three.transport.closed_diffusion()
    assert kubo.dims == width.dims
    np.testing.assert_allclose(kubo.sel(time=slice(0, 1.5), N=10), width.sel(time=slice(0, 1.5), N=10), atol=1e-3)
    assert (abs(kubo - width) <= 0.06 * kubo + 1e-4).where(~width.wrapped, True).all()
    assert (kubo - width).isel(time=-1).min() > 0.3


def test_what_cannot_be_integrated_is_nan(three):
    assert "leaves out" in three.sel(time=slice(2, None)).transport.kubo().reason.values.ravel()[-1]
    assert three.isel(time=slice(None, None, 2)).transport.conductivity().isnull().all()
    coarse = compute(small_sweep([NAME], grid={"N": 6}, time={"step": 2})).transport.kubo()
    assert "too coarse" in coarse.reason.values.ravel()[-1]


def test_the_coefficients_say_which_steady_states_are_stationary():
    diffusive = {"correlator": {"source": "diffusive", "D": 0.6}, "volterra": {"N": [10, 36]}, "time": {"stop": 60}}
    ds = compute(small_sweep(["volterra", "correlator"], grid={"N": [10, 20, 36]}, **diffusive))
    table = coefficient_table(ds.transport.coefficients(), 9)
    assert [row[table.columns.index("stationary")] for row in table.rows] == ["yes", "–", "no"]


@pytest.mark.slow
def test_the_report_sets_three_coefficients_side_by_side(three):
    assert {"kubo_D", "width_D", "D_bulk"} <= set(three.transport.coefficients())
    assert len(three.transport.plot.coefficients(ax=Figure().add_subplot()).containers) >= 2
    page = report_html(three)
    assert all(text in page for text in ("Three coefficients", "Drude weight", "Conductivity"))


def test_a_result_may_hold_the_current_correlator_alone():
    grid = {"N": 6, "delta": 1, "field": 1, "realization": range(3)}
    write_result(compute({"solvers": NAME, "grid": grid, "model": {"pattern": "random"}, "time": {"stop": 5}}), "c.nc")
    ds = read_result("c.nc")
    assert set(ds[NAME].dims) == {"N", "delta", "boundary", "field", "realization", "time"}
    assert (ds.transport.ensemble().transport.table().kubo_D_error > 0).all()
    assert "Kubo" in report_html(ds)


@pytest.mark.parametrize(("dephasing", "step"), [(20, 0.1), (2.4, 0.5)])
def test_the_integral_of_a_quick_decay_is_within_its_error(dephasing, step):
    grid = {"N": 4, "delta": 0, "dephasing": dephasing}
    time = {"stop": 20 * step, "step": step}
    ds = compute({"solvers": ["current_correlator"], "grid": grid, "time": time, "tolerance": 1e-7}).squeeze()
    last = ds.transport.kubo()[-1]
    assert abs(last - 0.5 / dephasing) <= 2 * last.error < 0.1 * last
    found = ds.transport.coefficients()
    assert abs(found.kubo_D - 0.5 / dephasing) <= 2 * found.kubo_D_error
