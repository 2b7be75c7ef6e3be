"""The observables of a large result are Dask arrays. An analysis reduces them, and loads what is left."""

from typing import TypeVar

import numpy as np
import xarray as xr

Data = TypeVar("Data", xr.Dataset, xr.DataArray, xr.Variable)


def is_lazy(ds: xr.Dataset) -> bool:
    """Whether some of it is a Dask array."""
    return any(variable.chunks for variable in ds.variables.values())


def loaded(data: Data) -> Data:
    """In memory. One thread of this process does it: many would hold a chunk each, and workers may not see the file."""
    variables: list[xr.Variable]
    if isinstance(data, xr.Variable):
        variables = [data]
    elif isinstance(data, xr.DataArray):
        variables = [data.variable, *data.coords.variables.values()]
    else:
        variables = list(data.variables.values())
    if all(map(is_read, variables)):
        return data
    with np.errstate(invalid="ignore"):  # Dask's mean over a skipped point would warn
        return data.compute(scheduler="synchronous")


def is_read(variable: xr.Variable) -> bool:
    """It is not if Dask has it, or if plain `open_dataset` has left it in the file."""
    return isinstance(variable, xr.IndexVariable) or bool(variable._in_memory)  # xarray has no public test
