"""Comparing sizes with each other: exponents, and the bulk's D without the contacts."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import model
from sweep.analysis.baths import FEWER_BATHS, Baths
from sweep.analysis.closed import agreement_time, unbroken_until
from sweep.analysis.common import RESOLVED, described, measured, reasons, require, weighted_sum, within_tolerance
from sweep.analysis.labels import label
from sweep.analysis.pointwise import pointwise
from sweep.analysis.regime import UNDECIDED, Finding, classify
from sweep.analysis.snapshot import Snapshot
from sweep.analysis.steady import steady_state
from sweep.analysis.times import LEFT_OUT, Moment, is_steady
from sweep.results.families import DRIVEN

_POSITIONS = np.round(np.linspace(0, 1, 101), 2)
_ROUNDING = 1e-13  # of a resistance, relative
_TOO_FEW = "fewer than two sizes have a current that differs from zero"


def _rescaled_profile(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Linear interpolation to r/N, counted so that the baths of all sizes line up."""
    position = xr.DataArray(_POSITIONS, {"position": ("position", _POSITIONS, {"long_name": "r/N", "units": "1"})})
    sites = label(ds, "N")
    is_ring = model.is_ring(ds)
    length = xr.where(is_ring, sites, sites - 1)
    offset = label(ds, "site") - model.SOURCE_SITE
    distance = abs(position * length - offset)
    is_nearer_backwards = is_ring & (distance > sites / 2)
    distance = xr.where(is_nearer_backwards, sites - distance, distance)
    weights = (1 - distance).clip(0)
    profile = weighted_sum(require(ds, "magnetization"), weights)
    error = weighted_sum(require(ds, "magnetization_error"), weights)
    return measured("profile", profile, error, "magnetization ⟨Sz⟩", "1")


def _log(values: xr.DataArray) -> xr.DataArray:
    return values.copy(data=np.log(values.values))


class _Line(NamedTuple):
    slope: xr.DataArray
    error: xr.DataArray
    tolerance: xr.DataArray
    sizes: xr.DataArray  # in the fit


def _fit_line(x: xr.DataArray, y: xr.DataArray, derivative: xr.DataArray, steady: xr.Dataset, name: str) -> _Line:
    """The least-squares slope of y against x, along N.

    y is a function of the steady state's variable of this name, with this derivative. The slope's error has the noise
    of y, and any scatter about the line beyond that.
    """
    variance = ((derivative * steady[f"{name}_error"]) ** 2).where(y.notnull())
    sizes = y.count("N")
    x = x.where(y.notnull())
    x = x - x.mean("N")
    y = y - y.mean("N")
    spread = (x**2).sum("N").where(sizes >= 2)
    slope = (x * y).sum("N") / spread
    scatter = ((y - slope * x) ** 2).sum("N") / (sizes - 2).where(sizes > 2)
    excess = (scatter - variance.mean("N")).clip(0).fillna(0)
    from_noise = (x**2 * variance).sum("N", min_count=1) / spread**2
    error = (from_noise + excess / spread) ** 0.5
    shift = abs(x * derivative * steady[f"{name}_tolerance"]).sum("N") / spread
    order = sizes.dims
    return _Line(slope.transpose(*order), error.transpose(*order), shift.transpose(*order), sizes)


def _exponent(ds: xr.Dataset, steady: xr.Dataset) -> dict[str, xr.DataArray]:
    """α of j ∝ N^−α."""
    current = abs(steady.current).where(abs(steady.current) > steady.current_error.fillna(0))
    current = current.where(Baths(ds).count > 1)
    line = _fit_line(_log(steady.N), _log(current), 1 / current, steady, "current")
    stationary = (steady.stationary | current.isnull()).all("N") & (line.sizes >= 2)
    exponent = 0 - line.slope  # no −0
    found = measured("exponent", exponent, line.error, "exponent α of j ∝ N^−α", "1")
    return (
        found
        | within_tolerance("exponent", line.slope, line.tolerance, "1")
        | {
            "exponent_reason": reasons(line.slope, None, {_TOO_FEW: line.sizes < 2}),
            "exponent_stationary": described(stationary, "every size in the fit is stationary", "1"),
        }
    )


@pointwise(DRIVEN, at_a_moment=True)
def _each_size(ds: xr.Dataset, time: Moment, margin: int) -> xr.Dataset:
    """The steady state and the profile."""
    now = Snapshot(ds, time)
    return steady_state(ds, time, margin, now).drop_dims("fit_margin").assign(_rescaled_profile(now.ds))


