"""The result for the paper's N = 36, which takes too long to compute again in a test."""

import re

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.spec import read_spec
from tests.helpers import ROOT, reference


@pytest.fixture(scope="module")
def ring():
    return xr.load_dataset(ROOT / "sweeps" / "results" / "ring-36.nc")


def test_it_is_the_whole_result_of_its_sweep_file(ring, tmp_path):
    (tmp_path / "recorded.toml").write_text(ring.attrs["sweep"])
    assert read_spec(tmp_path / "recorded.toml") == read_spec(ROOT / "sweeps" / "ring-36.toml")
    assert (ring.status == "done").all()


def test_the_sum_rule_holds(ring):
    np.testing.assert_allclose(ring.correlator.sum("site"), 1 / 4, atol=1e-12)


def test_it_starts_as_the_exact_correlator_of_a_short_ring(ring):
    cases = {(case["N"], case["delta"], case["boundary"]): case for case in reference("correlator")}
    short = cases[12, 1.5, "periodic"]
    early = ring.correlator.squeeze().sel(time=short["time"][:9], site=[1, 2, 3])  # to tJ = 4, before 12 sites wrap
    np.testing.assert_allclose(early, np.array(short["correlator"])[:9, :3], atol=ring.tolerance)


def test_its_correlator_gives_its_magnetization(ring):
    again = sweep.predict(ring.correlator, gamma=0.1, mu=0.1, solver="volterra")
    np.testing.assert_allclose(again.magnetization, ring.magnetization.sel(solver=["volterra"]), atol=1e-6)


def test_a_result_without_origins_finds_dropped_labels_in_its_text_if_they_fit(ring):
    """Its attributes may be those of another part of a join."""
    assert "correlator_origin" not in ring
    dropped = ring.sel(time=slice(0, 5)).squeeze(drop=True)
    whole = ring.sel(time=slice(0, 5)).transport.width().squeeze()
    np.testing.assert_allclose(dropped.transport.width(), whole, rtol=1e-13)
    for true, false in (("N = [36]", "N = [20]"), ('["periodic"]', '["open"]')):
        with pytest.raises(sweep.ResultError, match="needs the coordinate"):
            dropped.assign_attrs(sweep=ring.attrs["sweep"].replace(true, false)).transport.width()


def test_the_example_in_the_docs_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"))
    names = {}
    exec(example, names)
    assert (names["ds"].transport.steady_state().current > 0).all()
