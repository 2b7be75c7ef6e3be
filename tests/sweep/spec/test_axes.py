"""The general model's axes and patterns."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from sweep.analysis.tables import steady_table
from sweep.planning.plan import make_plan
from sweep.schema.profiles import FIELDS, Resolver
from sweep.spec import read_spec, spec_from_text
from tests.helpers import compute, small_sweep

TEXT = "solvers = 'volterra'\n[time]\nstop = 5\n[grid]\nN = 6\ndelta = 1\ngamma = 0.1\nmu = 0.1\n"


def profile(pattern, sites=6, seed=0, **labels):
    spec = read_spec(small_sweep(grid={"N": sites, "field": 1}, model={"pattern": pattern}, seed=seed))
    return Resolver(spec.model, spec.axes, spec.seed).values(FIELDS, {"N": sites, "field": 2} | labels)


@pytest.mark.parametrize("key", ["delta2", "Δ′", "Δ2", '"Δ′"'])
def test_an_axis_is_a_dimension_only_where_it_is_named(key):
    without, named = (make_plan(spec_from_text(TEXT + more)) for more in ("", f"{key} = [0, 0.5]"))
    assert "delta2" not in without.shown_axes
    assert without.tasks.keys() < named.tasks.keys()


def test_the_axes_reach_names_tables_and_plots():
    spec = spec_from_text(TEXT + "realization = 3\nκ = 0\nh = 1\nΔ′ = [0, 0.5]\n[model]\npattern = 'Random'")
    assert spec_from_text(spec.to_toml()) == spec
    names = [task.name for task in make_plan(spec).tasks.values()]
    assert "volterra N=6-Δ=1 γ=0.1 Δ′=0.5 h=1 realization=3 ring" in names
    assert len(set(names)) == len(names)
    ds = compute(spec)
    assert ds.correlator.dims == (
        "N",
        "delta",
        "boundary",
        "delta2",
        "field",
        "dephasing",
        "realization",
        "time",
        "site",
    )
    assert "Δ′" in steady_table(ds, 10).columns
    assert ds.transport.plot.profile(ax=Figure().add_subplot()).get_legend().texts[1].get_text() == "Δ′ = 0.5"


def test_the_fixed_patterns():
    site = np.arange(1, 7)
    np.testing.assert_array_equal(profile("staggered"), [-2, 2, -2, 2, -2, 2])
    np.testing.assert_array_equal(profile("tilt"), 2 * (site - 3.5))
    np.testing.assert_array_equal(profile("impurity", 7), [0, 0, 2, 0, 0, 0, 0])
    np.testing.assert_array_equal(profile([3, 1, 1, 0, 0, -1]), [6, 2, 2, 0, 0, -2])
    np.testing.assert_allclose(profile("quasiperiodic"), 2 * np.cos(np.pi * (5**0.5 - 1) * site), atol=1e-12)


@pytest.mark.parametrize("pattern", ["random", "quasiperiodic"])
def test_a_draw_follows_from_the_seed_the_realization_and_the_site(pattern):
    long = profile(pattern, 1000, realization=4)
    np.testing.assert_array_equal(profile(pattern, realization=4, field=1), long[:6] / 2)
    assert not np.allclose(profile(pattern, realization=5), long[:6])
    assert not np.allclose(profile(pattern, seed=1, realization=4), long[:6])
    assert abs(long.mean()) < 0.15
    assert 1.99 < abs(long).max() <= 2
    assert long.var() == pytest.approx(4 / 3 if pattern == "random" else 2, rel=0.1)


@pytest.mark.parametrize(
    ("grid", "pattern", "message"),
    [
        ({"field": 1}, None, "a field needs a pattern"),
        ({}, "random", "a pattern needs a field"),
        ({"realization": [0, 1]}, None, "realizations need a random or quasiperiodic pattern"),
        ({"field": 1, "realization": [0, 1]}, "staggered", "staggered is fixed"),
        ({"field": 1, "N": [4, 6]}, [1, 2, 3, 4], r"has 4 numbers, but grid.N has \[6\]"),
        ({"field": 1}, "stagered", "Did you mean staggered"),
        ({"field": 1}, ["random", "tilt"], "a sweep has one pattern"),
        ({"field": 1, "N": 4}, [1, 2, float("nan"), 4], "expected a number"),
        ({"field": 1}, 3, "or a list of N numbers"),
        ({"field": 1, "realization": 0.5}, "random", "whole number"),
        ({"dephasing": -0.1}, None, "from 0"),
        ({"N": 14, "dephasing": 1e5}, None, "inner steps"),
        ({"N": 14, "field": 1e5}, "tilt", "inner steps"),
    ],
)
def test_mistakes_are_named(grid, pattern, message):
    with pytest.raises(sweep.SpecError, match=message):
        sweep.delayed(small_sweep(grid=grid, model={"pattern": pattern}))