def _flows(ds: xr.Dataset, steady: xr.Dataset) -> xr.DataArray:
    """Whether a current is seen in the driven direction."""
    baths = Baths(ds)
    forward = steady.current * np.sign(baths.bias)
    return (forward > RESOLVED * steady.current_error.fillna(0)) & baths.drive_a_current


def _distance(ds: xr.Dataset) -> xr.DataArray:
    """L along N. It is NaN without two baths."""
    distance = Baths(ds).distance.broadcast_like(label(ds, "N"))
    return distance.where(distance > 0)


def _fits_along_sizes(ds: xr.Dataset) -> xr.DataArray:
    """Whether the sizes differ by the bulk between two baths. A ring's paths must be alike."""
    baths = Baths(ds)
    distance = _distance(ds)
    are_distinct = (distance.rename(N="other_N") == distance).sum("other_N") == 1
    return are_distinct & ~baths.paths_are_unequal & (baths.cut_paths == 0)


def _in_the_bulk_fits(ds: xr.Dataset, steady: xr.Dataset) -> xr.DataArray:
    """The sizes with a current. Those that are not stationary are left out, if two others are."""
    flows = _flows(ds, steady) & _fits_along_sizes(ds)
    too_few_are_stationary = (flows & steady.stationary).sum("N") < 2
    return flows & (steady.stationary | too_few_are_stationary)


