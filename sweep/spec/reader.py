"""Read a sweep, and report all of its mistakes at once."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sweep.errors import SpecError
from sweep.schema import limits
from sweep.schema.axes import AXES
from sweep.schema.patterns import DISORDERED
from sweep.schema.values import range_length, show, suggestion
from sweep.spec.model import CLOSED_SOLVERS, SOLVER_NAMES, Spec, Table
from sweep.spec.syntax import Document, KeyPath, decode, fold_key, other_format, parse
from sweep.support.paths import shown, user_path

SpecSource = str | os.PathLike[str] | Mapping[str, Any] | Spec
Problem = tuple[KeyPath, str]

_TABLES: dict[str, type[Table]] = {
    name: field.annotation
    for name, field in Spec.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Table)
}
_EXAMPLES = {axis.key: axis.read.example for axis in AXES} | {"stop": "50", "D": "0.6", "pattern": '"random"'}
_MOST_PROBLEMS = 50


def read_spec(source: SpecSource) -> Spec:
    """From a file's path, or from a dict of the same shape."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return _validate(Document(tables=dict(source)), "sweep", "")
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"expected the path of a sweep file or a dict, got {show(source)}.")
    path = user_path(source)
    text = read_text(path)
    if other := other_format(text):
        raise SpecError(
            f"{shown(path)} looks like {other}, but a sweep file is TOML. `sweep init` writes one to start from. "
            "From Python, load the file yourself and pass the dict."
        )
    return spec_from_text(text, _name_from(path), f"{shown(path)}: ")


def _name_from(path: Path) -> str:
    """For a sweep that gives none. A file's stem may be longer or stranger than a name can be."""
    return shown(path.stem).strip()[: limits.NAME_LENGTH] or "sweep"


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise SpecError(f"cannot read {shown(path)}: {reason}. `sweep init` writes a starter file.") from None
    if data.startswith(b"\x89HDF"):
        raise SpecError(f"{shown(path)} is a result, not a sweep file. Its sweep is in the attribute `sweep`.")
    if len(data) > limits.FILE_BYTES:
        raise SpecError(f"{shown(path)} is over the limit of {limits.FILE_BYTES:,} bytes. Write long axes as ranges.")
    return decode(data)


def spec_from_text(source: str, name: str = "sweep", origin: str = "") -> Spec:
    return _validate(parse(source), name, origin)


def _respell(given: Mapping[Any, Any], table: type[Table], path: KeyPath, problems: list[Problem]) -> dict[str, Any]:
    """The known keys, under their proper names."""
    names = {fold_key(name): name for name in table.model_fields}
    known: dict[str, Any] = {}
    for key, value in given.items():
        name = names.get(fold_key(key))
        if name is None:
            problems.append(((*path, str(key)), f"unknown key. {_where_it_belongs(fold_key(key), table)}"))
        elif name in known:
            problems.append(((*path, name), "this is set twice, under two spellings. Keep one of the two."))
        elif table is Spec and name in _TABLES and isinstance(value, Mapping):
            known[name] = _respell(value, _TABLES[name], (name,), problems)
        elif value is not None:
            known[name] = value
    return known


def _where_it_belongs(key: str, table: type[Table]) -> str:
    if key in Spec.model_fields and key not in _TABLES:
        return "It belongs at the top, before the first [table]."
    homes = [f"[{name}]" for name, other in _TABLES.items() if key in map(fold_key, other.model_fields)]
    advice = suggestion(key, table.model_fields)
    return f"It belongs in {' or '.join(homes[:3])}. {advice}" if homes else advice


def _advice(path: KeyPath) -> str:
    return f"Add a line such as `{path[-1]} = {_EXAMPLES[path[-1]]}` under [{path[0]}]."


def _missing(path: KeyPath, why: str = "") -> Problem:
    return path, f"missing{why}. {_advice(path)}"


def _field_problems(error: ValidationError) -> Iterator[Problem]:
    for detail in error.errors():
        path = tuple(map(str, detail["loc"]))
        if detail["type"] == "missing":
            yield _missing(path)
        elif detail["type"] == "value_error":
            yield path, str(detail["ctx"]["error"])
        else:
            yield path, f"expected a table under a [{path[0]}] heading, got {show(detail['input'])}."


