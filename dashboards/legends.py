"""The legend of a plot of curves: what it keeps of earlier plots, and where it goes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

_MOST_INSIDE = 4  # entries; more go above the axes, where they hide nothing
_ROOM = 64  # characters across a figure
_SAMPLE = 6  # characters that the line before an entry takes


class Entry(NamedTuple):
    text: str
    handle: Any


def _columns(texts: Sequence[str]) -> int:
    """As many as fit. Matplotlib fills one column after the other."""
    widths = np.array([_SAMPLE + len(text) for text in texts])
    for count in range(len(texts), 1, -1):
        if sum(column.max() for column in np.array_split(widths, count)) <= _ROOM:
            return count
    return 1


def entries_so_far(ax: Axes) -> list[Entry]:
    """Those of the present legend, then whatever else on the axes has a label. Two curves may have the same text."""
    labelled = [Entry(text, handle) for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)]
    entries = []
    legend = ax.get_legend()
    if legend:
        for text, handle in zip(legend.texts, legend.legend_handles, strict=True):
            # The legend's own handle is only a part of a curve with bars.
            whole = next((entry for entry in labelled if entry.text == text.get_text()), None)
            entries.append(whole or Entry(text.get_text(), handle))
            labelled = [entry for entry in labelled if entry is not whole]
    return entries + labelled


def draw_legend(ax: Axes, entries: Sequence[Entry]) -> None:
    if not entries:
        return
    texts = [entry.text for entry in entries]
    place: dict[str, Any] = {}
    if len(texts) > _MOST_INSIDE and ax.get_title():  # the title has the place above
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    elif len(texts) > _MOST_INSIDE:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": _columns(texts), "borderaxespad": 0}
    spacing: dict[str, Any] = {"columnspacing": 0.8, "handletextpad": 0.4, "labelspacing": 0.3}
    ax.legend([entry.handle for entry in entries], texts, frameon=False, fontsize="small", **spacing, **place)
