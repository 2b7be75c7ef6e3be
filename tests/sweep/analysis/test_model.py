"""The analysis has the model that the kernels had."""

import numpy as np
import pytest
import xarray as xr

from kernels.model.chain import Chain
from kernels.model.terms import EXCHANGE, ISING, Operator, Term
from sweep.analysis import model
from sweep.analysis.baths import Baths
from sweep.errors import ResultError
from sweep.results.families import CORRELATOR
from tests.helpers import compute, small_sweep

DIFFUSIVE = {"source": "diffusive", "D": 0.6}
STEADY = {"stop": "steady"}


def assert_the_field_changes_nothing(result):
    xr.testing.assert_equal(result.sel(field=1, drop=True), result.sel(field=0, drop=True))


@pytest.fixture(scope="module")
def disordered():
    grid = {"N": [4, 5], "delta": [0.5, 1.5], "boundary": ["periodic", "open"], "field": [0, 1], "realization": [0, 1]}
    return compute(small_sweep(["volterra"], grid=grid, model={"pattern": "random"}, time={"stop": 2}))


def test_the_geometry_is_that_of_the_chains_even_beside_a_skipped_ring(disordered):
    second_bath = Baths(disordered).second.site
    assert second_bath.sel(boundary="periodic").values.tolist() == [3, 3]
    assert second_bath.sel(boundary="open").values.tolist() == [4, 5]
    directions = Baths(disordered).directions.sel(N=4)
    np.testing.assert_array_equal(directions.sel(boundary="periodic", field=1), [1, 1, -1, -1, np.nan])
    np.testing.assert_array_equal(directions.sel(boundary="periodic", field=0), [1, 1, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(directions.sel(boundary="open", field=1), [1, 1, 1, np.nan, np.nan])


def test_an_ensemble_has_the_paths_of_its_realizations(disordered):
    mean = disordered.transport.ensemble()
    assert "field_profile" not in mean
    xr.testing.assert_equal(Baths(mean).directions, Baths(disordered).directions)


def test_a_point_whose_fields_are_lost_still_has_two_paths(disordered):
    lost = disordered.assign(field_profile=disordered.field_profile.where(disordered.realization == 0))
    xr.testing.assert_equal(Baths(lost).has_two_paths, Baths(disordered).has_two_paths)


def test_a_new_term_counts_without_a_change_to_the_analysis(disordered, monkeypatch):
    clean = disordered.sel(field=0, boundary="periodic")
    assert not Baths(clean).has_two_paths.any()
    monkeypatch.setattr(Chain, "terms", property(lambda chain: [Term(ISING, np.arange(chain.bonds))]))
    assert Baths(clean).has_two_paths.all()


def test_each_distinct_chain_is_built_once(disordered):
    built = []
    model.ask(disordered.sel(N=4, boundary="open"), CORRELATOR, lambda chain: built.append(chain) or 0, ["delta"])
    assert len(built) == len(set(built)) == 3  # the clean one, and two realizations


def test_a_pattern_of_zeros_is_a_clean_chain():
    settings = {"grid": {"N": 6, "field": [0, 1]}, "model": {"pattern": [0] * 6}, "time": {"stop": 30, "step": 0.5}}
    ds = compute(small_sweep(["volterra", "current_correlator"], **settings))
    drude = ds.transport.drude_weight(slice(12, 30))
    assert drude.drude_weight_error.notnull().all()
    assert_the_field_changes_nothing(drude)
    assert_the_field_changes_nothing(ds.transport.steady_state(margin=0))


def test_the_diffusive_source_has_no_fields():
    grid = {"N": [20, 28], "gamma": 1, "field": [0, 1]}
    ds = compute(small_sweep(["volterra"], grid=grid, model={"pattern": "random"}, time=STEADY, correlator=DIFFUSIVE))
    sizes = ds.transport.finite_size()
    assert (sizes.regime == "diffusive").all()
    assert_the_field_changes_nothing(sizes)


def test_the_diffusive_source_does_not_make_other_solvers_diffusive():
    grid = {"N": 6, "delta": 0.3, "boundary": "open"}
    ds = compute(small_sweep(["exact", "volterra"], grid=grid, time=STEADY, correlator=DIFFUSIVE | {"D": 20}))
    for exact in (ds.sel(solver="exact"), ds.sel(solver="exact", drop=True), ds.transport.best()):
        assert "D would exceed the distance" in exact.transport.steady_state(margin=1).reason.item()
    for volterra in (ds.sel(solver="volterra"), ds.sel(solver="volterra", drop=True)):
        np.testing.assert_allclose(volterra.transport.steady_state(margin=1).D, 20)


def test_the_drude_weight_needs_no_boundary():
    ds = compute(small_sweep(["current_correlator"], grid={"N": 6, "field": 1}, model={"pattern": "staggered"}))
    with_label = ds.sel(boundary="periodic").transport.drude_weight()
    without = ds.sel(boundary="periodic", drop=True).transport.drude_weight()
    xr.testing.assert_equal(without, with_label.drop_vars("boundary"))


def test_a_profile_without_a_stand_in_is_asked_for():
    ds = compute(small_sweep(["volterra"], grid={"N": 4}, model={"exchange": "r"}))
    with pytest.raises(ResultError, match="needs `exchange_profile` on every bond"):
        ds.drop_vars("exchange_profile").transport.steady_state()


def test_a_term_that_moves_spin_past_the_bonds_is_noticed(disordered, monkeypatch):
    class Leaping(Chain):
        terms = (Term(Operator("a leap", (0, 2), EXCHANGE.matrix), 1.0),)

    assert model.bonds_carry_all_spin(disordered).all()
    monkeypatch.setattr("sweep.schema.profiles.Chain", Leaping)
    assert not model.bonds_carry_all_spin(disordered).any()
