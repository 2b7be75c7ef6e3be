"""How coordinates and progress are written, and the colours that all views share."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

Symbols = Mapping[str, str]
"""By dimension. One without a symbol is shown by its values alone."""

STATUSES = ("done", "pending", "failed", "skipped", "running")
DOUBTFUL = "not stationary, or with a warning"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def show_value(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def time_left(summary: Mapping[str, Any]) -> str:
    if summary.get("compiling"):  # an older service does not say
        return "compiling"
    seconds = summary["seconds_left"]
    return summary["state"] if seconds is None else f"{datetime.timedelta(seconds=round(seconds))} left"


def describe(labels: Mapping[Hashable, object] | Mapping[str, object], symbols: Symbols) -> str:
    """Such as "prediction, N = 20, Δ = 1.5"."""
    return ", ".join(
        f"{symbols[str(dim)]} = {show_value(value)}" if dim in symbols else str(value) for dim, value in labels.items()
    )
