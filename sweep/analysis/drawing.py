"""From an analysis to curves on Axes. `ds.transport.plot` and the report share this."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dashboards import curves
from dashboards.drawing import Doubt, aligned
from dashboards.labels import DOUBTFUL, Symbols
from sweep.analysis.baths import Baths
from sweep.analysis.common import is_doubtful
from sweep.analysis.ensemble import EACH
from sweep.analysis.pointwise import OTHER_TIMES
from sweep.errors import ResultError
from sweep.results.families import axes_in
from sweep.results.lazy import loaded

SPIN = r"$\langle S^z_r \rangle$"

LABELS = {"D": "steady $D/J$", "current": "steady current $j/J$", "profile": SPIN}
_TYPICAL = {"typical_current": "typical current $j/J$"}


@contextlib.contextmanager
def refusals_as_result_errors() -> Iterator[None]:
    """`dashboards` knows nothing of our errors."""
    try:
        yield
    except ValueError as refusal:
        raise ResultError(str(refusal)) from refusal


def draw_curves(
    values: xr.DataArray,
    errors: xr.DataArray,
    x: str,
    ylabel: str,
    ax: Axes | None,
    markers: bool = False,
    doubt: Doubt | None = None,
    noise: xr.DataArray | None = None,
    keywords: Mapping[str, Any] | None = None,
) -> Axes:
    """Axes with a curve against x for each point. Each curve of a joined result runs through its own times."""
    if values.chunks and x in values.dims and loaded(values.notnull().any(x)).sum() > curves.MOST_CURVES:
        raise ResultError(f"that would be over {curves.MOST_CURVES} curves: select some points first")
    values = loaded(values)
    errors = loaded(errors)
    absent = None
    if x in ("time", "frequency"):
        absent = values.reason == OTHER_TIMES if "reason" in values.coords else values.isnull()
    with refusals_as_result_errors():
        return curves.draw_curves(
            values,
            errors,
            x,
            ylabel,
            ax,
            markers,
            doubt,
            symbols=axes_in(values).symbols,
            absent=absent,
            noise=noise,
            keywords=keywords,
        )


def dimension_named(x: str, dims: list[str], symbols: Symbols) -> str:
    """By its name or its symbol."""
    by_symbol = {symbol: dim for dim, symbol in symbols.items()}
    x = by_symbol.get(x, x)
    if x not in dims:
        raise ResultError(f"x: expected one of the grid's dimensions ({', '.join(dims)}), got {x!r}")
    return x


def doubt_of(ds: xr.Dataset, steady: xr.Dataset, quantity: str = "D") -> Doubt:
    if quantity != "D":  # a regime speaks only against D
        steady = steady.drop_vars("D_caution", errors="ignore")
    return Doubt(is_doubtful(ds, steady), DOUBTFUL)


def _noise(ds: xr.Dataset, steady: xr.Dataset, quantity: str) -> xr.DataArray:
    """Below this a value cannot be told from zero. Without driving, any current is a rounding error."""
    error = steady[f"{quantity}_error"].fillna(0)
    noise = error + steady.get(f"{quantity}_tolerance", xr.DataArray(0)).fillna(0)
    is_driven = ~Baths(ds).nothing_moves
    return noise.where(aligned(is_driven, noise), np.inf)


def draw_steady(
    ds: xr.Dataset, steady: xr.Dataset, quantity: str, x: str | None, ax: Axes | None, **keywords: Any
) -> Axes:
    """Axes with a quantity of the steady state of `ds`, or of a selection from it, against an axis of the grid."""
    dims = [str(dim) for dim in steady.current.dims]
    symbols = axes_in(ds).symbols

    def suitability(dim: str) -> tuple[bool, int]:
        is_a_parameter = dim in symbols and dim != EACH
        return is_a_parameter, steady.sizes[dim]

    x = dimension_named(x or max(dims, key=suitability, default="N"), dims, symbols)
    values = steady[quantity].assign_coords(reason=steady.get(f"{quantity}_reason", steady.reason))
    errors = steady[f"{quantity}_error"]
    ylabel = (LABELS | _TYPICAL)[quantity]
    doubt = doubt_of(ds, steady, quantity)
    noise = _noise(ds, steady, quantity)
    return draw_curves(values, errors, x, ylabel, ax, markers=True, doubt=doubt, noise=noise, keywords=keywords)


def draw_margins(ds: xr.Dataset, steady: xr.Dataset, ax: Axes | None, **keywords: Any) -> Axes:
    """Axes with the steady D against the margin of its fit."""
    values = steady.D_by_margin.assign_coords(reason=steady.reason)
    errors = steady.D_by_margin_error
    doubt = doubt_of(ds, steady)
    return draw_curves(values, errors, "fit_margin", LABELS["D"], ax, markers=True, doubt=doubt, keywords=keywords)
