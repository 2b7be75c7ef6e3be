"""Whether a result's times resolve the chain's own oscillations."""

import math

import numpy as np
import xarray as xr

from kernels.model.chain import Chain
from kernels.propagation.splitting import hop_energies
from kernels.support.arrays import Array
from sweep.analysis.labels import has_every, is_ring, label
from sweep.errors import ResultError
from sweep.results.origin import per_point
from sweep.schema.patterns import PATTERNS

_WIDEST_PHASE = 2.1  # radians in one time step
_HOPPING = 2.0  # the frequency of a free chain


def _fastest(sites: int, periodic: bool, delta: float, delta2: float, fields: Array) -> float:
    if periodic and sites % 2:  # a skipped point
        return _HOPPING
    chain = Chain(sites, delta, periodic, delta2, tuple(np.nan_to_num(fields[:sites])))
    return max(math.hypot(*hop_energies(chain)), _HOPPING)


def _fields(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """h_r. An ensemble or a selection may lack them. The pattern's worst case then stands in."""
    if "field_profile" in ds and "site" in ds.dims and has_every(ds, "site", label(ds, "N")):
        return xr.DataArray(ds.field_profile.variable)
    pattern = per_point(ds, prefix, lambda origin: origin.model.get("pattern", ""))
    if ((label(ds, "field") != 0) & ~pattern.isin(["", *PATTERNS])).any():
        raise ResultError("this analysis needs `field_profile` on every site, because the pattern is a list")
    site = xr.DataArray(np.arange(int(label(ds, "N").max())), dims="site")
    return xr.where(pattern == "tilt", site, (-1) ** site) * label(ds, "field")


def misses_oscillations(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether the fastest oscillation or decay of the family's points falls between the times."""
    fastest = xr.apply_ufunc(
        _fastest,
        label(ds, "N"),
        is_ring(ds),
        label(ds, "delta"),
        label(ds, "delta2"),
        _fields(ds, prefix),
        input_core_dims=[[], [], [], [], ["site"]],
        vectorize=True,
    )
    return float(np.median(np.diff(ds.time))) * np.maximum(fastest, label(ds, "dephasing")) > _WIDEST_PHASE
