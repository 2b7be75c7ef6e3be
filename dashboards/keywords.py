"""Matplotlib's keywords, as far as our plots take them."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

OF_TEXTS = ("title", "xlabel", "ylabel")
OF_AXES = (*OF_TEXTS, "xticks", "yticks", "xlim", "ylim")  # the limits come last, because ticks widen them
OF_LINES = (
    "color",
    "alpha",
    "linestyle",
    "linewidth",
    "marker",
    "markersize",
    "markerfacecolor",
    "markeredgecolor",
    "fillstyle",
    "zorder",
)
OF_CURVES = (*OF_AXES, "xscale", "yscale", *OF_LINES, "capsize", "label", "cmap", "figsize")
OF_MAPS = (*OF_TEXTS, "cmap", "norm", "vmin", "vmax", "figsize")

_SHORT_NAMES = {
    "c": "color",
    "ls": "linestyle",
    "lw": "linewidth",
    "ms": "markersize",
    "mfc": "markerfacecolor",
    "mec": "markeredgecolor",
}


def checked(keywords: Mapping[str, Any], allowed: Sequence[str]) -> dict[str, Any]:
    """The keywords by their full names. None stands for the default, as in Matplotlib."""
    found: dict[str, Any] = {}
    for given, value in keywords.items():
        name = _SHORT_NAMES.get(given, given)
        if name not in allowed:
            similar = difflib.get_close_matches(name, allowed, n=1, cutoff=0.8)
            hint = f" Did you mean {similar[0]!r}?" if similar else ""
            raise TypeError(f"this plot has no keyword {given!r}.{hint} Of Matplotlib's it takes {', '.join(allowed)}.")
        if name in found:
            raise TypeError(f"{name!r} is given twice, once by its short name")
        if value is not None:
            found[name] = value
    return found


def among(keywords: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: keywords[name] for name in names if name in keywords}
