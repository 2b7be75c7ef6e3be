"""An analysis of single points sees a large result one block at a time, and its answers are put together again."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from sweep.results.blocks import block_lengths, bulk, bulk_bytes, point_sizes, slices, with_loaded
from sweep.results.families import blank
from sweep.results.lazy import loaded
from sweep.schema import limits

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

_COPIES_OF_A_MOMENT = 4  # the steady state holds several moments, and their replicas in double precision


def _along(
    dim: Hashable, parts: Sequence[xr.Variable], lengths: Sequence[int], grid: Sequence[Hashable]
) -> xr.Variable:
    """One variable from its parts. A part lacks the dimensions along which it is constant."""
    first = parts[0]
    if all(dim not in part.dims and part.equals(first) for part in parts):
        return first
    fullest = max(parts, key=lambda part: part.ndim)
    sizes = {each: size for part in parts for each, size in part.sizes.items()}
    dims = list(fullest.dims)
    if not {dim, *sizes} <= set(dims):
        dims = [each for each in grid if each == dim or each in sizes] + [each for each in sizes if each not in grid]
    spread = [
        part.set_dims(sizes | {dim: length}).transpose(*dims) for part, length in zip(parts, lengths, strict=True)
    ]
    return xr.Variable(dims, np.concatenate([part.values for part in spread], dims.index(dim)), first.attrs)


def _side_by_side(
    dim: Hashable, answers: Sequence[xr.Dataset], lengths: Sequence[int], grid: Sequence[Hashable]
) -> xr.Dataset:
    """Blocks can differ in what they give: a shorter chain has fewer margins to fit, and a slower one no plateau."""
    examples: dict[Hashable, xr.Variable] = {}
    for answer in answers:
        for name, variable in answer.variables.items():
            examples.setdefault(name, variable)
    blanks = {name: np.array(blank(str(name), each.dtype), each.dtype) for name, each in examples.items()}
    answers = xr.align(*answers, join="outer", exclude=grid, fill_value=blanks, copy=False)

    variables = {}
    for name, example in examples.items():
        parts = [answer.variables[name] for answer in answers if name in answer.variables]
        if example.dims != (name,) or name == dim:  # or else it labels a dimension of its own, as `time` does
            stand_in = xr.Variable((), blanks[name], example.attrs)
            parts = [answer.variables.get(name, stand_in) for answer in answers]
            parts = [_along(dim, parts, lengths, grid)]
        variables[name] = parts[0]
    whole = xr.Dataset(variables, attrs=answers[0].attrs)
    return whole.set_coords([name for name in variables if any(name in answer.coords for answer in answers)])


def block_by_block(analysis: Callable[[xr.Dataset], Result], ds: xr.Dataset, prefix: str, at_a_moment: bool) -> Result:
    """The answer for all points of the family.

    A block is loaded for the analysis, unless that loads its own moments, or the block is one point and still too
    large. Dask then takes each sum over the sites.
    """
    names = bulk(ds, prefix)
    if not any(ds.variables[name].chunks for name in names):
        return analysis(ds)
    size = bulk_bytes(ds, prefix)
    if at_a_moment:
        size = size * _COPIES_OF_A_MOMENT // ds.sizes.get("time", 1)
    sizes = point_sizes(ds, prefix)
    lengths = block_lengths(sizes, size, limits.BLOCK_BYTES)

    def answer_for(part: xr.Dataset) -> Result:
        dim = next((dim for dim in sizes if part.sizes[dim] > lengths[dim]), None)
        if dim is None:
            fits = not at_a_moment and bulk_bytes(part, prefix) <= limits.BLOCK_BYTES
            return loaded(analysis(with_loaded(part, names) if fits else part))
        places = slices(sizes[dim], lengths[dim])
        answers = [answer_for(part.isel({dim: place})) for place in places]
        tables = [answer.to_dataset() if isinstance(answer, xr.DataArray) else answer for answer in answers]
        whole = _side_by_side(dim, tables, [place.stop - place.start for place in places], list(sizes))
        return whole[answers[0].name] if isinstance(answers[0], xr.DataArray) else whole

    return answer_for(ds)
