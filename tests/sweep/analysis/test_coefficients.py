"""A coefficient is quoted where there is one, and says so where it has not settled."""

import numpy as np
import pytest
import xarray as xr

from sweep.analysis.common import is_doubtful
from sweep.analysis.regime import classify
from sweep.analysis.tables import full_table, kubo_table, steady_table
from tests.helpers import ROOT, compute, small_sweep
from tests.oracle.model import Model

NAME = "current_correlator"
LENGTHS = np.array([8.0, 16, 32, 64, 128])


def ring(stop, step=0.5, pattern=None, **grid):
    model = {"pattern": pattern} if pattern else {}
    return compute({"solvers": NAME, "grid": grid, "model": model, "time": {"stop": stop, "step": step}})


def steady(**grid):
    return compute(small_sweep(["exact"], grid={"boundary": "open", "mu": 1} | grid, time={"stop": "steady"}))


def test_kubos_d_is_a_plateau_or_says_why_not():
    ds = ring(100, N=8, delta=[0, 1], dephasing=[0, 0.1])
    found = ds.transport.coefficients().squeeze()
    free = found.sel(delta=0, dephasing=0.1)
    assert abs(free.kubo_D - 5) < 2 * free.kubo_D_error < 0.05
    assert np.isnan(found.kubo_D.sel(delta=0, dephasing=0))
    assert "ballistic" in found.kubo_D_reason.sel(delta=0, dephasing=0).item()
    printed = str(kubo_table(ds, 9))
    assert "(after the ring has wrapped)" in printed
    assert "(still rising)" in printed
    assert ds.transport.table().query("delta == 1 and dephasing == 0").warnings.item() == "Kubo's D: still rising"


def test_the_width_of_a_ballistic_ring_gives_no_d():
    ds = compute(small_sweep(["correlator"], grid={"N": 12, "delta": 0}, time={"step": 0.25}))
    found = ds.transport.coefficients()
    assert found.width_D.isnull()
    assert "ballistic" in found.width_D_reason.item()


def test_the_drude_weight_is_not_a_false_plateau():
    ds = ring(20, N=12, delta=1)
    exact = ds.transport.drude_weight()
    assert exact.drude_weight.item() == pytest.approx(0.033698, abs=1e-6)
    assert exact.drude_is_exact
    from_window = ds.drop_vars([f"{NAME}_limit", f"{NAME}_limit_error"]).transport.drude_weight()
    assert from_window.plateau.item() == pytest.approx(0.026054, abs=1e-5)
    assert abs(from_window.drude_weight - 0.033698) < 1.5 * from_window.drude_weight_error
    assert not from_window.drude_is_exact


@pytest.mark.parametrize(
    "grid", [{"delta": 0}, {"delta": 0.5, "delta2": 0.1}, {"delta": 1, "boundary": "open"}, {"delta": 0, "field": 1}]
)
def test_the_drude_weight_is_the_sum_over_degenerate_pairs(grid):
    ds = ring(2, pattern="staggered" if "field" in grid else None, N=6, **grid)
    fields = tuple(ds.field_profile.values.ravel()) if "field" in grid else ()
    model = Model(6, "boundary" not in grid, grid["delta"], 0, 0, grid.get("delta2", 0), fields=fields)
    assert ds.transport.drude_weight().drude_weight.item() == pytest.approx(model.drude_weight(), abs=1e-12)


def test_the_closing_bond_counts_towards_the_frequency():
    coarse, fine = (ring(5, step, "tilt", N=8, delta=1, field=1.7) for step in (0.5, 0.1))
    for ds in (coarse, coarse.drop_vars("field_profile")):
        assert "too coarse" in ds.transport.kubo().reason.sel(time=3.5).item()
    assert fine.transport.kubo().sel(time=3.5).item() == pytest.approx(-0.081, abs=1e-3)


def test_a_ballistic_chain_has_no_d_at_a_single_size():
    found = steady(N=64, delta=[0.3, 0.5], gamma=[0.1, 0.5]).transport.steady_state()
    assert found.D.isnull().all()
    assert found.reason.str.contains("ballistic").all()


