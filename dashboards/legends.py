"""Where the legend of a plot of curves goes, and in how many columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

_MOST_INSIDE = 4  # entries; more go above the axes, where they hide nothing
_ROOM = 64  # characters across a figure
_SAMPLE = 6  # characters that the line before an entry takes


def _columns(texts: Sequence[str]) -> int:
    """As many as fit. Matplotlib fills one column after the other."""
    widths = np.array([_SAMPLE + len(text) for text in texts])
    for count in range(len(texts), 1, -1):
        if sum(column.max() for column in np.array_split(widths, count)) <= _ROOM:
            return count
    return 1


def entries_so_far(ax: Axes) -> dict[str, Any]:
    """By their text: those of the present legend, and everything on the axes that has a label."""
    entries: dict[str, Any] = {}
    if legend := ax.get_legend():
        for text, handle in zip(legend.texts, legend.legend_handles, strict=True):
            entries[text.get_text()] = handle
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        entries[label] = handle
    return entries


def draw_legend(ax: Axes, entries: Mapping[str, Any]) -> None:
    if not entries:
        return
    texts = list(entries)
    place: dict[str, Any] = {}
    if len(texts) > _MOST_INSIDE and ax.get_title():  # the title has the place above
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    elif len(texts) > _MOST_INSIDE:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": _columns(texts), "borderaxespad": 0}
    spacing: dict[str, Any] = {"columnspacing": 0.8, "handletextpad": 0.4, "labelspacing": 0.3}
    ax.legend(list(entries.values()), texts, frameon=False, fontsize="small", **spacing, **place)
