"""Scales and keywords, on made-up numbers."""

import numpy as np
import pytest
import xarray as xr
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
    assert legend(draw([1, 1, -1, 1], ax=draw(FALLING))) == ["not shown: 1 point ≤ 0"]
    assert legend(draw([1, 2], x="mu", at=[0.0, 0.1], xscale="log")) == ["not shown: 1 point ≤ 0"]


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
