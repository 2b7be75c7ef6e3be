"""After plain xarray operations an analysis is right, or names what is wrong."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.results.netcdf import read_result, write_result
from tests.sweep.analysis.batches import as_released, assert_holds, batch, disordered


def concat(parts, dim):
    return xr.concat(parts, dim, data_vars="all", coords="different", compat="equals", join="outer")


def members():
    return disordered(realization=[0, 1, 2])


def two_sizes():
    return batch(N=[4, 5], gamma=[0.5, 1])


def pointwise(ds):
    return ds.sel(N=xr.DataArray([4, 5], dims="point"), gamma=xr.DataArray([0.5, 1], dims="point"))


@pytest.mark.parametrize(
    ("reshaped", "cause"),
    [
        (lambda: concat([batch(N=5), disordered()], "N"), "values of `field`"),
        (lambda: concat([as_released(disordered()), as_released(batch(N=5))], "N"), "values of `field`"),
        (lambda: concat([batch(dephasing=[0, 0.2]), batch(N=5)], "N"), "values of `dephasing`"),
        (lambda: concat([as_released(batch(N=5)), as_released(batch(delta2=0.5))], "N"), "values of `delta2`"),
        (lambda: concat([members(), disordered(N=5)], "N"), "values of `realization`"),
        (lambda: concat([disordered(), disordered(pattern="tilt", N=5)], "N"), "the pattern is"),
        (lambda: concat([disordered(), disordered("volterra", seed=1)], "solver"), "seed of realization 0"),
        (lambda: concat([members(), members()], "realization"), "`realization` has the label 0 more than once"),
        (lambda: concat([two_sizes(), batch(N=5)], "N"), "`N` has the label 5 more than once"),
        (lambda: concat([members().transport.ensemble(), disordered(N=5)], "N"), "mixes ensembles"),
        (lambda: concat([batch().sel(site=[1, 2]), batch(N=5)], "N"), "lack sites"),
        (lambda: batch().isel(time=[0, 1, 1]), "`time` has the label 0.5 more than once"),
        (lambda: batch().interp(time=[0.25, 0.75]), "after interp"),
        (lambda: members().mean("realization"), "mean or sum over"),
        (lambda: concat([batch(), batch(gamma=1)], "gamma").sel(gamma=1, drop=True), "`gamma`: select without drop"),
        (lambda: as_released(members()).sum("realization", keep_attrs=False), "mean or sum over"),
        (lambda: two_sizes().median("gamma", keep_attrs=True), "mean or sum over `gamma`"),
        (lambda: batch().mean("time"), "lost `time`"),
        (lambda: batch().mean("replica"), "`replica`"),
        (lambda: batch().where(batch().time < 2), "runs along `time`"),
        (lambda: batch().sel(N=[]), "nothing along `N`"),
        (lambda: two_sizes().stack(point=["N", "gamma"]), "`N` runs along `point`"),
        (lambda: pointwise(two_sizes()), "`N` runs along `point`"),
        (lambda: batch().stack(place=["time", "site"]), "`time` runs along `place`"),
    ],
)
def test_what_would_be_misread_is_refused(reshaped, cause):
    with pytest.raises(sweep.SweepError, match=cause) as refusal:
        reshaped().transport.table()
    assert isinstance(refusal.value, ValueError)


def test_single_points_may_be_stacked_or_picked():
    ds = two_sizes().squeeze()
    expected = ds.transport.steady_state(margin=1)
    stacked = ds.stack(point=["N", "gamma"]).transport.steady_state(margin=1)
    assert_holds(stacked.unstack(), expected)
    assert_holds(pointwise(ds).transport.steady_state(margin=1), pointwise(expected))


def test_sweeps_with_different_seeds_can_be_pooled_as_realizations():
    runs = [disordered(seed=seed).expand_dims(realization=[seed]) for seed in (0, 1)]
    assert concat(runs, "realization").transport.ensemble().realizations == 2


@pytest.mark.parametrize("version", [lambda ds: ds, as_released], ids=["new", "released"])
def test_concatenated_parts_keep_their_times(version):
    parts = [batch("current_correlator", stop=3, step=0.25, N=6), batch("current_correlator")]
    whole = concat([version(part) for part in parts], "N")
    for part in parts:
        assert part.transport.kubo().count() > 5
        assert_holds(whole.transport.kubo(), part.transport.kubo())
        assert_holds(whole.sel(N=part.N).transport.kubo(), part.transport.kubo())


@pytest.mark.parametrize(
    "join", [lambda parts: concat(parts, "N"), lambda parts: xr.merge(parts, compat="no_conflicts", join="outer")]
)
def test_the_gaps_of_a_saved_outer_join_are_skipped(join):
    write_result(batch(), "a.nc")
    write_result(batch("response", N=5), "b.nc")
    join([xr.load_dataset("a.nc"), xr.load_dataset("b.nc")]).to_netcdf("all.nc")
    table = read_result("all.nc").squeeze().transport.table()
    assert table.status.tolist() == ["done", "skipped", "skipped", "done"]
    assert table.samples.tolist() == [0, 0, 0, 20]
    assert np.isnan(table.current).tolist() == [False, True, True, False]
    assert sweep.join(["all.nc"]).samples.min() == 0
