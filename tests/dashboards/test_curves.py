"""Scales and keywords, on made-up numbers."""

import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from dashboards.curves import draw_curves
from dashboards.drawing import Doubt
from dashboards.maps import draw_map

pytestmark = pytest.mark.lowest

SIZES = np.array([8, 16, 32, 64])
FALLING = [1, 1e-2, 1e-4, 1e-6]


def draw(values, errors=0.0, x="N", at=SIZES, ax=None, doubtful=False, **keywords):
    values = xr.DataArray(np.array(values, float), {x: at})
    ax = ax or Figure().add_subplot()
    doubt = Doubt(xr.full_like(values, doubtful, bool), "doubtful")
    return draw_curves(values, 0 * values + errors, x, "j", ax, True, doubt, symbols={}, keywords=keywords)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize(
    ("values", "errors", "scales"),
    [
        pytest.param([1, 1, 0.99, 0.98], 0, ("linear", "linear"), id="ballistic"),
        pytest.param(1 / SIZES, 0, ("log", "log"), id="power law"),
        pytest.param(-1 / SIZES, 0, ("log", "symlog"), id="negative power law"),
        pytest.param(np.exp(-SIZES / 2), 0, ("linear", "log"), id="exponential"),
        pytest.param(FALLING, [0, 0.5, 0, 0], ("linear", "log"), id="a bar reaches zero"),
        pytest.param(FALLING, [0, 0.5, 0, 2e-6], ("linear", "symlog"), id="only two are resolved"),
        pytest.param(-np.array(FALLING), 0, ("linear", "symlog"), id="negative"),
        pytest.param([1, 1e-2, 1e-5, 0], 0, ("linear", "symlog"), id="zero"),
        pytest.param([1, 1e-2, 1e-5, -1e-7], 1e-6, ("linear", "symlog"), id="noise below zero"),
        pytest.param([1, 1e-17, 1e-18, 1e-19], 1e-6, ("linear", "linear"), id="noise alone spans decades"),
        pytest.param([0, 0, 0, 0], 0, ("linear", "linear"), id="nothing"),
    ],
)
def test_the_scales_suit_the_values_and_hide_no_point(values, errors, scales):
    ax = draw(values, np.array(errors))
    assert (ax.get_xscale(), ax.get_yscale()) == scales
    np.testing.assert_array_equal(np.array(ax.lines[0].get_ydata(), float), values)
    assert ax.get_ylim()[0] < min(values) <= max(values) < ax.get_ylim()[1]


@pytest.mark.parametrize(("power", "factors", "scale"), [(-1, [0.001, 0.1, 1], "log"), (0, [1, 2, 5], "linear")])
def test_a_law_in_the_size_is_judged_within_each_curve(power, factors, scale):
    values = xr.DataArray(np.outer(factors, SIZES ** float(power)), {"mu": factors, "N": SIZES})
    ax = draw_curves(values, 0 * values, "N", "j", Figure().add_subplot(), symbols={})
    assert (ax.get_xscale(), ax.get_yscale()) == (scale, scale)


def test_a_lower_limit_alone_is_taken():
    assert draw(FALLING, ylim=0).get_ylim()[0] == 0


def test_a_straight_line_stays_straight():
    mu = np.linspace(0.01, 1, 10)
    ax = draw(mu, x="mu", at=mu)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")

    lines = xr.DataArray(np.outer([1, 1e-2, 1e-3], [-1, 0, 1]), {"gamma": [1, 2, 3], "mu": [-1.0, 0, 1]})
    assert draw_curves(lines, 0 * lines, "mu", "j", Figure().add_subplot(), symbols={}).get_yscale() == "linear"


def test_the_caller_has_the_last_word_on_scales():
    assert draw(FALLING, yscale="linear").get_yscale() == "linear"
    assert draw(FALLING, ylim=(0, 2)).get_ylim() == (0, 2)
    assert draw(FALLING, ax=draw([1, 0, -1, 1])).get_yscale() == "linear"
    assert draw(FALLING, ax=Figure().subplots(1, 2, sharey=True)[0]).get_yscale() == "linear"


def test_the_legend_counts_what_a_logarithmic_axis_cannot_show():
    assert legend(draw([1, 0, -1, 1], yscale="log")) == ["not shown: 2 points ≤ 0"]
    assert legend(draw([1, 1, -1, 1], ax=draw(FALLING, yscale="log"))) == ["not shown: 1 point ≤ 0"]
    assert legend(draw([1, 2, 3], x="mu", at=[0.0, 0.1, 0.2], xscale="log")) == ["not shown: 1 point ≤ 0"]


def test_keywords_reach_the_lines_and_leave_the_crosses():
    ax = draw(FALLING, doubtful=True, c="red", marker="s", ms=12, ls=":", zorder=9, xlim=(1, 99), xticks=[8, 200])
    line = ax.lines[0]
    assert (line.get_color(), line.get_marker(), line.get_linestyle()) == ("red", "s", ":")
    assert ax.get_xlim() == (1, 99)
    (crosses,) = [each for each in ax.lines if each.get_marker() == "x"]
    assert crosses.get_zorder() > line.get_zorder()
    assert crosses.get_markersize() > 12


def test_labelled_calls_share_a_legend():
    ax = draw(FALLING, doubtful=True, label="first")
    draw(FALLING, ax=ax, label="second")
    assert legend(ax) == ["first", "doubtful", "second"]
    assert len({bars.lines[0].get_color() for bars in ax.containers}) == 2


