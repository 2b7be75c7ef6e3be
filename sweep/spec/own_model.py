"""Mistakes in how the formulas of [model] go with the grid and the parameters."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.schema.axes import Labels
from sweep.schema.model_table import DRAWS, OF_THE_CHAIN, OWN_KEYS, SHAPES, ModelTable, names_in
from sweep.schema.profiles import PROFILES, BadValue, Profile, Resolver
from sweep.schema.values import rounded, suggestion
from sweep.solvers.table import CLOSED_SOLVERS
from sweep.spec.form import INVALID, Form, Mistake
from sweep.spec.model import Spec

_MOST_TRIED = 256  # points for each profile; the plan checks the others


def model_in(form: Form, given: Mapping[str, Any]) -> ModelTable:
    """Those of its own keys that have no mistakes."""
    values = {key: form.value(given, "model", key) for key in OWN_KEYS}
    return ModelTable.model_construct(**{key: value for key, value in values.items() if value is not INVALID})


def _about_name(name: str, profile: Profile, form: Form, given: Mapping[str, Any], parameters: list[str]) -> str | None:
    along_the_chain = ["r", *SHAPES]
    if name in DRAWS or name in parameters:
        return None
    if name in along_the_chain:
        return f"a bath has no {name}. Use N, an axis or a parameter." if profile.part else None
    key = form.axes.by_spelling.get(name)
    if key is None:
        axes = [axis for axis in form.axes.keys if axis != "boundary"]
        advice = suggestion(name, [*along_the_chain, *DRAWS, "pi", *axes, *parameters])
        return f"unknown name {name[:40]}. {advice} For an axis of your own, add it under [parameters]."
    if key == "boundary":
        return "the boundary is no number. Write a sweep for each one."
    if form.value(given, "grid", key) == ():
        return f"it uses {name}, which the grid does not have. {form.advice('grid', key)}"
    return None


def of_names(form: Form, given: Mapping[str, Any], parameters: list[str]) -> Iterator[Mistake]:
    model = model_in(form, given)
    for profile in PROFILES:
        for number, entry in enumerate(profile.entries(model), start=1):
            path = ("model", profile.key, str(number)) if profile.part else ("model", profile.key)
            for name in sorted(names_in(entry)):
                if mistake := _about_name(name, profile, form, given, parameters):
                    yield path, f"{profile.part}: {mistake}" if profile.part else mistake
    if "h" in parameters and form.value(given, "grid", "field") != ():
        yield ("parameters", "h"), "h is also the symbol of grid.field. Remove that, or choose another name."


def _some_points(labels: dict[str, tuple[Any, ...]]) -> Iterator[Labels]:
    """Spread evenly, from the first to the last."""
    shape = [len(values) for values in labels.values()]
    count = math.prod(shape)
    for step in range(min(count, _MOST_TRIED)):
        index = step * (count - 1) // max(min(count, _MOST_TRIED) - 1, 1)
        point = {}
        for key, values in reversed(labels.items()):
            index, position = divmod(index, len(values))
            point[key] = values[position]
        yield point


def of_values(spec: Spec) -> Iterator[Mistake]:
    """For a sweep that has no other mistakes."""
    grid = spec.grid.labels
    resolver = Resolver(spec.model, spec.axes, spec.seed)
    for profile in spec.profiles:
        used = {key: grid[key] for key in (*resolver.axes_of(profile), "boundary") if key in grid}
        try:
            for labels in _some_points(used):
                if not (labels["boundary"] == "periodic" and labels["N"] % 2):  # which is skipped
                    resolver.values(profile, labels)
        except BadValue as error:
            yield error.path, str(error)
    if spec.model.baths is None and spec.driven_solvers:
        largest = rounded(np.abs(grid["mu"]).max() + np.abs(grid.get("mu_bar", 0)).max())
        if largest > 1:
            yield ("grid", "mu_bar"), f"the baths have μ̄ ± μ, so |μ̄| + |μ| cannot be {largest:g}. Keep it up to 1."


def idle_axes(spec: Spec) -> list[str]:
    """Those with several labels that the model does not use."""
    model = spec.model
    is_closed = set(spec.solvers) <= set(CLOSED_SOLVERS)
    keys = OF_THE_CHAIN if is_closed else OWN_KEYS
    used = {spec.axes.by_spelling.get(name) for name in model.names(*keys)}
    replaced = {"zz": ["delta"], "fields": ["field"], "baths": ["gamma", "mu"]}
    suspects = [replaced.get(key, []) for key in keys if getattr(model, key) is not None]
    if model.baths is not None and model.initial is not None and set(spec.solvers).isdisjoint(CLOSED_SOLVERS):
        suspects.append(["mu_bar"])
    candidates = itertools.chain(*suspects, spec.axes.own)
    return [key for key in candidates if key not in used and len(spec.grid.labels.get(key, ())) > 1]
