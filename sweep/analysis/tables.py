"""Coefficients as rows of text, for the terminal and the report."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dashboards.labels import show_value
from dashboards.tables import Table
from kernels.observables import SPIN_FLOW, Flow
from sweep.analysis.baths import Baths
from sweep.analysis.coefficients import PLATEAU
from sweep.analysis.common import measured, tolerance, with_error, within_tolerance
from sweep.analysis.extras import extras_at, extras_in
from sweep.analysis.labels import has_values
from sweep.analysis.pointwise import pointwise
from sweep.analysis.provenance import provenance
from sweep.analysis.sizes import with_cautions
from sweep.analysis.summary import closed_plateau, flows_in, imbalance_at, kubo_summary
from sweep.analysis.times import at_time, is_steady, moment_name
from sweep.results.families import CORRELATOR, DRIVEN, axes_in, is_missing, lead_of, point_dims
from sweep.results.notes import prefixes_in

Cell = Callable[[Mapping[Any, Any]], str]
_RANGE = "{:.2f}"  # the ends of the closed D's range; the default tolerance leaves no more digits
_NOTHING = "–"
_NEGLIGIBLE = 1e-7  # an error relative to its value; a smaller one is not shown
_TINY_VALUE = 1e-5  # below both of these, a value and its error are written with exponents
_TINY_ERROR = 1e-8


def plus_minus(value: float, error: float) -> str:
    """The text "value ± error", to the second digit of the error."""
    if not math.isfinite(value):
        return _NOTHING
    if math.isnan(error):
        return f"{value:.4g} ± ?"
    if error <= _NEGLIGIBLE * abs(value):
        return f"{value:.4g}"
    if error < _TINY_ERROR and abs(value) < _TINY_VALUE:
        return f"{value:.3e} ± {error:.1e}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def _is_nan(value: Any) -> bool:
    """Unlike math.isnan, it takes texts too."""
    return bool(value != value)


def _with_error(row: Mapping[Any, Any], name: str) -> str:
    """The printed error also allows for the tolerance, and any caution stands beside the number."""
    text = plus_minus(row[name], math.hypot(row.get(f"{name}_error", 0), row.get(f"{name}_tolerance", 0)))
    caution = row.get(f"{name}_caution")
    return text if is_missing(caution) else f"{text} ({caution})"


def _measured(name: str) -> Cell:
    return lambda row: _with_error(row, name)


def _plain(name: str, form: str = "{}") -> Cell:
    return lambda row: _NOTHING if _is_nan(row[name]) else form.format(row[name])


def _yes_no(name: str) -> Cell:
    return lambda row: "yes" if row[name] else "no"


def _table(
    caption: str, data: xr.Dataset, shown: xr.DataArray, cells: Mapping[str, Cell], most: int, marks: xr.Dataset
) -> Table:
    """A row for each entry where `shown` holds. `marks` has further columns of text, from `provenance`."""
    marks = marks.broadcast_like(shown)
    data = data.assign({name: values.variable for name, values in marks.items()})
    cells = {**{str(name): _plain(str(name)) for name in marks}, **cells}  # first, where a wide table still shows them
    dims = shown.dims
    indices = np.argwhere(shown.values)
    columns = {name: data[name].transpose(*dims).values for name in data if set(data[name].dims) == set(dims)}
    labels = [shown[dim].values.tolist() for dim in dims]
    rows = []
    for index in indices[:most]:
        row = {name: values[tuple(index)] for name, values in columns.items()}
        place = [show_value(axis[i]) for axis, i in zip(labels, index, strict=True)]
        rows.append(place + [cell(row) for cell in cells.values()])
    symbols = axes_in(shown, data).symbols
    heads = [symbols.get(str(dim), str(dim).replace("_", " ")) for dim in dims]
    return Table(caption, [*heads, *cells], rows, len(indices) - len(rows), labels=len(heads))


def steady_table(ds: xr.Dataset, most: int, reasons: bool = True) -> Table:
    """The table of j and D at each driven point's last time, with up to `most` rows."""
    steady = with_cautions(ds, ds.transport.steady_state())
    shown = has_values(ds.status)
    is_series = not is_steady(ds)
    cells: dict[str, Cell] = {}
    if steady.time.ndim:
        steady["until"] = steady.time.reset_coords(drop=True)
        cells["tJ"] = lambda row: f"{row['until']:g}".replace("inf", "∞")
    cells["current"] = _measured("current")
    if "typical_current" in steady:
        cells["typical current"] = _measured("typical_current")
    cells["D"] = _measured("D")
    if is_series:
        cells["drift"] = _measured("D_drift")
    cells["stationary"] = _yes_no("stationary")
    if is_series and (steady.from_bonds & shown).any():  # the two differ until it is stationary
        cells["current from"] = lambda row: "bonds" if row["from_bonds"] else "bath"
    if reasons and ((steady.reason != "") & shown).any():
        cells["why no D"] = _plain("reason")

    caption = f"Steady state at {moment_name(ds, DRIVEN)}, margin {steady.margin}"
    if "realizations" in ds:
        caption += ", mean over realizations"
    caption += "."
    if is_series:
        caption += " The drift is D's change since half that time."
    return _table(caption, steady, shown, cells, most, provenance(ds, [DRIVEN], shown))


