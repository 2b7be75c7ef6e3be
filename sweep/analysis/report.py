"""What goes into the report of a result."""

import collections
import functools
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dashboards.labels import describe
from dashboards.report.page import Picture, Section, report_page
from sweep.analysis import tables
from sweep.analysis.common import second_bath
from sweep.analysis.comparison import default_reference
from sweep.results.notes import note_lines
from sweep.spec.axes import SYMBOLS

_MOST_ROWS, _MOST_POINTS, _MOST_SIZES = 1000, 4, 6


def _spread(count: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def _examples(done: xr.DataArray) -> Iterator[tuple[dict[Hashable, Any], str]]:
    """A few labels spread over the entries that are done, each with a remark if there are more."""
    indices = np.argwhere(done.values)
    remark = (
        f"One of {len(indices)} parameter sets. The tables cover the others." if len(indices) > _MOST_POINTS else ""
    )
    for index in indices[_spread(len(indices), _MOST_POINTS)]:
        yield {dim: done[dim].values[i].item() for dim, i in zip(done.dims, index, strict=True)}, remark


def _few_sizes(ds: xr.Dataset, done: xr.DataArray) -> xr.Dataset:
    ds = ds.sel(N=done.N[done])
    return ds.isel(N=_spread(ds.sizes["N"], _MOST_SIZES))


def _overview(ds: xr.Dataset) -> Iterator[Section]:
    plot, many = ds.transport.plot, int((ds.status == "done").sum()) > 8
    maps = [Picture.draw("The steady D over the grid. Grey: no value.", plot.steady_map, wide=True)] if many else []
    yield Section("Steady state", maps, [tables.steady_table(ds, _MOST_ROWS)])
    if default_reference(ds) and (table := tables.deviation_table(ds, _MOST_ROWS)).rows:
        maps = [Picture.draw("Where each solver holds.", plot.deviation, wide=True)] if len(table.rows) > 3 else []
        yield Section("Solvers compared", maps, [table])


def _point_sections(ds: xr.Dataset) -> Iterator[Section]:
    driven = (ds.status == "done") & (ds.gamma * ds.mu != 0)
    for labels, remark in _examples(driven.any(["solver", "N"])):
        point = _few_sizes(ds.sel(labels), driven.sel(labels).any("solver"))
        solvers = (point.status == "done").sum("solver")
        fullest = point.sel(N=solvers.N[solvers == solvers.max()].max())  # the largest size that has most solvers
        plot, site = point.transport.plot, max(2, (int(second_bath(point).min()) - 1) // 2)
        plots = {
            f"Magnetization in time, N = {int(fullest.N)}.": fullest.transport.plot.magnetization,
            f"Profile at tJ = {float(ds.time[-1]):g}.": plot.profile,
            "Magnetization injected by bath 1.": plot.injected,
            "How the steady D depends on the fit window.": plot.steady_state,
        }
        if ds.sizes["time"] >= 3:
            plots["D from the diffusion equation, before the steady state."] = functools.partial(
                plot.transient_diffusion, site
            )
        if point.sizes["N"] > 1:
            by_size = {"profile": "Profiles on a common axis.", "D": "D by size.", "current": "Current by size."}
            plots |= {caption: functools.partial(plot.finite_size, quantity) for quantity, caption in by_size.items()}
        yield Section(describe(labels, SYMBOLS), [Picture.draw(*item) for item in plots.items()], remark=remark)


def _closed_sections(ds: xr.Dataset) -> Iterator[Section]:
    done, pictures = ds.correlator_status == "done", []
    for labels, _ in _examples(done.any("N")):
        chain = _few_sizes(ds.sel(labels), done.sel(labels))
        plots = {"Correlator": chain.transport.plot.correlator, "Width": chain.transport.plot.width}
        if labels["boundary"] == "periodic" and ds.sizes["time"] >= 3:
            plots["D from the width"] = chain.transport.plot.closed_diffusion
        pictures += [Picture.draw(f"{caption}: {describe(labels, SYMBOLS)}.", plot) for caption, plot in plots.items()]
    yield Section("Closed chain", pictures, [tables.closed_table(ds, _MOST_ROWS)])


def report_html(ds: xr.Dataset) -> str:
    driven = "magnetization" in ds
    sections = list(_overview(ds)) if driven else []
    if ds.sizes["N"] > 1 and (by_size := tables.size_tables(ds, _MOST_ROWS)):
        sections.append(Section("Finite size", tables=by_size))
    sections += _point_sections(ds) if driven else ()
    sections += _closed_sections(ds) if "correlator" in ds else ()
    points = collections.Counter(ds["status" if driven else "correlator_status"].values.ravel().tolist())
    facts = {"points": ", ".join(f"{count} {status}" for status, count in points.items())}
    facts |= {key.removesuffix("_version"): value for key, value in ds.attrs.items() if key.endswith("_version")}
    return report_page(ds.attrs.get("name", "sweep"), facts, note_lines(ds), sections, ds.attrs.get("sweep", ""))
