"""Coefficients as rows of text, for the terminal and the report."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dashboards.labels import show_value
from dashboards.tables import Table
from sweep.analysis.coefficients import PLATEAU
from sweep.analysis.common import tolerance, within_tolerance
from sweep.analysis.labels import has_values
from sweep.analysis.pointwise import pointwise
from sweep.analysis.provenance import provenance
from sweep.analysis.sizes import with_cautions
from sweep.analysis.summary import closed_plateau, kubo_summary
from sweep.analysis.times import is_steady, moment_name
from sweep.results.families import CORRELATOR, CURRENT_CORRELATOR, DRIVEN, is_missing
from sweep.results.notes import prefixes_in
from sweep.schema.axes import AXIS, SYMBOLS

Cell = Callable[[Mapping[Any, Any]], str]
_RANGE = "{:.2f}"  # the ends of the closed D's range; the default tolerance leaves no more digits


def plus_minus(value: float, error: float) -> str:
    """To the second digit of the error."""
    if not math.isfinite(value):
        return "–"
    if not error > 1e-7 * abs(value):
        return f"{value:.4g}" + (" ± ?" if math.isnan(error) else "")
    if error < 1e-8 and abs(value) < 1e-5:
        return f"{value:.3e} ± {error:.1e}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _with_error(row: Mapping[Any, Any], name: str) -> str:
    """The printed error also allows for the tolerance, and any caution stands beside the number."""
    text = plus_minus(row[name], math.hypot(row.get(f"{name}_error", 0), row.get(f"{name}_tolerance", 0)))
    caution = row.get(f"{name}_caution")
    return text if is_missing(caution) else f"{text} ({caution})"


def _measured(name: str) -> Cell:
    return lambda row: _with_error(row, name)


def _plain(name: str, form: str = "{}") -> Cell:
    return lambda row: form.format(row[name]) if row[name] == row[name] else "–"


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
    for index in itertools.islice(map(tuple, indices), most):
        row = {name: values[index] for name, values in columns.items()}
        rows.append(
            [*(show_value(axis[i]) for axis, i in zip(labels, index, strict=True)), *(f(row) for f in cells.values())]
        )
    heads = [SYMBOLS.get(str(dim), str(dim).replace("_", " ")) for dim in dims]
    return Table(caption, [*heads, *cells], rows, len(indices) - len(rows), labels=len(heads))


def steady_table(ds: xr.Dataset, most: int, reasons: bool = True) -> Table:
    steady = with_cautions(ds, ds.transport.steady_state())
    cells: dict[str, Cell] = {
        "current": _measured("current"),
        **({"typical current": _measured("typical_current")} if "typical_current" in steady else {}),
        "D": _measured("D"),
        **({} if is_steady(ds) else {"drift": _measured("D_drift")}),
        "stationary": _yes_no("stationary"),
    }
    if not is_steady(ds) and (steady.from_bonds & has_values(ds.status)).any():  # the two differ until it is stationary
        cells["current from"] = lambda row: "bonds" if row["from_bonds"] else "bath"
    cells |= (
        {"why no D": _plain("reason")} if reasons and ((steady.reason != "") & (has_values(ds.status))).any() else {}
    )
    if steady.time.ndim:
        steady["until"] = steady.time.reset_coords(drop=True)
        cells = {"tJ": lambda row: f"{row['until']:g}".replace("inf", "∞"), **cells}
    caption = f"Steady state at {moment_name(ds, DRIVEN)}, margin {steady.margin}"
    caption += ", mean over realizations" * ("realizations" in ds)
    caption += "." if is_steady(ds) else ". The drift is D's change since half that time."
    shown = has_values(ds.status)
    return _table(caption, steady, shown, cells, most, provenance(ds, [DRIVEN], shown))


@pointwise(CORRELATOR)
def _last_on_the_source(ds: xr.Dataset) -> xr.Dataset:
    last = ds.isel(time=-1, site=0)
    found = {"c": last.correlator, "c_error": last.correlator_error, "end": last.time}
    found |= within_tolerance("c", last.correlator, tolerance(ds, CORRELATOR), "1")
    return xr.Dataset(found).reset_coords(drop=True)


def closed_table(ds: xr.Dataset, most: int) -> Table:
    data = _last_on_the_source(ds)
    shown = has_values(ds.correlator_status)
    cells = {"tJ": _plain("end", "{:g}")} if data.end.ndim else {}
    cells |= {f"c_1 at {moment_name(ds, CORRELATOR)}": _measured("c")}
    if plateau := closed_plateau(ds):
        data = data.assign(plateau)
        cells |= {f"closed D from tJ = {PLATEAU.start}: least": _plain("closed_D_min", _RANGE)}
        cells |= {"most": _plain("closed_D_max", _RANGE), "until tJ": _plain("closed_D_until", "{:g}")}
    return _table(
        "Closed chain. D leaves out the times at which the correlator has wrapped around the ring.",
        data,
        shown,
        cells,
        most,
        provenance(ds, [CORRELATOR], shown),
    )


def _span(first: str, last: str) -> Cell:
    return lambda row: f"{row[first]:g} to {row[last]:g}" if row[first] == row[first] else "–"


def kubo_table(ds: xr.Dataset, most: int) -> Table:
    shown = has_values(ds.current_correlator_status)
    data = kubo_summary(ds)
    if not data:
        return Table("Kubo", [], [])
    cells = {"Kubo's D": _measured("kubo_D"), "over tJ": _span("kubo_D_from", "kubo_D_until")}
    cells |= {"why no D": _plain("kubo_D_reason")} if (shown & (data.kubo_D_reason != "")).any() else {}
    cells |= {"Drude weight": _measured("drude_weight")}
    cells |= {"why none": _plain("drude_weight_reason")} if (shown & (data.drude_weight_reason != "")).any() else {}
    if data.drude_from.ndim:
        cells |= {"plateau's tJ": _span("drude_from", "drude_until")}
        plateau = "the second half of each point's times"
    else:
        plateau = f"{float(data.drude_from):g} ≤ tJ ≤ {float(data.drude_until):g}"
    caption = f"Current correlator. A Drude weight from a window is the plateau over {plateau}."
    return _table(caption, data, shown, cells, most, provenance(ds, [CURRENT_CORRELATOR], shown))


def coefficient_table(found: xr.Dataset, most: int, ds: xr.Dataset | None = None) -> Table:
    """Of `ds.transport.coefficients()`. With `ds` itself, its rows are marked like those of the other tables."""
    (data,) = xr.broadcast(found)
    names = {"kubo_D": "Kubo's D", "width_D": "width's D", "D": "steady D", "D_bulk": "steady bulk D"}
    cells: dict[str, Cell] = {}
    for name in filter(data.__contains__, names):
        cells[names[name]] = _measured(name)
        cells |= {f"tJ of {names[name]}": _span(f"{name}_from", f"{name}_until")} if f"{name}_from" in data else {}
    if "stationary" in data:
        data["stationary"] = xr.where(data.stationary, "yes", "no").where(data.D.notnull() | data.D_bulk.notnull())
        cells["stationary"] = _plain("stationary")
    shown = data[[name for name in names if name in data]].notnull().to_dataarray().any("variable")
    order = [dim for dim in ("solver", *AXIS) if dim in shown.dims and dim != "N"]
    shown = shown.transpose(*order, ...)
    caption = "The closed chain's D are means over the times given."
    marks = xr.Dataset() if ds is None else provenance(ds, prefixes_in(ds), shown)
    return _table(caption, data, shown, cells, most, marks)


def leading_table(ds: xr.Dataset, most: int) -> Table:
    if "magnetization" in ds:
        return steady_table(ds, most, reasons=False)
    return kubo_table(ds, most) if "current_correlator" in ds else closed_table(ds, most)


def deviation_table(ds: xr.Dataset, most: int) -> Table:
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
    sizes = ds.transport.finite_size()
    tables = []
    if "exponent" in sizes:
        cells = {"bulk D": _measured("D_bulk"), "bulk exponent": _measured("bulk_exponent"), "regime": _plain("regime")}
        cells |= {"decay length": _measured("decay_length")} if sizes.decay_length.count() else {}
        cells |= {"all sizes stationary": _yes_no("exponent_stationary"), "α of j ∝ N^−α": _measured("exponent")}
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
        if name in ds.dims or not isinstance(row[name], float):
            return "–" if row[name] is None else show_value(row[name])
        return _plain(name, _RANGE)(row) if name in ("closed_D_min", "closed_D_max") else _with_error(row, name)

    rows = [[cell(row, name) for name in names] for row in frame.to_dict("records")]
    return Table(ds.attrs.get("name", "sweep"), [SYMBOLS.get(name, name) for name in names], rows)
