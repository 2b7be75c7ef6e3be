"""The analysis at β ≠ 0, of the energy current, and of the extras."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.analysis.report import report_html
from sweep.analysis.tables import terminal_tables
from tests.helpers import compute
from tests.oracle.model import Model

SOLVERS = ["correlator", "current_correlator", "energy_current_correlator"]
TIME = {"stop": 4, "step": 0.25}


@pytest.fixture(scope="module")
def ring():
    return compute({"solvers": SOLVERS, "grid": {"N": 10, "delta": [0, 1], "beta": [0, 1]}, "time": TIME})


@pytest.fixture(scope="module")
def driven():
    grid = {"N": [4, 6], "delta": 1, "gamma": 0.3, "mu": 0.5, "boundary": "open", "field": 1, "realization": [0, 1]}
    spec = {"solvers": ["exact", "volterra"], "grid": grid, "model": {"pattern": "random"}, "time": {"stop": 2}}
    return compute(spec | {"observables": ["energy", "zz"]})


def test_free_fermions_have_their_drude_weights_and_susceptibilities(ring):
    ds = ring.sel(delta=0, beta=1).squeeze()
    energy = np.cos(np.linspace(0, 2 * np.pi, 400, endpoint=False))
    noise = 1 / (2 * np.cosh(energy / 2)) ** 2  # f (1 − f)
    for of, charge in (("spin", 1), ("energy", energy)):
        weight = np.mean(charge**2 * (1 - energy**2) * noise)
        assert ds.transport.drude_weight(of=of).drude_weight == pytest.approx(weight, abs=3e-5)
        assert ds.transport.kubo(of=of).sel(time=2) == pytest.approx(2 * weight / np.mean(charge**2 * noise), abs=1e-3)


def test_the_width_gives_kubos_d_before_it_wraps(ring):
    early = ring.transport.closed_diffusion().sel(time=[0.5, 1])
    assert not early.wrapped.any()
    np.testing.assert_allclose(early, ring.transport.kubo().sel(time=[0.5, 1]), atol=3e-3)


def test_the_conductivity_keeps_its_sum_rule():
    """∫ Re σ dω = −(π/2) ⟨exchange⟩ / N on an open chain, which has no Drude weight."""
    model = Model(4, False, 1, 0, 0, beta=2)
    grid = {"N": 4, "delta": 1, "boundary": "open", "beta": 2}
    ds = compute({"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 100, "step": 0.25}}).squeeze()
    area = 2 * ds.transport.conductivity(taper="hann").integrate("frequency")
    exchange = np.trace(Model(4, False, 0, 0, 0).hamiltonian @ model.equilibrium).real / 4
    assert area.item() == pytest.approx(-np.pi / 2 * float(exchange), rel=1e-3)


def test_kubos_error_has_the_noise_that_c_and_chi_share():
    options = {"source": "typicality", "samples": 16}
    spec = {"solvers": SOLVERS[1], "grid": {"N": 6, "delta": 1, "beta": 3}, "time": TIME, SOLVERS[1]: options}
    ds = compute(spec).squeeze()
    area = ds.transport.kubo() * ds.current_correlator_susceptibility
    moved = ds.assign(
        current_correlator=ds.current_correlator + 1e-3 * ds.current_correlator_fluctuation.astype(float),
        current_correlator_susceptibility=ds.current_correlator_susceptibility
        + 1e-3 * ds.current_correlator_susceptibility_fluctuation.astype(float),
    )
    draws = [moved.isel(replica=each).drop_vars([name for name in ds if "fluct" in name]) for each in range(16)]
    changes = [draw.drop_vars("replica").transport.kubo().values - ds.transport.kubo().values for draw in draws]
    assert area.notnull().all()
    np.testing.assert_allclose(1e3 * np.sqrt(np.mean(np.square(changes), axis=0)), ds.transport.kubo().error, rtol=0.01)


def test_a_frozen_chain_has_no_d_but_a_conductivity():
    ds = compute({"solvers": SOLVERS, "grid": {"N": 6, "delta": 3, "beta": 50}, "time": TIME}).squeeze()
    for found in (ds.transport.kubo(), ds.transport.kubo(of="energy"), ds.transport.width()):
        assert found.isnull().all()
        assert "susceptibility is lost" in found.reason[-1].item()
    assert ds.transport.conductivity().notnull().all()


def test_a_result_without_beta_joins_at_infinite_temperature(ring):
    plain = compute({"solvers": SOLVERS[1], "grid": {"N": 10, "delta": 2}, "time": TIME})
    assert "current_correlator_susceptibility" not in plain
    joined = sweep.join([plain, ring])
    np.testing.assert_allclose(joined.transport.kubo().sel(delta=2, beta=0), plain.transport.kubo().sel(delta=2))
    table = joined.transport.table().set_index(["delta", "beta"])
    assert table.susceptibility[2, 0] == 0.25
    assert table.energy_drude_weight[1, 0] == pytest.approx(3 / 32)


def test_a_prediction_takes_only_the_correlator_of_infinite_temperature(ring):
    predicted = sweep.predict(ring, gamma=0.1, mu=0.1, solver="volterra").squeeze()
    assert (predicted.status == xr.where(predicted.beta == 0, "done", "skipped")).all()


def test_a_missing_flow_is_named(driven, ring):
    with pytest.raises(sweep.ResultError, match="the solver energy_current_correlator"):
        driven.transport.kubo(of="energy")
    with pytest.raises(sweep.ResultError, match="expected spin or energy, got 'heat'"):
        ring.transport.kubo(of="heat")
    with pytest.raises(sweep.ResultError, match=r'observables = \["zz"\]'):
        ring.transport.plot.zz()


def test_extras_pass_through_joins_ensembles_and_tables(driven):
    joined = sweep.join([driven.sel(N=[4], site=slice(4), other_site=slice(4), bond=slice(4)), driven.sel(N=[6])])
    xr.testing.assert_equal(joined.zz, driven.zz)
    mean = driven.transport.ensemble()
    np.testing.assert_allclose(mean.zz, driven.zz.mean("realization"))
    row = driven.transport.best().transport.table().iloc[-1]
    last = driven.sel(solver="exact", N=6, realization=1, time=2).squeeze()
    assert row.zz_2_3 == last.zz.sel(site=2, other_site=3)
    assert row.energy_current_3 == last.energy_current.sel(site=3)
    assert "energy per bond" in terminal_tables(mean, 9)[-1].columns


def test_the_report_shows_them(driven, ring):
    page = report_html(driven.sel(N=[4]))
    assert "Energy and correlations" in page
    assert "Energy current at" in page
    page = report_html(ring.sel(delta=[1]).drop_vars([name for name in ring if not name.startswith("energy")]))
    assert "Kubo for the energy" in page
    assert "The Drude weight against β" in page


def test_a_ring_wraps_when_a_front_arrives_or_at_once_if_it_is_short_for_its_beta():
    grid = {"N": 10, "delta": 1.5, "beta": [1, 2]}
    ds = compute({"solvers": SOLVERS[:2], "grid": grid, "time": TIME}).squeeze()
    for constant in (ds.transport.closed_diffusion(), ds.transport.kubo()):
        assert constant.wrapped.sel(time=1).values.tolist() == [False, True]
    assert ds.transport.drude_weight().drude_weight_caution.values.tolist() == ["", "the chain is short for this β"]


def test_one_sites_susceptibility_is_not_taken_for_the_chains():
    grid = {"N": 6, "delta": 1, "beta": [0, 1], "field": 1, "realization": [0, 1]}
    ds = compute({"solvers": SOLVERS[0], "grid": grid, "model": {"pattern": "random"}, "time": TIME}).squeeze()
    found = ds.transport.closed_diffusion().sel(time=1)
    assert (found.isnull() == (found.beta == 1)).all()
    assert "site 1's own susceptibility" in found.reason.sel(beta=1, realization=0).item()
    assert ds.transport.ensemble().transport.closed_diffusion().sel(time=1).notnull().all()


def test_dephased_energy_has_no_d():
    ds = compute({"solvers": SOLVERS[2], "grid": {"N": 4, "delta": 1, "dephasing": 0.5}, "time": TIME}).squeeze()
    assert "does not conserve the energy" in ds.transport.kubo(of="energy").reason[-1].item()
    assert ds.transport.table().energy_kubo_D.isna().all()


def test_a_join_keeps_the_observables_or_says_that_it_loses_them():
    spec = {"solvers": ["exact"], "grid": {"N": 4, "delta": 1, "gamma": 0.5, "mu": 0.6}, "time": {"stop": 1}}
    asked = compute(spec | {"observables": ["energy"], "fluctuations": False})
    xr.testing.assert_equal(sweep.join([compute(spec), asked]).energy, asked.energy)
    with pytest.warns(sweep.SweepWarning, match="lacks `observables`"):
        sweep.join([asked, compute(spec | {"tolerance": 1e-6})])
