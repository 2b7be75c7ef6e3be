"""`trajectories.control_variate`, against `exact` and the same trajectories without it."""

import numpy as np
import pytest
import scipy.integrate
import xarray as xr

import sweep
from kernels.curves import driven_curves
from kernels.lindblad.control_variate import controlled_curves, surprises
from kernels.lindblad.spreading import spreading_model, spreading_step
from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from kernels.support.controls import Controls
from kernels.support.interpolation import integrated, interpolated
from kernels.support.monitor import Monitor
from kernels.support.statistics import Moments
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import compute, misses, rms, small_sweep
from tests.oracle.model import Model

CURVES = ("magnetization", "current", "injected")
BATHS = ((3, 0.3, 0.6), (1, 0.7, -0.1))
OWN = {
    "exchange": "1 + r / N",
    "fields": "uniform",
    "initial": "neel / r",
    "baths": [{"site": site + 1, "gamma": gamma, "mu": mu} for site, gamma, mu in BATHS],
}
STEADY = {"stop": "steady"}


def spec_of(samples, is_on=True, target_error=None, **settings):
    options = {"samples": samples, "control_variate": is_on, "target_error": target_error}
    return small_sweep(["trajectories"], trajectories=options, **settings)


def both(samples, **settings):
    return [compute(spec_of(samples, is_on, **settings)).squeeze() for is_on in (False, True)]


def keys_of(spec):
    return set(make_plan(read_spec(spec)).tasks)


def test_the_exact_mean_has_no_surprises():
    """So the control's mean is 0, whatever the model."""
    couplings = {"exchange": (1, -0.5, 2, 1, 0.3, 1), "fields": (0.3, -1, 0, 0.5, 0, 2)}
    start = (0.5, 0, -0.2, 0.1, -0.5, 0.3)
    times = np.linspace(0, 4, 81)
    truth = Model(6, True, 1.2, 0, 0, dephasing=0.2, own_baths=BATHS, initial=start, **couplings).curves(times, False)
    states = np.hstack([truth["magnetization"], truth["current"]]).astype(float)[:, None]
    problem = Problem(Chain(6, 1.2, True, dephasing=0.2, **couplings), tuple(Bath(*bath) for bath in BATHS), start)
    np.testing.assert_allclose(surprises(problem, times, states), 0, atol=1e-7)
    curves, controls = controlled_curves(problem, times, states, times[::7], Monitor())
    np.testing.assert_allclose(controls, 0, atol=1e-7)
    np.testing.assert_allclose(curves[0], driven_curves(problem, times, states[:, 0], times[::7]), atol=1e-12)


@pytest.mark.parametrize("count", [30, 500])
def test_few_and_many_sampling_times_give_the_same_splines(count):
    sampled = np.linspace(0, 3, count)
    times = np.array([0, 0.4, 2.9])
    values = np.cos(sampled)[:, None, None] * np.ones((2, 3))
    np.testing.assert_allclose(interpolated(sampled, values, times)[:, 1, 2], np.cos(times), atol=1e-8)
    np.testing.assert_allclose(integrated(sampled, values, times)[:, 1, 2], np.sin(times), atol=1e-8)


def test_the_model_is_a_short_free_chain():
    """At first, before it matters that distant pairs are damped."""
    couplings = {"exchange": (1, -0.7, 1.3), "fields": (0.3, -1, 0, 0.5)}
    baths = ((0, 0.4, 0),)
    truth = Model(4, False, 0, 0, 0, dephasing=0.3, own_baths=baths, initial=(0, 0.5, 0, 0), **couplings)
    curves = truth.curves(np.array([0, 1.0]), False)
    problem = Problem(Chain(4, 0, False, dephasing=0.3, **couplings), (Bath(*baths[0]),))
    model = spreading_model(problem)
    found = 0.5 * model.spins[1] @ spreading_step(problem, 1.0).of_state @ model.readings
    np.testing.assert_allclose(found, [*curves["magnetization"][1], *curves["current"][1]], atol=2e-4)


