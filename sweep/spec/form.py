"""The keys that a sweep may have, and the mistakes that a single key can hold."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationError, create_model

from sweep.schema.axes import BUILT_IN, Axes, Axis, Grid
from sweep.schema.model_table import BathMistake
from sweep.schema.tables import Table
from sweep.schema.values import axis, show, suggestion
from sweep.spec.model import PARAMETERS, Spec
from sweep.spec.syntax import KeyPath, fold_key

Mistake = tuple[KeyPath, str]
INVALID = object()
"""Stands for a value that has a mistake of its own."""

_EXAMPLES = {"stop": "50", "D": "0.6", "pattern": '"random"'}
_MOST_HOMES = 3


def _grid_key(row: Axis) -> tuple[Any, Any]:
    """Its type and default. Whether it needs Δ, γ and μ depends on other keys, so `conflicts` asks for those."""
    return Annotated[tuple, PlainValidator(axis(row.read))], ... if row.required else row.default


class Form:
    def __init__(self) -> None:
        self.axes = BUILT_IN
        keys: dict[str, Any] = {row.key: _grid_key(row) for row in self.axes}
        grid = create_model("Grid", __base__=Table, **keys)
        self._top = create_model("Spec", __base__=Spec, grid=(grid, ...))
        self._tables: dict[str, type[Table]] = {}
        for name, field in self._top.model_fields.items():
            if isinstance(field.annotation, type) and issubclass(field.annotation, Table):
                self._tables[name] = field.annotation

    def _table_at(self, path: KeyPath) -> type[Table]:
        return self._tables[path[0]] if path else self._top

    def _keys_of(self, table: type[Table]) -> list[str]:
        return [*table.model_fields, *([PARAMETERS] if table is self._top else [])]

    def respell(self, given: Mapping[Any, Any], mistakes: list[Mistake], path: KeyPath = ()) -> dict[str, Any]:
        """The known keys, under their proper names. The others are added to the mistakes."""
        table = self._table_at(path)
        names = {fold_key(name): name for name in self._keys_of(table)}
        known: dict[str, Any] = {}
        for key, value in given.items():
            name = names.get(fold_key(key))
            if name is None:
                mistakes.append(((*path, str(key)), f"unknown key. {self._where_it_belongs(fold_key(key), table)}"))
            elif name in known:
                mistakes.append(((*path, name), "this is set twice, under two spellings. Keep one of the two."))
            elif not path and name in self._tables and isinstance(value, Mapping):
                known[name] = self.respell(value, mistakes, (name,))
            elif value is not None:
                known[name] = value
        return known

    def _where_it_belongs(self, key: str, table: type[Table]) -> str:
        if key in self._top.model_fields and key not in self._tables:
            return "It belongs at the top, before the first [table]."
        homes = [f"[{name}]" for name, other in self._tables.items() if key in map(fold_key, other.model_fields)]
        advice = suggestion(key, self._keys_of(table))
        if not homes and table is self._tables["grid"]:
            return f"{advice} An axis of your own goes under [{PARAMETERS}]."
        return f"It belongs in {' or '.join(homes[:_MOST_HOMES])}. {advice}" if homes else advice

    def advice(self, table: str, key: str) -> str:
        """How to add a key."""
        example = self.axes[key].read.example if table == "grid" else _EXAMPLES[key]
        return f"Add a line such as `{key} = {example}` under [{table}]."

    def missing(self, table: str, key: str, why: str = "") -> Mistake:
        return (table, key), f"missing{why}. {self.advice(table, key)}"

    def value(self, given: Mapping[str, Any], *path: str) -> Any:
        """One key's value as it is read, its default, or INVALID."""
        *table, key = path
        values = given.get(table[0], {}) if table else given
        field = self._table_at(tuple(table)).model_fields[key]
        try:
            return field.metadata[0].func(values[key]) if key in values else field.default
        except (ValueError, TypeError):
            return INVALID

    def read(
        self, given: Mapping[str, Any], axes: Axes, own: Mapping[str, Any], mistakes: list[Mistake]
    ) -> Spec | None:
        """The sweep, or None if single keys have mistakes, which are then added to the list.

        `own` has the labels of its parameters.
        """
        try:
            keys = dict(self._top.model_validate(given))
        except ValidationError as error:
            mistakes.extend(self._mistakes_in(error))
            return None
        labels = dict(keys["grid"]) | dict(own)
        keys["grid"] = Grid(axes, {key: labels[key] for key in axes.keys if labels[key]})
        return Spec.model_construct(**keys)

    def _mistakes_in(self, error: ValidationError) -> Iterator[Mistake]:
        for detail in error.errors():
            path = tuple(map(str, detail["loc"]))
            if detail["type"] == "missing":
                yield self.missing(*path)
            elif detail["type"] == "value_error":
                cause = detail["ctx"]["error"]
                yield (*path, str(cause.number)) if isinstance(cause, BathMistake) else path, str(cause)
            else:
                yield path, f"expected a table under a [{path[0]}] heading, got {show(detail['input'])}."


FORM = Form()
