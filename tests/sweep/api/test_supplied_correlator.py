import numpy as np
import pytest

import sweep
from tests.helpers import compute, small_sweep


@pytest.fixture(scope="module")
def ring():
    return compute(small_sweep(["correlator"], grid={"N": 12}, time={"step": 0.25})).correlator


def predict(correlator):
    return sweep.predict(correlator, 0.1, 0.1, solver="volterra")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: 4 * c, "must be 1/4 on site 1, and is 1. For Pauli matrices"),
        (lambda c: c.roll(site=5), "put the source on site 1"),
        (lambda c: c.assign_coords(site=c.site - 1), "sites count from 1"),
        (lambda c: c * np.exp(-c.time / 5), "sum over sites must stay 1/4"),
        (lambda c: c.assign_coords(boundary=["open"]), "Is it a ring's"),
    ],
)
def test_what_no_correlator_can_be_is_refused(spoil, message, ring):
    with pytest.raises(sweep.SpecError, match=message):
        predict(spoil(ring))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c.drop_vars("correlator_samples"), "noise is unknown"),
        (lambda c: c.assign_coords(time=c.time / 4), "unit of time"),
    ],
)
def test_a_doubtful_correlator_is_used_with_a_warning(spoil, message, ring):
    assert message not in predict(ring).message.item()
    with pytest.warns(sweep.SweepWarning, match=message):
        assert message in predict(spoil(ring)).message.item()


def test_a_computed_label_finds_its_correlator(ring):
    assert predict(ring.assign_coords(delta=[1.5000000000000002])).delta.item() == 1.5


def test_a_sampled_ring_whose_fields_break_its_mirror():
    """Its circulation is not in the result, so neither is that column's noise."""
    settings = {"model": {"pattern": "random"}, "correlator": {"source": "typicality", "samples": 3}}
    ds = compute(small_sweep(["volterra"], grid={"N": 8, "field": 1}, time={"stop": 3, "step": 0.25}, **settings))
    again = sweep.predict(ds, gamma=ds.gamma.item(), mu=ds.mu.item(), solver="volterra")
    np.testing.assert_allclose(again.magnetization, ds.magnetization, atol=1e-5)
    np.testing.assert_allclose(again.magnetization_error, ds.magnetization_error, rtol=0.05, atol=1e-7)
    assert again.current.isel(time=-1).isnull().all()
