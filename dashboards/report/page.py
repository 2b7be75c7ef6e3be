"""The report's building blocks, and the one self-contained page that they make."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from dashboards.tables import Table
from dashboards.templating import render


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str  # base64
    wide: bool

    @classmethod
    def draw(cls, caption: str, plot: Callable[..., object], wide: bool = False) -> "Picture":
        figure = Figure(figsize=(9.8, 4.2) if wide else (4.8, 3.7), layout="constrained")
        plot(ax=figure.add_subplot())
        figure.savefig(image := io.BytesIO(), format="png", dpi=130)
        return cls(caption, base64.b64encode(image.getvalue()).decode(), wide)


@dataclass(frozen=True)
class Section:
    title: str
    pictures: Sequence[Picture] = field(default_factory=list)
    tables: Sequence[Table] = field(default_factory=list)
    remark: str = ""


def report_page(
    name: str,
    facts: Mapping[str, object],
    warnings: Sequence[str],
    notes: Sequence[str],
    sections: Sequence[Section],
    sweep: str,
) -> str:
    return render("report.html", name=name, facts=facts, warnings=warnings, notes=notes, sections=sections, sweep=sweep)
