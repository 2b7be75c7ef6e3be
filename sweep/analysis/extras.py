"""What the figures and tables show of the energies and of ⟨Sz Sz⟩."""

import xarray as xr

from kernels.observables import COMPOSED, Observable
from sweep.analysis import model
from sweep.analysis.common import measured, require, tolerance, with_error, within_tolerance
from sweep.analysis.pointwise import pointwise
from sweep.analysis.times import Moment, at_time, is_steady
from sweep.results.families import DRIVEN
from sweep.results.lazy import loaded


def extras_in(ds: xr.Dataset) -> list[Observable]:
    """Those of which some point has a value."""
    present = [observable for observable in COMPOSED if observable.name in ds]
    return [observable for observable in present if loaded(ds[observable.name].notnull().any())]


def middle_site(ds: xr.Dataset) -> xr.DataArray:
    """The one halfway between the usual baths."""
    return (model.SOURCE_SITE + model.far_site(ds)) // 2


def with_other_spins(zz: xr.DataArray, site: int) -> xr.DataArray:
    """Along `other_site`, without the site itself: its variance of up to 1/4 would dwarf the rest."""
    return zz.sel(site=site, drop=True).where(zz.other_site != site)


def mean_energy(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The energy over the number of bonds, and its error."""
    return with_error(ds, "energy", lambda energy: energy.mean("bond"))


@pointwise(DRIVEN, at_a_moment=True)
def extras_at(ds: xr.Dataset, time: Moment) -> xr.Dataset:
    """One number for each extra: the mean `energy`, and in the middle the `energy_current` and neighbours' `zz`."""
    moment = at_time(ds, time)
    site = middle_site(ds)
    places = {"energy_current": {"site": site}, "zz": {"site": site, "other_site": site + 1}}
    found: dict[str, xr.DataArray] = {}
    for observable in COMPOSED:
        name = observable.name
        if name not in ds:
            continue
        if name in places:
            value, error = (require(moment, each).sel(places[name], drop=True) for each in (name, f"{name}_error"))
        else:
            value, error = mean_energy(moment)
        found |= measured(name, value, error, observable.long_name, observable.units)
        if not is_steady(ds):  # whose errors have it already
            found |= within_tolerance(name, value, tolerance(ds, DRIVEN), observable.units)
    return xr.Dataset({name: values.reset_coords(drop=True) for name, values in found.items()})
