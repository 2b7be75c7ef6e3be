"""Single values and grid axes, as people type them. Each reader raises ValueError with what it expected."""

import difflib
import math
import numbers
import os
import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, cast

import numpy as np

from sweep.schema import limits


class TypedFloat(float):
    """A number from a file, which remembers how it was written."""

    text: str

    def __init__(self, text: str) -> None:
        self.text = text


def show(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > 128:
        return "an enormous number"
    return value.text[:40] if isinstance(value, TypedFloat) else reprlib.repr(value)


def suggestion(word: str, known: Iterable[str]) -> str:
    by_fold = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold()[:100], by_fold, n=1)
    return f"Did you mean {by_fold[close[0]]}?" if close else f"Choose from: {', '.join(by_fold.values())}."


def rounded(value: float | Fraction) -> float:
    """To the decimals that a person would type, so that 0.1 + 0.2 is the label 0.3."""
    return float(f"{float(value):.12g}") + 0.0


def _real(value: Any, expected: str) -> int | float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.floating):
        value = str(value)  # single precision's shortest form is what was meant
    if isinstance(value, str):
        digits = value.strip().replace("−", "-")
        if re.fullmatch(r"[-+]?[\d.]+,\d+", digits):
            raise ValueError(f"expected {expected}, got {show(value)}. Write decimals with a point, and no separators.")
        try:
            value = int(digits) if digits.isdecimal() else TypedFloat(digits)
        except ValueError:
            raise ValueError(f"expected {expected}, got the text {show(value)}.") from None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e300 < float(value) < 1e300:
        raise ValueError(f"expected {expected}, got {show(value)}.")
    if isinstance(value, numbers.Integral):
        return int(value)
    return value if isinstance(value, float) else float(value)  # a TypedFloat keeps its text


@dataclass(frozen=True)
class Number:
    """A reader of finite numbers within bounds."""

    low: float
    high: float
    example: str
    whole: bool = False

    def __call__(self, value: Any) -> Any:
        if self.whole:
            expected = f"a whole number from {self.low:,} to {self.high:,}, such as {self.example}"
        else:
            expected = f"a number from {self.low:g} to {self.high:g}, such as {self.example}"
        try:
            number = _real(value, expected)
        except OverflowError:
            raise ValueError(f"expected {expected}, got {show(value)}.") from None
        if self.whole and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", getattr(number, "text", "")):
            raise ValueError(f"{show(number)} is ambiguous. Write a whole number without a point, such as 10_000.")
        if not self.whole:
            number = rounded(number)
        if not self.low <= number <= self.high or (self.whole and number != int(number)):
            raise ValueError(f"expected {expected}, got {show(value)}.")
        return int(number) if self.whole else number


@dataclass(frozen=True)
class Choice:
    """A reader of names, in any letter case."""

    names: tuple[str, ...]
    aliases: Mapping[str, str]

    @property
    def example(self) -> str:
        return f'"{self.names[0]}"'

    def __call__(self, value: Any) -> str:
        word = unicodedata.normalize("NFKC", value).strip().casefold() if isinstance(value, str) else ""
        if (name := self.aliases.get(word, word)) in self.names:
            return name
        raise ValueError(f"expected one of {', '.join(self.names)}, got {show(value)}. {suggestion(word, self.names)}")


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f'expected text in quotes, such as "steady-state", got {show(value)}.')
    if len(value) > limits.NAME_LENGTH or re.search("[\0-\x1f\x7f-\x9f\ud800-\udfff]", value):
        raise ValueError(f"expected one line of at most {limits.NAME_LENGTH} characters, without control characters.")
    return str(value).strip()


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"expected true or false, got {show(value)}.")
    return bool(value)


def inclusive_range(start: float, stop: float, step: float) -> list[float]:
    first = Fraction(str(start))
    stride = Fraction(str(step))
    return [rounded(first + index * stride) for index in range(range_length(start, stop, step))]


def range_length(start: float, stop: float, step: float) -> int:
    # The allowance lets a step that was typed as 0.333333333333 reach its stop.
    return math.floor((Fraction(str(stop)) - Fraction(str(start))) / Fraction(str(step)) + Fraction(1, 10**9)) + 1


def _check_length(length: int, advice: str) -> None:
    if length > limits.AXIS_VALUES:
        raise ValueError(f"expected at most {limits.AXIS_VALUES:,} values, got {show(length)}. {advice}")


_RANGE_KEYS: dict[str, Callable[[Any], Any]] = {"num": Number(1, limits.AXIS_VALUES, "10", whole=True), "log": flag}


