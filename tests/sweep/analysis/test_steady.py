import numpy as np
import pytest
import xarray as xr

from sweep.analysis.tables import closed_table, size_tables, steady_table
from tests.helpers import compute, rms, small_sweep

STRONG = {"grid": {"N": 6, "gamma": 3, "mu": 0.3, "boundary": "open"}, "time": {"stop": 30}}


def test_tables_say_where_each_current_comes_from():
    ds = compute(small_sweep(["exact", "trajectories"], **STRONG, trajectories={"samples": 200}))
    printed = steady_table(ds, 9)
    assert [row[printed.columns.index("current from")] for row in printed.rows] == ["bath", "bonds"]
    assert "current from" not in steady_table(ds.sel(solver=["exact"]), 9).columns
    assert list(ds.transport.table().from_bonds) == [False, True]


def test_at_strong_coupling_the_current_comes_from_the_bonds():
    ds = compute(small_sweep(["exact", "trajectories", "response"], **STRONG, trajectories={"samples": 1000}))
    moment, window = (ds.transport.steady_state(time).squeeze() for time in (None, slice(20, 30)))
    exact = moment.current.sel(solver="exact")
    for steady in (moment.sel(solver="trajectories"), window.sel(solver="trajectories")):
        assert steady.from_bonds
        assert abs(steady.current - exact) < 3 * steady.current_error < exact
    assert (window.current_error < 0.6 * moment.current_error).sel(solver="trajectories")
    assert "ballistic" not in moment.reason.sel(solver="response").item()
    from_release = ds.drop_vars("path_current_fluctuation").transport.steady_state().squeeze()
    assert (moment.current_error <= 1.3 * from_release.current_error).all()


def test_the_error_of_that_current_is_its_spread_over_seeds():
    time = slice(15, 30)
    exact = compute(small_sweep(["exact"], **STRONG)).transport.steady_state(time).current.item()
    runs = [
        compute(small_sweep(["trajectories"], **STRONG, seed=seed, trajectories={"samples": 32})) for seed in range(16)
    ]
    steady = xr.concat(runs, "seed").transport.steady_state(time)
    assert 0.6 < rms((steady.current - exact) / steady.current_error) < 1.5


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_the_bulk_of_a_diffusive_chain_has_its_d_and_the_exponent_1(boundary):
    settings = {"time": {"stop": 600, "step": 20}, "correlator": {"source": "diffusive", "D": 0.6}}
    ds = compute(small_sweep(["volterra"], grid={"N": [8, 12, 16], "boundary": boundary}, **settings))
    sizes = ds.transport.finite_size()
    np.testing.assert_allclose([sizes.D_bulk.item(), sizes.bulk_exponent.item()], [0.6, 1], rtol=0.01)
    assert sizes.exponent < 0.8
    assert abs(sizes.D_drift).max() < 0.005
    assert size_tables(ds, 9)[0].columns[5:7] == ["bulk D", "bulk exponent"]


def test_the_bulk_of_a_free_chain_has_no_d_and_the_exponent_0():
    grid = {"N": [4, 5, 6], "delta": 0, "gamma": 0.5, "boundary": "open"}
    sizes = compute(small_sweep(["exact"], grid=grid, time={"stop": 150, "step": 50})).transport.finite_size()
    assert abs(sizes.bulk_exponent) < 0.01
    assert sizes.D_bulk.isnull()
    assert "does not grow with N" in sizes.D_bulk_reason.item()
    assert "ballistic" in sizes.reason.sel(N=6).item()


def test_the_drift_is_the_change_since_half_the_time(mixed_result):
    late, early = (mixed_result.transport.steady_state(time, margin=1) for time in (30, 15))
    np.testing.assert_array_equal(late.D_drift.sel(solver="volterra"), (late.D - early.D).sel(solver="volterra"))
    assert abs(late.D_drift).max() > 0.1


def test_the_closed_table_leaves_out_wrapped_times():
    ds = compute(small_sweep(["correlator"], grid={"N": 14, "delta": 0.5}, time={"step": 0.5}))
    assert ds.transport.closed_diffusion().min() < -0.5
    *_, least, _, until = closed_table(ds, 9).rows[0]
    assert float(least) > 0.9
    assert float(until) < 7


def test_noise_on_the_far_site_is_not_taken_for_wrapping():
    ds = compute(small_sweep(["correlator"], grid={"N": 16}, time={"step": 0.5}, correlator={"samples": 16}))
    wrapped = ds.transport.closed_diffusion().wrapped.squeeze()
    assert not wrapped.sel(time=slice(0, 4)).any()
    assert wrapped.sel(time=slice(9, None)).all()


def test_the_table_has_a_row_for_each_point(mixed_result):
    table, steady = mixed_result.transport.table(), mixed_result.transport.steady_state()
    assert list(table.columns[:7]) == ["solver", "N", "delta", "gamma", "mu", "boundary", "status"]
    for name in ("current", "current_error", "D", "stationary"):
        np.testing.assert_array_equal(table[name], steady[name].values.ravel())
    assert table.warnings[(table.solver == "volterra") & (table.status == "done")].str.contains("short chains").all()
    one = mixed_result.sel(solver="exact", N=8, mu=0.1).transport.table()
    assert one.current.tolist() == table.query("solver == 'exact' and N == 8 and mu == 0.1").current.tolist()
    assert list(one.columns[:7]) == list(table.columns[:7])
