"""Read a sweep, and report all of its mistakes at once."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.errors import SpecError, SweepWarning
from sweep.schema import limits
from sweep.schema.values import show
from sweep.spec.conflicts import conflicts
from sweep.spec.form import FORM, Mistake
from sweep.spec.model import PARAMETERS, Spec
from sweep.spec.own_model import idle_axes, model_in, of_names, of_values
from sweep.spec.parameters import axes_for, read_parameters
from sweep.spec.syntax import Document, KeyPath, decode, fold_key, other_format, parse
from sweep.support.paths import shown, user_path

SpecSource = str | os.PathLike[str] | Mapping[str, Any] | Spec

_MOST_MISTAKES = 50
_LONGEST_KEY = 60  # characters in a message


def read_spec(source: SpecSource) -> Spec:
    """The sweep in a file, or in a dict of the same shape."""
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
    return _validate(parse(text), _name_from(path), f"{shown(path)}: ")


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


def _read(given: dict[str, Any], mistakes: list[Mistake]) -> Spec | None:
    parameters = read_parameters(given.pop(PARAMETERS, {}), mistakes)
    axes = axes_for(list(parameters.labels), model_in(FORM, given))
    spec = FORM.read(given, axes, parameters.labels, mistakes)
    mistakes.extend(conflicts(FORM, given))
    mistakes.extend(of_names(FORM, given, [*parameters.labels, *parameters.spoilt]))
    if spec is not None and not mistakes:
        mistakes.extend(of_values(spec))
    return spec


def _line_of(document: Document, path: KeyPath) -> int:
    """That of the key, or else of what holds it."""
    lines = [document.lines.get(path[:length], 0) for length in range(len(path), 0, -1)]
    return next(filter(None, lines), 0)


def _validate(document: Document, default_name: str, origin: str) -> Spec:
    mistakes: list[Mistake] = []
    spec = None
    if () not in document.unreadable:
        given = {"name": default_name, "grid": {}, "time": {}} | FORM.respell(document.tables, mistakes)
        spec = _read(given, mistakes)

    located = list(document.problems)
    for path, mistake in mistakes:
        folded = tuple(map(fold_key, path))
        if folded not in document.unreadable:
            line = _line_of(document, folded)
            located.append((line, f"{'.'.join(path)[:_LONGEST_KEY]}: {mistake}"))
    if spec is not None and not located:
        for key in idle_axes(spec):
            message = f"{origin}the model does not use {key}, so all of its values give the same result"
            warnings.warn(message, SweepWarning, stacklevel=3)
        if spec.observables and not spec.driven_solvers:
            message = f"{origin}`observables` are those of the driven chain, so these solvers measure none of them"
            warnings.warn(message, SweepWarning, stacklevel=3)
        return spec
    located.sort(key=lambda mistake: mistake[0])
    texts = [f"line {line}: {text}" if line else text for line, text in located[:_MOST_MISTAKES]]
    raise SpecError(*(origin + text for text in texts))