def test_each_half_is_corrected_with_the_fit_of_the_other():
    dice = np.random.default_rng(0)
    controls = dice.normal(size=(37, 5, 3))
    values = 3 + controls * [0.8, -1, 1.2] + 0.3 * dice.normal(size=controls.shape)
    early, late = (Controls.of_samples(part, values[part], controls[part]) for part in (range(11), range(11, 37)))
    found = early.merge(late).subtracted_from(Moments.of_samples(range(37), values), followers={2: 0})

    corrected = values.copy()
    for half, other in ((0, 1), (1, 0)):
        deviations = (values[other::2] - values[other::2].mean(axis=0))[..., 0]
        weight = np.sum(deviations * controls[other::2, :, 0]) / np.sum(controls[other::2, :, 0] ** 2)
        corrected[half::2] -= [weight, 0, weight] * controls[half::2]  # a control that harms has no weight
    expected = Moments.of_samples(range(37), corrected)
    np.testing.assert_allclose(found.sums, expected.sums)
    np.testing.assert_allclose(found.scatter, expected.scatter)


def test_it_shrinks_the_errors_at_weak_driving():
    plain, corrected = both(200, grid={"N": 10}, time={"stop": 20})
    assert corrected.magnetization_error.max() < plain.magnetization_error.max() / 2.5
    assert corrected.injected_error.max() < plain.injected_error.max() / 2.5
    assert corrected.current_error.mean() < plain.current_error.mean() / 1.3
    spread = np.sqrt((corrected.magnetization_fluctuation**2).mean("replica"))
    assert spread.mean() == pytest.approx(corrected.magnetization_error.mean(), rel=0.25)


def test_a_poor_model_does_no_harm():
    """The model lets spin flow into a domain that is frozen."""
    model = {"initial": "domain_wall", "baths": [{"site": 1, "gamma": 0.2, "mu": 0.2}]}
    plain, corrected = both(200, grid={"delta": 12, "boundary": "open"}, model=model, time={"stop": 4})
    for name in ("magnetization_error", "current_error"):
        assert (
            (corrected[name].mean("time") <= 1.05 * plain[name].mean("time"))
            .sel({plain[name].dims[-1]: range(1, 8)})
            .all()
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "model"), [({}, {}), ({"gamma": 0.7, "mu": -1, "boundary": "open"}, {}), ({"dephasing": 0.2}, OWN)]
)
def test_misses_in_standard_errors_have_a_spread_near_one(grid, model):
    settings = {"grid": {"N": 6} | grid, "time": {"stop": 6}}
    settings["model"] = model | ({"fields": [0.3, -1, 0, 0.5, 0, 1]} if model else {})  # the same for every seed
    exact = compute(small_sweep(["exact"], tolerance=1e-8, **settings)).squeeze().dropna("bond")
    runs = [compute(spec_of(64, seed=seed, **settings)) for seed in range(16)]
    for name in CURVES:
        z = np.array([misses(run.sel(time=slice(1, None)), name, exact[name].values[1:], 1e-8) for run in runs])
        assert rms(z) < 1.35, name
        assert model or rms(z) > 0.65, name  # an own model's errors also allow for unseen events
        assert rms(z.mean(axis=0)) < 2.5 / np.sqrt(len(runs)), name


def test_spins_currents_and_injected_keep_their_continuity():
    grid = {"N": 8, "gamma": 0.4, "mu": 0.2, "boundary": "open"}
    defects = []
    for ds in both(200, grid=grid, time={"stop": 6, "step": 0.05}):
        rate = 0.4 * (0.2 - 2 * ds.magnetization.sel(site=1))
        np.testing.assert_allclose(
            ds.injected, scipy.integrate.cumulative_simpson(rate, x=ds.time, initial=0), atol=1e-5
        )
        left_half = ds.magnetization.sel(site=slice(1, 4)).sum("site")
        defects.append(rms(ds.injected - left_half - ds.current.sel(bond=4).cumulative_integrate("time")))
    assert defects[1] < defects[0] / 3


