"""What a table or a report says of where its numbers come from, and which of them have warnings."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from sweep.results.families import DRIVEN
from sweep.results.notes import has_warning, prefixes_in
from sweep.results.origin import on_points_of, origins

if TYPE_CHECKING:
    import pandas as pd

_NO_SEED = -1  # a seed can have more digits than a float, so NaN cannot stand for it


def _counts(values: np.ndarray) -> str:
    """Such as "8", or "8 to 16". Points without realizations do not count."""
    found = np.unique(values[values > 0]).astype(int)
    if len(found) > 1:
        return f"{found[0]:,} to {found[-1]:,}"
    return f"{found[0]:,}" if len(found) else ""


def listed(values: np.ndarray) -> str:
    """Each of these texts once, with commas between them. Empty ones are left out."""
    return ", ".join(dict.fromkeys(filter(None, values.ravel())))


def _in_any_point(conditions: Sequence[xr.DataArray], shown: xr.DataArray) -> xr.DataArray:
    """The rows for which one of these holds at one of their points."""
    found = xr.DataArray(False)
    for condition in conditions:
        merged = [dim for dim in condition.dims if dim not in shown.dims]
        found = found | xr.DataArray(condition.variable).any(merged)
    if "other_N" in shown.dims and "N" in found.dims:
        found = found | found.rename(N="other_N")
    return found


def provenance(ds: xr.Dataset, prefixes: Sequence[str], shown: xr.DataArray) -> xr.Dataset:
    """The columns of text that these rows need. A row that is a fit speaks for all the points in it."""

    def of_each_row(values: xr.DataArray, summary: Callable[[np.ndarray], str]) -> xr.Variable:
        kept = [dim for dim in values.dims if dim in shown.dims]
        ordered = values.transpose(*kept, ...).values
        by_row = ordered.reshape(*ordered.shape[: len(kept)], -1)
        return xr.Variable(kept, np.vectorize(summary, [object], signature="(n)->()")(by_row))

    rows = xr.DataArray(shown.variable)
    columns = {}
    if DRIVEN in prefixes and "chosen_solver" in ds:
        columns["chosen solver"] = of_each_row(ds.chosen_solver.astype(object), listed)
    counts = ds.get(prefixes[0] + "realizations")
    is_pair = "other_N" in shown.dims
    if counts is not None and not is_pair:
        distinct = np.unique(counts.values[counts.values > 0])
        if len(distinct) > 1:
            columns["realizations"] = of_each_row(counts, _counts)
    partial = _in_any_point([ds[prefix + "status"] == "partial" for prefix in prefixes], shown)
    if (partial & rows).any():
        columns["status"] = xr.where(partial, "partial", "done").variable
    messages = [ds[prefix + "message"] for prefix in prefixes if prefix + "message" in ds]
    warned = _in_any_point(list(map(has_warning, messages)), shown)
    if (warned & rows).any():
        columns["warning"] = xr.where(warned, "yes", "no").variable
    return xr.Dataset(columns)


def realization_counts(ensemble: xr.Dataset) -> str:
    """A text such as "16", or "16 at N = 4, 6; 8 at N = 8"."""
    counts = ensemble[prefixes_in(ensemble)[0] + "realizations"]
    sizes: dict[str, list[str]] = {}
    for size in counts.N.values:
        text = _counts(counts.sel(N=size).values)
        if text:
            sizes.setdefault(text, []).append(str(size))
    if len(sizes) <= 1:
        return next(iter(sizes), "0")
    return "; ".join(f"{text} at N = {', '.join(these)}" for text, these in sizes.items())


def pattern_and_seed(ds: xr.Dataset, prefix: str) -> dict[str, xr.DataArray]:
    """The `pattern` and `seed` of the sweep that computed each of the family's points. A join's gap has neither."""
    status = ds[prefix + "status"].reset_coords(drop=True)
    patterns = np.full(status.shape, np.nan, object)
    seeds = np.full(status.shape, _NO_SEED, np.int64)
    for origin, points in origins(ds, prefix):
        inside = on_points_of(status, points.variable)
        patterns[inside] = origin.model.get("pattern", np.nan)
        seeds[inside] = _NO_SEED if origin.seed is None else origin.seed
    return {
        "pattern": xr.DataArray(patterns, status.coords, status.dims),
        "seed": xr.DataArray(seeds, status.coords, status.dims),
    }


def seed_column(seeds: "pd.Series") -> "pd.Series":
    """The seeds of `pattern_and_seed` as whole numbers, which are missing where they are not known."""
    return seeds.astype("Int64").mask(seeds == _NO_SEED)
