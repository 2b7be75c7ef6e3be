"""`ds.transport.plot`: what each figure shows. `dashboards` draws it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dashboards import curves, maps
from dashboards.drawing import Doubt, aligned, combinations
from dashboards.labels import DOUBTFUL, describe
from sweep.analysis.common import is_doubtful, require
from sweep.analysis.ensemble import EACH
from sweep.analysis.labels import label, second_bath
from sweep.analysis.pointwise import OTHER_TIMES, pointwise
from sweep.analysis.sizes import with_cautions
from sweep.analysis.times import Moment, at_time, in_time
from sweep.errors import ResultError
from sweep.results.families import DRIVEN
from sweep.schema.axes import SYMBOLS

_SPIN = r"$\langle S^z_r \rangle$"

_LABELS = {"D": "steady $D/J$", "current": "steady current $j/J$", "profile": _SPIN}
_TYPICAL = {"typical_current": "typical current $j/J$"}


@contextlib.contextmanager
def _refusals_as_result_errors() -> Iterator[None]:
    """`dashboards` knows nothing of our errors."""
    try:
        yield
    except ValueError as refusal:
        raise ResultError(str(refusal)) from refusal


def draw_curves(
    values: xr.DataArray,
    errors: xr.DataArray,
    x: str,
    ylabel: str,
    ax: Axes | None,
    markers: bool = False,
    doubt: Doubt | None = None,
    noise: xr.DataArray | None = None,
    keywords: Mapping[str, Any] | None = None,
) -> Axes:
    """Each curve of a joined result runs through its own times."""
    absent = None
    if x in ("time", "frequency"):
        absent = values.reason == OTHER_TIMES if "reason" in values.coords else values.isnull()
    with _refusals_as_result_errors():
        return curves.draw_curves(
            values,
            errors,
            x,
            ylabel,
            ax,
            markers,
            doubt,
            symbols=SYMBOLS,
            absent=absent,
            noise=noise,
            keywords=keywords,
        )


@pointwise(DRIVEN)
def _profile(ds: xr.Dataset, time: Moment) -> xr.Dataset:
    moment = at_time(ds, time)
    return xr.Dataset({name: require(moment, name) for name in ("magnetization", "magnetization_error")})


def _dimension(x: str, dims: list[str]) -> str:
    """By its name or its symbol."""
    if (x := {symbol: dim for dim, symbol in SYMBOLS.items()}.get(x, x)) not in dims:
        raise ResultError(f"x: expected one of the grid's dimensions ({', '.join(dims)}), got {x!r}")
    return x


def _doubt(ds: xr.Dataset, steady: xr.Dataset, quantity: str = "D") -> Doubt:
    if quantity != "D":  # a regime speaks only against D
        steady = steady.drop_vars("D_caution", errors="ignore")
    return Doubt(is_doubtful(ds, steady), DOUBTFUL)


def _noise(ds: xr.Dataset, steady: xr.Dataset, quantity: str) -> xr.DataArray:
    """Below this a value cannot be told from zero. Without driving, any current is a rounding error."""
    error = steady[f"{quantity}_error"].fillna(0)
    noise = error + steady.get(f"{quantity}_tolerance", xr.DataArray(0)).fillna(0)
    is_driven = label(ds, "gamma") * label(ds, "mu") != 0
    return noise.where(aligned(is_driven, noise), np.inf)


def draw_steady(
    ds: xr.Dataset, steady: xr.Dataset, quantity: str, x: str | None, ax: Axes | None, **keywords: Any
) -> Axes:
    """A quantity of the steady state of `ds`, or of a selection from that state, against an axis of the grid."""
    dims = [str(dim) for dim in steady.current.dims]
    x = x or max(dims, key=lambda dim: (dim in SYMBOLS and dim != EACH, steady.sizes[dim]), default="N")
    x = _dimension(x, dims)
    values = steady[quantity].assign_coords(reason=steady.get(f"{quantity}_reason", steady.reason))
    errors = steady[f"{quantity}_error"]
    ylabel = (_LABELS | _TYPICAL)[quantity]
    doubt = _doubt(ds, steady, quantity)
    return draw_curves(values, errors, x, ylabel, ax, True, doubt, _noise(ds, steady, quantity), keywords)


def draw_margins(ds: xr.Dataset, steady: xr.Dataset, ax: Axes | None, **keywords: Any) -> Axes:
    """The same for D against the margin of its fit."""
    values = steady.D_by_margin.assign_coords(reason=steady.reason)
    errors = steady.D_by_margin_error
    doubt = _doubt(ds, steady)
    return draw_curves(values, errors, "fit_margin", _LABELS["D"], ax, markers=True, doubt=doubt, keywords=keywords)


class Plots:
    """One curve for each grid point in the Dataset, so select first. Bands and bars are one standard error.

    Every method takes `ax` and returns it. It also takes Matplotlib's usual keywords, such as `yscale`, `xlim`,
    `title`, `color`, `label`, `cmap` and `figsize`.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._ds = dataset
        self._steady_states: dict[str, xr.Dataset] = {}

    def _steady(self, time: Moment, margin: int = 2) -> xr.Dataset:
        """Several figures show the same one."""
        if (key := repr((time, margin))) not in self._steady_states:
            self._steady_states[key] = with_cautions(self._ds, self._ds.transport.steady_state(time, margin))
        return self._steady_states[key]

    def _with_error(self, name: str, ds: xr.Dataset | None = None) -> tuple[xr.DataArray, xr.DataArray]:
        ds = self._ds if ds is None else ds
        return require(ds, name), require(ds, f"{name}_error")

    def _at_sites(self, sites: Sequence[int] | None) -> xr.Dataset:
        series = in_time(self._ds)
        if "site" not in series.dims:
            return series
        if sites is None:
            sites = self._ds.site.values[: int(np.clip(second_bath(self._ds).min() // 2, 2, 5))]
        return series.sel(site=list(sites))

    def current(self, x: str | None = None, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """The steady current against an axis of the grid (default: the longest)."""
        return draw_steady(self._ds, self._steady(time), "current", x, ax, **keywords)

    def typical_current(
        self, x: str | None = None, time: Moment = None, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """The same for an ensemble's geometric mean."""
        if "typical_current" not in self._ds:
            return self._ds.transport.ensemble().transport.plot.typical_current(x, time, ax, **keywords)
        return draw_steady(self._ds, self._steady(time), "typical_current", x, ax, **keywords)

    def diffusion(
        self, x: str | None = None, time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """The steady D against an axis of the grid (default: the longest)."""
        return draw_steady(self._ds, self._steady(time, margin), "D", x, ax, **keywords)

    def correlator(self, sites: Sequence[int] | None = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Against time, at `sites` (default: the first few)."""
        values = self._with_error("correlator", self._at_sites(sites))
        return draw_curves(*values, "time", r"$\langle S^z_r(t)\, S^z_1 \rangle$", ax, keywords=keywords)

    def magnetization(self, sites: Sequence[int] | None = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Against time, at `sites` (default: the first few)."""
        return draw_curves(
            *self._with_error("magnetization", self._at_sites(sites)), "time", _SPIN, ax, keywords=keywords
        )

    def profile(self, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """The magnetization against the site, at `time` (default: the last)."""
        values = self._with_error("magnetization", _profile(self._ds, time))
        return draw_curves(*values, "site", _SPIN, ax, markers=True, keywords=keywords)

    def injected(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        return draw_curves(
            *self._with_error("injected", in_time(self._ds)),
            "time",
            r"injected $\langle \delta S^z \rangle$",
            ax,
            keywords=keywords,
        )

    def width(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        width = in_time(self._ds).transport.width()
        return draw_curves(width, width.error, "time", r"width $\Sigma$", ax, keywords=keywords)

    def closed_diffusion(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        constant = self._ds.transport.closed_diffusion()
        return draw_curves(
            constant,
            constant.error,
            "time",
            r"closed $D(t)/J$",
            ax,
            doubt=Doubt(constant.wrapped, "wrapped"),
            keywords=keywords,
        )

    def current_correlator(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        return draw_curves(
            *self._with_error("current_correlator", in_time(self._ds)),
            "time",
            r"$\langle J(t)\, J \rangle / N$",
            ax,
            keywords=keywords,
        )

    def kubo(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        constant = self._ds.transport.kubo()
        doubt = Doubt(constant.wrapped, "the size may matter")
        return draw_curves(constant, constant.error, "time", r"Kubo's $D(t)/J$", ax, doubt=doubt, keywords=keywords)

    def conductivity(
        self, window: float | None = None, ax: Axes | None = None, taper: str | None = None, **keywords: Any
    ) -> Axes:
        sigma = self._ds.transport.conductivity(window, taper=taper)
        return draw_curves(
            sigma, sigma.error, "frequency", r"$\mathrm{Re}\, \sigma(\omega) / \beta$", ax, keywords=keywords
        )

    def coefficients(
        self, x: str = "N", time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """Kubo's D, the width's D and each driven point's steady bulk D against an axis of the grid.

        The bulk's D is one fit, drawn across the sizes in it. Where there is none, the steady D of each size stands in.
        """
        found = self._ds.transport.coefficients(time, margin)
        x = _dimension(x, [str(dim) for dim in found.dims])
        shown: dict[str, tuple[xr.DataArray, ...]] = {}
        for name, text in (("kubo_D", "Kubo"), ("width_D", "width")):
            if name in found:
                shown[text] = found[name], found[f"{name}_error"], found[f"{name}_caution"] != ""
        if "D" in found:
            name, text = ("D_bulk", "steady bulk") if found.D_bulk.count() else ("D", "steady")
            varying = [dim for dim in ("solver", "gamma", "mu") if found.sizes.get(dim, 1) > 1 and dim != x]
            driven = found[name], found[f"{name}_error"], is_doubtful(self._ds, found)
            for labels in combinations(found.D, varying):
                parts = (each.sel(labels, drop=True) for each in driven)
                shown[", ".join(filter(None, [text, describe(labels, SYMBOLS)]))] = tuple(parts)
        values, errors, doubtful = (
            xr.concat(xr.broadcast(*each), "coefficient", coords="minimal").assign_coords(coefficient=list(shown))
            for each in zip(*shown.values(), strict=True)
        )
        doubt = Doubt(doubtful, DOUBTFUL)
        return draw_curves(
            values.transpose(..., "coefficient"), errors, x, "$D/J$", ax, markers=True, doubt=doubt, keywords=keywords
        )

    def transient_diffusion(self, site: int, ax: Axes | None = None, **keywords: Any) -> Axes:
        constant = self._ds.transport.transient_diffusion(site)
        return draw_curves(
            constant, constant.error, "time", rf"transient $D(t)/J$ at $r = {site}$", ax, keywords=keywords
        )

    def steady_state(self, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """The steady D against the margin of its fit."""
        steady = self._steady(time)
        if not steady.D_by_margin.count():  # the widest window says best why
            steady = self._steady(time, margin=1)
        return draw_margins(self._ds, steady, ax, **keywords)

    def steady_map(self, time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any) -> Axes:
        """The steady D over the whole grid."""
        steady = self._steady(time, margin)
        values = steady.D if steady.D.count() else steady.D.assign_coords(reason=steady.reason)
        doubt = _doubt(self._ds, steady)
        with _refusals_as_result_errors():
            return maps.draw_map(values, steady.D_error, _LABELS["D"], ax, doubt, symbols=SYMBOLS, keywords=keywords)

    def deviation(
        self, reference: str | None = None, quantity: str = "relative", ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """A map over the grid of `quantity`: "relative" or "standard_errors"."""
        deviation = self._ds.transport.deviation(reference)
        others = deviation[quantity].drop_sel(solver=deviation.reference)
        noise = deviation.relative_noise / 4 if quantity == "relative" else xr.DataArray(0.25)
        with _refusals_as_result_errors():
            return maps.draw_map(others, noise, others.long_name, ax, symbols=SYMBOLS, keywords=keywords)

    def finite_size(
        self, quantity: str = "D", time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """`quantity` is "D" or "current" against N, or "profile" against r/N."""
        if quantity not in _LABELS:
            raise ResultError(f"quantity: expected one of {', '.join(_LABELS)}, got {quantity!r}")
        sizes = self._ds.transport.finite_size(time, margin)
        if quantity == "profile":
            return draw_curves(*self._with_error(quantity, sizes), "position", _SPIN, ax, keywords=keywords)
        return draw_steady(self._ds, sizes, quantity, "N", ax, **keywords)
