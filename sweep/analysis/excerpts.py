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
    if wanted.sum() <= _MOST_CURVES:  # a join has far fewer curves than combinations
        return {dim: indices.tolist() for dim, indices in useful.items()}
    counts = {dim: len(indices) for dim, indices in useful.items()}
    solvers = counts.pop("solver", 1)
    most_per_solver = _MOST_CURVES if solvers == 1 else _MOST_CURVES // 2
    while math.prod(counts.values()) > most_per_solver:
        longest = max(counts, key=lambda dim: (counts[dim], str(dim)))
        counts[longest] -= 1
    kept = {}
    for dim, indices in useful.items():
        count = solvers if dim == "solver" else counts[dim]
        kept[dim] = indices[spread(len(indices), count)].tolist()
    if counts.get("N") == 1:  # the largest size says most
        kept["N"] = [int(max(useful["N"], key=lambda index: wanted.N.values[index]))]
    return kept


def _widened(kept: Indices, wanted: xr.DataArray, needed: xr.DataArray) -> Indices:
    """So that one of the `needed` curves is among them, if there is room."""
    if needed.isel(kept).any():
        return kept
    last = np.argwhere(needed.transpose(*kept).values)[-1]
    widened = {dim: sorted({*kept[dim], int(index)}) for dim, index in zip(kept, last, strict=True)}
    has_room = wanted.isel(widened).sum() <= _MOST_WITH_EVERY_SOLVER
    return widened if has_room or not wanted.isel(kept).any() else kept


def excerpt(wanted: xr.DataArray, x: Hashable) -> Indices:
    """A few labels of each dimension other than x, so that the curves against x can be told apart.

    `wanted` marks the points that have something to show, and must mark one. Each solver keeps some of its own,
    and so does a point where the most solvers can be compared.
    """
    curves = wanted.any([x])
    kept = _spread_over_axes(curves)
    if "solver" not in kept:
        return _widened(kept, curves, curves)
    solvers = wanted.sum("solver")
    compared = wanted & (solvers == solvers.max())
    kept = _widened(kept, curves, compared.any([x]))
    for solver in curves.solver.values[kept["solver"]]:
        kept = _widened(kept, curves, curves & (curves.solver == solver))
    return kept
