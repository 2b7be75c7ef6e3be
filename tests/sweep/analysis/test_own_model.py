"""The analysis reads the baths, the couplings and the start from the result."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.analysis.report import report_html
from sweep.analysis.tables import leading_table
from sweep.errors import ResultError
from sweep.results.netcdf import read_result, write_result
from tests.helpers import compute

FREE = {"delta": 0, "boundary": "open"}


def run(grid, stop="steady", solvers=("exact",), step=0.5, more=None, **model):
    spec = {"solvers": solvers, "grid": grid, "model": model, "time": {"stop": stop, "step": step}}
    return compute(spec | (more or {}))


def bath(site, gamma=0.5, mu=0.1):
    return {"site": site, "gamma": gamma, "mu": mu}


@pytest.mark.parametrize("stop", ["steady", 3000])
@pytest.mark.parametrize("sites", [(1, "N"), ("N", 1)])
def test_unequal_baths_on_either_end_give_the_bulks_d(sites, stop):
    baths = [bath(sites[0], 0.3, 0.6), bath(sites[1], 1, 0.2)]
    ds = run(FREE | {"N": [9, 12, 15], "dephasing": 1, "mu_bar": 0.3}, stop, step=1500, baths=baths).squeeze()
    sizes = ds.transport.finite_size()
    np.testing.assert_allclose(sizes.current, 0.4 / (1 / 0.3 + 1 + 4 * 1.3 + 4 * (ds.N - 1)), atol=2e-6)
    np.testing.assert_allclose(sizes.D, 0.5, rtol=1e-3)
    assert sizes.stationary.all()
    assert sizes.D_bulk == pytest.approx(0.5, rel=1e-3)


def diffusing(grid, baths, stop="steady", **more):
    return run(
        grid | {"delta": 1},
        stop,
        ["volterra"],
        more={"correlator": {"source": "diffusive", "D": 0.7}},
        baths=baths,
        **more,
    )


@pytest.mark.parametrize(("boundary", "second"), [("open", 17), ("open", "N - 19"), ("periodic", 19)])
def test_baths_anywhere_give_the_diffusive_sources_d_back(boundary, second):
    baths = [bath(9, 0.3, 0.6), bath(second, 1, 0.2)]
    steady = diffusing({"N": 20, "boundary": boundary}, baths).squeeze()
    late = diffusing({"N": 20, "boundary": boundary}, baths, 1000, step=500).squeeze()
    np.testing.assert_allclose(late.magnetization[-1], steady.magnetization, atol=1e-4)
    np.testing.assert_allclose(late.current[-1], steady.current, atol=1e-4)
    for found in (steady.transport.steady_state(), late.transport.steady_state()):
        np.testing.assert_allclose(found.D, 0.7, rtol=2e-3)
        assert found.stationary


def test_a_ring_with_unequal_paths_has_a_current_but_no_d():
    ds = diffusing({"N": 20}, [bath(3, 0.3, 0.6), bath(9, 1, 0.2)]).squeeze()
    steady = ds.transport.steady_state()
    assert 2 * steady.current == pytest.approx(0.3 * (0.6 - 2 * ds.magnetization.sel(site=3)))
    assert steady.stationary
    assert steady.D.isnull()
    assert "differ in length" in steady.reason.item()


@pytest.mark.parametrize("baths", [[], [bath(2)]], ids=["none", "one"])
def test_what_needs_two_baths_is_nan_with_that_reason(baths, tmp_path):
    write_result(run({"N": [4, 6], "delta": 1}, 5, baths=baths, initial="neel"), tmp_path / "few.nc")
    ds = read_result(tmp_path / "few.nc")
    assert ds.sizes["bath"] == len(baths)
    for each in (ds, ds.squeeze(), sweep.join([ds.isel(N=[0]).squeeze(), ds.isel(N=[1])])):
        sizes = each.transport.finite_size()
        assert sizes[["D", "gradient", "resistance", "D_bulk", "exponent"]].to_dataarray().isnull().all()
        assert (sizes.reason == "a steady current needs two baths").all()
        assert each.transport.table().imbalance.notna().all()
    assert "imbalance" in leading_table(ds, 9).columns
    assert "Relaxation" in report_html(ds)


def test_the_imbalance_of_an_ensemble_has_its_spread():
    grid = FREE | {"N": 8, "realization": range(8)}
    ds = run(grid, 4, more={"parameters": {"w": [0, 2]}}, fields="w * normal", initial="neel", baths=[]).squeeze()
    each = ds.transport.imbalance()
    np.testing.assert_allclose(each, (ds.magnetization * (-1) ** (ds.site + 1)).mean("site") * 2, atol=1e-12)
    mean = ds.transport.ensemble().transport.imbalance()
    np.testing.assert_allclose(mean, each.mean("realization"), atol=1e-12)
    np.testing.assert_allclose(mean.error, each.std("realization", ddof=1) / 8**0.5, atol=1e-6)
    assert "imbalance" in report_html(run(grid, 4, exchange="uniform", initial="neel", baths=[]))


def test_an_ensemble_of_different_starts_has_no_imbalance():
    ds = run(FREE | {"N": 6, "realization": [0, 1]}, 2, initial="sign(normal) / 2", baths=[])
    assert (ds.transport.imbalance().sel(time=0).round(12) == 1).all()
    with pytest.raises(ResultError, match="different starts"):
        ds.transport.ensemble().transport.imbalance()


@pytest.mark.parametrize("initial", ["domain_wall", "0.1 - 0.3 * (r < 28)"])
def test_a_free_wall_is_ballistic_and_a_dephased_one_diffuses(initial):
    ds = run(FREE | {"N": [60, 30], "dephasing": [0, 5]}, 20, initial=initial, baths=[]).squeeze()
    found = ds.transport.dynamical_exponent()
    times = np.arange(10, 20.1, 0.5)
    slope = np.polyfit(np.log(times), np.log(5 * times - 1), 1)[0]  # Σ² ∝ κt − 1 + exp(−κt)
    np.testing.assert_allclose(found.z.sel(N=60), [1, 2 / slope], rtol=1e-4)
    assert "melted as far as the chain allows" in found.z_reason.sel(N=30, dephasing=0).item()


def test_one_of_a_rings_two_walls_gives_its_width():
    ds = run({"N": 20, "delta": 0}, 2.5, ["trajectories"], 0.25, initial="domain_wall", baths=[]).squeeze()
    assert ds.transport.dynamical_exponent().z == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("model", "words"),
    [({"initial": "neel", "baths": []}, "not a single"), ({"initial": "domain_wall"}, "a bath acts")],
)
def test_other_profiles_have_no_exponent(model, words):
    found = run(FREE | {"N": 12, "gamma": 0.1, "mu": 0.1}, 4, **model).transport.dynamical_exponent()
    assert found.z.isnull().all()
    assert words in found.z_reason.item()


def test_the_closed_chains_coefficients_use_its_susceptibility():
    grid = {"N": 12, "delta": 0, "dephasing": 2, "mu_bar": [0, 0.6, 1]}
    sources = {name: {"source": "infinite"} for name in ("correlator", "current_correlator")}
    ds = run(grid, 3, list(sources), 0.125, sources, exchange=0.5).squeeze()
    expected = 0.25 * (1 - np.exp(-6)) / 4  # J² (1 − exp(−κt)) / 2κ at any μ̄
    for constant in (ds.transport.kubo(), ds.transport.closed_diffusion()):
        np.testing.assert_allclose(constant.sel(time=3), [expected, expected, np.nan], rtol=2e-3)
        assert "nothing fluctuates" in constant.reason.sel(time=3, mu_bar=1).item()


def test_a_faster_chain_wraps_sooner():
    ds = run({"N": 8, "delta": 0}, 3, ["current_correlator"], 0.125, exchange=4).squeeze()
    assert ds.time[ds.transport.kubo().wrapped][0] == 1.125
    assert ds.transport.drude_weight().drude_weight == pytest.approx(4**2 / 8)


@pytest.mark.parametrize(
    "other",
    [{}, {"exchange": "1 + uniform / 3"}, {"exchange": "1 + uniform / 2", "initial": 0.1}, {"seed": 1}],
    ids=["clean", "formula", "start", "seed"],
)
def test_results_of_different_models_do_not_join(other):
    grid = FREE | {"N": 4, "gamma": 0.1, "mu": 0.1}
    one = run(grid, 1, exchange="1 + uniform / 2")
    two = (
        run(grid | {"N": 5}, 1, more=other, exchange="1 + uniform / 2")
        if "seed" in other
        else run(grid | {"N": 5}, 1, **other)
    )
    with pytest.raises(ResultError, match="different meanings"):
        sweep.join([one, two])
    side_by_side = xr.concat([one, two], "model", join="outer", data_vars="all")
    assert side_by_side.transport.steady_state().current.count() == 2


def test_a_cut_leaves_no_d_and_says_so():
    grid = {"N": 8, "delta": 0, "dephasing": 1, "gamma": 0.5, "mu": 0.1}
    ds = run(grid, more={"parameters": {"a": [0, 1]}}, exchange="(r != 6) * (r != 2 * a)").squeeze()
    steady = ds.transport.steady_state(margin=1)
    assert steady.D.isnull().all()
    assert steady.resistance.isnull().all()
    assert steady.stationary.all()
    assert "one of the ring's paths" in steady.reason.sel(a=0).item()
    assert "cuts the baths off" in steady.reason.sel(a=1).item()


def test_a_ring_with_a_weak_link_has_no_one_d():
    grid = {"N": 8, "delta": 0, "dephasing": 1, "gamma": 0.2, "mu": 0.3}
    ds = run(grid, more={"parameters": {"a": [1e-3, 0.99]}}, exchange="where(r == 6, a, 1)").squeeze()
    steady = ds.transport.steady_state(margin=1)
    assert "most of the current" in steady.reason[0].item()
    assert steady.D[1] == pytest.approx(0.4876, rel=0.02)


def test_a_single_bath_on_a_ring_gives_its_whole_rate():
    ds = run({"N": 4, "delta": 1}, stop=1, baths=[bath(2, 0.3, 0.4)]).squeeze()
    assert ds.transport.steady_state().current == pytest.approx(0.3 * (0.4 - 2 * ds.magnetization[-1, 1].item()))


@pytest.mark.parametrize("unit", [0.25, 4])
def test_the_analysis_does_not_depend_on_the_unit_of_energy(unit):
    def analysed(j):
        rings = run({"N": 10, "delta": 1.5 * j}, 8 / j, ["correlator", "current_correlator"], 0.25 / j, exchange=j)
        grid = {"N": [5, 6, 7], "boundary": "open", "delta": [0.5 * j, 1.5 * j], "gamma": 0.2 * j, "mu": 0.1}
        return rings.transport.coefficients(), run(grid, exchange=j).transport.finite_size(margin=1)

    (closed, driven), (usual_closed, usual_driven) = analysed(unit), analysed(1)
    for name in ("kubo_D", "width_D"):
        np.testing.assert_allclose(closed[name] / unit, usual_closed[name], rtol=1e-3)
    np.testing.assert_allclose(driven.D / unit, usual_driven.D, rtol=1e-2)
    np.testing.assert_array_equal(driven.regime, usual_driven.regime)
    assert 0 < driven.D.count() < driven.D.size
