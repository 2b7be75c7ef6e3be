"""All of a result's coefficients, with a row for each point."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from kernels import observables
from kernels.observables import FLOWS, SPIN_FLOW, Flow
from sweep.analysis.closed import closed_diffusion
from sweep.analysis.coefficients import kubo_coefficient, on_plateau
from sweep.analysis.common import measured, tolerance, within_tolerance
from sweep.analysis.kubo import drude_weight
from sweep.analysis.labels import has_values
from sweep.analysis.pointwise import for_each_flow, pointwise
from sweep.analysis.provenance import pattern_and_seed, seed_column
from sweep.analysis.quench import imbalance
from sweep.analysis.sizes import finite_size
from sweep.analysis.steady import steady_state
from sweep.analysis.susceptibility import Susceptibility
from sweep.analysis.times import Moment, at_time, is_steady
from sweep.errors import WARNING, ResultError
from sweep.results.families import (
    CORRELATOR,
    DRIVEN,
    axes_in,
    family_of,
    is_missing,
    lead_of,
    point_dims,
    with_values,
)
from sweep.results.notes import NOTE_SEPARATOR, prefixes_in
from sweep.schema.profiles import INITIAL

if TYPE_CHECKING:
    import pandas as pd

_STEADY = ["current", "current_error", "D", "D_error", "D_drift", "D_drift_error", "stationary", "reason", "from_bonds"]
_STEADY += ["current_tolerance", "D_tolerance", "D_drift_tolerance"]
_TYPICAL = ["typical_current", "typical_current_error"]
_BULK = ["D_bulk", "D_bulk_error", "bulk_exponent", "bulk_exponent_error"]
_OF_SIZES = ["D_bulk_tolerance", "bulk_exponent_tolerance", "D_bulk_reason", "D_bulk_caution", "D_caution", "regime"]
_OF_SIZES += ["decay_length", "decay_length_error"]
_LAST = ["from_bonds", "current_tolerance", "D_tolerance", "D_drift_tolerance", *_OF_SIZES]
_LAST += ["drude_is_exact", "plateau", "plateau_error", "kubo_D_reason", "kubo_D_caution", "drude_weight_caution"]
"""Columns that come after the message, so that those of earlier releases keep their places."""
_CAUTIONS = {"D_caution": "{}", "kubo_D_caution": "Kubo's D: {}", "energy_kubo_D_caution": "the energy's D: {}"}
_FEWEST_TIMES = 3  # for a derivative or an integral
_BEHIND_COEFFICIENTS = (
    observables.MAGNETIZATION,
    observables.CURRENT,
    observables.INJECTED,
    observables.CORRELATOR,
    observables.SECOND_CORRELATOR,
    *observables.SPIN_FLOW.observables,
    *observables.ENERGY_FLOW.observables,
)
"""The table has what the analysis makes of these. Any other observable gets columns with its own values."""


@pointwise(CORRELATOR)
def closed_plateau(ds: xr.Dataset) -> xr.Dataset:
    """The range of the closed D over the plateau, as far as the correlator has not wrapped around the ring."""
    if ds.sizes.get("time", 0) < _FEWEST_TIMES or not on_plateau(ds).any():
        return xr.Dataset()
    constant = closed_diffusion(ds)
    valid = constant.where(on_plateau(ds) & ~constant.wrapped)
    columns = {
        "closed_D_min": valid.min("time"),
        "closed_D_max": valid.max("time"),
        "closed_D_error": constant.error.where(valid.notnull()).max("time"),
        "closed_D_until": constant.time.where(valid.notnull()).max("time"),
    }
    return xr.Dataset(columns)


def flows_in(ds: xr.Dataset) -> list[Flow]:
    """Those whose correlator the result has."""
    return [flow for flow in FLOWS.values() if flow.correlator.name in ds]


@for_each_flow
def kubo_summary(ds: xr.Dataset, flow: Flow) -> xr.Dataset:
    """The Drude weight, Kubo's D and any stored `susceptibility`, or nothing if the correlator has too few times."""
    if ds.sizes.get("time", 0) < _FEWEST_TIMES:
        return xr.Dataset()
    found = drude_weight(ds, flow, None).assign(kubo_coefficient(ds, flow))
    stored = flow.susceptibility
    if stored.name not in ds:
        return found
    chi = Susceptibility.of(ds, flow)
    value = ds[stored.name].fillna(chi.value).where(has_values(ds[flow.family + "status"]))
    return found.assign(measured("susceptibility", value, chi.error, stored.long_name, stored.units))