def _range(table: Mapping[Any, Any], whole: bool) -> list[float]:
    given = {str(key).strip().casefold(): value for key, value in table.items()}
    keys = ("start", "stop", "step", "num", "log")
    if unknown := [key for key in given if key not in keys]:
        raise ValueError(f"a range has no key {show(unknown[0])}. {suggestion(unknown[0], keys)}")
    if len(table) != len(given) or set(given) - {"log"} not in ({"start", "stop", "step"}, {"start", "stop", "num"}):
        raise ValueError("a range has start, stop, and either step or num: { start = 0.5, stop = 1.5, step = 0.5 }.")
    for key in given:
        try:
            given[key] = _RANGE_KEYS.get(key, Number(-1e9, 1e9, "0.5"))(given[key])
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    start = given["start"]
    stop = given["stop"]
    if given.get("log") and (whole or "num" not in given or start * stop <= 0):
        raise ValueError(
            "a logarithmic range is for real numbers of one sign, without 0, and takes num: "
            "{ start = 0.01, stop = 10, num = 13, log = true }."
        )
    if "num" in given:
        if given["num"] == 1 and start != stop:
            raise ValueError("one value cannot include both start and stop. Use num = 2 or more.")
        if given.get("log"):
            return [rounded(value) for value in np.geomspace(start, stop, given["num"])]
        first = Fraction(str(start))
        last = Fraction(str(stop))
        return [rounded(first + (last - first) * index / max(given["num"] - 1, 1)) for index in range(given["num"])]
    if given["step"] == 0 or (stop - start) * given["step"] < 0:
        sign = "positive" if stop >= start else "negative"
        raise ValueError(f"a step of {given['step']:g} never gets from {start:g} to {stop:g}. Use a {sign} step.")
    _check_length(range_length(start, stop, given["step"]), "Use a larger step.")
    return inclusive_range(start, stop, given["step"])


def _as_meant(items: Iterable[Any]) -> Iterator[Any]:
    """Undo the rounding in a computed axis, whose size is set by its largest value: −1.4e-17 beside 0.1 means 0.

    A value stays if it could have been typed, or if its neighbours are as small, as on a logarithmic axis.
    """
    finite: list[Any] = [
        item for item in items if isinstance(item, int | float | np.floating) and abs(cast(Any, item)) < 1e30
    ]
    known = np.unique(np.array(finite, float))
    for item in items:
        if isinstance(item, float | np.floating) and abs(float(item)) < 1e30 and len(known) > 1:
            value = float(item)
            precision = np.finfo(item.dtype if isinstance(item, np.floating) else float)
            digits = min(precision.precision * 2 // 3, 6)
            noise = 8 * float(precision.eps) * np.abs(known[[0, -1]]).max()
            index = int(np.searchsorted(known, value))
            gap = np.diff(known[max(index - 1, 0) : index + 2]).min()
            typed = type(item)(f"{value:.{min(precision.precision, 12)}g}") == item
            if not typed and noise < gap * 10.0 ** -(digits - 1):
                shortest = (0.0, *(float(f"{value:.{count}g}") for count in range(1, digits + 1)))
                item = next((short for short in shortest if abs(short - value) <= noise), item)
        yield item


def axis(read: Callable[[Any], Any], keep_order: bool = False) -> Callable[[Any], tuple[Any, ...]]:
    """A reader of one value, a list or a range. Repeats go, and the rest is sorted."""

    def read_axis(value: Any) -> tuple[Any, ...]:
        if isinstance(value, Mapping) and isinstance(read, Number):
            value = _range(value, read.whole)
        elif hasattr(value, "__array__"):
            value = np.atleast_1d(value)
        elif not isinstance(value, list | tuple | range | set | frozenset):
            value = [value]
        _check_length(len(value[: 10**18]) if isinstance(value, range) else len(value), "List fewer.")
        if len(value) == 0:
            raise ValueError("expected at least one value, got an empty list. Add a value or remove the key.")
        values = []
        problems = []
        for item in _as_meant(value) if isinstance(read, Number) else value:
            try:
                values.append(read(item))
            except ValueError as error:
                problems.append(str(error))
        if problems:
            more = f" ({len(problems) - 3} more values are wrong too.)" if len(problems) > 3 else ""
            raise ValueError(" Also: ".join(problems[:3]) + more)
        return tuple(dict.fromkeys(values) if keep_order else sorted(set(values)))

    return read_axis
