"""`ds.transport`. docs/analysis.md defines each quantity."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from sweep.analysis import best, closed, coefficients, comparison, ensemble, kubo, sizes, steady, summary, transient
from sweep.analysis.labels import on_a_grid, prepared
from sweep.analysis.times import Moment

if TYPE_CHECKING:
    import pandas as pd

    from sweep.analysis.plots import Plots


class Transport:
    """Every method broadcasts over the grid's dimensions. Where a value is undefined it is NaN, and `reason` says why.

    Errors are one standard error, with the correlations between sites and times.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._given = dataset

    @property
    def _dataset(self) -> xr.Dataset:
        return prepared(self._given)

    @property
    def _grid(self) -> xr.Dataset:
        return on_a_grid(self._given)

    def width(self) -> xr.DataArray:
        """Σ(t), the width of the correlator, with the coordinates `error` and `reason`."""
        return closed.width(self._dataset)

    def closed_diffusion(self) -> xr.DataArray:
        """D(t) = ½ dΣ²/dt on rings, with `error`, `reason`, and `wrapped` where the ring's size matters."""
        return closed.closed_diffusion(self._dataset)

    def kubo(self) -> xr.DataArray:
        """D(t) = 4 ∫ C from the current correlator, with `error`, `reason`, and `wrapped` where the size may matter.

        The variables of `drude_weight()` are coordinates too.
        """
        return kubo.kubo(self._dataset)

    def drude_weight(self, time: slice | None = None) -> xr.Dataset:
        """The current correlator's mean over all times, and its `plateau` over a window (default: the second half).

        The weight is exact where the result holds it and no window is named. Otherwise the plateau stands in.
        """
        return kubo.drude_weight(self._dataset, time)

    def conductivity(
        self, window: float | None = None, frequency: Sequence[float] | None = None, taper: str | None = None
    ) -> xr.DataArray:
        """Re σ(ω) / β = ∫ C(t) cos ωt dt from 0 to `window` (default: the last time), with `error` and `reason`.

        A sharp cut rings. The `taper` "hann" or "gaussian" fades C out instead, which makes every line wider.
        """
        return kubo.conductivity(self._dataset, window, frequency, taper)

    def coefficients(self, time: Moment = None, margin: int = 2) -> xr.Dataset:
        """`kubo_D`, `width_D`, and the steady `D` and `D_bulk`, as far as the result has what they need."""
        return coefficients.coefficients(self._grid, time, margin)

    def steady_state(self, time: Moment = None, margin: int = 2) -> xr.Dataset:
        """`current`, `gradient` and `D` = −current / gradient at `time` (default: the last), each with its `_error`.

        `time` may be a window to average over, such as `slice(30, 50)`.
        `margin` sites are left out of the fit at each bath, the bath site included; `D_by_margin` has D for every
        margin. D is a steady-state value only where `stationary` holds and `D_drift` is small.
        """
        return steady.steady_state(self._dataset, time, margin)

    def transient_diffusion(self, site: int) -> xr.DataArray:
        """D(t) = ∂_t s_r / (s_{r−1} − 2 s_r + s_{r+1}) at r = `site`, with `error` and `reason`."""
        return transient.transient_diffusion(self._dataset, site)

    def deviation(self, reference: str | None = None) -> xr.Dataset:
        """Each solver's root-mean-square distance in magnetization from `reference`, over all times and sites.

        It comes as `relative` to the reference, and in `standard_errors`, where about 1 means agreement.
        The default is the first of exact, tebd, trajectories and response that the result has.
        """
        return comparison.deviation(self._grid, reference)

    def finite_size(self, time: Moment = None, margin: int = 2, difference: float = 2e-4) -> xr.Dataset:
        """The `regime`, `D_bulk` and `bulk_exponent`; the steady state and `profile` against N.

        `agreement_time` is how long two sizes' correlators stay within `difference` plus their noise.
        """
        return sizes.finite_size(self._grid, time, margin, difference)

    def ensemble(self) -> xr.Dataset:
        """The mean over `realization`, with their spread in the errors. All of `transport` works on it.

        It gains `typical_current`, the geometric mean, which `steady_state` and `table` pass on.
        """
        return ensemble.ensemble(self._grid)

    def best(self) -> xr.Dataset:
        """The result with one label of `solver`, "best": at each point the most exact solver that has a value.

        `chosen_solver` names it. All of `transport` works on it, so one fit can span solvers.
        """
        return best.best(self._grid)

    def table(self, time: Moment = None, margin: int = 2) -> "pd.DataFrame":
        """A row for each point, with its coefficients, errors and warnings."""
        return summary.table(self._grid, time, margin)

    @property
    def plot(self) -> "Plots":
        """Figures: `ds.transport.plot.profile(ax=ax)` and so on."""
        from sweep.analysis.plots import Plots  # Matplotlib is slow to import

        return Plots(self._grid)