def has_two_baths(ds: xr.Dataset) -> bool:
    return bool((Baths(ds).count > 1).any())


@pointwise(DRIVEN, at_a_moment=True)
def _last_totals(ds: xr.Dataset) -> xr.Dataset:
    last = at_time(ds, None)
    value, error = with_error(last, "magnetization", lambda profile: profile.mean("site"))
    found = measured("mean", value, error, "mean magnetization", "1")
    if not is_steady(ds):
        found |= within_tolerance("mean", value, tolerance(ds, DRIVEN), "1")
    return xr.Dataset(found | {"end": last.time}).reset_coords(drop=True)


def relaxation_table(ds: xr.Dataset, most: int) -> Table:
    """The table of the mean magnetization and any imbalance, at each driven point's last time."""
    data = _last_totals(ds)
    shown = has_values(ds.status)
    cells: dict[str, Cell] = {}
    if data.end.ndim:
        cells["tJ"] = _plain("end", "{:g}")
    cells["mean ⟨Sz⟩"] = _measured("mean")
    if overlap := imbalance_at(ds, None):
        data = data.assign(overlap)
        cells["imbalance"] = _measured("imbalance")
    caption = f"The chain at {moment_name(ds, DRIVEN)}{', mean over realizations' if 'realizations' in ds else ''}."
    return _table(caption, data, shown, cells, most, provenance(ds, [DRIVEN], shown))


def extras_table(ds: xr.Dataset, most: int) -> Table:
    """The table of the energies and of ⟨Sz Sz⟩, at each driven point's last time."""
    data = extras_at(ds, None)
    names = [observable.name for observable in extras_in(ds)]
    heads = {"energy": "energy per bond", "energy_current": "energy current", "zz": "neighbours' connected ⟨Sz Sz⟩"}
    shown = has_values(ds.status) & data[names[0]].notnull()
    caption = f"The chain at {moment_name(ds, DRIVEN)}. All but the energy are taken halfway between the usual baths."
    cells = {heads[name]: _measured(name) for name in names}
    return _table(caption, data, shown, cells, most, provenance(ds, [DRIVEN], shown))


def wall_table(ds: xr.Dataset, most: int) -> Table:
    """The table of a melting domain wall's exponent."""
    found = ds.transport.dynamical_exponent(of="domain_wall")
    shown = has_values(ds.status)
    cells = {"z": _measured("z"), "drift": _measured("z_drift")}
    if (shown & (found.z_reason != "")).any():
        cells["why no z"] = _plain("z_reason")
    caption = "The domain wall's width grows as t^(1/z), over the second half of the times."
    return _table(caption, found, shown, cells, most, provenance(ds, [DRIVEN], shown))


