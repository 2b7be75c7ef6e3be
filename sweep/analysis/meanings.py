"""What a label means beyond its number: field = 1 is another chain for each pattern and seed."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import ResultError
from sweep.results.families import CORRELATOR, DRIVEN, is_filled, lead_of
from sweep.results.notes import prefixes_in
from sweep.results.origin import Origin, is_list, origins
from sweep.schema.model_table import OF_THE_CHAIN, OWN_KEYS
from sweep.schema.patterns import DISORDERED
from sweep.solvers.table import PREDICTIONS

Meaning = tuple[str, Any]
"""A subject, and what a sweep took it to be."""

SEED = "the seed of the model's draws"
CLOSED_SOURCE = "the correlator"


def _labels(ds: xr.Dataset, name: str, points: xr.DataArray) -> list[Any]:
    """Those at which there are such points."""
    if name not in ds.coords:
        return [0]
    labels, points = xr.broadcast(xr.DataArray(ds[name].variable), points)
    return np.unique(labels.values[points.values]).tolist()


def _of_the_draws(origin: Origin, realization: int) -> Iterator[Meaning]:
    yield SEED, origin.seed
    if origin.seed is not None:  # a mean over the draws of several seeds has none
        yield f"the seed of realization {realization}", origin.seed


def _of_own_keys(ds: xr.Dataset, origin: Origin, prefix: str, points: xr.DataArray) -> Iterator[Meaning]:
    for key in OWN_KEYS if prefix == DRIVEN else OF_THE_CHAIN:
        value = origin.model.get(key, "not set")
        yield f"model.{key}", "a list" if is_list(value) else value
        if is_list(value):  # each size needs a list of its own
            yield f"model.{key} at N = {origin.grid.get('N')}", value
    if origin.is_drawn:
        for realization in _labels(ds, "realization", points):
            yield from _of_the_draws(origin, realization)


def _of_the_pattern(ds: xr.Dataset, origin: Origin, points: xr.DataArray) -> Iterator[Meaning]:
    pattern = origin.model.get("pattern")
    if "field" in ds.coords:
        points = points & xr.DataArray(ds.field.variable != 0)
    if pattern is None or not points.any():
        return
    if is_list(pattern):  # each size needs a list of its own
        yield "the pattern", "a list"
        yield f"the pattern at N = {origin.grid.get('N')}", pattern
    else:
        yield "the pattern", pattern
    if pattern not in DISORDERED:
        return
    for realization in _labels(ds, "realization", points):
        if pattern == "random" or realization:  # the first quasiperiodic one has no random phase
            yield from _of_the_draws(origin, realization)


def _source(origin: Origin) -> str:
    if isinstance(origin.diffusive, bool):
        return "diffusive" if origin.diffusive else "quantum"
    return f"diffusive with D = {origin.diffusive}"


def _has_predictions(ds: xr.Dataset, points: xr.DataArray) -> bool:
    """Whether one of these driven points builds on the correlator."""
    solver = ds.get("chosen_solver", ds.get("solver"))
    if solver is None:
        return False
    is_prediction = xr.DataArray(solver.isin(PREDICTIONS).variable)
    return bool((points & is_prediction).any())


def _of_rings(ds: xr.Dataset, origin: Origin, prefix: str, points: xr.DataArray) -> Iterator[Meaning]:
    """A true ring and the folded infinite chain part once the fronts have met."""
    if "boundary" in ds.coords:
        points = points & xr.DataArray(ds.boundary.variable == "periodic")
    if not points.any() or (prefix == DRIVEN and not _has_predictions(ds, points)):
        return
    family = prefix or CORRELATOR
    subject = f"a ring's {lead_of(family).replace('_', ' ')}"
    yield subject, "the infinite chain's" if origin.is_infinite(family) else "its own"


def meanings(ds: xr.Dataset) -> Iterator[Meaning]:
    """The meanings that the points with values give to their labels."""
    for prefix in prefixes_in(ds):
        filled = is_filled(ds, prefix)
        for origin, points in origins(ds, prefix):
            points = points & filled
            if not points.any():
                continue
            yield from _of_own_keys(ds, origin, prefix, points)
            yield from _of_the_pattern(ds, origin, points)
            if prefix == CORRELATOR:
                yield CLOSED_SOURCE, _source(origin)
            if prefix == DRIVEN and _has_predictions(ds, points):
                yield "the correlator behind the prediction", _source(origin)
            yield from _of_rings(ds, origin, prefix, points)


def refuse_conflicts(found: Iterable[Meaning]) -> None:
    seen: dict[str, Any] = {}
    for subject, value in found:
        if seen.setdefault(subject, value) != value:
            raise ResultError(
                f"the parts give one label different meanings: {subject} is {seen[subject]} in one, and {value} in "
                "another. Analyse them apart, or use xr.concat along a new dimension."
            )