def _not_a_series(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """The cases in which the baths allow no fit along N, for `reasons`."""
    return {
        FEWER_BATHS: _at_any_size(Baths(ds).count < 2),
        "the sizes do not differ by equal paths between the baths": ~_fits_along_sizes(ds).any("N"),
    }


def _known_resistance(ds: xr.Dataset, steady: xr.Dataset) -> xr.DataArray:
    is_known = _in_the_bulk_fits(ds, steady) & (steady.resistance > RESOLVED * steady.resistance_error.fillna(0))
    return steady.resistance.where(is_known)


def _at_any_size(holds: xr.DataArray) -> xr.DataArray:
    return holds.any("N") if "N" in holds.dims else holds


def _is_rugged(ds: xr.Dataset) -> xr.DataArray:
    """Whether the points along N are single realizations of disorder."""
    if "realizations" in ds:  # an ensemble
        return xr.DataArray(False)
    return _at_any_size(model.has_disorder(ds))


def regimes(ds: xr.Dataset, steady: xr.Dataset) -> dict[str, xr.DataArray]:
    """The `regime` along N, the `decay_length` of an insulator, and `D_caution` where the regime rules out a D."""
    steady = steady.drop_vars("time")
    resistance = _known_resistance(ds, steady).where(steady.stationary)
    speed = model.speed(ds, DRIVEN)
    speed = speed.max("N") if "N" in speed.dims else speed  # one unit for all sizes
    regime, reason, excludes_diffusion, length, length_error = xr.apply_ufunc(
        classify,
        _distance(ds).astype(float),
        speed * resistance,
        speed * np.hypot(steady.resistance_error, steady.resistance_tolerance),
        _at_any_size(model.dephasing_rate(ds, DRIVEN) > 0),
        _is_rugged(ds),
        input_core_dims=[["N"], ["N"], ["N"], [], []],
        output_core_dims=[[]] * len(Finding._fields),
        output_dtypes=[object, object, bool, float, float],
        vectorize=True,
    )
    # That length is in units of L, and a ring's N is 2L.
    sites_per_bond = model.path_count(ds)
    length = length * sites_per_bond
    length_error = length_error * sites_per_bond

    objection = regime.where(regime != UNDECIDED, "not diffusive").astype(object) + ": D depends on N"
    objection = objection.where(excludes_diffusion, "")
    caution = objection.broadcast_like(resistance).where(steady.D.notnull(), "").transpose(*resistance.dims)
    no_decay = reasons(length, None, {"the sizes do not show that the current falls exponentially": length.isnull()})
    found = measured("decay_length", length, length_error, "ξ of j ∝ exp(−N/ξ)", "sites") | {
        "decay_length_reason": no_decay,
        "regime": described(regime, "kind of transport that the sizes show", "1"),
        "regime_reason": described(reason, "why the regime is undecided", "1"),
        "excludes_diffusion": described(excludes_diffusion, "the sizes rule out diffusion", "1"),
    }
    order = [dim for dim in resistance.dims if dim != "N"]
    found = {name: values.transpose(*order) for name, values in found.items()}
    return found | {"D_caution": described(caution, "why D is no constant of the bulk", "1")}


def with_cautions(ds: xr.Dataset, steady: xr.Dataset) -> xr.Dataset:
    """A steady state with `D_caution`, if it has several sizes."""
    if steady.sizes.get("N", 1) <= 1:
        return steady
    return steady.assign(D_caution=regimes(ds, steady)["D_caution"])


def _bulk_constant(ds: xr.Dataset, steady: xr.Dataset, kind: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """The contacts add a resistance that does not grow with the L bonds between the baths: μ/j = R + L/D."""
    current = steady.current.where(_in_the_bulk_fits(ds, steady))
    # In units of the largest, because an insulator's would overflow when squared.
    bias = Baths(ds).bias
    unit = abs(bias / current).max("N")
    resistance = bias / current / unit
    line = _fit_line(_distance(ds), resistance, resistance / current, steady, "current")
    is_flat = line.slope <= RESOLVED * line.error.fillna(0) + line.tolerance + _ROUNDING
    cases = {
        **_not_a_series(ds),
        _TOO_FEW: line.sizes < 2,
        "the resistance grows exponentially with N: the chain is an insulator": kind["regime"] == "insulating",
        "the resistance does not grow with N, as in ballistic transport": kind["regime"] == "ballistic",
        "the resistance does not grow in proportion to N: see `regime`": kind["excludes_diffusion"],
        "the resistance does not grow with N beyond its error and scatter": is_flat,
    }
    reason = reasons(line.slope, None, cases)
    value = 1 / (line.slope * unit).where(reason == "")
    caution = reasons(value, None, {"diffusion is not shown": value.notnull() & (kind["regime"] == UNDECIDED)})
    return (
        measured("D_bulk", value, value * line.error / line.slope, "D of the bulk", "J")
        | within_tolerance("D_bulk", value, value * line.tolerance / line.slope, "J")
        | {"D_bulk_reason": reason, "D_bulk_caution": described(caution, "why the value may not be the limit", "1")}
    )


def _bulk_exponent(ds: xr.Dataset, steady: xr.Dataset) -> dict[str, xr.DataArray]:
    """α of (s_B1 − s_B2)/j ∝ L^α."""
    resistance = _known_resistance(ds, steady)
    line = _fit_line(_log(_distance(ds)), _log(resistance), 1 / resistance, steady, "resistance")
    no_drop = "fewer than two sizes have a current and a drop between the baths that differ from zero"
    return (
        measured("bulk_exponent", line.slope, line.error, "exponent of the bulk's resistance", "1")
        | within_tolerance("bulk_exponent", line.slope, line.tolerance, "1")
        | {"bulk_exponent_reason": reasons(line.slope, None, _not_a_series(ds) | {no_drop: line.sizes < 2})}
    )


def finite_size(ds: xr.Dataset, time: Moment, margin: int, difference: float) -> xr.Dataset:
    """Each size's steady state, and the fits along N: μ/j = R + L/D_bulk, the exponents and the regime.

    With a correlator, also `agreement_time`. `Transport.finite_size` lists all variables.
    """
    if "N" not in ds.dims:
        only_size = int(label(ds, "N"))
        ds = ds.drop_vars("N", errors="ignore").expand_dims(N=[only_size])
    result = xr.Dataset()
    if "magnetization" in ds:
        steady = _each_size(ds, time, margin)
        fitted = steady.drop_vars("time")  # the sizes of a join may differ in it
        kind = regimes(ds, steady)
        result = steady.assign(
            _bulk_constant(ds, fitted, kind) | _bulk_exponent(ds, fitted) | _exponent(ds, fitted) | kind
        )
    if "correlator" in ds and "time" in ds.dims and not is_steady(ds):
        until = agreement_time(ds, difference)
        cases = {
            "a size is not compared with itself": until.other_N == until.N,
            LEFT_OUT: until.isnull() & (unbroken_until(ds) < np.inf).any("N"),
            "one of the two has no values": until.isnull(),
        }
        result["agreement_time"] = until
        result["agreement_reason"] = reasons(until, None, cases)
    return result
