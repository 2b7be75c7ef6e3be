"""What goes into the report of a result."""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dashboards.labels import describe
from dashboards.report.page import Picture, Section, report_page
from dashboards.report.settings import default_settings
from kernels.observables import ENERGY, SPIN_FLOW, ZZ, Flow
from sweep.analysis import tables
from sweep.analysis.baths import Baths
from sweep.analysis.comparison import default_reference
from sweep.analysis.ensemble import as_shown
from sweep.analysis.excerpts import excerpt, spread
from sweep.analysis.extras import extras_in
from sweep.analysis.labels import has_values, on_a_grid
from sweep.analysis.model import far_site, is_infinite
from sweep.analysis.pointwise import without_empty_times
from sweep.analysis.provenance import realization_counts
from sweep.analysis.quench import has_wall
from sweep.analysis.sizes import with_cautions
from sweep.analysis.summary import flows_in
from sweep.analysis.times import is_steady, last_times, moment_name
from sweep.results.families import CORRELATOR, DRIVEN, axes_in, lead_of, own_times
from sweep.results.lazy import loaded
from sweep.results.notes import is_warning, note_lines, prefixes_in, status_counts
from sweep.schema.profiles import INITIAL

_MOST_ROWS = 1000
_MOST_POINTS = 4
_MOST_SIZES = 6
_MOST_WITHOUT_A_MAP = 8  # points
_WINDOW = 20.0  # of times for the conductivity
_MOST_DEVIATIONS_WITHOUT_A_MAP = 3
_FEWEST_TIMES = 3  # for a derivative or an integral
_FEWEST_FOR_AN_EXPONENT = 9  # times


def _examples(done: xr.DataArray) -> Iterator[tuple[dict[Hashable, Any], str]]:
    """A few labels spread over the entries that are done, each with a remark if there are more."""
    indices = np.argwhere(done.values)
    remark = ""
    if len(indices) > _MOST_POINTS:
        remark = f"One of {len(indices)} parameter sets. The tables cover the others."
    for index in indices[spread(len(indices), _MOST_POINTS)]:
        labels = {dim: done[dim].values.tolist()[i] for dim, i in zip(done.dims, index, strict=True)}
        yield labels, remark


def _named(ds: xr.Dataset, labels: dict[Hashable, Any]) -> str:
    """Such as "N = 20, Δ = 1.5"."""
    return describe(labels, axes_in(ds).symbols)


def _few_sizes(ds: xr.Dataset, done: xr.DataArray, prefix: str) -> xr.Dataset:
    ds = ds.sel(N=done.N[done])
    return without_empty_times(ds.isel(N=spread(ds.sizes["N"], _MOST_SIZES)), prefix)


def _has_a_series(ds: xr.Dataset, prefix: str, fewest: int = _FEWEST_TIMES) -> bool:
    """Whether some point has enough times for a derivative or an integral."""
    return bool((own_times(ds[lead_of(prefix)]).sum("time") >= fewest).any())


def _is_driven(ds: xr.Dataset) -> xr.DataArray:
    return has_values(ds.status) & ~Baths(ds).nothing_moves


def _answer(ds: xr.Dataset, steady: xr.Dataset, quantity: str, x: str) -> Picture:
    """Of the points that have this quantity. Their marks are those of the whole grid, whichever sizes are shown."""
    from sweep.analysis.drawing import draw_steady  # only here: see `default_settings`

    shown = steady.isel(excerpt(steady[quantity].notnull() & _is_driven(ds), x))
    # The legend names only what differs between the curves.
    fixed = {dim: shown[dim].item() for dim in ds.status.dims if shown.sizes[dim] == 1 < ds.sizes[dim]}
    caption = f"The steady {quantity.replace('_', ' ')} against {axes_in(ds).symbols.get(x, x)}"
    if fixed:
        caption += f": {_named(ds, fixed)}"
    return Picture.draw(f"{caption}.", functools.partial(draw_steady, ds, shown, quantity, x))


def _answers(ds: xr.Dataset, steady: xr.Dataset) -> Iterator[Section]:
    """j and D against each axis that varies, the longest first."""
    done = has_values(ds.status)
    axes = axes_in(ds)
    # In a join, some labels belong to the closed chains alone.
    lengths = {str(dim): int(done.any(set(done.dims) - {dim}).sum()) for dim in done.dims if dim in axes}
    varying = [dim for dim, length in lengths.items() if length > 1]
    varying.sort(key=lambda dim: -lengths[dim])
    quantities = [name for name in ("current", "typical_current", "D") if name in steady]
    quantities = [name for name in quantities if (steady[name].notnull() & _is_driven(ds)).any()]
    pictures = [_answer(ds, steady, quantity, x) for x in varying for quantity in quantities]
    remark = f"At {moment_name(ds, DRIVEN)}. A large grid shows some of its curves."
    if "D" not in quantities:
        remark += " No point has a D: the table says why."
    if pictures:
        yield Section("Current and D", pictures, remark=remark, in_pairs=len(quantities) == 2)


