"""The energy, its current and ⟨Sz Sz⟩. test_own_model.py has reference values, and test_extremes.py draws them."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

import sweep
from kernels.columns import curve_columns, state_columns, without_injected
from kernels.composition import composition_of
from kernels.connected import connected
from kernels.lindblad.trajectories import trajectory_curves
from kernels.model.chain import Chain
from kernels.model.matrices import Basis
from kernels.model.problem import Problem
from kernels.model.terms import Term
from kernels.observables import COMPOSED
from kernels.propagation.splitting import choose_stepping
from kernels.support.monitor import Monitor
from sweep.planning.plan import make_plan
from sweep.planning.size import result_bytes
from sweep.spec import read_spec
from tests.helpers import compute, misses, rms, small_sweep
from tests.oracle.draws import Trial
from tests.oracle.judge import judge
from tests.oracle.model import Model

ALL = {"observables": ["energy", "zz"]}
STEADY = {"stop": "steady"}
FREE = Model(5, False, 0, 0.3, 0.6, fields=(0.3, -0.2, 0.9, 0.1, 0.5), exchange=(1, 0.7, -0.5, 1.2))


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_the_energy_obeys_its_continuity_equation_where_no_bath_acts(boundary):
    model = {"exchange": "1 + uniform", "zz": "normal", "fields": "1 + normal", "initial": "neel * (r % 3 > 0)"}
    model["baths"] = [{"site": 1, "gamma": 0.5, "mu": 0.8}]
    grid = {"N": 8, "boundary": boundary, "delta2": 0.6}
    spec = {"solvers": ["exact"], "grid": grid, "model": model, "time": {"stop": 1, "step": 0.005}, "tolerance": 1e-8}
    ds = compute(spec | ALL).squeeze()
    through = ds.energy_current.values
    gap = abs(ds.energy.differentiate("time") - (through - np.roll(through, -1, axis=1)))[1:-1].max("time")
    assert gap.sel(bond=slice(3, 6)).max() < 1e-4
    assert gap.sel(bond=1) > 0.01
    assert abs(through[:, [0, -1]]).any() == (boundary == "periodic")


@pytest.mark.parametrize(("sites", "periodic", "contacts"), [(14, True, ()), (15, False, (9, 4))])
def test_the_vector_kernel_measures_across_its_cuts_and_lanes(sites, periodic, contacts):
    dice = np.random.default_rng(sites)
    exchange, zz = (tuple(dice.uniform(0.5, 1.5, sites - (not periodic))) for _ in range(2))
    fields = tuple(dice.normal(size=sites))
    chain = Chain(sites, 0, periodic, 0.7, fields, exchange=exchange, zz=zz, moved_contacts=contacts)
    start = dice.permutation(np.resize([0.5, -0.5], sites))
    stepping = choose_stepping(chain, 3, 1e-4, start=tuple(start))
    problem = Problem(chain, start=tuple(start))
    curves = trajectory_curves(problem, stepping, np.array([3.0]), 0, range(1), Monitor(), extras=COMPOSED)

    basis = Basis.sector(chain, int((start > 0).sum()))
    psi = scipy.sparse.linalg.expm_multiply(-3j * basis.hamiltonian(), 1.0 * (basis.spins == start).all(axis=1))
    composition = composition_of(chain, state_columns(chain, COMPOSED).observables)
    values = {operator: np.zeros(chain.places(operator)) for operator in composition.operators}
    for operator, total in values.items():
        for places, rows, columns, entries in basis.elements(Term(operator, 1.0)):
            products = psi[rows].conj() * psi[columns]
            np.add.at(total, places, entries * (products.real - products.imag))
    np.testing.assert_allclose(without_injected(curves).squeeze(), composition(values), atol=3e-4)


def test_the_errors_of_zz_are_its_real_spread():
    model = Model(4, False, 1, 0, 0, own_baths=((0, 0.5, 0.9),), initial=(0.5, 0.4, -0.5, 0.3))
    times = np.array([0, 1, 2.0])
    truth = model.curves(times, with_extras=True)["zz"][1:]
    trial = Trial(
        model, "trajectories", {"stop": 2, "step": 1}, {"trajectories": {"samples": 800}, "observables": "zz"}
    )
    results = [compute(trial.sweep() | {"seed": seed}).isel(time=[1, 2]) for seed in range(20)]
    assert 0.85 < rms([misses(ds, "zz", truth) for ds in results]) < 1.2


@pytest.mark.parametrize("time", [{"stop": 4, "step": 2}, STEADY], ids=["in time", "steady"])
@pytest.mark.parametrize("dephasing", [0, 0.2])
def test_free_fermions_have_them_too(time, dephasing):
    for observables in (["energy"], ["energy", "zz"]):
        verdict = judge(Trial(replace(FREE, dephasing=dephasing), "exact", time, {"observables": observables}))
        assert verdict.passes
        assert not verdict.warnings


@pytest.mark.parametrize("time", [{"stop": 1}, STEADY], ids=["in time", "steady"])
def test_a_long_chain_gives_what_its_method_can_and_says_what_not(time):
    grid = {"N": 20, "delta": 0, "gamma": 0.5, "mu": 0.4, "boundary": "open", "dephasing": [0, 0.1]}
    ds = compute({"solvers": ["exact"], "grid": grid, "model": {"fields": 2}, "time": time} | ALL).squeeze()
    assert (ds.status == "done").all()
    assert ds.energy_current.notnull().all()
    assert ds.zz.sel(dephasing=0).notnull().all()
    assert ds.zz.sel(dephasing=0.1).isnull().all()
    assert "`zz` is NaN, because" in ds.message.sel(dephasing=0.1).item()


def test_a_segment_at_rest_keeps_the_variance_of_its_magnetization():
    start = (0.5, 0, 0.5, -0.5, 0.2, 0.5)
    model = Model(6, False, 1.3, 0, 0, 0.4, 0.3, exchange=(1, 0, 1, 1, 1), own_baths=((0, 1, 0.6),), initial=start)
    assert judge(Trial(model, "exact", STEADY, ALL)).passes


@pytest.mark.slow
def test_half_a_matrix_product_state_gives_the_whole_chains():
    grid = {"N": 24, "delta": 0, "gamma": 0.5, "mu": 0.6, "boundary": "open"}
    spec = {"solvers": ["exact", "tebd"], "grid": grid, "model": {"fields": 0.7}, "time": {"stop": 1}}
    ds = compute(spec | ALL | {"tebd": {"chi": 16}}).squeeze()
    for name in ("energy", "energy_current", "zz"):
        assert abs(ds[name].diff("solver")).max() < 1e-4
        assert abs(ds[name]).max() > 0.01


def test_the_weakest_driving_keeps_a_spins_variance():
    grid = {"N": 4, "delta": 1, "gamma": 0.5, "mu": 1e-12, "boundary": "open"}
    ds = compute({"solvers": ["tebd"], "grid": grid, "time": STEADY} | ALL).squeeze()
    np.testing.assert_allclose(ds.zz, np.eye(4) / 4, atol=1e-12)


def test_the_other_solvers_give_nan_with_a_reason():
    ds = compute(small_sweep(["volterra", "response"], grid={"N": 4}, time={"stop": 1}, **ALL)).squeeze()
    assert ds.magnetization.notnull().all()
    assert ds[["energy", "energy_current", "zz"]].isnull().all().to_dataarray().all()
    assert "knows only the correlator of the spins" in ds.message.sel(solver="volterra").item()
    assert "first order in μ, while" in ds.message.sel(solver="response").item()


def test_a_sweep_that_does_not_ask_is_as_it_was():
    plain = small_sweep(["trajectories", "exact", "tebd"], grid={"N": 4, "boundary": "open"}, time={"stop": 1})
    keys = make_plan(read_spec(plain)).tasks.keys()
    for observables in ([], ["magnetization", "current"]):
        spec = read_spec(plain | {"observables": observables})
        assert make_plan(spec).tasks.keys() == keys
        assert "observables" not in spec.to_toml()
    asked = compute(plain | ALL)
    assert "energy" not in compute(plain)
    assert sum(values.nbytes for values in asked.values() if "time" in values.dims) == result_bytes(
        read_spec(plain | ALL)
    )
    with pytest.raises(sweep.SpecError, match="Did you mean energy"):
        read_spec(plain | {"observables": ["enrgy"]})


def test_the_connected_part_of_independent_spins_is_their_variance():
    chain = Chain(4, 0, False)
    columns = curve_columns(chain, COMPOSED[-1:])
    spins = np.array([0.5, 0.1, -0.3, 0])
    values = np.zeros(columns.size)
    values[columns.magnetization] = spins
    values[columns.span(COMPOSED[-1])] = (np.outer(spins, spins) * (1 - np.eye(4))).ravel()
    np.testing.assert_allclose(columns.take(connected(columns, values), COMPOSED[-1]), np.diag(0.25 - spins**2))


@pytest.mark.slow
def test_a_slow_mode_in_a_segment_without_a_bath_is_found():
    fields = (0, 0, 3, -3)
    model = Model(4, False, 1, 0, 0, 0, 0, fields, (1, 0, 1), own_baths=((0, 0.5, 0.3),), initial=(0, 0, 0.5, -0.5))
    verdict = judge(Trial(model, "trajectories", STEADY, ALL | {"trajectories": {"samples": 32}}))
    assert verdict.passes
    assert verdict.warnings


def test_two_samples_that_agree_do_not_fix_the_energy():
    settings = {"observables": ["energy"], "trajectories": {"samples": 2}}
    for seed in range(4):
        trial = Trial(Model(5, False, 1, 0.5, 0.5), "trajectories", {"stop": 0.1}, settings | {"seed": seed})
        start = compute(trial.sweep()).squeeze().isel(time=0, bond=slice(4))
        assert (abs(start.energy) <= 3 * start.energy_error).all()


def test_tebds_errors_grow_with_a_field_that_multiplies_the_currents():
    model = Model(5, False, 1.5, 0, 0, fields=(100,) * 5, own_baths=(), initial=(0.5, -0.5, 0.5, -0.5, 0.5))
    assert judge(Trial(model, "tebd", {"stop": 1, "step": 1}, {"observables": ["energy"], "tolerance": 1e-6})).passes


def test_extras_that_fall_short_cast_no_doubt_on_the_current():
    grid = {"N": 40, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "field": 3}
    ds = compute({"solvers": ["exact"], "grid": grid, "model": {"pattern": "random"}, "time": STEADY} | ALL)
    assert "warning" not in ds.message.item()
    assert "a slow mode keeps the `observables`" in ds.message.item()
