"""Comparing sizes with each other: exponents, and the bulk's D without the contacts."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis.closed import agreement_time, unbroken_until
from sweep.analysis.common import RESOLVED, described, measured, reasons, require, tolerance, weighted_sum
from sweep.analysis.labels import is_ring, label, second_bath
from sweep.analysis.pointwise import pointwise
from sweep.analysis.steady import Snapshot, steady_state
from sweep.analysis.times import LEFT_OUT, Moment, is_steady
from sweep.results.families import DRIVEN

_POSITIONS = np.round(np.linspace(0, 1, 101), 2)
_TOO_FEW = "fewer than two sizes have a current that differs from zero"


def _rescaled_profile(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Linear interpolation to r/N, counted so that the baths of all sizes line up."""
    position = xr.DataArray(_POSITIONS, {"position": ("position", _POSITIONS, {"long_name": "r/N", "units": "1"})})
    sites, offset = label(ds, "N"), label(ds, "site") - 1
    distance = abs(position * xr.where(is_ring(ds), sites, sites - 1) - offset)
    weights = (1 - xr.where(is_ring(ds) & (distance > sites / 2), sites - distance, distance)).clip(0)
    profile, error = (weighted_sum(require(ds, name), weights) for name in ("magnetization", "magnetization_error"))
    return measured("profile", profile, error, "magnetization ⟨Sz⟩", "1")


def _log(values: xr.DataArray) -> xr.DataArray:
    return values.copy(data=np.log(values.values))


class _Line(NamedTuple):
    slope: xr.DataArray
    error: xr.DataArray
    sizes: xr.DataArray  # in the fit


def _fit_line(x: xr.DataArray, y: xr.DataArray, error: xr.DataArray) -> _Line:
    """Along N. The slope's error has the noise of y, and any scatter about the line beyond that."""
    variance, sizes, x = (error**2).where(y.notnull()), y.count("N"), x.where(y.notnull())
    x, y = x - x.mean("N"), y - y.mean("N")
    spread = (x**2).sum("N").where(sizes >= 2)
    slope = (x * y).sum("N") / spread
    scatter = ((y - slope * x) ** 2).sum("N") / (sizes - 2).where(sizes > 2)
    excess = (scatter - variance.mean("N")).clip(0).fillna(0)
    error = ((x**2 * variance).sum("N", min_count=1) / spread**2 + excess / spread) ** 0.5
    return _Line(slope.transpose(*sizes.dims), error.transpose(*sizes.dims), sizes)


def _exponent(steady: xr.Dataset) -> dict[str, xr.DataArray]:
    current = abs(steady.current).where(abs(steady.current) > steady.current_error.fillna(0))
    line = _fit_line(_log(steady.N), _log(current), steady.current_error / current)
    stationary = (steady.stationary | current.isnull()).all("N") & (line.sizes >= 2)
    return measured("exponent", 0 - line.slope, line.error, "exponent α of j ∝ N^−α", "1") | {
        "exponent_reason": reasons(line.slope, None, {_TOO_FEW: line.sizes < 2}),
        "exponent_stationary": described(stationary, "every size in the fit is stationary", "1"),
    }


@pointwise(DRIVEN)
def _each_size(ds: xr.Dataset, time: Moment, margin: int) -> xr.Dataset:
    """The steady state, the profile, and `inner`: the resistance (s_B1 − s_B2)/j without the contacts."""
    now = Snapshot(ds, time)
    site = label(ds, "site")
    across = (site == 1).astype(int) - (site == second_bath(ds))
    inner, inner_error = now.measure(lambda state: weighted_sum(state, across) / now.current(state))
    steady = steady_state(ds, time, margin, now).drop_dims("fit_margin")
    return steady.assign(_rescaled_profile(now.ds) | {"inner": inner, "inner_error": inner_error})


def _bulk(ds: xr.Dataset, steady: xr.Dataset) -> dict[str, xr.DataArray]:
    """The contacts add a resistance that does not grow with the L bonds between the baths: μ/j = R + L/D."""
    current = steady.current
    current_error = steady.current_error
    length = second_bath(ds) - 1
    mu = label(ds, "mu")
    flows = (abs(current) > RESOLVED * current_error.fillna(0)) & (current * mu > 0) & (label(ds, "gamma") > 0)
    resistance = mu / current.where(flows)
    line = _fit_line(length, resistance, abs(resistance * current_error / current))
    # The current is good to the tolerance, which sets the least slope that can be told from none.
    fitted = length.where(flows)
    uncertainty = 2 * tolerance(ds, DRIVEN) * label(ds, "gamma") * resistance**2
    floor = uncertainty.mean("N") / (fitted.max("N") - fitted.min("N"))
    flat = line.slope <= RESOLVED * line.error.fillna(0) + floor
    cases = {_TOO_FEW: line.sizes < 2, "the resistance does not grow with N beyond its error and scatter": flat}
    reason = reasons(line.slope, None, cases)

    inner = steady.inner.where(flows & (steady.inner > RESOLVED * steady.inner_error.fillna(0)))
    power = _fit_line(_log(length), _log(inner), steady.inner_error / inner)
    no_drop = "fewer than two sizes have a current and a drop between the baths that differ from zero"
    return (
        measured("D_bulk", 1 / line.slope.where(reason == ""), line.error / line.slope**2, "D of the bulk", "J")
        | measured("bulk_exponent", power.slope, power.error, "exponent of the bulk's resistance", "1")
        | {"D_bulk_reason": reason, "bulk_exponent_reason": reasons(power.slope, None, {no_drop: power.sizes < 2})}
    )


def finite_size(ds: xr.Dataset, time: Moment, margin: int, difference: float) -> xr.Dataset:
    ds = ds if "N" in ds.dims else ds.drop_vars("N", errors="ignore").expand_dims(N=[int(label(ds, "N"))])
    result = xr.Dataset()
    if "magnetization" in ds:
        steady = _each_size(ds, time, margin)
        fitted = steady.drop_vars("time")  # the sizes of a join may differ in it
        result = steady.drop_vars(["inner", "inner_error"]).assign(_bulk(ds, fitted) | _exponent(fitted))
    if "correlator" in ds and "time" in ds.dims and not is_steady(ds):
        result["agreement_time"] = until = agreement_time(ds, difference)
        cases = {
            "a size is not compared with itself": until.other_N == until.N,
            LEFT_OUT: until.isnull() & (unbroken_until(ds) < np.inf).any("N"),
        }
        result["agreement_reason"] = reasons(until, None, cases | {"one of the two has no values": until.isnull()})
    return result
