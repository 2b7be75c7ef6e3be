import numpy as np
import pytest
import scipy.linalg
import scipy.special

from tests.helpers import case_id, compute, misses, reference, rms, small_sweep, sweep_of_case

CASES = pytest.mark.parametrize("case", reference("correlator"), ids=case_id)


def closed(**overrides):
    return compute(small_sweep(["correlator"], **overrides)).squeeze()


@CASES
def test_the_exact_source_matches_quspin(case):
    ds = compute(sweep_of_case(case, ["correlator"], tolerance=1e-9)).squeeze()
    np.testing.assert_allclose(ds.correlator, case["correlator"], atol=1e-9)
    assert not ds.correlator_error.any()


@CASES
def test_typicality_matches_quspin_within_its_errors(case):
    ds = compute(sweep_of_case(case, ["correlator"], correlator={"source": "typicality", "samples": 64}))
    z = misses(ds, "correlator", case["correlator"], slack=1e-7)
    assert 0.6 < rms(z) < 1.4
    assert abs(z).max() < 4.5
    np.testing.assert_allclose(ds.correlator.sum("site"), 0.25, atol=1e-6)


def test_free_fermions_follow_the_closed_form():
    ds = closed(grid={"N": 17, "delta": 0, "boundary": "open"}, time={"stop": 30}, correlator={"samples": 16})
    hopping = (np.eye(17, k=1) + np.eye(17, k=-1)) / 2
    z = misses(ds, "correlator", [abs(scipy.linalg.expm(-1j * t * hopping)[0]) ** 2 / 4 for t in ds.time.values], 1e-7)
    assert 0.6 < rms(z) < 1.6
    assert rms(ds.correlator_error) < 3e-4


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_the_diffusive_source_is_the_sum_of_bessel_functions_over_images(boundary):
    source = {"source": "diffusive", "D": 0.6}
    ds = closed(grid={"boundary": boundary}, time={"stop": 40, "step": 0.3}, correlator=source, tolerance=1e-8)
    images = 8 * np.arange(-20, 21) if boundary == "periodic" else np.add.outer(16 * np.arange(-9, 10), [0, 1]).ravel()
    expected = scipy.special.ive(np.add.outer(images, np.arange(8))[:, None], 1.2 * ds.time.values[:, None]).sum(0) / 4
    np.testing.assert_allclose(ds.correlator, expected, atol=1e-8)


@pytest.mark.parametrize("samples", [1, 16])
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_reported_errors_match_the_spread_over_seeds(samples, boundary):
    """One sample's error is modelled, and sixteen's is measured. The prediction's error inherits either."""
    settings = {"grid": {"N": 12, "boundary": boundary}, "correlator": {"source": "typicality", "samples": samples}}
    runs = [compute(small_sweep(["volterra"], seed=seed, time={"stop": 20}, **settings)) for seed in range(24)]
    for name in ("correlator", "magnetization", "current", "injected"):
        values, errors = (np.array([run[key] for run in runs]) for key in (name, f"{name}_error"))
        ratio = np.sqrt(np.nanmean(values.var(axis=0, ddof=1)) / np.nanmean(errors**2))
        assert 0.65 < ratio < 1.35, name


@pytest.mark.parametrize(("delta", "boundary"), [(0, "open"), (0.5, "periodic"), (1.5, "periodic"), (-4, "open")])
@pytest.mark.parametrize("sites", [4, 12])
def test_a_sample_is_within_the_tolerance(sites, delta, boundary):
    settings = {
        "grid": {"N": sites, "delta": delta, "boundary": boundary},
        "time": {"stop": 40, "step": 0.1},
        "correlator": {"source": "typicality", "samples": 1},
    }
    best = closed(tolerance=1e-10, **settings).correlator
    for tolerance in (1e-3, 1e-4, 1e-6, 1e-8):
        assert 0 < abs(closed(tolerance=tolerance, **settings).correlator - best).max() < tolerance


def test_the_output_step_changes_nothing():
    source = {"source": "typicality", "samples": 2}
    fine, coarse = (
        compute(small_sweep(["prediction", "volterra", "response"], time={"step": step}, correlator=source))
        for step in (0.1, 5)
    )
    for name in ("correlator", "magnetization", "current", "injected"):
        np.testing.assert_allclose(fine[name].sel(time=coarse.time), coarse[name], atol=1e-13)


def test_the_default_samples_reach_the_promised_error():
    ds = closed(grid={"N": 16})
    assert ds.correlator_samples == 28
    assert rms(ds.correlator_error) < 3e-4