@pointwise(CORRELATOR, at_a_moment=True)
def _last_on_the_source(ds: xr.Dataset) -> xr.Dataset:
    last = at_time(ds, None, CORRELATOR).isel(site=0)
    found = {"c": last.correlator, "c_error": last.correlator_error, "end": last.time}
    found |= within_tolerance("c", last.correlator, tolerance(ds, CORRELATOR), "1")
    return xr.Dataset(found).reset_coords(drop=True)


def closed_table(ds: xr.Dataset, most: int) -> Table:
    """The table of the correlator's last value on its source, and of the range of the closed D."""
    data = _last_on_the_source(ds)
    shown = has_values(ds.correlator_status)
    cells: dict[str, Cell] = {}
    if data.end.ndim:
        cells["tJ"] = _plain("end", "{:g}")
    cells[f"c_1 at {moment_name(ds, CORRELATOR)}"] = _measured("c")
    plateau = closed_plateau(ds)
    if plateau:
        data = data.assign(plateau)
        cells[f"closed D from tJ = {PLATEAU.start}: least"] = _plain("closed_D_min", _RANGE)
        cells["most"] = _plain("closed_D_max", _RANGE)
        cells["until tJ"] = _plain("closed_D_until", "{:g}")
    return _table(
        "Closed chain. D leaves out the times at which the correlator has wrapped around the ring.",
        data,
        shown,
        cells,
        most,
        provenance(ds, [CORRELATOR], shown),
    )


def _span(first: str, last: str) -> Cell:
    return lambda row: _NOTHING if _is_nan(row[first]) else f"{row[first]:g} to {row[last]:g}"


def kubo_table(ds: xr.Dataset, most: int, flow: Flow = SPIN_FLOW) -> Table:
    """The table of Kubo's D and the Drude weight. It is empty if there are too few times."""
    shown = has_values(ds[flow.family + "status"])
    data = kubo_summary(ds, flow)
    if not data:
        return Table("Kubo", [], [])
    cells = {"χ": _measured("susceptibility")} if "susceptibility" in data else {}
    cells |= {"Kubo's D": _measured("kubo_D"), "over tJ": _span("kubo_D_from", "kubo_D_until")}
    if (shown & (data.kubo_D_reason != "")).any():
        cells["why no D"] = _plain("kubo_D_reason")
    cells["Drude weight"] = _measured("drude_weight")
    if (shown & (data.drude_weight_reason != "")).any():
        cells["why none"] = _plain("drude_weight_reason")
    if data.drude_from.ndim:
        cells["plateau's tJ"] = _span("drude_from", "drude_until")
        plateau = "the second half of each point's times"
    else:
        plateau = f"{float(data.drude_from):g} ≤ tJ ≤ {float(data.drude_until):g}"
    subject = flow.correlator.name.replace("_", " ").capitalize()
    caption = f"{subject}. A Drude weight from a window is the plateau over {plateau}."
    return _table(caption, data, shown, cells, most, provenance(ds, [flow.family], shown))


def coefficient_table(found: xr.Dataset, most: int, ds: xr.Dataset | None = None) -> Table:
    """The table of `ds.transport.coefficients()`. With `ds` itself, its rows are marked like the others'."""
    (data,) = xr.broadcast(found)
    names = {"kubo_D": "Kubo's D", "width_D": "width's D", "D": "steady D", "D_bulk": "steady bulk D"}
    cells: dict[str, Cell] = {}
    present = [name for name in names if name in data]
    for name in present:
        cells[names[name]] = _measured(name)
        if f"{name}_from" in data:
            cells[f"tJ of {names[name]}"] = _span(f"{name}_from", f"{name}_until")
    if "stationary" in data:
        data["stationary"] = xr.where(data.stationary, "yes", "no").where(data.D.notnull() | data.D_bulk.notnull())
        cells["stationary"] = _plain("stationary")
    shown = data[present].notnull().to_dataarray().any("variable")
    order = [dim for dim in point_dims(axes_in(found)) if dim in shown.dims and dim != "N"]
    shown = shown.transpose(*order, ...)
    caption = "The closed chain's D are means over the times given."
    marks = xr.Dataset() if ds is None else provenance(ds, prefixes_in(ds), shown)
    return _table(caption, data, shown, cells, most, marks)


