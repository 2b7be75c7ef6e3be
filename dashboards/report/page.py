"""The report's building blocks, and the one self-contained page that they make."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from dashboards.report.layout import laid_out
from dashboards.tables import Table
from dashboards.templating import render

# In inches. At this width, the smallest text is 10 px high on a phone, and 6 pt with two figures across A4.
WIDTH = 4.4
_HEIGHT = 3.1
_USUAL_LEGEND = 0.7
_WIDE_MAP = 8.0
_AROUND_A_MAP = 1.1  # the height of its legend and axis
_COLOUR_BAR = 0.7  # below a narrow map
_LINE_OF_A_LABEL = 0.15
_BETWEEN_ROWS = 0.07
_LEAST_ROWS = 5  # a map has at least their height, for the label of its colour bar
_DPI = 150


def _png(plot: Callable[..., object], width: float, is_map: bool) -> str:
    from matplotlib.figure import Figure  # only here: see `default_settings`

    figure = Figure(figsize=(width, _HEIGHT), layout="constrained")
    ax = figure.add_subplot()
    plot(ax=ax)
    legend = ax.get_legend()
    if is_map:  # as high as its rows' labels need
        lines = [label.get_text().count("\n") + 1 for label in ax.get_yticklabels()]
        rows = max(len(lines), _LEAST_ROWS) * (max(lines) * _LINE_OF_A_LABEL + _BETWEEN_ROWS)
        figure.set_figheight(rows + _AROUND_A_MAP + (_COLOUR_BAR if width == WIDTH else 0))
    elif legend:  # a long one above the axes must not flatten them
        above = (legend.get_window_extent().y1 - ax.bbox.y1) / figure.dpi
        figure.set_figheight(_HEIGHT + max(0, above - _USUAL_LEGEND))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    return base64.b64encode(image.getvalue()).decode()


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str  # base64
    wide: bool
    narrow_png: str = ""  # stands in for a wide one on a phone

    @classmethod
    def draw(cls, caption: str, plot: Callable[..., object], wide: bool = False) -> "Picture":
        """Maps are `wide`."""
        narrow = _png(plot, WIDTH, is_map=wide)
        if wide:
            return cls(caption, _png(plot, _WIDE_MAP, is_map=True), wide, narrow)
        return cls(caption, narrow, wide)


@dataclass(frozen=True)
class Section:
    title: str
    pictures: Sequence[Picture] = field(default_factory=list)
    tables: Sequence[Table] = field(default_factory=list)
    remark: str = ""
    in_pairs: bool = False  # two pictures to a row at most, as for j beside D


def report_page(
    name: str,
    facts: Mapping[str, object],
    warnings: Sequence[str],
    notes: Sequence[str],
    sections: Sequence[Section],
    sweep: str,
) -> str:
    return render(
        "report.html",
        name=name,
        facts=facts,
        warnings=warnings,
        notes=notes,
        sections=sections,
        sweep=sweep,
        laid_out=laid_out,
    )
