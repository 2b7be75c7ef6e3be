import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from sweep.analysis.report import report_html
from sweep.planning.plan import make_plan
from sweep.results.dataset import assemble
from sweep.spec import read_spec
from tests.helpers import compute, small_sweep

PLOTS = {"correlator": [], "magnetization": [], "profile": [], "injected": [], "width": [], "closed_diffusion": []}
PLOTS |= {"transient_diffusion": [2], "steady_state": []}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_curves_with_bands_on_the_given_axes(name, mixed_result):
    ax = Figure().add_subplot()
    assert getattr(mixed_result.sel(N=[8], mu=0.1, boundary="periodic").transport.plot, name)(*PLOTS[name], ax=ax) is ax
    assert len([line for line in ax.lines if line.get_marker() != "x"]) == len(ax.collections) > 0
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_a_band_is_one_standard_error(mixed_result):
    point = mixed_result.sel(solver="response", N=8, mu=0.1, boundary="open").squeeze()
    ax = point.transport.plot.injected(ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), point.injected)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == (point.injected + point.injected_error).max()


def test_a_name_is_text_in_the_browser(mixed_result, page):
    name = "<script>document.body.remove()</script>"
    ds = mixed_result.sel(boundary=["periodic"]).assign_attrs(name=name, sweep=f"</pre>{name}")
    Path("report.html").write_text(report_html(ds), encoding="utf-8")
    page.goto(Path("report.html").absolute().as_uri())
    assert page.locator("h1").inner_text() == name
    assert page.locator("script").count() == 0
    assert page.locator("img").evaluate_all("all => all.length >= 10 && all.every(image => image.naturalWidth > 0)")
    assert "short chains" in page.locator(".notes").inner_text()


@pytest.mark.slow
def test_hundreds_of_points_make_a_short_report():
    grid = {"N": 12, "gamma": np.arange(1, 16) / 50, "mu": np.arange(1, 21) / 100}
    html = report_html(compute(small_sweep(["volterra"], grid=grid, correlator={"source": "diffusive", "D": 1})))
    assert html.count("<img") < 30
    assert html.count("<tr><td>") == 300 + 1  # and the closed chain


@pytest.mark.parametrize("solvers", [["correlator"], ["prediction", "exact"]])
def test_a_result_with_nothing_finished_still_has_a_report(solvers):
    ds = assemble(make_plan(read_spec(small_sweep(solvers, grid={"N": [6, 8]}))), lambda job: None)
    assert "pending: not finished" in report_html(ds)


def test_the_answer_is_drawn_against_any_axis_with_bars(mixed_result):
    point = mixed_result.sel(solver="response", mu=0.1, boundary="open")
    ax = point.transport.plot.current(x="N", ax=Figure().add_subplot())
    steady, (line, _, (bars,)) = point.transport.steady_state().squeeze(), ax.containers[0]
    np.testing.assert_array_equal(np.asarray(line.get_ydata(), float), steady.current)
    np.testing.assert_allclose([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()], steady.current_error)
    assert mixed_result.transport.plot.diffusion(x="boundary", margin=1, ax=Figure().add_subplot()).containers
    with pytest.raises(ValueError, match="x: expected one of"):
        point.transport.plot.current(x="site")


@pytest.mark.parametrize(
    ("plot", "drawn"),
    [("diffusion", "D"), ("steady_state", "D_by_margin"), ("finite_size", "D"), ("coefficients", "D_bulk")],
)
def test_a_profile_that_is_not_stationary_has_its_diffusion_crossed_out(plot, drawn):
    diffusive = {"correlator": {"source": "diffusive", "D": 0.6}, "time": {"stop": 60}}
    ds = compute(small_sweep(["volterra"], grid={"N": [10, 36]}, **diffusive))
    steady = ds.transport.steady_state().assign(D_bulk=ds.transport.coefficients().D_bulk).squeeze()
    assert list(steady.stationary) == [True, False]
    ax = getattr(ds.transport.plot, plot)(ax=Figure().add_subplot())
    crossed = [y for line in ax.lines if line.get_marker() == "x" for y in line.get_ydata()]
    np.testing.assert_allclose(crossed, steady[drawn].sel(N=36))


def test_a_map_does_not_magnify_noise_and_marks_what_is_doubtful():
    ds = compute(small_sweep(grid={"N": [11, 12], "mu": [0.05, 0.1, 0.15]}, time={"stop": 30}))
    ax, steady = ds.transport.plot.steady_map(ax=Figure().add_subplot()), ds.transport.steady_state()
    assert np.ptp(ax.images[0].get_clim()) > 10 * steady.D_error.median()
    assert ax.images[0].get_array().shape == (2, 3)
    assert ax.collections[0].get_hatch()


def test_a_skip_that_was_asked_for_is_no_warning():
    html = report_html(compute(small_sweep(["exact"], grid={"N": [4, 6], "gamma": [0.1, 1]}, exact={"N": [4]})))
    assert "Warnings" not in html
    assert "not in exact.N" in html
    captions = re.findall('<img alt="(.*?)"', html)
    assert captions[0] == "The steady current against γ: N = 4."  # none against N, where one size has values
    assert "No point has a D" in html