def test_the_extras_are_those_without_it():
    plain, corrected = both(40, grid={"N": 6}, time={"stop": 2}, model=OWN, observables=["energy", "zz"])
    for name in ("energy", "energy_current", "zz"):
        xr.testing.assert_allclose(plain[[name, f"{name}_error"]], corrected[[name, f"{name}_error"]], atol=1e-12)
    assert corrected.magnetization_error.mean() < plain.magnetization_error.mean()


def test_a_target_is_met_with_fewer_samples():
    plain, corrected = both(2000, target_error=8e-3)
    assert corrected.magnetization_error.max() < 8e-3
    assert corrected.samples <= plain.samples / 4


def test_a_steady_state_has_it_too():
    settings = {"grid": {"N": 6, "gamma": 0.3, "boundary": "open"}, "time": STEADY}
    exact = compute(small_sweep(["exact"], **settings)).squeeze()
    plain, corrected = both(200, **settings)
    for name in ("magnetization", "current"):
        assert (abs(corrected[name] - exact[name]) / corrected[f"{name}_error"]).max() < 4
    assert corrected.magnetization_error.max() < plain.magnetization_error.max() / 1.5
    plans = [make_plan(read_spec(spec_of(200, is_on, **settings))).tasks for is_on in (False, True)]
    assert {plans[0][key].job.kind for key in plans[0].keys() & plans[1].keys()} == {"polarized run"}


def test_it_is_left_out_where_it_has_nothing_to_subtract():
    settings = {"grid": {"N": 4, "dephasing": 0.2}, "model": {"initial": "neel", "baths": []}}
    assert keys_of(spec_of(8, **settings)) == keys_of(spec_of(8, False, **settings))
    assert "control variate is left out" in compute(spec_of(8, **settings)).message.item()


def test_without_baths_the_total_spin_stays_constant():
    plain, corrected = both(40, grid={"boundary": "open"}, model={"initial": "0.3 / r", "baths": []})
    assert np.ptp(corrected.magnetization.sum("site").values) < 1e-6
    assert corrected.magnetization_error.mean() < plain.magnetization_error.mean()


@pytest.mark.parametrize("model", [{}, {"initial": "neel"}])
def test_a_target_is_met_by_the_errors_that_are_reported(model):
    """They also allow for rare jumps, which the corrected samples' small spread does not show."""
    grid = {"N": 10, "gamma": 0.01, "mu": 0.3, "boundary": "open"}
    ds = compute(spec_of(2000, target_error=0.008, grid=grid, model=model, time={"stop": 4}))
    assert "stopped at target_error" in ds.message.item()
    assert ds.magnetization_error.max() < 0.008


def test_false_is_the_same_as_unset_and_more_samples_keep_the_tasks():
    assert read_spec(spec_of(40, False)) == read_spec(small_sweep(["trajectories"]))
    assert "control_variate" not in read_spec(spec_of(40, False)).to_toml()
    assert "control_variate = true" in read_spec(spec_of(40)).to_toml()
    assert not keys_of(spec_of(64)) & keys_of(spec_of(64, False))
    assert keys_of(spec_of(64)) < keys_of(spec_of(200))
    with pytest.raises(sweep.SpecError, match=r"control_variate.*true or false"):
        read_spec(spec_of(40, "yes"))


def test_workers_and_a_store_give_the_same_bits(client):
    sweep.run(spec_of(32), client=client, store="store", progress=False)
    continued = sweep.run(spec_of(100), client=client, store="store", progress=False)
    fresh = compute(spec_of(100))
    for name in (*CURVES, "magnetization_error", "magnetization_fluctuation"):
        np.testing.assert_array_equal(continued[name], fresh[name])
