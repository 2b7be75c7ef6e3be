"""All of a result's coefficients, with a row for each point."""

from typing import TYPE_CHECKING

import xarray as xr

from sweep.analysis.closed import closed_diffusion
from sweep.analysis.coefficients import PLATEAU, kubo_coefficient
from sweep.analysis.kubo import drude_weight
from sweep.analysis.sizes import finite_size
from sweep.analysis.steady import steady_state
from sweep.analysis.times import Moment
from sweep.errors import WARNING
from sweep.results.notes import NOTE_SEPARATOR, prefixes_in
from sweep.spec.axes import AXIS

if TYPE_CHECKING:
    import pandas as pd

_STEADY = ["current", "current_error", "D", "D_error", "D_drift", "D_drift_error", "stationary", "reason", "from_bonds"]
_TYPICAL = ["typical_current", "typical_current_error"]
_BULK = ["D_bulk", "D_bulk_error", "bulk_exponent", "bulk_exponent_error"]


def closed_plateau(ds: xr.Dataset) -> xr.Dataset:
    """The range of the closed D over the plateau, as far as the correlator has not wrapped around the ring."""
    if ds.sizes.get("time", 0) < 3 or not ds.time.sel(time=PLATEAU).size:
        return xr.Dataset()
    constant = closed_diffusion(ds).sel(time=PLATEAU)
    valid = constant.where(~constant.wrapped)
    columns = {"closed_D_min": valid.min("time"), "closed_D_max": valid.max("time")}
    columns |= {"closed_D_error": constant.error.where(valid.notnull()).max("time")}
    return xr.Dataset(columns | {"closed_D_until": constant.time.where(valid.notnull()).max("time")})


def kubo_summary(ds: xr.Dataset) -> xr.Dataset:
    if "current_correlator" not in ds or ds.sizes.get("time", 0) < 3:
        return xr.Dataset()
    return drude_weight(ds, None).assign(kubo_coefficient(ds))


def _warnings(message: object) -> str:
    notes = message.split(NOTE_SEPARATOR) if isinstance(message, str) else []
    return NOTE_SEPARATOR.join(note.removeprefix(WARNING) for note in notes if note.startswith(WARNING))


def table(ds: xr.Dataset, time: Moment, margin: int) -> "pd.DataFrame":
    prefix = prefixes_in(ds)[0]
    names = [name for name in ("status", "samples", "realizations", "message") if prefix + name in ds]
    facts = {name: ds[prefix + name].reset_coords(drop=True) for name in names}
    parts = [xr.Dataset(facts).drop_vars("message")]
    steady = _STEADY + [name for name in _TYPICAL if name in ds]
    if not prefix and ds.sizes.get("N", 1) > 1:
        driven = ds.drop_vars([name for name in ds if "correlator" in str(name)])
        parts.append(finite_size(driven, time, margin, 0)[steady + _BULK])
    elif not prefix:
        parts.append(steady_state(ds, time, margin)[steady])
    if "correlator" in ds:
        parts.append(closed_plateau(ds))
    parts.append(kubo_summary(ds))
    columns = {name: values.reset_coords(drop=True) for part in parts for name, values in part.items()}
    points = xr.Dataset(columns | {"message": facts["message"]})
    scalars = {name: [ds[name].item()] for name in ("solver", *AXIS) if name in ds.coords and name not in ds.dims}
    points = points.expand_dims(scalars)
    order = {name: index for index, name in enumerate(("solver", *AXIS))}
    frame = points.to_dataframe(sorted(points.dims, key=lambda dim: order.get(str(dim), len(order)))).reset_index()
    frame.insert(len(frame.columns) - 1, "warnings", frame.message.map(_warnings))
    return frame[sorted(frame, key=lambda name: name == "from_bonds")]  # last, so that no released column moves
