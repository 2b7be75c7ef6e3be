"""`ds.transport.plot`: what each figure shows. `dashboards.figures` draws it."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dashboards import figures
from sweep.analysis.common import at_time, require, second_bath
from sweep.spec.axes import SYMBOLS

_SPIN = r"$\langle S^z_r \rangle$"

draw_curves = functools.partial(figures.draw_curves, symbols=SYMBOLS)
draw_map = functools.partial(figures.draw_map, symbols=SYMBOLS)


class Plots:
    """One curve for each grid point in the Dataset, so select first. Bands and bars are one standard error.

    Every method takes `ax` and returns it.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._ds = dataset

    def _with_error(self, name: str, ds: xr.Dataset | None = None) -> tuple[xr.DataArray, xr.DataArray]:
        ds = self._ds if ds is None else ds
        return require(ds, name), require(ds, f"{name}_error")

    def _at_sites(self, sites: Sequence[int] | None) -> xr.Dataset:
        if "site" not in self._ds.dims:
            return self._ds
        if sites is None:
            sites = self._ds.site.values[: int(np.clip(second_bath(self._ds).min() // 2, 2, 5))]
        return self._ds.sel(site=list(sites))

    def correlator(self, sites: Sequence[int] | None = None, ax: Axes | None = None) -> Axes:
        """Against time, at `sites` (default: the first few)."""
        values = self._with_error("correlator", self._at_sites(sites))
        return draw_curves(*values, "time", r"$\langle S^z_r(t)\, S^z_1 \rangle$", ax)

    def magnetization(self, sites: Sequence[int] | None = None, ax: Axes | None = None) -> Axes:
        """Against time, at `sites` (default: the first few)."""
        return draw_curves(*self._with_error("magnetization", self._at_sites(sites)), "time", _SPIN, ax)

    def profile(self, time: float | None = None, ax: Axes | None = None) -> Axes:
        """The magnetization against the site, at `time` (default: the last)."""
        values = self._with_error("magnetization", at_time(self._ds, time))
        return draw_curves(*values, "site", _SPIN, ax, markers=True)

    def injected(self, ax: Axes | None = None) -> Axes:
        return draw_curves(*self._with_error("injected"), "time", r"injected $\langle \delta S^z \rangle$", ax)

    def width(self, ax: Axes | None = None) -> Axes:
        width = self._ds.transport.width()
        return draw_curves(width, width.error, "time", r"width $\Sigma$", ax)

    def closed_diffusion(self, ax: Axes | None = None) -> Axes:
        constant = self._ds.transport.closed_diffusion()
        return draw_curves(constant, constant.error, "time", r"closed $D(t)/J$", ax)

    def transient_diffusion(self, site: int, ax: Axes | None = None) -> Axes:
        constant = self._ds.transport.transient_diffusion(site)
        return draw_curves(constant, constant.error, "time", rf"transient $D(t)/J$ at $r = {site}$", ax)

    def steady_state(self, time: float | None = None, ax: Axes | None = None) -> Axes:
        """The steady D against the margin of its fit."""
        steady = self._ds.transport.steady_state(time)
        return draw_curves(steady.D_by_margin, steady.D_by_margin_error, "fit_margin", "steady $D/J$", ax, markers=True)

    def steady_map(self, time: float | None = None, margin: int = 2, ax: Axes | None = None) -> Axes:
        """The steady D over the whole grid."""
        return draw_map(self._ds.transport.steady_state(time, margin).D, "steady $D/J$", ax)

    def deviation(self, reference: str | None = None, quantity: str = "relative", ax: Axes | None = None) -> Axes:
        """A map over the grid of `quantity`: "relative" or "standard_errors"."""
        deviation = self._ds.transport.deviation(reference)
        others = deviation[quantity].drop_sel(solver=deviation.reference)
        return draw_map(others, others.long_name, ax)

    def finite_size(
        self, quantity: str = "D", time: float | None = None, margin: int = 2, ax: Axes | None = None
    ) -> Axes:
        """`quantity` is "D" or "current" against N, or "profile" against r/N."""
        labels = {"D": "steady $D/J$", "current": "steady current $j/J$", "profile": _SPIN}
        if quantity not in labels:
            raise ValueError(f"quantity: expected one of {', '.join(labels)}, got {quantity!r}")
        values = self._with_error(quantity, self._ds.transport.finite_size(time, margin))
        x = "position" if quantity == "profile" else "N"
        return draw_curves(*values, x, labels[quantity], ax, markers=x == "N")