def leading_table(ds: xr.Dataset, most: int) -> Table:
    """The first table that the terminal shows."""
    if lead_of(DRIVEN) in ds:
        return steady_table(ds, most, reasons=False) if has_two_baths(ds) else relaxation_table(ds, most)
    if flows := flows_in(ds):
        return kubo_table(ds, most, flows[0])
    return closed_table(ds, most)


def terminal_tables(ds: xr.Dataset, most: int) -> list[Table]:
    """That one, and those of the extras and of a second current."""
    tables = [leading_table(ds, most)]
    if extras_in(ds):
        tables.append(extras_table(ds, most))
    if lead_of(DRIVEN) not in ds:
        tables += [kubo_table(ds, most, flow) for flow in flows_in(ds)[1:]]
    return [table for table in tables if table.rows]


def deviation_table(ds: xr.Dataset, most: int) -> Table:
    """The table of each solver's distance from the most trusted one."""
    deviation = ds.transport.deviation()
    cells = {
        "relative": _plain("relative", "{:.1%}"),
        "from noise alone": _plain("relative_noise", "{:.1%}"),
        "in standard errors": _plain("standard_errors", "{:.1f}"),
    }
    shown = deviation.relative.notnull() & (deviation.solver != deviation.reference)
    return _table(
        f"Distance from {deviation.reference}", deviation, shown, cells, most, provenance(ds, [DRIVEN], shown)
    )


def size_tables(ds: xr.Dataset, most: int) -> list[Table]:
    """The tables that compare sizes: the bulk's coefficients, and how long two correlators agree."""
    sizes = ds.transport.finite_size()
    tables = []
    if "exponent" in sizes:
        cells = {"bulk D": _measured("D_bulk"), "bulk exponent": _measured("bulk_exponent"), "regime": _plain("regime")}
        if sizes.decay_length.count():
            cells["decay length"] = _measured("decay_length")
        cells["all sizes stationary"] = _yes_no("exponent_stationary")
        cells["α of j ∝ N^−α"] = _measured("exponent")
        caption = (
            "The bulk, without the contacts. Its exponent is 1 for diffusion and 0 for ballistic transport. "
            "α includes the contacts, so it stays below that."
        )
        shown = sizes.exponent.notnull()
        tables.append(_table(caption, sizes, shown, cells, most, provenance(ds, [DRIVEN], shown)))
    if "agreement_time" in sizes:
        shown = sizes.agreement_time.notnull() & (sizes.other_N > sizes.N)
        cells = {"until tJ": _plain("agreement_time", "{:g}")}
        marks = provenance(ds, [CORRELATOR], shown)
        tables.append(_table("Agreement of two sizes' correlators", sizes, shown, cells, most, marks))
    return [table for table in tables if table.rows]


def full_table(ds: xr.Dataset) -> Table:
    """`ds.transport.table()`, with each error beside its value."""
    frame = ds.transport.table().drop(columns="warnings")
    names = [name for name in frame if not name.endswith(("_error", "_tolerance", "_caution"))]
    names = [name for name in names if frame[name].notna().any()]
    names = [name for name in names if not (name.endswith("_status") and frame[name].equals(frame.status))]

    def cell(row: Mapping[str, Any], name: str) -> str:
        if row[name] is None:
            return _NOTHING
        if name in ds.dims or not isinstance(row[name], float):
            return show_value(row[name])
        if name in ("closed_D_min", "closed_D_max"):
            return _plain(name, _RANGE)(row)
        return _with_error(row, name)

    rows = [[cell(row, name) for name in names] for row in frame.to_dict("records")]
    symbols = axes_in(ds).symbols
    return Table(ds.attrs.get("name", "sweep"), [symbols.get(name, name) for name in names], rows)
