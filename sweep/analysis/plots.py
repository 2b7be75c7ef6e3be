"""`ds.transport.plot`: what each figure shows. `dashboards` draws it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dashboards import maps
from dashboards.drawing import Doubt, combinations
from dashboards.labels import DOUBTFUL, describe
from sweep.analysis.common import is_doubtful, require, tolerance
from sweep.analysis.drawing import (
    LABELS,
    SPIN,
    dimension_named,
    doubt_of,
    draw_curves,
    draw_margins,
    draw_steady,
    refusals_as_result_errors,
)
from sweep.analysis.exponent import running_exponent
from sweep.analysis.extras import mean_energy, middle_site, with_other_spins
from sweep.analysis.kubo import flow_named
from sweep.analysis.model import far_site
from sweep.analysis.pointwise import pointwise
from sweep.analysis.quench import telling_sites
from sweep.analysis.sizes import with_cautions
from sweep.analysis.times import Moment, at_time, in_time
from sweep.errors import ResultError
from sweep.results.families import DRIVEN, axes_in, point_dims

_FEWEST_SITES = 2  # that a plot in time shows by default
_MOST_SITES = 5
_MAP_NOISE = 0.25  # standard errors; a map of deviations takes this for the noise of each cell


class _FlowLabels(NamedTuple):
    correlator: str
    kubo: str
    conductivity: str


_OF_FLOWS = {
    "spin": _FlowLabels(
        r"$\langle J(t)\, J \rangle / N$", "Kubo's $D(t)/J$", r"$\mathrm{Re}\, \sigma(\omega) / \beta$"
    ),
    "energy": _FlowLabels(
        r"$\langle J_E(t)\, J_E \rangle / N$", "Kubo's $D_E(t)/J$", r"$\mathrm{Re}\, \kappa(\omega) / \beta^2$"
    ),
}


@pointwise(DRIVEN, at_a_moment=True)
def _profile(ds: xr.Dataset, time: Moment, name: str = "magnetization") -> xr.Dataset:
    moment = at_time(ds, time)
    return xr.Dataset({each: require(moment, each) for each in (name, f"{name}_error")})


def _side_by_side(arrays: Sequence[xr.DataArray], names: list[str]) -> xr.DataArray:
    """Along a new dimension, `coefficient`."""
    joined = xr.concat(xr.broadcast(*arrays), "coefficient", coords="minimal")
    return joined.assign_coords(coefficient=names)


def _steady_curves(ds: xr.Dataset, found: xr.Dataset, x: str) -> dict[str, tuple[xr.DataArray, ...]]:
    """The steady D among the coefficients `found`, by the legend's text: its values, errors and doubtful points.

    It has a curve for each solver and choice of baths, on which the closed chain's coefficients do not depend.
    """
    name = "D"
    text = "steady"
    if found.D_bulk.count():
        name = "D_bulk"
        text = "steady bulk"
    axes = axes_in(ds)
    driven_only = [dim for dim in point_dims(axes) if dim not in axes.closed]
    varying = [dim for dim in driven_only if found.sizes.get(dim, 1) > 1 and dim != x]
    arrays = (found[name], found[f"{name}_error"], is_doubtful(ds, found))
    named = {}
    for labels in combinations(found.D, varying):
        legend = f"{text}, {describe(labels, axes.symbols)}" if labels else text
        named[legend] = tuple(each.sel(labels, drop=True) for each in arrays)
    return named


class Plots:
    """One curve for each grid point in the Dataset, so select first. Bands and bars are one standard error.

    Every method takes `ax` and returns it, or new Axes without it. It also takes Matplotlib's usual keywords, such as
    `yscale`, `xlim`, `title`, `color`, `label`, `cmap` and `figsize`.

    The examples need only `import sweep`. Each ends by reading back what it drew: for a curve, as points [x, y].
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._ds = dataset
        self._symbols = axes_in(dataset).symbols
        self._steady_states: dict[str, xr.Dataset] = {}

    def _steady(self, time: Moment, margin: int = 2) -> xr.Dataset:
        """Several figures show the same one."""
        key = repr((time, margin))
        if key not in self._steady_states:
            self._steady_states[key] = with_cautions(self._ds, self._ds.transport.steady_state(time, margin))
        return self._steady_states[key]

    def _with_error(self, name: str, ds: xr.Dataset | None = None) -> tuple[xr.DataArray, xr.DataArray]:
        ds = self._ds if ds is None else ds
        return require(ds, name), require(ds, f"{name}_error")

    def _at_sites(self, sites: Sequence[int] | None, of_the_driven_chain: bool = False) -> xr.Dataset:
        series = in_time(self._ds)
        if "site" not in series.dims:
            return series
        if sites is None:
            halfway = far_site(self._ds).min() // 2
            count = int(np.clip(halfway, _FEWEST_SITES, _MOST_SITES))
            chosen = telling_sites(self._ds, count) if of_the_driven_chain else self._ds.site.values[:count]
            sites = chosen.tolist()
        return series.sel(site=list(sites))

    def current(self, x: str | None = None, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the steady current j against the grid's axis `x` (default: the longest).

        Free fermions with dephasing have j = μ / (1/γ + 4γ + 2κ(N − 1)):

        >>> grid = {"N": [9, 19], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.current(x="N")
        >>> ax.lines[0].get_xydata().round(4).tolist()
        [[9.0, 0.005], [19.0, 0.0025]]
        """
        return draw_steady(self._ds, self._steady(time), "current", x, ax, **keywords)

    def typical_current(
        self, x: str | None = None, time: Moment = None, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """Axes with the geometric mean of j over `realization`, against the grid's axis `x` (default: the longest).

        Disorder lowers the current of free fermions from μ / (1/γ + 4γ):

        >>> grid = {"N": 6, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
        >>> grid |= {"field": [0, 1], "realization": range(8)}
        >>> spec = {"solvers": ["exact"], "grid": grid, "model": {"pattern": "random"}, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.typical_current(x="field")
        >>> ax.lines[0].get_xydata().round(4).tolist()
        [[0.0, 0.025], [1.0, 0.0062]]
        """
        if "typical_current" not in self._ds:
            return self._ds.transport.ensemble().transport.plot.typical_current(x, time, ax, **keywords)
        return draw_steady(self._ds, self._steady(time), "typical_current", x, ax, **keywords)

    def diffusion(
        self, x: str | None = None, time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """Axes with the steady D = −current / gradient against the grid's axis `x` (default: the longest).

        Free fermions with dephasing have D = 1/(2κ):

        >>> grid = {"N": 9, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": [1, 2]}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.diffusion(x="dephasing")
        >>> ax.lines[0].get_xydata().round(3).tolist()
        [[1.0, 0.5], [2.0, 0.25]]
        """
        return draw_steady(self._ds, self._steady(time, margin), "D", x, ax, **keywords)

    def correlator(self, sites: Sequence[int] | None = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with c_r(t) = ⟨Sz_r(t) Sz_1⟩ against time, at `sites` (default: the first few).

        Diffusion gives c_r = exp(−2Dt) I_{r−1}(2Dt) / 4:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 40, "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.correlator(sites=[1, 2])
        >>> ax.lines[0].get_xydata()[2].round(4).tolist()
        [1.0, 0.1164]
        """
        values = self._with_error("correlator", self._at_sites(sites))
        return draw_curves(*values, "time", r"$\langle S^z_r(t)\, S^z_1 \rangle$", ax, keywords=keywords)

    def magnetization(self, sites: Sequence[int] | None = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with s_r(t) = ⟨Sz_r⟩ against time, at `sites` (default: a few from the first bath or wall on).

        The first site of a chain of free fermions settles at s_1 = 2γ²μ / (1 + 4γ²):

        >>> grid = {"N": 4, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": 60}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.magnetization(sites=[1, 2])
        >>> ax.lines[0].get_xydata()[-1].round(3).tolist()
        [60.0, 0.025]
        """
        return draw_curves(
            *self._with_error("magnetization", self._at_sites(sites, of_the_driven_chain=True)),
            "time",
            SPIN,
            ax,
            keywords=keywords,
        )

    def profile(self, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with s_r = ⟨Sz_r⟩ against the site r, at `time` (default: the last).

        Free fermions have a flat profile, with ±2γ²μ / (1 + 4γ²) on the baths' sites:

        >>> grid = {"N": 4, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.profile()
        >>> ax.lines[0].get_xydata()[[0, -1]].round(3).tolist()
        [[1.0, 0.025], [4.0, -0.025]]
        """
        values = self._with_error("magnetization", _profile(self._ds, time))
        return draw_curves(*values, "site", SPIN, ax, markers=True, keywords=keywords)

    def energy(self, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the energy e_r against the bond r, at `time` (default: the last).

        A domain wall starts with Δ/4 on every bond but its own:

        >>> spec = {"solvers": ["exact"], "observables": ["energy"], "time": {"stop": 1}}
        >>> spec |= {"grid": {"N": 4, "delta": 2, "boundary": "open"}, "model": {"initial": "domain_wall", "baths": []}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.energy(time=0)
        >>> ax.lines[0].get_xydata()[:3].round(3).tolist()
        [[1.0, 0.5], [2.0, -0.5], [3.0, 0.5]]
        """
        values = self._with_error("energy", _profile(self._ds, time, "energy"))
        return draw_curves(*values, "bond", "energy $e_r/J$", ax, markers=True, keywords=keywords)

    def mean_energy(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the energy over the number of bonds, against time.

        Without baths it is conserved:

        >>> spec = {"solvers": ["exact"], "observables": ["energy"], "time": {"stop": 1}}
        >>> spec |= {"grid": {"N": 4, "delta": 2}, "model": {"initial": "neel", "baths": []}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.mean_energy()
        >>> ax.lines[0].get_xydata()[-1].round(3).tolist()
        [1.0, -0.5]
        """
        return draw_curves(*mean_energy(in_time(self._ds)), "time", "energy per bond $/J$", ax, keywords=keywords)

    def energy_current(self, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the energy current through each site, at `time` (default: the last).

        In a uniform field h, the current j = μ / (1/γ + 4γ) of free fermions carries the energy h j:

        >>> grid = {"N": 4, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
        >>> spec = {"solvers": ["exact"], "observables": ["energy"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec | {"model": {"fields": 2}}).compute().squeeze()
        >>> ax = ds.transport.plot.energy_current()
        >>> ax.lines[0].get_xydata()[1].round(3).tolist()
        [2.0, 0.05]
        """
        values = self._with_error("energy_current", _profile(self._ds, time, "energy_current"))
        return draw_curves(*values, "site", "energy current $j^E_r/J^2$", ax, markers=True, keywords=keywords)

    def zz(self, site: int | None = None, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the connected ⟨Sz Sz⟩ of `site` (default: halfway between the usual baths) and each other one.

        Neighbours in a chain of free fermions have −j², with j = μ / (1/γ + 4γ):

        >>> grid = {"N": 4, "delta": 0, "gamma": 0.5, "mu": 1, "boundary": "open"}
        >>> spec = {"solvers": ["exact"], "observables": ["zz"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.zz(site=2)
        >>> ax.lines[0].get_xydata()[2].round(4).tolist()
        [3.0, -0.0625]
        """
        found = _profile(self._ds, time, "zz")
        site = int(middle_site(self._ds).min()) if site is None else site
        if "site" not in found.dims or site not in found.site:
            raise ResultError(f"site: expected one of the result's sites, got {site!r}")
        value, error = (with_other_spins(each, site) for each in self._with_error("zz", found))
        label = rf"$\langle S^z_{{{site}}} S^z_r \rangle_c$"
        return draw_curves(value, error, "other_site", label, ax, markers=True, keywords=keywords)

    def injected(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the magnetization that bath 1 has injected, ∫₀ᵗ γ(μ − 2 s_1) dτ, against time.

        In the end it grows at the rate of the steady current, which for free fermions is μ / (1/γ + 4γ):

        >>> grid = {"N": 4, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": 60}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.injected()
        >>> (t1, y1), (t2, y2) = ax.lines[0].get_xydata()[-2:]
        >>> print(f"{(y2 - y1) / (t2 - t1):.3f}")
        0.025
        """
        return draw_curves(
            *self._with_error("injected", in_time(self._ds)),
            "time",
            r"injected $\langle \delta S^z \rangle$",
            ax,
            keywords=keywords,
        )

    def imbalance(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the overlap of the profile with the start, from `transport.imbalance()`, against time.

        For free fermions a Néel state melts as J₀(2t):

        >>> spec = {"solvers": ["trajectories"], "grid": {"N": 12, "delta": 0}, "time": {"stop": 2}}
        >>> spec["model"] = {"initial": "neel", "baths": []}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.imbalance()
        >>> ax.lines[0].get_xydata()[-1].round(3).tolist()
        [2.0, -0.397]
        """
        overlap = in_time(self._ds).transport.imbalance()
        return draw_curves(overlap, overlap.error, "time", "imbalance", ax, keywords=keywords)

    def width(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the correlator's width Σ(t), from `transport.width()`, against time.

        Diffusion gives Σ² = 2Dt:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 40, "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.width()
        >>> ax.lines[0].get_xydata()[8].round(3).tolist()
        [4.0, 2.0]
        """
        width = in_time(self._ds).transport.width()
        return draw_curves(width, width.error, "time", r"width $\Sigma$", ax, keywords=keywords)

    def closed_diffusion(self, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with D(t) = ½ dΣ²/dt against time, shaded once the correlator has wrapped around the ring.

        The diffusive source gives its own D back:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 40, "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.closed_diffusion()
        >>> ax.lines[0].get_xydata()[8].round(3).tolist()
        [4.0, 0.5]
        """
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

    def dynamical_exponent(self, ax: Axes | None = None, of: str | None = None, **keywords: Any) -> Axes:
        """Axes with the running exponent z(t) = d log t / d log Σ against time, shaded once the ring has wrapped.

        Its mean over a window is close to `transport.dynamical_exponent()`. Diffusion has z = 2:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": 40, "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.dynamical_exponent()
        >>> ax.lines[0].get_xydata()[-1].round(3).tolist()
        [10.0, 2.0]
        """
        running = running_exponent(in_time(self._ds), of)
        doubt = Doubt(running.wrapped, "wrapped")
        return draw_curves(running, running.error, "time", "exponent $z(t)$", ax, doubt=doubt, keywords=keywords)

    def current_correlator(self, ax: Axes | None = None, of: str = "spin", **keywords: Any) -> Axes:
        """Axes with C(t) = ⟨J(t) J⟩ / N against time. `of` is "spin" or "energy", here and in the next three.

        A ring of free fermions conserves its current, so C = 1/8:

        >>> grid = {"N": 4, "delta": 0}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.current_correlator()
        >>> ax.lines[0].get_xydata()[-1].round(3).tolist()
        [10.0, 0.125]
        """
        values = self._with_error(flow_named(of).correlator.name, in_time(self._ds))
        return draw_curves(*values, "time", _OF_FLOWS[of].correlator, ax, keywords=keywords)

    def kubo(self, ax: Axes | None = None, of: str = "spin", **keywords: Any) -> Axes:
        """Axes with D(t) = 4 ∫₀ᵗ C(τ) dτ against time, shaded where the chain's size may matter.

        A ring of free fermions is ballistic, with D(t) = t/2:

        >>> grid = {"N": 4, "delta": 0}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.kubo()
        >>> ax.lines[0].get_xydata()[2].round(3).tolist()
        [1.0, 0.5]
        """
        constant = self._ds.transport.kubo(of)
        doubt = Doubt(constant.wrapped, "the size may matter")
        return draw_curves(constant, constant.error, "time", _OF_FLOWS[of].kubo, ax, doubt=doubt, keywords=keywords)

    def conductivity(
        self,
        window: float | None = None,
        ax: Axes | None = None,
        taper: str | None = None,
        of: str = "spin",
        **keywords: Any,
    ) -> Axes:
        """Axes with Re σ(ω) / β = ∫₀ᵀ w(t) C(t) cos ωt dt against ω, as in `transport.conductivity`.

        The Drude weight 1/8 of free fermions becomes a peak of height T/8, or half of that with Hann's taper:

        >>> grid = {"N": 4, "delta": 0}
        >>> spec = {"solvers": ["current_correlator"], "grid": grid, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.conductivity(window=8, taper="hann")
        >>> ax.lines[0].get_xydata()[0].round(3).tolist()
        [0.0, 0.5]
        """
        sigma = self._ds.transport.conductivity(window, taper=taper, of=of)
        return draw_curves(sigma, sigma.error, "frequency", _OF_FLOWS[of].conductivity, ax, keywords=keywords)

    def drude_weight(
        self, x: str | None = None, time: slice | None = None, ax: Axes | None = None, of: str = "spin", **keywords: Any
    ) -> Axes:
        """Axes with `transport.drude_weight(time)` against the grid's axis `x` (default: β if it varies, or else N).

        One with a caution is crossed. That of a clean ring's energy current is (1 + 2Δ²)/32:

        >>> spec = {"solvers": ["energy_current_correlator"], "grid": {"N": 6, "delta": [0, 2]}, "time": {"stop": 2}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.drude_weight(x="delta", of="energy")
        >>> ax.lines[0].get_xydata().round(3).tolist()
        [[0.0, 0.031], [2.0, 0.281]]
        """
        found = self._ds.transport.drude_weight(time, of)
        default = "beta" if found.sizes.get("beta", 0) > 1 else "N"
        x = dimension_named(x or default, [str(dim) for dim in found.drude_weight.dims], self._symbols)
        values = found.drude_weight.assign_coords(reason=found.drude_weight_reason)
        doubt = Doubt(found.drude_weight_caution != "", "from a window, or a short chain")
        label = f"Drude weight of the {of}"
        error = found.drude_weight_error
        noise = error + tolerance(self._ds, flow_named(of).family)
        return draw_curves(values, error, x, label, ax, markers=True, doubt=doubt, noise=noise, keywords=keywords)

    def coefficients(
        self, x: str = "N", time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """Axes with Kubo's D, the width's D and each driven point's steady bulk D, against the grid's axis `x`.

        The bulk's D is one fit, drawn across the sizes in it. Where there is none, the steady D of each size stands in.
        The diffusive source gives its own D back, here from the width:

        >>> spec = {"solvers": ["correlator"], "grid": {"N": [30, 40], "delta": 1.5}, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.coefficients(x="N")
        >>> ax.lines[0].get_xydata().round(3).tolist()
        [[30.0, 0.5], [40.0, 0.5]]
        """
        found = self._ds.transport.coefficients(time, margin)
        x = dimension_named(x, [str(dim) for dim in found.dims], self._symbols)
        shown: dict[str, tuple[xr.DataArray, ...]] = {}
        for name, text in (("kubo_D", "Kubo"), ("width_D", "width")):
            if name in found:
                shown[text] = found[name], found[f"{name}_error"], found[f"{name}_caution"] != ""
        if "D" in found:
            shown |= _steady_curves(self._ds, found, x)
        names = list(shown)
        all_values, all_errors, all_doubts = zip(*shown.values(), strict=True)
        values = _side_by_side(all_values, names)
        errors = _side_by_side(all_errors, names)
        doubtful = _side_by_side(all_doubts, names)
        doubt = Doubt(doubtful, DOUBTFUL)
        return draw_curves(
            values.transpose(..., "coefficient"), errors, x, "$D/J$", ax, markers=True, doubt=doubt, keywords=keywords
        )

    def transient_diffusion(self, site: int, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with D(t) = ∂_t s_r / (s_{r−1} − 2 s_r + s_{r+1}) at r = `site`, against time.

        The diffusive source gives its own D back:

        >>> grid = {"N": 40, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
        >>> spec = {"solvers": ["volterra"], "grid": grid, "time": {"stop": 10}}
        >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.transient_diffusion(site=3)
        >>> ax.lines[0].get_xydata()[-1].round(3).tolist()
        [10.0, 0.5]
        """
        constant = self._ds.transport.transient_diffusion(site)
        return draw_curves(
            constant, constant.error, "time", rf"transient $D(t)/J$ at $r = {site}$", ax, keywords=keywords
        )

    def steady_state(self, time: Moment = None, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with the steady D against the margin of its fit: the number of sites left out at each bath.

        Free fermions with dephasing have D = 1/(2κ), whatever the margin:

        >>> grid = {"N": 9, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.steady_state()
        >>> ax.lines[0].get_xydata().round(3).tolist()
        [[1.0, 0.5], [2.0, 0.5], [3.0, 0.5]]
        """
        steady = self._steady(time)
        if not steady.D_by_margin.count():  # the widest window says best why
            steady = self._steady(time, margin=1)
        return draw_margins(self._ds, steady, ax, **keywords)

    def steady_map(self, time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Axes with a map of the steady D. The longest numeric axis runs across, and the rest of the grid down.

        Free fermions with dephasing have D = 1/(2κ):

        >>> grid = {"N": 9, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": [1, 2]}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.steady_map()
        >>> ax.images[0].get_array().round(3).tolist()
        [[0.5, 0.25]]
        """
        steady = self._steady(time, margin)
        values = steady.D if steady.D.count() else steady.D.assign_coords(reason=steady.reason)
        doubt = doubt_of(self._ds, steady)
        with refusals_as_result_errors():
            return maps.draw_map(
                values, steady.D_error, LABELS["D"], ax, doubt, symbols=self._symbols, keywords=keywords
            )

    def deviation(
        self, reference: str | None = None, quantity: str = "relative", ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """Axes with a map over the grid of each other solver's distance from `reference`.

        `quantity` is "relative", ‖s − s_ref‖ / ‖s_ref‖, or "standard_errors", as in `transport.deviation`.

        >>> grid = {"N": 4, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
        >>> spec = {"solvers": ["exact", "volterra"], "grid": grid, "time": {"stop": 10}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.deviation(reference="exact")
        >>> ax.images[0].get_array().round(2).tolist()
        [[0.44]]
        """
        deviation = self._ds.transport.deviation(reference)
        others = deviation[quantity].drop_sel(solver=deviation.reference)
        noise = _MAP_NOISE * deviation.relative_noise if quantity == "relative" else xr.DataArray(_MAP_NOISE)
        with refusals_as_result_errors():
            return maps.draw_map(others, noise, others.long_name, ax, symbols=self._symbols, keywords=keywords)

    def finite_size(
        self, quantity: str = "D", time: Moment = None, margin: int = 2, ax: Axes | None = None, **keywords: Any
    ) -> Axes:
        """Axes with the `quantity` "D" or "current" against N, or with "profile" against r/N.

        Free fermions with dephasing have D = 1/(2κ) at every size:

        >>> grid = {"N": [9, 19], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "dephasing": 1}
        >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
        >>> ds = sweep.delayed(spec).compute().squeeze()
        >>> ax = ds.transport.plot.finite_size("D")
        >>> ax.lines[0].get_xydata().round(3).tolist()
        [[9.0, 0.5], [19.0, 0.5]]
        """
        if quantity not in LABELS:
            raise ResultError(f"quantity: expected one of {', '.join(LABELS)}, got {quantity!r}")
        sizes = self._ds.transport.finite_size(time, margin)
        if quantity == "profile":
            return draw_curves(*self._with_error(quantity, sizes), "position", SPIN, ax, keywords=keywords)
        return draw_steady(self._ds, sizes, quantity, "N", ax, **keywords)
