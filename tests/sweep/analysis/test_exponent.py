"""The dynamical exponent, on widths that are known in closed form."""

import numpy as np
import pytest

import sweep
from sweep.errors import ResultError
from tests.helpers import compute


@pytest.fixture(scope="module")
def fermions():
    grid = {"N": [8, 80], "delta": 0, "dephasing": [0, 0.3], "boundary": ["periodic", "open"]}
    source = {"source": "infinite", "chi": 64}
    return compute({"solvers": ["correlator"], "grid": grid, "time": {"stop": 16}, "correlator": source})


def test_it_runs_from_ballistic_to_diffusive_with_dephasing(fermions):
    found = fermions.transport.dynamical_exponent(time=slice(6, 14)).sel(N=80, boundary="periodic").squeeze()
    times = np.arange(6, 14.1, 0.5)
    variance = (0.3 * times - 1 + np.exp(-0.3 * times)) / 0.3**2
    expected = [1, 2 / np.polyfit(np.log(times), np.log(variance), 1)[0]]
    assert (abs(found.z - expected) <= found.z_error).all()
    assert found.z_error.max() < 0.01
    assert found.z_caution.values.tolist() == ["", "it changes within the window"]
    assert found.z_drift[1] > 0.05


def test_a_wrapped_or_skipped_point_has_a_reason(fermions):
    found = fermions.transport.dynamical_exponent().squeeze()
    assert (found.z_from, found.z_until) == (8, 16)
    assert found.z.count() == 2
    assert all("wrapped" in reason for reason in found.z_reason.sel(N=8, boundary="periodic").values)
    assert (found.z_reason.sel(boundary="open") == "the point is skipped").all()


@pytest.mark.parametrize("time", [10, slice(0, 1), slice(20, 30)])
def test_it_needs_a_window_with_some_times(fermions, time):
    with pytest.raises(ResultError, match="time: "):
        fermions.transport.dynamical_exponent(time)


def test_each_part_of_a_join_has_its_own_window(fermions):
    spec = {"solvers": ["correlator"], "grid": {"N": 60, "delta": 0}, "time": {"stop": 6, "step": 0.25}}
    short = compute(spec | {"correlator": {"source": "infinite", "chi": 64}})
    found = (
        sweep.join([fermions, short]).transport.dynamical_exponent().sel(N=[60, 80], dephasing=0, boundary="periodic")
    )
    np.testing.assert_allclose(found.z.squeeze(), 1, atol=1e-3)
    assert found.z_until.squeeze().values.tolist() == [6, 16]
