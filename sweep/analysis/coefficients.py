"""Three measures of D side by side: Kubo's, the width's, and the steady state's."""

from collections.abc import Hashable

import xarray as xr

from sweep.analysis import closed, kubo
from sweep.analysis.common import described, measured, with_error
from sweep.analysis.labels import is_ring
from sweep.analysis.pointwise import pointwise
from sweep.analysis.sizes import finite_size
from sweep.analysis.times import Moment
from sweep.results.families import CORRELATOR, CURRENT_CORRELATOR

PLATEAU = slice(2, 10)  # the times over which the width's D is quoted


def _mean_over(name: str, long_name: str, sound: xr.DataArray, mean: tuple[xr.DataArray, xr.DataArray]) -> xr.Dataset:
    times, (value, error) = sound.time.where(sound), mean
    span = {
        f"{name}_from": described(times.min("time"), "first time in that mean", "1/J"),
        f"{name}_until": described(times.max("time"), "last time in that mean", "1/J"),
    }
    return xr.Dataset(measured(name, value, error, long_name, "J") | span)


@pointwise(CURRENT_CORRELATOR)
def kubo_coefficient(ds: xr.Dataset) -> xr.Dataset:
    """The mean over the second half of the times before a ring's size may matter."""
    if ds.sizes.get("time", 0) < 3:
        return xr.Dataset()
    constant = kubo.kubo(ds)
    sound = (constant.notnull() & ~constant.wrapped & is_ring(ds)).reset_coords(drop=True)
    sound = sound & (sound.time >= sound.time.where(sound).max("time") / 2)
    mean = with_error(ds, kubo.NAME, lambda c: kubo.integral(ds, c).where(sound).mean("time"))
    return _mean_over("kubo_D", "Kubo's D", sound, mean)


@pointwise(CORRELATOR)
def width_coefficient(ds: xr.Dataset) -> xr.Dataset:
    """The mean over the plateau, as far as the correlator has not wrapped around the ring."""
    if ds.sizes.get("time", 0) < 3:
        return xr.Dataset()
    constant = closed.closed_diffusion(ds)
    sound = (constant.notnull() & ~constant.wrapped).reset_coords(drop=True)
    sound = sound & (sound.time >= PLATEAU.start) & (sound.time <= PLATEAU.stop)
    mean = with_error(ds, "correlator", lambda c: closed.spreading(ds, c).where(sound).mean("time"))
    return _mean_over("width_D", "D from the width", sound, mean)


def coefficients(ds: xr.Dataset, time: Moment, margin: int) -> xr.Dataset:
    found: dict[Hashable, xr.DataArray] = {}
    found |= kubo_coefficient(ds).data_vars if kubo.NAME in ds else {}
    found |= width_coefficient(ds).data_vars if "correlator" in ds else {}
    if "magnetization" in ds:
        driven = ds.drop_vars([name for name in ds if "correlator" in str(name)])
        steady = finite_size(driven, time, margin, 0).drop_vars("time")
        found |= {
            name: steady[name] for name in ("D", "D_error", "stationary", "D_bulk", "D_bulk_error", "D_bulk_reason")
        }
        found |= {name: found[name].where(steady.current.notnull()) for name in ("D_bulk", "D_bulk_error")}  # its sizes
    return xr.Dataset(found).drop_vars("correlator_samples", errors="ignore")
