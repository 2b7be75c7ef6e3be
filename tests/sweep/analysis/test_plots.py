import functools
import inspect
import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import sweep
from dashboards.report.page import Picture
from sweep.analysis.excerpts import excerpt
from sweep.analysis.plots import Plots
from sweep.analysis.report import report_html
from tests.helpers import compute, small_sweep

NAMES = [name for name in vars(Plots) if not name.startswith("_")]


@functools.cache
def every_quantity():
    grid = {"N": [4, 6], "boundary": "open"}
    solvers = ["exact", "volterra", "current_correlator"]
    ds = compute(small_sweep(solvers, grid=grid, time={"stop": 3}, observables=["energy", "zz"]))
    return ds.assign(typical_current=0 * ds.samples + 1.0, typical_current_error=0.0 * ds.samples).transport.plot


@pytest.mark.parametrize("name", NAMES)
def test_every_plot_passes_on_keywords(name):
    plot = getattr(every_quantity(), name)
    site = {"site": 2} if "site" in inspect.signature(plot).parameters else {}
    assert plot(**site, ax=Figure().add_subplot(), title="mine", cmap="magma").get_title() == "mine"


def test_a_plot_makes_a_figure_of_the_size_asked_for_and_none_if_it_refuses():
    before = pyplot.get_fignums()
    with pytest.raises(TypeError, match="no keyword 'marker'"):
        every_quantity().steady_map(marker="o")
    assert pyplot.get_fignums() == before
    figure = every_quantity().current(figsize=(3, 2)).figure
    pyplot.close(figure)
    assert figure.get_size_inches().tolist() == [3, 2]


def test_a_current_without_driving_does_not_stretch_the_scale():
    grid = {"N": 4, "mu": [0, 0.1], "gamma": [0.5, 0.7, 1], "boundary": "open"}
    ds = compute(small_sweep(["exact"], grid=grid, time={"stop": "steady"}))
    ds["current"] = ds.current + 1e-17
    assert ds.transport.plot.current("gamma", ax=Figure().add_subplot()).get_yscale() == "linear"


def test_an_excerpt_keeps_a_point_of_every_solver_wherever_it_lies():
    grid = {"solver": ["a", "b"], "N": [4, 6, 8, 10], "gamma": [1, 2, 3, 4], "mu": [1, 2]}
    for size, gamma in itertools.product(grid["N"], grid["gamma"]):
        wanted = xr.DataArray(np.ones((2, 4, 4, 2), bool), grid)
        wanted = wanted & ((wanted.solver == "a") | ((size == wanted.N) & (wanted.gamma == gamma)))
        shown = wanted.isel(excerpt(wanted, "mu"))
        assert shown.sel(solver="b").any()
        assert shown.sizes["N"] * shown.sizes["gamma"] <= 9


def test_an_excerpt_keeps_the_size_where_solvers_meet():
    grid = {"solver": ["a", "b"], "N": [4, 5, 6, 8], "gamma": [1, 2, 3, 4], "mu": [1, 2]}
    wanted = xr.DataArray(np.ones((2, 4, 4, 2), bool), grid)
    wanted = wanted & xr.where(wanted.solver == "a", wanted.N <= 6, wanted.N >= 6)
    assert 6 in wanted.isel(excerpt(wanted, "mu")).N


def test_a_figure_without_values_says_why_or_stays_out_of_the_report():
    grid = {"N": 6, "delta": 0, "boundary": "open"}
    ds = compute(small_sweep(["exact"], grid=grid, time={"stop": "steady"}))
    for plot in (ds.transport.plot.steady_state, ds.transport.plot.steady_map):
        assert "gradient" in plot(ax=Figure().add_subplot()).texts[0].get_text()
    assert "depends on the fit window" not in report_html(ds)


@pytest.fixture
def opening(monkeypatch):
    """The axes of a report's opening figures of D, by caption. No other figure is drawn."""
    found = {}

    def draw(caption, plot, wide=False):
        if caption.startswith("The steady D against"):
            found[caption] = plot(ax=Figure().add_subplot())
        return Picture(caption, "", wide)

    monkeypatch.setattr(Picture, "draw", draw)
    return found


def test_an_opening_figure_of_one_size_keeps_the_marks_that_all_sizes_give(opening, monkeypatch):
    monkeypatch.setattr("sweep.analysis.excerpts._MOST_CURVES", 1)
    grid = {"N": [4, 5, 6], "delta": 4, "gamma": [0.5, 0.6], "mu": 1, "boundary": "open"}
    ds = compute(small_sweep(["exact"], grid=grid, time={"stop": "steady"}))
    assert not ds.sel(N=[6]).transport.plot.diffusion("gamma", ax=Figure().add_subplot()).get_legend()
    report_html(ds)
    (crosses,) = [line for line in opening["The steady D against γ: N = 6."].lines if line.get_marker() == "x"]
    assert len(crosses.get_xdata()) == 2  # an insulator's D depends on N


def test_the_opening_figures_show_the_only_size_that_has_a_diffusion_constant(opening):
    grid = {"N": [6, 8, 12, 14], "gamma": [0.1, 0.15, 0.2], "mu": [0.1, 0.2, 0.3]}
    ds = compute(small_sweep(["volterra"], grid=grid, correlator={"source": "diffusive", "D": 1}))
    ds["magnetization"] = ds.magnetization * (ds.N != 14)  # a flat profile has no D
    assert ds.transport.steady_state().D.dropna("N", how="all").N.values.tolist() == [12]
    report_html(ds)
    assert list(opening) == [f"The steady D against {x}." for x in ("N", "γ: N = 12", "μ: N = 12")]
    assert all(len(ax.containers) >= 3 for ax in opening.values())


def test_no_opening_figure_runs_along_an_axis_that_only_closed_chains_have(opening):
    driven = compute(small_sweep(["exact"], grid={"N": 6, "mu": [0.1, 0.2], "boundary": "open"}, time={"stop": 30}))
    closed = compute(small_sweep(["current_correlator"], grid={"N": 6, "boundary": "periodic"}))
    report_html(sweep.join([driven, closed]))
    assert list(opening) == ["The steady D against μ: open."]