def _relaxation(ds: xr.Dataset) -> Section:
    """What becomes of the start."""
    pictures = []
    listed = [tables.relaxation_table(ds, _MOST_ROWS)]
    if INITIAL.name in ds and _has_a_series(ds, DRIVEN) and _is_driven(ds).any():
        plot = ds.isel(excerpt(_is_driven(ds).expand_dims("time"), "time")).transport.plot
        pictures.append(Picture.draw("The overlap of the profile with the start.", plot.imbalance))
        if has_wall(ds) and _has_a_series(ds, DRIVEN, _FEWEST_FOR_AN_EXPONENT):
            running = functools.partial(plot.dynamical_exponent, of="domain_wall")
            pictures.append(Picture.draw("The exponent of the domain wall's width.", running))
            listed.append(tables.wall_table(ds, _MOST_ROWS))
    return Section("Relaxation", pictures, listed, remark="A large grid shows some of its curves." if pictures else "")


def _overview(ds: xr.Dataset, steady: xr.Dataset) -> Iterator[Section]:
    plot = ds.transport.plot
    maps = []
    if int(has_values(ds.status).sum()) > _MOST_WITHOUT_A_MAP and steady.D.count():
        maps = [Picture.draw("The steady D over the grid. Grey: no value.", plot.steady_map, wide=True)]
    if tables.has_two_baths(ds):
        yield Section("Steady state", maps, [tables.steady_table(ds, _MOST_ROWS)])
    if INITIAL.name in ds or not tables.has_two_baths(ds):
        yield _relaxation(ds)
    if extras_in(ds):
        yield Section("Energy and correlations", tables=[tables.extras_table(ds, _MOST_ROWS)])
    if not default_reference(ds):
        return
    table = tables.deviation_table(ds, _MOST_ROWS)
    maps = []
    if len(table.rows) > _MOST_DEVIATIONS_WITHOUT_A_MAP:
        maps = [Picture.draw("Where each solver holds.", plot.deviation, wide=True)]
    if table.rows:
        yield Section("Solvers compared", maps, [table])


def _fullest(point: xr.Dataset) -> xr.Dataset:
    """The point at the largest of the sizes where the most solvers have a time series."""
    in_series = point.magnetization.where(np.isfinite(point.time))
    solvers = loaded(in_series.notnull().any(["time", "site"])).sum("solver")
    return point.sel(N=solvers.N[solvers == solvers.max()].max())


