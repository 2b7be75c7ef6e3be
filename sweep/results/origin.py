"""What each point remembers of its sweep.

Attributes survive only from the first part of a join, so the variable `origin` repeats the few that an analysis needs.
"""

import dataclasses
import functools
import itertools
import json
import re
import tomllib
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from kernels.observables import FAMILIES
from kernels.support.arrays import Array
from sweep.errors import ResultError
from sweep.jobs.keys import digest
from sweep.results.families import CORRELATOR, DRIVEN, is_missing, lead_of
from sweep.results.notes import prefixes_in
from sweep.schema.model_table import DRAWS, names_in
from sweep.schema.tables import STEADY
from sweep.solvers.closed.few_sectors import FEW
from sweep.solvers.closed.long_chains import INFINITE, LONG_SOURCES
from sweep.solvers.table import CLOSED_SOLVERS, SOLVERS, closed_solver

_DEFAULT_TOLERANCE = 1e-4
_ATTRIBUTES = {"long_name": "settings of the sweep that computed the point", "units": "1"}


def sweep_tables(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The keys and tables of the attribute `sweep`, or none if it is lost."""
    try:
        return tomllib.loads(attributes.get("sweep", ""))
    except tomllib.TOMLDecodeError:
        return {}


def _short(key: str, value: Any) -> Any:
    """A list with a number for each site would be too long to repeat at every point."""
    return f"list {digest(repr(value))[:8]}" if isinstance(value, list) and key != "baths" else value


def is_list(value: Any) -> bool:
    """Whether this entry of an origin's model stands for such a list."""
    return isinstance(value, str) and re.fullmatch(r"list [0-9a-f]{8}", value) is not None


@dataclasses.dataclass(frozen=True)
class Origin:
    """None stands for what is not known."""

    version: str | None = None
    tolerance: float = _DEFAULT_TOLERANCE
    step: float | None = None
    stop: float | str | None = None  # a time, or STEADY
    seed: int | None = None
    grid: dict[str, Any] = dataclasses.field(default_factory=dict)  # the axes named; a guess has any single label
    model: dict[str, Any] = dataclasses.field(default_factory=dict)
    diffusive: float | bool = False  # the D of a diffusive correlator, or True if that is not known
    long_sources: dict[str, str] = dataclasses.field(default_factory=dict)  # by family: "infinite" or "tebd"
    few_sectors: list[str] = dataclasses.field(default_factory=list)  # the families that asked for them
    guessed: bool = False  # from the attributes of a result of version 1.2 or earlier

    @classmethod
    def guess(cls, ds: xr.Dataset) -> Self:
        """The origin that a result's attributes describe."""
        tables = sweep_tables(ds.attrs)
        source = ds[lead_of(CORRELATOR)].attrs if lead_of(CORRELATOR) in ds else {}
        diffusive = float(source["D"]) if "D" in source else source.get("source") == "diffusive"
        options = tables.get(closed_solver(CORRELATOR).name, {})
        sources = {SOLVERS[name].family: tables.get(name, {}).get("source") for name in CLOSED_SOLVERS}
        sources[CORRELATOR] = source.get("source", sources[CORRELATOR])  # which `predict` hands on
        sectors = {SOLVERS[name].family: tables.get(name, {}).get("sectors") for name in CLOSED_SOLVERS}
        sectors[CORRELATOR] = source.get("sectors", sectors[CORRELATOR])
        named = tables.get("grid", {}) | tables.get("parameters", {})
        return cls(
            version=ds.attrs.get("xxz_sweep_version"),
            tolerance=float(ds.attrs.get("tolerance", _DEFAULT_TOLERANCE)),
            step=tables.get("time", {}).get("step"),
            stop=tables.get("time", {}).get("stop"),
            seed=tables.get("seed"),
            grid={key: labels[0] if len(labels) == 1 else None for key, labels in named.items()},
            model={key: _short(key, value) for key, value in tables.get("model", {}).items()},
            diffusive=options.get("D", diffusive),
            long_sources={family: name for family, name in sources.items() if name in LONG_SOURCES},
            few_sectors=[family for family, asked in sectors.items() if asked == FEW],
            guessed=True,
        )

    @property
    def is_steady(self) -> bool:
        return self.stop == STEADY

    @property
    def is_drawn(self) -> bool:
        """Whether a formula of its model differs between realizations."""
        entries = [value for key, value in self.model.items() if key not in ("pattern", "baths") and not is_list(value)]
        entries += [entry for bath in self.model.get("baths", ()) for entry in bath.values()]
        return any(not names_in(entry).isdisjoint([*DRAWS, "realization"]) for entry in entries)

    def is_infinite(self, family: str) -> bool:
        """Whether a closed family's rings hold the infinite chain's correlator."""
        return self.long_sources.get(family) == INFINITE

    def text(self) -> str:
        """JSON, without the fields that are at their defaults."""
        defaults = dataclasses.asdict(Origin())
        facts = dataclasses.asdict(self)
        return json.dumps({key: value for key, value in facts.items() if key == "tolerance" or value != defaults[key]})


def _read_json(text: str) -> dict[str, Any]:
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise ResultError(
            "`origin` has been cut short, as xarray does to joined texts when it saves them: "
            "use sweep.join, or call .drop_encoding() on the joined Dataset before saving it."
        ) from None


@functools.lru_cache(maxsize=1024)
def read_origin(text: str) -> Origin:
    """The Origin that wrote this text. Fields of a later version are passed over."""
    facts = _read_json(text.partition("\n")[0])
    return Origin(**{field.name: facts[field.name] for field in dataclasses.fields(Origin) if field.name in facts})


def origin_variable(like: xr.DataArray, texts: Any) -> xr.Variable:
    """One text, or an array of them, as the `origin` of the points of `like`."""
    values = np.empty(like.shape, object)
    values[...] = texts
    return xr.Variable(like.dims, values, _ATTRIBUTES, encoding={"dtype": "S1", "zlib": True})  # no width to cut to


def with_origins(ds: xr.Dataset, **changes: Any) -> xr.Dataset:
    """A sweep's new result with the origin of its attributes at every point, but for these changes.

    A point's text does not depend on its neighbours in the grid. Its own labels follow on a second line.
    """
    guess = Origin.guess(ds)
    grid = dict.fromkeys(guess.grid)
    if any(map(is_list, guess.model.values())):  # which fixes the size
        grid["N"] = guess.grid.get("N")
    changes = {"guessed": False, "grid": grid, **changes}
    text = dataclasses.replace(guess, **changes).text()
    variables = {}
    for prefix in prefixes_in(ds):
        status = ds[prefix + "status"]
        axes = [ds[dim].values.tolist() for dim in status.dims]
        texts = []
        for point in itertools.product(*axes):
            labels = dict(zip(status.dims, point, strict=True))
            texts.append(f"{text}\n{json.dumps(labels)}")
        variables[prefix + "origin"] = origin_variable(status, np.array(texts, object).reshape(status.shape))
    return ds.assign(variables)


def own_labels(ds: xr.Dataset, axis: str) -> set[Any]:
    """The labels that the points have recorded on this axis. Those of an ensemble record none."""
    names = [prefix + "origin" for prefix in FAMILIES if prefix + "origin" in ds]
    lines = {str(text).partition("\n")[2] for name in names for text in ds[name].values.ravel()}
    found = [_read_json(line) for line in lines if line]
    return {labels[axis] for labels in found if axis in labels}


def _recorded(ds: xr.Dataset, prefix: str) -> xr.Variable:
    """Each point's text, without its labels."""
    recorded = ds.variables.get(prefix + "origin", xr.Variable((), ""))
    texts = [str(text).partition("\n")[0] for text in recorded.values.ravel()]
    return xr.Variable(recorded.dims, np.array(texts, object).reshape(recorded.shape))


def origins(ds: xr.Dataset, prefix: str) -> list[tuple[Origin, xr.DataArray]]:
    """Each origin in a family, with the mask of its points. Points with values that record none have a guessed one."""
    recorded = _recorded(ds, prefix)
    texts = sorted(text for text in set(recorded.values.ravel().tolist()) if not is_missing(text))
    found = [(read_origin(text), xr.DataArray(recorded.values == text, dims=recorded.dims)) for text in texts]
    others = xr.DataArray(np.ones(recorded.shape, bool), dims=recorded.dims)
    for _, points in found:
        others.values = others.values & ~points.values
    if found and others.values.any() and prefix + "status" in ds:
        others = others & xr.DataArray((ds[prefix + "status"] != "skipped").variable)
    if others.values.any():
        found.append((Origin.guess(ds), others))
    return found


def all_origins(ds: xr.Dataset) -> list[Origin]:
    """The origins in all families that have points which were not skipped."""
    found = []
    for prefix in prefixes_in(ds) or [DRIVEN]:
        status = ds.variables.get(prefix + "status")
        if status is None or (status.values != "skipped").any():
            found += [origin for origin, _ in origins(ds, prefix)]
    return found or [Origin.guess(ds)]


def per_point(ds: xr.Dataset, prefix: str, fact: Callable[[Origin], Any]) -> xr.DataArray:
    """A fact of each point's origin. It has no dimensions where all points agree."""
    (first, _), *others = origins(ds, prefix)
    values = xr.DataArray(fact(first))
    for origin, points in others:
        if fact(origin) != fact(first):
            values = xr.where(points, fact(origin), values)
    return values


def on_points_of(like: xr.DataArray | xr.Variable, values: xr.Variable) -> Array:
    """The values as a plain array with the shape of `like`, repeated along the dimensions that they lack."""
    return values.set_dims(dict(like.sizes)).transpose(*like.dims).values


def every_origin(ds: xr.Dataset, prefix: str) -> xr.Variable:
    """The family's variable `origin`, with the guess filled in for points that record none."""
    status = ds[prefix + "status"]
    recorded = ds.variables.get(prefix + "origin", xr.Variable((), ""))
    texts = on_points_of(status, recorded).astype(object)
    texts[np.vectorize(is_missing, [bool])(texts)] = ""
    for origin, points in origins(ds, prefix):
        if origin.guessed:
            texts[on_points_of(status, points.variable)] = origin.text()
    return origin_variable(status, texts)