def test_one_realization_of_disorder_shows_no_power_law():
    grid = {"N": [12, 16, 20, 24], "delta": 0, "gamma": 0.5, "boundary": "open", "field": [0.5, 1, 2]}
    spec = small_sweep(["exact"], grid=grid | {"dephasing": [0, 0.1]}, model={"pattern": "quasiperiodic"})
    regime = compute(spec | {"time": {"stop": "steady"}}).transport.finite_size().regime.squeeze()
    assert regime.sel(dephasing=0).values.tolist() == ["undecided", "undecided", "insulating"]
    assert regime.sel(dephasing=0.1).isin(["undecided", "diffusive"]).all()


def test_a_weak_term_may_remove_what_a_plateau_shows():
    ds = ring(60, pattern="impurity", N=8, delta=0, field=0.01)
    found = ds.drop_vars([f"{NAME}_limit", f"{NAME}_limit_error"]).transport.drude_weight()
    assert abs(found.drude_weight - ds[f"{NAME}_limit"]) <= 2 * found.drude_weight_error
    assert found.drude_weight_caution != ""


def test_the_regime_flags_every_d_that_it_contradicts():
    ds = steady(N=[8, 16, 32, 64, 128, 256], delta=[0.5, 1, 4], gamma=0.25)
    sizes = ds.transport.finite_size().squeeze()
    assert sizes.regime.values.tolist() == ["ballistic", "subdiffusive", "insulating"]
    assert sizes.stationary.all()
    assert sizes.D_bulk.isnull().all()
    assert ((sizes.D_caution != "") == sizes.D.notnull()).all()
    assert sizes.decay_length.sel(delta=4) == pytest.approx(1 / np.arccosh(4), rel=1e-4)
    assert (sizes.decay_length.isnull() == (sizes.decay_length_reason != "")).all()
    assert "(subdiffusive: D depends on N)" in str(steady_table(ds, 99))


def test_a_short_insulator_is_not_said_to_stop_growing():
    sizes = steady(N=[4, 6, 8], delta=2, gamma=1).transport.finite_size().squeeze()
    assert sizes.regime == "insulating"
    assert "exponentially" in sizes.D_bulk_reason.item()
    assert abs(sizes.decay_length - 1 / np.arccosh(2)) < sizes.decay_length_error < 0.01


def test_diffusion_behind_large_contacts_keeps_its_d():
    sizes = steady(N=[4, 8, 16], delta=0, gamma=20, dephasing=1e-3).transport.finite_size()
    assert sizes.regime == "diffusive"
    assert sizes.D_bulk.item() == pytest.approx(500)


@pytest.mark.parametrize(
    ("regime", "resistances"),
    [
        ("ballistic", 2 - np.exp(-LENGTHS / 4)),
        ("superdiffusive", 1 + 2 * LENGTHS**0.5),
        ("diffusive", 3 + LENGTHS / 0.6),
        ("subdiffusive", LENGTHS**1.7),
        ("insulating", np.exp(LENGTHS / 5)),
    ],
)
def test_noise_leaves_a_regime_undecided_rather_than_wrong(regime, resistances):
    dice = np.random.default_rng(0)
    for noise in (0.001, 0.03, 0.2):
        noisy = resistances * np.exp(noise * dice.standard_normal((100, len(LENGTHS))))
        found = [classify(LENGTHS, each, noise * each, is_dephased=False).regime for each in noisy]
        assert found.count(regime) + found.count("undecided") >= 90
        assert noise > 0.001 or found.count(regime) >= 95


def test_a_printed_error_covers_what_the_tolerance_moves():
    ds = xr.load_dataset(ROOT / "sweeps" / "results" / "ring-36.nc")
    table = full_table(ds.sel(solver=["volterra"]))
    assert table.rows[0][table.columns.index("D")] == "1.0345 ± 0.0027"
    settings = {"grid": {"N": 14}, "time": {"stop": 30}, "correlator": {"samples": 1}}
    loose, tight = (
        compute(small_sweep(["volterra"], tolerance=tolerance, **settings)).transport.steady_state()
        for tolerance in (1e-4, 1e-7)
    )
    for name in ("D", "current"):
        assert 0 < abs(loose[name] - tight[name]) < loose[f"{name}_tolerance"]


def test_an_undriven_chain_is_stationary():
    ds = compute(small_sweep(["exact"], grid={"N": 4, "mu": [0, 0.1]}, time={"stop": 1}))
    assert is_doubtful(ds, ds.transport.steady_state()).values.ravel().tolist() == [False, True]
