"""Three measures of D side by side: Kubo's, the width's, and the steady state's."""

import functools
from collections.abc import Hashable

import xarray as xr

from kernels.observables import SPIN_FLOW, Flow
from sweep.analysis import closed, kubo, model, susceptibility
from sweep.analysis.common import require, tolerance
from sweep.analysis.labels import label
from sweep.analysis.plateau import Window, over_window, quoted
from sweep.analysis.pointwise import for_each_flow, pointwise
from sweep.analysis.sizes import finite_size
from sweep.analysis.times import Moment
from sweep.results.families import CORRELATOR

PLATEAU = slice(2, 10)  # the tJ over which the width's D is quoted, with J the largest exchange
_OF_EACH_SIZE = ("D", "D_error", "D_tolerance", "D_caution", "stationary")
_OF_ALL_SIZES = ("regime", "D_bulk", "D_bulk_error", "D_bulk_tolerance", "D_bulk_reason", "D_bulk_caution")
_ENDS_STOP_IT = "an open chain's ends stop the current, so that D(t) does not settle on the bulk's"


@for_each_flow
def kubo_coefficient(ds: xr.Dataset, flow: Flow) -> xr.Dataset:
    """`kubo_D`: the mean of Kubo's D(t) over the second half of the times before a ring's size may matter.

    If D(t) has no plateau there, but has one in the second half of all times, that is quoted and marked.
    """
    if ds.sizes.get("time", 0) < 3:
        return xr.Dataset()
    constant = kubo.kubo(ds, flow)
    chi = susceptibility.Susceptibility.of(ds, flow)
    divided = chi.dividing(ds, flow.correlator.name)
    is_known = constant.notnull().reset_coords(drop=True)

    def second_half(sound: xr.DataArray) -> Window:
        inside = sound & (sound.time >= sound.time.where(sound).max("time") / 2)
        return over_window(divided, flow.correlator.name, functools.partial(kubo.integral, ds, flow), inside)

    early = second_half(is_known & ~constant.wrapped.reset_coords(drop=True))
    late = second_half(is_known)
    is_late = late.is_plateau & ~early.is_plateau
    window = early.unless(is_late, late)
    # The tolerance on C adds up in its integral, at worst.
    shift = tolerance(ds, flow.family) * window.last.clip(max=kubo.finite_size_time(ds, flow)) / chi.value
    window = window.allowing_for(shift + kubo.quadrature_error(divided, flow).max("time").fillna(0))
    cases = chi.cases | {_ENDS_STOP_IT: ~model.is_ring(ds)}
    found = quoted("kubo_D", "Kubo's D", window, ds.get(flow.family + "status"), cases)
    is_wrapped = is_late & found.kubo_D.notnull()
    return found.assign(kubo_D_caution=found.kubo_D_caution.where(~is_wrapped, "after the ring has wrapped"))


def on_plateau(ds: xr.Dataset) -> xr.DataArray:
    own_time = ds.time.reset_coords(drop=True) * model.speed(ds, CORRELATOR)
    return (own_time >= PLATEAU.start) & (own_time <= PLATEAU.stop)


@pointwise(CORRELATOR)
def width_coefficient(ds: xr.Dataset) -> xr.Dataset:
    """`width_D`: the mean of ½ dΣ²/dt over the plateau, as far as the correlator has not wrapped around the ring."""
    if ds.sizes.get("time", 0) < 3:
        return xr.Dataset()
    constant = closed.closed_diffusion(ds)
    sound = (constant.notnull() & ~constant.wrapped).reset_coords(drop=True)
    sound = sound & on_plateau(ds)
    window = over_window(ds, "correlator", functools.partial(closed.spreading, ds), sound)
    chi = susceptibility.of_spins(ds, require(ds, "correlator").mean("time"))
    shift = tolerance(ds, CORRELATOR) * label(ds, "N") / (4 * chi)  # distant sites weigh most
    window = window.allowing_for(shift)
    cases = susceptibility.without_spins(ds.isel(time=0, drop=True)) | {closed.AT_AN_END: ~model.is_ring(ds)}
    return quoted("width_D", "D from the width", window, ds.get("correlator_status"), cases)


def coefficients(ds: xr.Dataset, time: Moment, margin: int) -> xr.Dataset:
    """Those of `kubo_D`, `width_D`, and the steady `D` and `D_bulk` that the result allows."""
    found: dict[Hashable, xr.DataArray] = {}
    if SPIN_FLOW.correlator.name in ds:
        found.update(kubo_coefficient(ds, SPIN_FLOW).data_vars)
    if "correlator" in ds:
        found.update(width_coefficient(ds).data_vars)
    if "magnetization" in ds:
        driven = ds.drop_vars([name for name in ds if "correlator" in str(name)])
        steady = finite_size(driven, time, margin, difference=0).drop_vars("time")
        for name in (*_OF_EACH_SIZE, *_OF_ALL_SIZES):
            found[name] = steady[name]
        # The bulk's D is repeated for the sizes that went into it.
        has_current = steady.current.notnull()
        found["D_bulk"] = steady.D_bulk.where(has_current)
        found["D_bulk_error"] = steady.D_bulk_error.where(has_current)
        found["D_bulk_caution"] = steady.D_bulk_caution.where(has_current, "")
    return xr.Dataset(found).drop_vars("correlator_samples", errors="ignore")
