"""What goes into the report of a result."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dashboards.labels import describe
from dashboards.report.page import Picture, Section, report_page
from sweep.analysis import tables
from sweep.analysis.comparison import default_reference
from sweep.analysis.ensemble import as_shown
from sweep.analysis.labels import has_values, on_a_grid, second_bath
from sweep.analysis.pointwise import without_empty_times
from sweep.analysis.provenance import realization_counts
from sweep.analysis.times import is_steady, last_times, moment_name
from sweep.results.families import CORRELATOR, CURRENT_CORRELATOR, DRIVEN, lead_of, own_times
from sweep.results.notes import is_warning, note_lines, prefixes_in, status_counts
from sweep.spec.axes import AXIS, SYMBOLS

_MOST_ROWS, _MOST_POINTS, _MOST_SIZES, _MOST_CURVES = 1000, 4, 6, 8
_WINDOW = 20.0  # of times for the conductivity


def _spread(count: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def _examples(done: xr.DataArray) -> Iterator[tuple[dict[Hashable, Any], str]]:
    """A few labels spread over the entries that are done, each with a remark if there are more."""
    indices = np.argwhere(done.values)
    remark = (
        f"One of {len(indices)} parameter sets. The tables cover the others." if len(indices) > _MOST_POINTS else ""
    )
    for index in indices[_spread(len(indices), _MOST_POINTS)]:
        yield {dim: done[dim].values.tolist()[i] for dim, i in zip(done.dims, index, strict=True)}, remark


def _few_sizes(ds: xr.Dataset, done: xr.DataArray, prefix: str) -> xr.Dataset:
    ds = ds.sel(N=done.N[done])
    return without_empty_times(ds.isel(N=_spread(ds.sizes["N"], _MOST_SIZES)), prefix)


def _has_a_series(ds: xr.Dataset, prefix: str) -> bool:
    """Whether some point has enough times for a derivative or an integral."""
    return bool((own_times(ds[lead_of(prefix)]).sum("time") >= 3).any())


def _thinned(ds: xr.Dataset, x: Hashable) -> xr.Dataset:
    """A few labels of each other axis, so that the curves against x can be told apart."""
    driven = has_values(ds.status) & (ds.gamma * ds.mu != 0)
    others = [dim for dim in driven.dims if dim != x]
    kept = {dim: np.flatnonzero(driven.any(set(driven.dims) - {dim})) for dim in others}
    counts = {dim: len(kept[dim]) for dim in others}
    while math.prod(count for dim, count in counts.items() if dim != "solver") > _MOST_CURVES // min(
        counts.get("solver", 1), 2
    ):
        counts[max(counts.keys() - {"solver"}, key=lambda dim: (counts[dim], str(dim)))] -= 1
    return ds.isel({dim: kept[dim][_spread(len(kept[dim]), counts[dim])] for dim in others})


def _answers(ds: xr.Dataset) -> Iterator[Section]:
    """j and D against each axis that varies, the longest first."""
    if not (has_values(ds.status) & (ds.gamma * ds.mu != 0)).any():
        return
    varying = sorted(
        (dim for dim in ds.status.dims if dim in AXIS and ds.sizes[dim] > 1), key=lambda dim: -ds.sizes[dim]
    )
    pictures = []
    for x in map(str, varying):
        plot, name = _thinned(ds, x).transport.plot, SYMBOLS.get(x, x)
        typical = [("typical current", plot.typical_current)] * ("typical_current" in ds)
        for quantity, draw in (("current", plot.current), *typical, ("D", plot.diffusion)):
            pictures.append(Picture.draw(f"The steady {quantity} against {name}.", functools.partial(draw, x)))
    if pictures:
        yield Section(
            "Current and D", pictures, remark=f"At {moment_name(ds, DRIVEN)}. A large grid shows some of its curves."
        )


def _overview(ds: xr.Dataset) -> Iterator[Section]:
    plot, many = ds.transport.plot, int(has_values(ds.status).sum()) > 8
    maps = [Picture.draw("The steady D over the grid. Grey: no value.", plot.steady_map, wide=True)] if many else []
    yield Section("Steady state", maps, [tables.steady_table(ds, _MOST_ROWS)])
    if default_reference(ds) and (table := tables.deviation_table(ds, _MOST_ROWS)).rows:
        maps = [Picture.draw("Where each solver holds.", plot.deviation, wide=True)] if len(table.rows) > 3 else []
        yield Section("Solvers compared", maps, [table])


def _point_sections(ds: xr.Dataset) -> Iterator[Section]:
    driven = has_values(ds.status) & (ds.gamma * ds.mu != 0)
    for labels, remark in _examples(driven.any(["solver", "N"])):
        point = _few_sizes(ds.sel(labels), driven.sel(labels).any("solver"), DRIVEN)
        solvers = point.magnetization.where(np.isfinite(point.time)).notnull().any(["time", "site"]).sum("solver")
        fullest = point.sel(N=solvers.N[solvers == solvers.max()].max())  # the largest size that has most solvers
        plot, site = point.transport.plot, max(2, (int(second_bath(point).min()) - 1) // 2)
        plots = {
            f"Magnetization in time, N = {int(fullest.N)}.": fullest.transport.plot.magnetization,
            f"Profile at {moment_name(point, DRIVEN)}.": plot.profile,
            "Magnetization injected by bath 1.": plot.injected,
            "How the steady D depends on the fit window.": plot.steady_state,
        }
        if is_steady(point):
            plots = {caption: draw for caption, draw in plots.items() if draw in (plot.profile, plot.steady_state)}
        if _has_a_series(point, DRIVEN):
            plots["D from the diffusion equation, before the steady state."] = functools.partial(
                plot.transient_diffusion, site
            )
        if point.sizes["N"] > 1:
            plots["Profiles on a common axis."] = functools.partial(plot.finite_size, "profile")
        yield Section(describe(labels, SYMBOLS), [Picture.draw(*item) for item in plots.items()], remark=remark)


def _closed_sections(ds: xr.Dataset) -> Iterator[Section]:
    done, pictures = has_values(ds.correlator_status), []
    for labels, _ in _examples(done.any("N")):
        chain = _few_sizes(ds.sel(labels), done.sel(labels), CORRELATOR)
        if is_steady(chain):
            continue
        plots = {"Correlator": chain.transport.plot.correlator, "Width": chain.transport.plot.width}
        if labels["boundary"] == "periodic" and _has_a_series(chain, CORRELATOR):
            plots["D from the width"] = chain.transport.plot.closed_diffusion
        pictures += [Picture.draw(f"{caption}: {describe(labels, SYMBOLS)}.", plot) for caption, plot in plots.items()]
    yield Section("Closed chain", pictures, [tables.closed_table(ds, _MOST_ROWS)])


def _kubo_sections(ds: xr.Dataset) -> Iterator[Section]:
    done, pictures = has_values(ds.current_correlator_status), []
    for labels, _ in _examples(done.any("N")):
        chain = _few_sizes(ds.sel(labels), done.sel(labels), CURRENT_CORRELATOR)
        plot = chain.transport.plot
        plots: dict[str, Callable[..., object]] = {"Current correlator": plot.current_correlator}
        if _has_a_series(chain, CURRENT_CORRELATOR):
            window = min(float(last_times(chain, CURRENT_CORRELATOR)[0]), _WINDOW)
            plots["Kubo's D"] = plot.kubo
            plots[f"Conductivity from tJ ≤ {window:g}"] = functools.partial(plot.conductivity, window)
        pictures += [Picture.draw(f"{caption}: {describe(labels, SYMBOLS)}.", draw) for caption, draw in plots.items()]
    yield Section("Kubo", pictures, [table for table in [tables.kubo_table(ds, _MOST_ROWS)] if table.rows])


def _coefficient_sections(ds: xr.Dataset) -> Iterator[Section]:
    found, pictures = ds.transport.coefficients(), []
    if "kubo_D" not in found or not found.kubo_D.count() or {"width_D", "D"}.isdisjoint(found):
        return
    for labels, _ in _examples(found.kubo_D.notnull().any("N")):
        chain = ds.sel(labels)
        chain = (
            _thinned(chain, "N")
            if "status" in ds and (has_values(chain.status) & (ds.gamma * ds.mu != 0)).any()
            else chain
        )
        pictures.append(Picture.draw(f"D against N: {describe(labels, SYMBOLS)}.", chain.transport.plot.coefficients))
    remark = "They need not agree: the steady D depends on γ, and the closed chain's on the times that its size allows."
    yield Section("Three coefficients", pictures, [tables.coefficient_table(found, _MOST_ROWS, ds)], remark)


def report_html(ds: xr.Dataset) -> str:
    ds = as_shown(on_a_grid(ds))
    driven = "magnetization" in ds
    sections = [*_answers(ds), *_overview(ds)] if driven else []
    sections += _coefficient_sections(ds) if "current_correlator" in ds else ()
    if ds.sizes["N"] > 1 and (by_size := tables.size_tables(ds, _MOST_ROWS)):
        sections.append(Section("Finite size", tables=by_size))
    sections += _point_sections(ds) if driven else ()
    sections += _closed_sections(ds) if "correlator" in ds and not is_steady(ds) else ()
    sections += _kubo_sections(ds) if "current_correlator" in ds and not is_steady(ds) else ()
    facts = {"points": status_counts(ds)}
    if prefixes_in(ds)[0] + "realizations" in ds:
        facts["each the mean over realizations"] = realization_counts(ds)
    facts |= {key.removesuffix("_version"): value for key, value in ds.attrs.items() if key.endswith("_version")}
    warnings = [line for line in note_lines(ds) if is_warning(line)]
    notes = [line for line in note_lines(ds) if not is_warning(line)]
    text = ds.attrs.get("joined_sweeps", ds.attrs.get("sweep", ""))
    return report_page(ds.attrs.get("name", "sweep"), facts, warnings, notes, sections, text)
