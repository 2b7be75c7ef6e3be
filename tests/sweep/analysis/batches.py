"""Small sweeps to join, and the comparison of an analysis of their join with that of each."""

import functools
import json

import numpy as np
import xarray as xr

from sweep.schema.axes import BUILT_IN
from tests.helpers import compute, small_sweep

NEUTRAL = {axis.key: axis.neutral for axis in BUILT_IN if axis.neutral is not None}


@functools.cache
def _computed(text):
    return compute(json.loads(text))


def batch(solvers="exact", stop=4, step=0.5, settings=(), **grid):
    """An open chain of four sites, unless the grid says otherwise. Each is computed once."""
    grid = {"N": 4, "delta": 1, "gamma": 0.5, "boundary": "open"} | grid
    spec = small_sweep(solvers.split(), grid=grid, time={"stop": stop, "step": step}, **dict(settings))
    if stop == "steady":
        spec["time"] = {"stop": stop}
    return _computed(json.dumps(spec)).copy(deep=True)


def disordered(solvers="exact", seed=0, pattern="random", **arguments):
    return batch(solvers, settings={"model": {"pattern": pattern}, "seed": seed}, **{"field": 1} | arguments)


def as_released(ds):
    """As version 1.2 wrote it."""
    return ds.drop_vars([name for name in ds if name.endswith("origin")])


def assert_holds(whole, part, where=True):
    """Each of the part's values, errors and reasons is also the whole's, at the part's labels."""
    whole, part = (each.to_dataset() if isinstance(each, xr.DataArray) else each for each in (whole, part))
    whole = whole.sel({axis: value for axis, value in NEUTRAL.items() if axis in whole.dims and axis not in part.dims})
    whole = whole.reindex({dim: part[dim].values for dim in part.dims})
    for name in set(part.variables) - set(part.dims) - {"correlator_samples"}:
        found, expected, wanted = xr.broadcast(
            *(xr.DataArray(each) for each in (whole[name].variable, part[name].variable, xr.DataArray(where).variable))
        )
        found, expected = found.values[wanted.values], expected.values[wanted.values]
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(found.astype(float), expected, rtol=1e-6, atol=1e-12, err_msg=name)
        else:
            assert found.tolist() == expected.tolist(), name
