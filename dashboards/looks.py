"""The colours and dashes of curves. A later plot on the same axes takes those that are left."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from dashboards.labels import PALETTE

DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = "osD^v<"  # one for each dash
_GRADIENTS = ("viridis", "autumn", "cool", "copper")  # for more curves than the palette has colours left
_PALEST = 0.9  # of a gradient
_ALIKE = 0.15  # the distance in RGB within which two colours pass for one


class _Taken(NamedTuple):
    dashes: int
    has_key: bool  # whether the legend says what they stand for


_NONE_TAKEN = _Taken(0, has_key=False)
_TAKEN: WeakKeyDictionary[Axes, _Taken] = WeakKeyDictionary()


def _is_free(ax: Axes, colour: Any) -> bool:
    gaps = (np.subtract(to_rgb(line.get_color()), to_rgb(colour)) for line in ax.lines)
    return all(np.linalg.norm(gap) > _ALIKE for gap in gaps)


def _along(gradient: Any, count: int) -> list[Any]:
    return list(colormaps.get_cmap(gradient)(np.linspace(0, _PALEST, count)))


def next_colours(ax: Axes, count: int, keywords: Mapping[str, Any]) -> list[Any]:
    if "cmap" in keywords:
        return _along(keywords["cmap"], count)
    free = [colour for colour in PALETTE if _is_free(ax, colour)]
    if count <= len(free):
        return free[:count]
    unused = (name for name in _GRADIENTS if _is_free(ax, colormaps[name](0)))
    return _along(next(unused, _GRADIENTS[0]), count)


def take_dashes(ax: Axes, count: int, has_key: bool) -> list[int]:
    """Indices into `DASHES`. One that the legend explains belongs to the curves of one call only."""
    taken = _TAKEN.get(ax, _NONE_TAKEN) if ax.lines else _NONE_TAKEN
    has_key = has_key or taken.has_key
    first = taken.dashes if has_key else 0
    _TAKEN[ax] = _Taken(max(taken.dashes, first + count), has_key)
    return [(first + index) % len(DASHES) for index in range(count)]
