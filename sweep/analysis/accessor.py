"""`ds.transport`. docs/analysis.md defines each quantity."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from sweep.analysis import (
    best,
    closed,
    coefficients,
    comparison,
    ensemble,
    exponent,
    kubo,
    quench,
    sizes,
    steady,
    summary,
    transient,
)
from sweep.analysis.labels import on_a_grid, prepared
from sweep.analysis.times import Moment
from sweep.results.on_demand import computed_on_demand

if TYPE_CHECKING:
    import pandas as pd

    from sweep.analysis.plots import Plots


class Transport:
    """The analysis of a sweep's result. Every method broadcasts over the grid.

    In shapes, "grid" stands for the dimensions that the result or selection has among solver, N, delta, gamma, mu,
    boundary and the further axes. "chain" is the closed chain's part of them, without solver, gamma and mu.
    s_r is the magnetization, c_r(t) = ⟨Sz_r(t) Sz_1⟩ the correlator, C(t) = ⟨J(t) J⟩ / N the current correlator, and κ
    the dephasing. The formulas are those at μ̄ = β = 0. Elsewhere c is connected, and each factor 4 is 1/χ, with χ the
    magnetization's variance over N, or Σ c_r. With `of="energy"`, J is the energy current, and χ the energy's variance.

    Where a value is undefined it is NaN, and `reason` says why. Errors are one standard error, with the correlations
    between sites and times. The examples need only `import sweep`.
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
        """The correlator's width Σ(t): a DataArray [chain, time] with the coordinates `error` and `reason`.

            Σ² = Σ_r 4c_r x_r² − (Σ_r 4c_r x_r)²

        x_r is the distance from site 1. On a ring it is signed, and the far site counts half on each side.
        Diffusion gives Σ² = 2Dt:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 40, "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.width().sel(time=[1, 4, 9]).values.round(3)
        array([1., 2., 3.])
        """
        return closed.width(self._dataset)

    def closed_diffusion(self) -> xr.DataArray:
        """D(t) = ½ dΣ²/dt: a DataArray [chain, time] with the coordinates `error`, `reason` and `wrapped`.

        Σ is `width()`. `wrapped` marks the times from when the ring's size lowers D by over 5%. D is NaN on open
        chains, and where the time step is too coarse. The diffusive source gives its own D back:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 40, "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.closed_diffusion().sel(time=[2, 8]).values.round(3)
        array([0.5, 0.5])
        """
        return closed.closed_diffusion(self._dataset)

    def dynamical_exponent(self, time: slice | None = None, of: str | None = None) -> xr.Dataset:
        """The exponent of a growing width: a Dataset with `z` and `z_drift`, each with its `_error`.

            Σ ∝ t^(1/z)

        z is 1 for ballistic transport and 2 for diffusion. It comes from a line through log Σ against log t, over the
        window `time` (default: the second half of the times), which `z_from` and `z_until` record. It describes that
        window, and not t → ∞: `z_drift` is its change from the window's first half to its second, and `z_caution` says
        where that is clear. `z_reason` says why it is NaN, as on open chains and once a ring has wrapped.

        `of` is "correlator" [chain], or "domain_wall" [grid] for the width of the gradient of a start that is one step.
        By default it is the correlator, if the result has one.

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 60, "delta": 0}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "infinite"}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> round(ds.transport.dynamical_exponent(time=slice(4, 10)).z.item(), 3)
        1.0
        """
        return exponent.dynamical_exponent(self._dataset, time, of)

    def imbalance(self) -> xr.DataArray:
        """The profile's overlap with the start: a DataArray [grid, time] with the coordinates `error` and `reason`.

            I(t) = Σ_r s_r(t) s_r(0) / Σ_r s_r(0)²

        For free fermions a Néel state melts as J₀(2t), until the chain's ends are felt:

        >>> spec = {"solvers": ["trajectories"], "grid": {"N": 12, "delta": 0}, "time": {"stop": 2}}
        >>> spec["model"] = {"initial": "neel", "baths": []}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.imbalance().sel(time=[0, 1, 2]).values.round(3)
        array([ 1.   ,  0.224, -0.397])
        """
        return quench.imbalance(self._dataset)

    def kubo(self, of: str = "spin") -> xr.DataArray:
        """D(t) = 4 ∫₀ᵗ C(τ) dτ: a DataArray [chain, time] with the coordinates `error`, `reason` and `wrapped`.

        `wrapped` marks where the size may matter: t > N/2 on a ring, t > N/10 on an open chain, and never on the
        infinite one. The variables of `drude_weight()` are coordinates too. Free fermions with dephasing have
        D(t) = (1 − exp(−κt)) / (2κ):

        >>> grid = {"N": 4, "delta": 0, "dephasing": 1}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 20}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.kubo().sel(time=[1, 2, 20]).values.round(3)
        array([0.316, 0.432, 0.5  ])
        """
        return kubo.kubo(self._dataset, kubo.flow_named(of))

    def drude_weight(self, time: slice | None = None, of: str = "spin") -> xr.Dataset:
        """A Dataset [chain] with `drude_weight` and `plateau`, each with its `_error`.

            drude_weight = lim (1/T) ∫₀ᵀ C(t) dt, as T → ∞
            plateau      = the mean of C over the window `time` (default: the second half of the times)

        The weight is exact where the result holds it and no window is named, and `drude_is_exact` says so. Otherwise
        the plateau, from `drude_from` to `drude_until`, stands in, with a `drude_weight_caution`. Where there is no
        plateau either, `drude_weight_reason` says why. A ring of free fermions conserves its current, so C = 1/8:

        >>> grid = {"N": 4, "delta": 0}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> drude = ds.transport.drude_weight()
        >>> round(drude.drude_weight.item(), 4), drude.drude_is_exact.item()
        (0.125, True)

        Any clean ring conserves its energy current, with C = (1 + 2Δ²)/32:

        >>> spec = {"solvers": ["energy_current_correlator"], "grid": {"N": 6, "delta": 2}, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> round(32 * ds.transport.drude_weight(of="energy").drude_weight.item(), 4)
        9.0
        """
        return kubo.drude_weight(self._dataset, kubo.flow_named(of), time)

    def conductivity(
        self,
        window: float | None = None,
        frequency: Sequence[float] | None = None,
        taper: str | None = None,
        of: str = "spin",
    ) -> xr.DataArray:
        """Re σ(ω) / β: a DataArray [chain, frequency] with the coordinates `error` and `reason`.

            Re σ(ω) / β = [tanh(βω/2) / (βω/2)] ∫₀ᵀ w(t) C(t) cos ωt dt

        With `of="energy"` it is the thermal conductivity, Re κ(ω) / β².
        T is `window` (default: the last time). By default ω runs from 0 in steps of π/(4T), and w = 1. That sharp cut
        rings. The `taper` "hann", w = cos²(πt/(2T)), or "gaussian", w = exp(−8t²/T²), fades C out instead, which makes
        every line wider. Free fermions with dephasing have the Lorentzian (κ/8) / (κ² + ω²):

        >>> grid = {"N": 4, "delta": 0, "dephasing": 1}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 20}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.conductivity(frequency=[0, 1, 2]).values.round(4)
        array([0.125 , 0.0625, 0.025 ])
        """
        return kubo.conductivity(self._dataset, kubo.flow_named(of), window, frequency, taper)

    def coefficients(self, time: Moment = None, margin: int = 2) -> xr.Dataset:
        """A Dataset with each measure of D that the result allows, and its `_error`.

            kubo_D [chain]    the mean of `kubo()` on a ring, over the second half of the times up to N/2
            width_D [chain]   the mean of `closed_diffusion()` from t = 2 to 10, or until the ring wraps
            D, D_bulk [grid]  as in `finite_size(time, margin)`

        Each has a `_caution`. The first two also have a `_reason`, and their window in `_from` and `_until`. If Kubo's
        D(t) has a plateau only in the second half of all times, that is quoted and marked.
        Free fermions with dephasing have D = 1/(2κ):

        >>> grid = {"N": 4, "delta": 0, "dephasing": 1}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 20}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> found = ds.transport.coefficients()
        >>> round(found.kubo_D.item(), 3), found.kubo_D_caution.item()
        (0.5, 'after the ring has wrapped')
        """
        return coefficients.coefficients(self._grid, time, margin)

    def steady_state(self, time: Moment = None, margin: int = 2) -> xr.Dataset:
        """A Dataset [grid] of the driven chain at `time` (default: the last). These variables have an `_error`:

            current      j = γ(μ − 2 s_B1) on an open chain, and half of that on a ring
            gradient     the least-squares slope of s_r between the baths' sites B1 and B2
            D            −current / gradient
            resistance   (s_B1 − s_B2) / current
            D_drift      D minus its value at half the time
            D_by_margin  D for every margin, along the further dimension `fit_margin`

        At t → ∞, or where the bath's rate is too noisy, j is the mean over the bonds between the baths, and
        `from_bonds` is true. `time` may be a window to average over, such as `slice(30, 50)`. `margin` sites are left
        out of the fit at each bath, the bath site included. D is a steady-state value only where `stationary` holds and
        `D_drift` is small. `imbalance` is the largest relative gap between j and a bond's current.

        Free fermions with dephasing have j = μ / (1/γ + 4γ + 2κ(N − 1)) and D = 1/(2κ):

        >>> grid = {"N": 9, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> steady = ds.transport.steady_state()
        >>> print(f"j = {steady.current:.4f}, gradient = {steady.gradient:.4f}, D = {steady.D:.3f}")
        j = 0.0050, gradient = -0.0100, D = 0.500
        """
        return steady.steady_state(self._dataset, time, margin)

    def transient_diffusion(self, site: int) -> xr.DataArray:
        """The driven chain's D(t) at r = `site`: a DataArray [grid, time] with the coordinates `error` and `reason`.

            D(t) = ∂_t s_r / (s_{r−1} − 2 s_r + s_{r+1})

        It is NaN on a bath site, where the profile is straight within its error, and where the time step is too coarse.
        The diffusive source gives its own D back:

        >>> grid = {"N": 40, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
        >>> spec = {"solvers": ["volterra"], "grid": grid, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.transient_diffusion(site=3).sel(time=[5, 10]).values.round(3)
        array([0.5, 0.5])
        """
        return transient.transient_diffusion(self._dataset, site)

    def deviation(self, reference: str | None = None) -> xr.Dataset:
        """A Dataset [grid] with each solver's distance in magnetization from the solver `reference`.

            relative         ‖s − s_ref‖ / ‖s_ref‖, with ‖·‖ the root mean square over all sites and shared times
            relative_noise   the `relative` that sampling noise alone would give
            standard_errors  their ratio, where about 1 means agreement; NaN if neither solver is sampled

        The default reference is the first of exact, tebd, trajectories and response that the result has.
        On a ring of four sites the prediction warns, and with reason:

        >>> grid = {"N": 4, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
        >>> spec = {"solvers": ["exact", "volterra"], "grid": grid, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> deviation = ds.transport.deviation(reference="exact")
        >>> round(deviation.relative.sel(solver="volterra").item(), 2)
        0.44
        """
        return comparison.deviation(self._grid, reference)

    def finite_size(self, time: Moment = None, margin: int = 2, difference: float = 2e-4) -> xr.Dataset:
        """A Dataset of fits along N, over the rest of the grid. With L the number of bonds between the baths:

            D_bulk         from μ/j = R + L / D_bulk, where R is the contacts' resistance
            bulk_exponent  α in (s_B1 − s_B2)/j ∝ L^α: 1 is diffusive, and 0 ballistic
            exponent       α in j ∝ N^−α, which includes the contacts
            decay_length   ξ in j ∝ exp(−N/ξ), for an insulator
            regime         ballistic, superdiffusive, diffusive, subdiffusive, insulating or undecided

        Each has a `_reason`, and each number an `_error`. The Dataset also has the variables of `steady_state` [grid]
        except `D_by_margin`, and the `profile` [grid, position]. With a correlator, `agreement_time` [N, other_N, …] is
        how long two sizes' correlators stay within `difference` plus their noise.

        Free fermions with dephasing diffuse, with D = 1/(2κ):

        >>> grid = {"N": [9, 19, 24], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> sizes = ds.transport.finite_size()
        >>> round(sizes.D_bulk.item(), 3), sizes.regime.item()
        (0.5, 'diffusive')
        """
        return sizes.finite_size(self._grid, time, margin, difference)

    def ensemble(self) -> xr.Dataset:
        """The mean over `realization`: a result without that dimension, on which all of `transport` works.

        Its errors are the spread of that mean, or the sampling noise where that is larger. It gains `realizations`
        [grid], their number, and the geometric mean `typical_current` = ±exp(mean of ln |j|) [grid, time], which
        `steady_state` and `table` pass on.

        Disorder lowers the current of free fermions from μ / (1/γ + 4γ):

        >>> grid = {"N": 6, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
        >>> grid |= {"field": [0, 1], "realization": range(8)}
        >>> spec = {"solvers": ["exact"], "grid": grid, "model": {"pattern": "random"}, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> steady = ds.transport.ensemble().transport.steady_state()
        >>> steady.current.values.round(4)
        array([0.025 , 0.0068])
        >>> steady.current_error.values.round(4)
        array([0.   , 0.001])
        """
        return computed_on_demand(ensemble.ensemble(self._grid))

    def best(self) -> xr.Dataset:
        """The result with one label of `solver`, "best": at each point the most exact solver that has a value.

        The order is exact, tebd, trajectories, response, volterra, prediction, whatever their errors and warnings.
        `chosen_solver` [grid] names the choice. All of `transport` works on it, so one fit can span solvers.

        >>> grid = {"N": [4, 6], "delta": 1.5, "gamma": 0.1, "mu": 0.1}
        >>> spec = {"solvers": ["exact", "volterra"], "grid": grid, "time": {"stop": 10}, "exact": {"N": [4]}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.best().chosen_solver.sel(solver="best").values.tolist()
        ['exact', 'volterra']
        """
        return computed_on_demand(best.best(self._grid))

    def table(self, time: Moment = None, margin: int = 2) -> "pd.DataFrame":
        """A pandas DataFrame with a row for each point: its labels, `status`, coefficients, errors and `warnings`.

        The driven chain gives `current`, `D` and `D_drift`, as in `steady_state(time, margin)`, and with several sizes
        `D_bulk`, `bulk_exponent` and `regime`. The correlator gives `closed_D_min` and `closed_D_max`, and the current
        correlator `kubo_D` and `drude_weight`. Those of the energy current start with `energy_`. The `observables`
        have a column for each bond or site, such as `energy_1`, `energy_current_2` and `zz_1_2`.

        Free fermions with dephasing have j = μ / (1/γ + 4γ + 2κ(N − 1)) and D = 1/(2κ):

        >>> grid = {"N": [9, 19], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ds.transport.table()[["N", "status", "current", "D"]].round(4)
            N status  current    D
        0   9   done   0.0050  0.5
        1  19   done   0.0025  0.5
        """
        return summary.table(self._grid, time, margin)

    @property
    def plot(self) -> "Plots":
        """The figures. Each of its methods draws on Matplotlib Axes, and returns them.

        >>> grid = {"N": 9, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.profile(title="Free fermions with dephasing")
        >>> ax.get_xlabel()
        'site $r$'
        >>> ax.figure.savefig("profile.png")
        """
        from sweep.analysis.plots import Plots  # Matplotlib is slow to import

        return Plots(self._grid)
