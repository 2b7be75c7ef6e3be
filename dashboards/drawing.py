"""What curves and maps share."""

import itertools
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

_FIGSIZE = (4.8, 3.4)  # inches
_LINE = 36  # characters across the axes; Matplotlib would wrap at the edge of the figure


class Doubt(NamedTuple):
    """Values to mark, and what the legend says of them."""

    where: xr.DataArray
    text: str


def axes_or_new(ax: Axes | None, figsize: tuple[float, float] | None = None) -> Axes:
    if ax is not None and figsize is not None:
        raise ValueError("figsize is for a new figure: give it or ax, not both")
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here, so that a report needs no display

    _, new = pyplot.subplots(figsize=_FIGSIZE if figsize is None else figsize, layout="constrained")
    return new


def say_empty(ax: Axes, values: xr.DataArray) -> Axes:
    why = []
    if "reason" in values.coords:
        why = [reason for reason in np.unique(values.reason.values) if reason]
    text = textwrap.fill(why[0] if why else "no values", _LINE)
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")
    return ax


def combinations(values: xr.DataArray, dims: Sequence[Hashable]) -> list[dict[Hashable, Any]]:
    labels = itertools.product(*(values[dim].values.tolist() for dim in dims))
    return [dict(zip(dims, combination, strict=True)) for combination in labels]


def without_constants(values: xr.DataArray, keep: Hashable | None = None) -> xr.DataArray:
    """Drop the dimensions that have only one label, then the labels that have no values at all."""
    values = values.squeeze([dim for dim, size in values.sizes.items() if size == 1 and dim != keep])
    for dim in values.dims:
        if dim != keep:
            values = values.dropna(dim, how="all")
    return values


def aligned(other: xr.DataArray | bool, values: xr.DataArray) -> xr.DataArray:
    """On what is left of the labels of `values`."""
    other = xr.DataArray(other)
    return other.sel({dim: values[dim].values for dim in other.dims}).broadcast_like(values).transpose(*values.dims)