def draw_family(ax, values, **coords):
    values = xr.DataArray(np.array(values, float), coords | {"N": SIZES})
    return draw_curves(values, 0 * values, "N", "j", ax or Figure().add_subplot(), True, symbols={})


def colours(ax):
    return [to_hex(bars.lines[0].get_color()) for bars in ax.containers]


def test_a_later_plot_takes_the_next_colours_and_keeps_the_legend():
    ax = draw(FALLING, label="first")
    for names in (["a", "b"], ["a", "c"]):
        draw_family(ax, np.ones((2, 4)), solver=names)
    assert legend(ax) == ["first", "a", "b", "a", "c"]
    assert [to_hex(handle.get_color()) for handle in ax.get_legend().legend_handles[1:]] == colours(ax)[1:]
    for _ in range(2):  # beyond the palette
        draw_family(ax, np.ones((9, 4)), mu=range(9))
    assert len(set(colours(ax))) == 23


def test_a_dash_in_the_legend_stands_for_one_thing():
    ax = draw_family(None, np.ones((2, 2, 4)), solver=["a", "b"], mu=[1, 2])
    draw(FALLING, ax=ax)
    assert [bars.lines[0].get_linestyle() for bars in ax.containers] == ["-", "-", "--", "--", ":"]


def test_the_legend_lists_no_curve_without_points():
    values = np.ones((2, 2, 2, 4))
    values[:, 0, 1] = np.nan
    ax = draw_family(None, values, solver=["a", "b"], delta=[1, 2], mu=[3, 4])
    assert legend(ax) == ["1, 3", "2, 3", "2, 4", "a", "b"]


@pytest.mark.parametrize(
    ("ticks", "scale"), [([0, 0.5, 1], "linear"), ([0.2, 0.4, 0.6], "linear"), ([2e-6, 3e-3, 1], "log")]
)
def test_ticks_get_the_scale_that_they_are_made_for(ticks, scale):
    for earlier in (None, draw(FALLING, x="gamma", at=FALLING)):
        ax = draw(FALLING, x="gamma", at=FALLING, ax=earlier, xticks=ticks, yticks=ticks)
        assert (ax.get_xscale(), ax.get_yscale()) == (scale, scale)
        assert [bool(label.get_text()) for label in ax.get_yticklabels()] == [True] * len(ticks)


def test_a_chosen_logarithm_widens_for_later_points_and_the_callers_does_not():
    ax = draw(-np.array(FALLING), ax=draw(FALLING))
    assert ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] < -1

    ax = draw(FALLING)
    ax.set_yscale("log")
    assert draw([1, 1, -1, 1], ax=ax).get_yscale() == "log"


@pytest.mark.parametrize("grids", list(itertools.permutations([FALLING, [0.0, 1, 2, 3]])))
def test_a_shared_x_keeps_its_zero(grids):
    axes = Figure().subplots(1, 2, sharex=True)
    for ax, grid in zip(axes, grids, strict=True):
        draw([1, 2, 3, 4], x="gamma", at=grid, ax=ax)
    assert all(ax.get_xscale() != "log" and ax.get_xlim()[0] < 0 for ax in axes)


@pytest.mark.parametrize(("grid", "scale"), [([0, 0.01, 1, 100], "symlog"), (np.linspace(0, 1, 101), "linear")])
def test_a_zero_leaves_a_grid_its_kind_of_scale(grid, scale):
    assert draw(np.ones(len(grid)), x="gamma", at=grid).get_xscale() == scale


def test_positive_values_need_no_symlog():
    values = xr.DataArray([[1, 1, 1, 1], FALLING], {"mu": [1, 2], "gamma": [1.0, 2, 3, 4]})
    assert draw_curves(values, 0 * values, "gamma", "j", Figure().add_subplot(), symbols={}).get_yscale() == "log"


def test_a_constant_is_flat_despite_rounding():
    ax = draw(0.125 + 1e-15 * np.array([0, 1, -1, 2]), x="time")
    assert np.ptp(ax.get_ylim()) > 0.01
    assert draw([1, 2, 3, 4], x="time", ax=ax).get_ylim()[1] > 4


def test_a_hidden_point_keeps_its_place_along_x():
    low, high = draw([0], at=[6], yscale="log").get_xlim()
    assert 5 < low < 6 < high < 7


def test_keywords_that_cannot_be_followed_are_refused():
    with pytest.raises(TypeError, match=r"no keyword 'colour'\. Did you mean 'color'"):
        draw(FALLING, colour="red")
    with pytest.raises(TypeError, match="twice"):
        draw(FALLING, c="red", color="blue")
    with pytest.raises(ValueError, match="not both"):
        draw(FALLING, figsize=(3, 3))


def test_a_map_has_logarithmic_colours_only_for_positive_values():
    def norm(values, **keywords):
        values = xr.DataArray(np.array(values, float), {"N": SIZES})
        return draw_map(values, 0 * values, "D", Figure().add_subplot(), symbols={}, keywords=keywords).images[0].norm

    assert norm(FALLING)(1e-3) == pytest.approx(0.5)
    assert norm(FALLING, vmin=0, vmax=2)(1) == 0.5
    assert norm([1, 1e-2, 1e-4, 0])(0.5) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="zero or less"):
        norm([1, 1e-2, 1e-4, 0], norm="log")
