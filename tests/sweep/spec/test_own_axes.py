"""A parameter is a dimension like any other, and a model's keys depend on its numbers, however they are written."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.analysis.tables import leading_table
from sweep.errors import ResultError, SpecError, SweepWarning
from sweep.planning.plan import make_plan
from sweep.results.families import axes_in
from sweep.results.netcdf import read_result, write_result
from sweep.schema.axes import BUILT_IN
from sweep.solvers.table import SOLVERS
from sweep.spec import read_spec, spec_from_text
from tests.helpers import compute

BATHS = [{"site": 1, "gamma": 0.5, "mu": 0.1}, {"site": "N", "gamma": "η", "mu": -0.1}]


def tables(**parameters):
    grid = {"N": 4, "delta": 0, "boundary": "open"}
    return {"solvers": ["exact"], "grid": grid, "parameters": parameters, "model": {"baths": BATHS}} | {
        "time": {"stop": "steady"}
    }


def test_a_parameter_is_saved_tabulated_plotted_and_joined(tmp_path):
    spec = read_spec(tables(η=[1, 2]))
    assert spec_from_text(spec.to_toml()) == spec
    write_result(compute(spec), tmp_path / "strong.nc")
    strong = read_result(tmp_path / "strong.nc")
    assert axes_in(strong).keys == axes_in(strong.current).keys == spec.axes.keys
    assert strong.status.dims == ("solver", "N", "delta", "boundary", "η")
    assert strong.bath_gamma.squeeze().values.tolist() == [[0.5, 1], [0.5, 2]]

    weak = compute(tables(η=0.25))
    joined = sweep.join([strong, weak])
    currents = [0.2 / (2 + 1 / gamma + 4 * (0.5 + gamma)) for gamma in (0.25, 1, 2)]  # free fermions
    frame = joined.transport.table()
    assert list(frame)[3:6] == ["boundary", "η", "status"]
    assert frame.current.tolist() == pytest.approx(currents)
    assert "η" in leading_table(joined, most=3).columns
    with pytest.raises(ResultError, match="needs the coordinate `η`"):
        sweep.join([strong.sel(η=1, drop=True), weak])

    ax = joined.transport.plot.current(x="η", ax=Figure().add_subplot())
    assert "η" in ax.get_xlabel()
    assert ax.lines[0].get_ydata() == pytest.approx(currents)


def test_a_dimension_that_only_bears_a_name_is_no_axis():
    plain = compute(tables() | {"model": {"baths": BATHS[:1]}})
    assert axes_in(plain) == BUILT_IN
    with pytest.raises(ResultError, match="`noise` is no axis of a sweep"):
        sweep.join([xr.concat([plain, plain], xr.DataArray([1, 2], dims="noise", name="noise"))])


def test_the_closed_chain_has_only_the_axes_that_its_formulas_use():
    grid = {"N": 4, "delta": 1, "gamma": [0.1, 0.2], "mu": 0.1, "dephasing": 0, "mu_bar": 0, "realization": [0, 1]}
    model = {"fields": "A * normal + γ * r", "initial": "b"}
    spec = {"solvers": ["correlator", "exact"], "grid": grid, "parameters": {"b": [0, 0.1], "A": 1}, "model": model}
    ds = compute(spec | {"time": {"stop": 1}})
    assert ds.status.dims[4:] == ("mu", "boundary", "dephasing", "mu_bar", "b", "A", "realization")
    assert ds.correlator_status.dims == ("N", "delta", "gamma", "boundary", "dephasing", "mu_bar", "A", "realization")
    assert ds.field_profile.dims == ("N", "gamma", "A", "realization", "site")
    xr.testing.assert_equal(sweep.join([ds.isel(gamma=[0]), ds.isel(gamma=[1])]).correlator, ds.correlator)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("delta", "Move it to"),
        ("r", "in a formula"),
        ("lambda", "in a formula"),
        ("D", "uses such"),
        ("2a", "a letter"),
    ],
)
def test_a_parameter_cannot_take_a_name_that_is_in_use(name, words):
    with pytest.raises(SpecError, match=f"parameters.{name}: .*{words}"):
        read_spec(tables(η=1, **{name: 1}))


def test_an_axis_that_changes_nothing_gives_a_warning():
    with pytest.warns(SweepWarning, match="does not use b"):
        read_spec(tables(η=1, b=[1, 2]))


def keys(grid=None, stop=1, **more):
    usual = {"N": 6, "delta": 0.3, "gamma": 0.3, "mu": 0.1, "boundary": ["open", "periodic"]}
    grid = {key: value for key, value in (usual | (grid or {})).items() if value is not None}
    return make_plan(read_spec({"solvers": list(SOLVERS), "grid": grid, "time": {"stop": stop}} | more)).tasks.keys()


@pytest.mark.parametrize("stop", [1, "steady"])
def test_the_usual_model_has_its_tasks_however_it_is_written(stop):
    baths = [{"site": 1, "gamma": "0.1 * 3", "mu": "a"}, {"site": "N", "gamma": 0.3, "mu": "a - 0.2"}]
    model = {"exchange": "sin(r)**2 + cos(r)**2", "zz": "3 * a", "fields": [0] * 6, "initial": "0 * neel"}
    grid = {"delta": None, "gamma": None, "mu": None, "mu_bar": 0, "boundary": "open"}
    written = keys(grid, stop, parameters={"a": 0.1}, model=model | {"baths": baths})
    assert written == keys({"boundary": "open"}, stop)


@pytest.mark.parametrize(
    ("pattern", "formula"),
    [
        ("random", "h * (2 * uniform - 1)"),
        ("tilt", "h * r - h * (N + 1) / 2"),
        ("staggered", "h * cos(pi * r)"),
        ("quasiperiodic", "h * cos(pi * r * (sqrt(5) - 1))"),
    ],
)
def test_fields_that_equal_a_pattern_have_its_tasks(pattern, formula):
    own = keys(parameters={"h": [0.1, 0.7]}, model={"fields": formula})
    assert own == keys({"field": [0.1, 0.7]}, model={"pattern": pattern})


@pytest.mark.parametrize("source", ["exact", "typicality"])
def test_one_set_of_correlator_tasks_serves_every_mu_bar(source):
    settings = {name: {"source": source, "samples": 4} for name in ("correlator", "current_correlator")}
    settings["solvers"] = list(settings)
    assert keys({"mu_bar": [-0.2, 0.5]}, **settings) == keys(**settings)


def test_draws_follow_from_the_seed_the_realization_the_key_and_the_site():
    def drawn(seed):
        model = {"exchange": "uniform", "zz": "uniform", "fields": "normal"}
        grid = {"N": [4, 400], "realization": [0, 1], "boundary": "open"}
        spec = {"solvers": ["correlator"], "seed": seed, "grid": grid, "model": model, "time": {"stop": 1}}
        return compute(spec | {"correlator": {"N": [4]}}).squeeze()

    ds = drawn(0)
    np.testing.assert_array_equal(ds.zz_profile.sel(N=4)[..., :3], ds.zz_profile.sel(N=400)[..., :3])
    long = ds.sel(N=400, bond=slice(399))
    others = [long.zz_profile, long.exchange_profile[::-1], drawn(1).sel(N=400, bond=slice(399)).exchange_profile]
    for other in others:
        assert abs(np.corrcoef(long.exchange_profile.values.ravel(), other.values.ravel())[0, 1]) < 0.15
    assert long.exchange_profile.mean() == pytest.approx(0.5, abs=0.04)
    assert long.field_profile.std() == pytest.approx(1, abs=0.1)