def imbalance_at(ds: xr.Dataset, time: Moment) -> xr.Dataset:
    """The `imbalance` at this moment, or nothing if the result has no start of its own."""
    return _imbalance_at(ds, time) if INITIAL.name in ds else xr.Dataset()


@pointwise(DRIVEN, at_a_moment=True)
def _imbalance_at(ds: xr.Dataset, time: Moment) -> xr.Dataset:
    found = imbalance(at_time(ds, time))
    value = found.reset_coords(drop=True)
    columns = measured("imbalance", value, found.error.reset_coords(drop=True), "imbalance", "1")
    if not is_steady(ds):  # whose errors have it already
        columns |= within_tolerance("imbalance", value, 2 * tolerance(ds, DRIVEN), "1")
    return xr.Dataset(columns)


def _warnings(row: Mapping[Any, Any]) -> str:
    """Those of the point's message, then the cautions about its coefficients."""
    notes = row["message"].split(NOTE_SEPARATOR) if isinstance(row["message"], str) else []
    found = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    found += [form.format(row[name]) for name, form in _CAUTIONS.items() if not is_missing(row.get(name))]
    return NOTE_SEPARATOR.join(found)


def _facts(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """A closed chain's row tells of the first of its correlators that was not skipped."""
    first, *others = prefixes_in(ds)
    names = [name for name in ("status", "samples", "realizations", "message") if first + name in ds]
    facts = {name: ds[first + name].reset_coords(drop=True) for name in names}
    facts |= pattern_and_seed(ds, first)
    if first == DRIVEN:
        return facts
    for prefix in others:
        stands_in = (facts["status"] == "skipped") & (ds[prefix + "status"] != "skipped").reset_coords(drop=True)
        its = {name: ds[prefix + name].reset_coords(drop=True) for name in names} | pattern_and_seed(ds, prefix)
        facts = {name: facts[name].where(~stands_in, its[name]) for name in facts}
    return facts


def _further_columns(ds: xr.Dataset, parts: list[xr.Dataset]) -> dict[str, xr.DataArray]:
    """Those that only some results have."""
    names = ["chosen_solver"] if "chosen_solver" in ds else []
    has_further_flow = any(flow.family in prefixes_in(ds)[1:] for flow in flows_in(ds))
    if has_further_flow:  # the row's status does not speak for all of its columns
        names += [prefix + "status" for prefix in prefixes_in(ds) if prefix != DRIVEN]
    columns = {name: ds[name] for name in names}
    for part in parts:
        if "time" in part.coords and part.time.ndim:  # the points of a join end at different times
            columns["time"] = part.time
    return {name: xr.DataArray(values.variable) for name, values in columns.items()}


def _own_values(ds: xr.Dataset, observable: observables.Observable, time: Moment) -> xr.Dataset:
    """NAME and NAME_error at this moment. Along the chain they are NAME_1, NAME_1_error, NAME_2, and so on.

    Of the pairs of sites it has the neighbours, as NAME_1_2.
    """
    moment = at_time(ds, time, observable.family)
    places = {observable.name: moment}
    if observable.is_pairwise and {"site", "other_site"} <= set(moment.dims):
        pairs = [(site, site + 1) for site in moment.site.values if site + 1 in moment.other_site]
        places = {f"{observable.name}_{a}_{b}": moment.sel(site=a, other_site=b) for a, b in pairs}
    elif observable.is_pairwise:  # a selection may have no neighbours
        places = {}
    elif observable.along in moment.dims:
        numbers = moment[observable.along].values
        places = {f"{observable.name}_{number}": moment.sel({observable.along: number}) for number in numbers}
    columns = {}
    for column, place in places.items():
        columns[column] = place[observable.name].reset_coords(drop=True)
        columns[f"{column}_error"] = place[f"{observable.name}_error"].reset_coords(drop=True)
    return xr.Dataset(columns)


def _observable_columns(ds: xr.Dataset, time: Moment) -> dict[str, xr.DataArray]:
    """Of the observables that no coefficient stands for: a driven chain's at `time`, a closed one's at its last."""
    columns: dict[str, xr.DataArray] = {}
    for observable in with_values(*prefixes_in(ds)):
        if observable in _BEHIND_COEFFICIENTS or observable.name not in ds:
            continue
        moment = time if observable.family == DRIVEN else None
        found = pointwise(observable.family, at_a_moment=True)(_own_values)(ds, observable, moment)
        columns |= {str(name): xr.DataArray(values.variable) for name, values in found.items()}
    return columns


def _coefficients(ds: xr.Dataset, time: Moment, margin: int) -> list[xr.Dataset]:
    """Those of each family that the result has."""
    parts = []
    if DRIVEN in prefixes_in(ds):
        steady = _STEADY + [name for name in _TYPICAL if name in ds]
        if ds.sizes.get("N", 1) > 1:
            driven = ds.drop_vars([name for name in ds if family_of(name) != DRIVEN])
            parts.append(finite_size(driven, time, margin, 0)[steady + _BULK + _OF_SIZES])
        else:
            parts.append(steady_state(ds, time, margin)[steady])
        parts.append(imbalance_at(ds, time))
    if lead_of(CORRELATOR) in ds:
        parts.append(closed_plateau(ds))
    for flow in flows_in(ds):
        found = kubo_summary(ds, flow)
        parts.append(found if flow == SPIN_FLOW else found.rename({name: f"{flow.name}_{name}" for name in found}))
    return parts


def _as_frame(ds: xr.Dataset, points: xr.Dataset) -> "pd.DataFrame":
    """A row for each point. Its labels come first: those on the axes, then those on the user's own dimensions."""
    dims = point_dims(axes_in(ds))
    selected = {dim: [ds[dim].item()] for dim in dims if dim in ds.coords and dim not in ds.dims}
    points = points.expand_dims(selected)
    of_axes = [dim for dim in dims if dim in points.dims]
    others = [dim for dim in points.dims if dim not in dims]
    return points.to_dataframe([*of_axes, *others]).reset_index()


def table(ds: xr.Dataset, time: Moment, margin: int) -> "pd.DataFrame":
    """A DataFrame with a row for each point: its labels, its status, its coefficients and its message."""
    if not prefixes_in(ds):
        raise ResultError("a table needs the variable `status`: keep all of the result's variables")
    facts = _facts(ds)
    settings = {name: facts.pop(name) for name in ("pattern", "seed")}
    settings = {name: values for name, values in settings.items() if name not in ds.dims}  # the user's own, by concat
    parts = [xr.Dataset(facts).drop_vars("message"), *_coefficients(ds, time, margin)]
    columns = {name: values.reset_coords(drop=True) for part in parts for name, values in part.items()}
    further = _further_columns(ds, parts) | settings | _observable_columns(ds, time)
    frame = _as_frame(ds, xr.Dataset(columns | {"message": facts["message"]} | further))
    warnings = [_warnings(row) for row in frame.to_dict("records")]
    frame.insert(list(frame).index("message"), "warnings", warnings)
    if "seed" in settings:
        frame["seed"] = seed_column(frame.seed)
    last = [name for name in (*_LAST, *further) if name in frame]
    return frame[[name for name in frame if name not in last] + last]