def _point_plots(point: xr.Dataset, fits: xr.Dataset) -> dict[str, Callable[..., object]]:
    """By caption, for one set of parameters with its solvers and sizes. `fits` is its steady state."""
    from sweep.analysis.drawing import draw_margins  # only here: see `default_settings`

    plot = point.transport.plot
    plots: dict[str, Callable[..., object]] = {}
    if not is_steady(point):
        fullest = _fullest(point)
        plots[f"Magnetization in time, N = {int(fullest.N)}."] = fullest.transport.plot.magnetization
    plots[f"Profile at {moment_name(point, DRIVEN)}."] = plot.profile
    if not is_steady(point) and Baths(point).count.any():
        plots["Magnetization injected by bath 1."] = plot.injected
    if fits.D_by_margin.count():  # otherwise the table says why there is none
        plots["How the steady D depends on the fit window."] = functools.partial(draw_margins, point, fits)
    if _has_a_series(point, DRIVEN) and Baths(point).count.any():
        site = max(2, (int(far_site(point).min()) - 1) // 2)
        transient = functools.partial(plot.transient_diffusion, site)
        plots["D from the diffusion equation, before the steady state."] = transient
    if point.sizes["N"] > 1:
        plots["Profiles on a common axis."] = functools.partial(plot.finite_size, "profile")
    if ENERGY in extras_in(point):
        plots[f"Energy at {moment_name(point, DRIVEN)}."] = plot.energy
        plots[f"Energy current at {moment_name(point, DRIVEN)}."] = plot.energy_current
        if not is_steady(point):
            plots["Energy in time."] = plot.mean_energy
    if ZZ in extras_in(point):
        plots[f"One spin's correlation with the others, at {moment_name(point, DRIVEN)}."] = plot.zz
    return plots


def _point_sections(ds: xr.Dataset, steady: xr.Dataset) -> Iterator[Section]:
    driven = _is_driven(ds)
    for labels, remark in _examples(driven.any(["solver", "N"])):
        point = _few_sizes(ds.sel(labels), driven.sel(labels).any("solver"), DRIVEN)
        fits = steady.sel(labels).sel(N=point.N.values)
        pictures = [Picture.draw(caption, draw) for caption, draw in _point_plots(point, fits).items()]
        yield Section(_named(ds, labels), pictures, remark=remark)


def _closed_sections(ds: xr.Dataset) -> Iterator[Section]:
    done = has_values(ds.correlator_status)
    pictures = []
    for labels, _ in _examples(done.any("N")):
        chain = _few_sizes(ds.sel(labels), done.sel(labels), CORRELATOR)
        if is_steady(chain):
            continue
        plots = {"Correlator": chain.transport.plot.correlator, "Width": chain.transport.plot.width}
        if labels["boundary"] == "periodic" and _has_a_series(chain, CORRELATOR):
            plots["D from the width"] = chain.transport.plot.closed_diffusion
            if is_infinite(chain, CORRELATOR).any():  # a true ring wraps before its exponent means much
                plots["Dynamical exponent"] = chain.transport.plot.dynamical_exponent
        pictures += [Picture.draw(f"{caption}: {_named(ds, labels)}.", plot) for caption, plot in plots.items()]
    yield Section("Closed chain", pictures, [tables.closed_table(ds, _MOST_ROWS)])


def _drude_pictures(ds: xr.Dataset, flow: Flow) -> list[Picture]:
    """Against β, where that varies."""
    done = has_values(ds[flow.family + "status"])
    if "beta" not in done.dims or done.any(set(done.dims) - {"beta"}).sum() < 2 or not _has_a_series(ds, flow.family):
        return []
    plot = ds.isel(excerpt(done, "beta")).transport.plot
    return [Picture.draw("The Drude weight against β.", functools.partial(plot.drude_weight, of=flow.name))]


def _kubo_sections(ds: xr.Dataset, flow: Flow) -> Iterator[Section]:
    done = has_values(ds[flow.family + "status"])
    pictures = _drude_pictures(ds, flow)
    for labels, _ in _examples(done.any("N")):
        chain = _few_sizes(ds.sel(labels), done.sel(labels), flow.family)
        plot = chain.transport.plot
        plots: dict[str, Callable[..., object]] = {"Current correlator": plot.current_correlator}
        if _has_a_series(chain, flow.family):
            window = min(float(last_times(chain, flow.family)[0]), _WINDOW)
            plots["Kubo's D"] = plot.kubo
            plots[f"Conductivity from tJ ≤ {window:g}"] = functools.partial(plot.conductivity, window)
        for caption, draw in plots.items():
            pictures.append(Picture.draw(f"{caption}: {_named(ds, labels)}.", functools.partial(draw, of=flow.name)))
    table = tables.kubo_table(ds, _MOST_ROWS, flow)
    yield Section("Kubo" if flow == SPIN_FLOW else f"Kubo for the {flow.name}", pictures, [table] if table.rows else [])


def _coefficient_sections(ds: xr.Dataset) -> Iterator[Section]:
    found = ds.transport.coefficients()
    pictures = []
    if "kubo_D" not in found or not found.kubo_D.count() or {"width_D", "D"}.isdisjoint(found):
        return
    for labels, _ in _examples(found.kubo_D.notnull().any("N")):
        chain = ds.sel(labels)
        if "status" in ds and _is_driven(chain).any():
            chain = chain.isel(excerpt(_is_driven(chain), "N"))
        pictures.append(Picture.draw(f"D against N: {_named(ds, labels)}.", chain.transport.plot.coefficients))
    remark = "They need not agree: the steady D depends on γ, and the closed chain's on the times that its size allows."
    yield Section("Three coefficients", pictures, [tables.coefficient_table(found, _MOST_ROWS, ds)], remark)


def _sections(ds: xr.Dataset) -> Iterator[Section]:
    """In the report's order: the answers first, then the curves behind them."""
    has_driven = lead_of(DRIVEN) in ds
    if has_driven:
        steady = with_cautions(ds, ds.transport.steady_state())
        if tables.has_two_baths(ds):
            yield from _answers(ds, steady)
        yield from _overview(ds, steady)
    if SPIN_FLOW in flows_in(ds):
        yield from _coefficient_sections(ds)
    by_size = tables.size_tables(ds, _MOST_ROWS) if ds.sizes["N"] > 1 else []
    if by_size:
        yield Section("Finite size", tables=by_size)
    if has_driven:
        yield from _point_sections(ds, steady)
    if is_steady(ds):
        return
    if lead_of(CORRELATOR) in ds:
        yield from _closed_sections(ds)
    for flow in flows_in(ds):
        yield from _kubo_sections(ds, flow)


@default_settings()
def report_html(ds: xr.Dataset) -> str:
    """The text of the result's report: one page of HTML with its figures inside."""
    ds = as_shown(on_a_grid(ds))
    sections = list(_sections(ds))
    facts = {"points": status_counts(ds)}
    if prefixes_in(ds)[0] + "realizations" in ds:
        facts["each the mean over realizations"] = realization_counts(ds)
    facts |= {key.removesuffix("_version"): value for key, value in ds.attrs.items() if key.endswith("_version")}
    warnings = [line for line in note_lines(ds) if is_warning(line)]
    notes = [line for line in note_lines(ds) if not is_warning(line)]
    text = ds.attrs.get("joined_sweeps", ds.attrs.get("sweep", ""))
    return report_page(ds.attrs.get("name", "sweep"), facts, warnings, notes, sections, text)
