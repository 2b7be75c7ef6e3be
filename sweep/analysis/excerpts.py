"""Which few of a large grid's curves a figure shows."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

_MOST_CURVES = 8
_MOST_WITH_EVERY_SOLVER = 48

Indices = dict[Hashable, list[int]]


def spread(count: int, most: int) -> list[int]:
    """Up to `most` of `count` indices, evenly from the first to the last."""
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def _spread_over_axes(wanted: xr.DataArray) -> Indices:
    useful = {dim: np.flatnonzero(wanted.any(set(wanted.dims) - {dim})) for dim in wanted.dims}
    counts = {dim: len(indices) for dim, indices in useful.items()}
    solvers = counts.pop("solver", 1)
    while math.prod(counts.values()) > _MOST_CURVES // min(solvers, 2):
        longest = max(counts, key=lambda dim: (counts[dim], str(dim)))
        counts[longest] -= 1
    kept = {dim: indices[spread(len(indices), counts.get(dim, solvers))].tolist() for dim, indices in useful.items()}
    if counts.get("N") == 1:  # the largest size says most
        kept["N"] = [int(max(useful["N"], key=lambda index: wanted.N.values[index]))]
    return kept


def excerpt(wanted: xr.DataArray, x: Hashable) -> Indices:
    """A few labels of each dimension other than x, so that the curves against x can be told apart.

    `wanted` marks the points that have something to show, and must mark one. Each solver keeps some of its own.
    """
    wanted = wanted.any([x])
    kept = _spread_over_axes(wanted)
    for solver in kept.get("solver", [None]):
        own = wanted if solver is None else wanted & (wanted.solver == wanted.solver.values[solver])
        if own.isel(kept).any():
            continue
        last = np.argwhere(own.transpose(*kept).values)[-1]
        widened = {dim: sorted({*kept[dim], int(index)}) for dim, index in zip(kept, last, strict=True)}
        if math.prod(map(len, widened.values())) <= _MOST_WITH_EVERY_SOLVER or not wanted.isel(kept).any():
            kept = widened
    return kept