def _pattern_problems(pattern: Any, fields: Any, realizations: Any, sizes: Any) -> Iterator[Problem]:
    if pattern is None and isinstance(fields, tuple) and any(fields):
        yield ("grid", "field"), "a field needs a pattern. " + _advice(("model", "pattern"))
    elif pattern is None and realizations != ():
        yield (
            ("grid", "realization"),
            "realizations need a random or quasiperiodic pattern. " + _advice(("model", "pattern")),
        )
    if pattern is None or pattern is NotImplemented:
        return
    if fields == ():
        yield ("model", "pattern"), "a pattern needs a field, which multiplies it. " + _advice(("grid", "field"))
    if realizations != () and pattern not in DISORDERED:
        name = f"the pattern {pattern}" if isinstance(pattern, str) else "a listed pattern"
        advice = f"Remove this key, or use the pattern {' or '.join(DISORDERED)}."
        yield ("grid", "realization"), f"{name} is fixed, so it has no realizations. {advice}"
    if isinstance(pattern, tuple) and isinstance(sizes, tuple) and sizes != (len(pattern),):
        wrong = show([size for size in sizes if size != len(pattern)])
        advice = "A list has one number for each site, so it serves a single N."
        yield ("model", "pattern"), f"has {len(pattern)} numbers, but grid.N has {wrong}. {advice}"


def _joint_problems(given: Mapping[str, Any]) -> Iterator[Problem]:
    """Mistakes in how keys go together, as far as those keys are themselves valid."""

    def valid(*path: str) -> Any:
        table, values = (_TABLES[path[0]], given.get(path[0], {})) if len(path) == 2 else (Spec, given)
        field = table.model_fields[path[-1]]
        try:
            return field.metadata[0].func(values[path[-1]]) if path[-1] in values else field.default
        except (ValueError, TypeError):
            return NotImplemented

    solvers = valid("solvers")
    sizes = valid("grid", "N")
    if solvers is NotImplemented or not set(solvers) <= set(CLOSED_SOLVERS):
        for axis in AXES:
            if axis.required and not axis.closed and valid("grid", axis.key) == ():
                yield _missing(("grid", axis.key), ", and needed unless the solvers are correlators only")
    source = valid("correlator", "source")
    constant = valid("correlator", "D")
    if source == "diffusive" and constant is None:
        yield _missing(("correlator", "D"), ", and needed by the diffusive source")
    if source in ("auto", "typicality", "exact") and constant is not None:
        yield ("correlator", "D"), 'only the diffusive source has a D. Set source = "diffusive", or remove D.'
    for solver in SOLVER_NAMES:
        only = valid(solver, "N")
        if isinstance(only, tuple) and isinstance(sizes, tuple) and (strays := sorted(set(only) - set(sizes))):
            yield (solver, "N"), f"expected sizes from grid.N, got {show(strays)}. Add them there, or remove them here."
    yield from _pattern_problems(valid("model", "pattern"), valid("grid", "field"), valid("grid", "realization"), sizes)
    stop = valid("time", "stop")
    step = valid("time", "step")
    if not isinstance(stop, float) or stop == math.inf:
        return
    if isinstance(valid("tebd", "target_error"), float):
        yield ("tebd", "target_error"), 'only a steady state has this target. Set time.stop = "steady", or remove it.'
    if isinstance(step, float) and range_length(0, stop, step) > limits.TIME_POINTS:
        yield ("time", "step"), f"gives more than {limits.TIME_POINTS:,} time points. Use a larger step."


def _validate(document: Document, default_name: str, origin: str) -> Spec:
    problems: list[Problem] = []
    spec = None
    if () not in document.unreadable:
        given = {"name": default_name, "grid": {}, "time": {}} | _respell(document.tables, Spec, (), problems)
        try:
            spec = Spec.model_validate(given)
        except ValidationError as error:
            problems += _field_problems(error)
        problems += _joint_problems(given)

    located = list(document.problems)
    for path, problem in problems:
        folded = tuple(map(fold_key, path))
        if folded not in document.unreadable:
            line = document.lines.get(folded) or document.lines.get(folded[:1], 0)
            located.append((line, f"{'.'.join(path)[:60]}: {problem}"))
    if spec is not None and not located:
        return spec
    located.sort(key=lambda problem: problem[0])
    raise SpecError(*(origin + (f"line {line}: " if line else "") + text for line, text in located[:_MOST_PROBLEMS]))
