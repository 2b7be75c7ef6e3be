"""The limits and ticks of a plot of curves, where Matplotlib's own would mislead."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogFormatterSciNotation, NullFormatter

_ROUNDING = 1e-6  # relative; a few digits of single precision
_AROUND_A_CONSTANT = 0.05  # relative, as Matplotlib frames an exact one


def frame_a_constant(ax: Axes) -> None:
    """Matplotlib would zoom in on its rounding errors. The limits stay automatic, for later plots."""
    low, high = ax.dataLim.intervaly
    if not np.isfinite([low, high]).all() or high - low > _ROUNDING * abs(high):
        return
    room = _AROUND_A_CONSTANT * abs(high)
    ax.update_datalim([(0, low - room), (0, high + room)], updatex=False)
    ax.autoscale_view(scalex=False)


def frame_hidden_points(ax: Axes, hidden: xr.DataArray, x: str) -> None:
    """Points that y cannot show keep their places along x."""
    places = hidden[x].values[hidden.any(set(hidden.dims) - {x}).values]
    if ax.get_xscale() == "log":
        places = places[places > 0]
    if not places.size:
        return
    ax.xaxis.update_units(places)
    ax.update_datalim([(place, 1) for place in ax.convert_xunits(places)], updatey=False)
    ax.autoscale_view(scaley=False)


def label_every_tick(axis: Axis) -> None:
    """For the caller's ticks: on a logarithmic axis, Matplotlib leaves those between the decades blank."""
    if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
        axis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
        axis.set_minor_formatter(NullFormatter())
