"""Whether a result's times resolve the chain's own oscillations."""

import numpy as np
import xarray as xr

from sweep.analysis.model import dephasing_rate, fastest_frequency

_WIDEST_PHASE = 2.1  # radians in one time step


def misses_oscillations(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether the fastest oscillation or decay of the family's points falls between the times: δt · max(ω, κ) > 2.1."""
    fastest = np.maximum(fastest_frequency(ds, prefix), dephasing_rate(ds, prefix))
    step = float(np.median(np.diff(ds.time)))
    return xr.DataArray(step * fastest > _WIDEST_PHASE)
