"""The table [model] as it is written. `profiles.py` turns it into the numbers of a point."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from sweep.schema import limits
from sweep.schema.axes import BUILT_IN, LARGEST
from sweep.schema.formulas import parse_formula
from sweep.schema.patterns import Pattern, read_pattern
from sweep.schema.tables import Table
from sweep.schema.values import Number, show, suggestion

Entry = float | tuple[float, ...] | str
"""One number for all places, one for each, or a formula."""

SHAPES = ("domain_wall", "neel")
DRAWS = ("uniform", "normal")
MOST_BATHS = 2
_BATH_EXAMPLE = '{ site = 1, gamma = "gamma", mu = "mu" }'
_ACCENTS = {0x301: None}  # of Néel


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, np.ndarray) and value.ndim else value


@dataclass(frozen=True)
class Entries:
    """A reader of an Entry whose numbers have these bounds."""

    number: Number
    may_be_list: bool = True

    def __call__(self, value: Any) -> Entry:
        value = _listed(value)
        if isinstance(value, str) and not _is_number(value):
            word = unicodedata.normalize("NFKD", value.strip()).translate(_ACCENTS).casefold()
            shape = word.replace(" ", "_").replace("-", "_")
            parse_formula(shape if shape in SHAPES else str(value))
            return shape if shape in SHAPES else " ".join(value.split())
        if not isinstance(value, list | tuple | range):
            return self.number(value)
        if not self.may_be_list:
            raise ValueError("expected a number or a formula. To sweep it, put the list under [parameters].")
        if not 0 < len(value[: limits.SITES + 1]) <= limits.SITES:
            raise ValueError(f"expected a number for each site or bond, so from 3 to {limits.SITES:,} of them.")
        return tuple(map(self.number, value))


COUPLINGS = Entries(Number(-LARGEST, LARGEST, "0.5"))
SPINS = Entries(Number(-0.5, 0.5, "0.5"))
OF_A_BATH = {
    "site": Entries(Number(1, limits.SITES, '1, or "N"', whole=True), may_be_list=False),
    "gamma": Entries(Number(0, LARGEST, "0.1"), may_be_list=False),
    "mu": Entries(Number(-1, 1, "0.1"), may_be_list=False),
}
_BATH_KEYS = {
    "site": "site",
    **{spelling: key for key in ("gamma", "mu") for spelling in BUILT_IN[key].spellings},
}


class BathEntry(NamedTuple):
    site: Entry
    gamma: Entry
    mu: Entry


class BathMistake(ValueError):
    """It knows its bath, which may have a line of its own."""

    def __init__(self, number: int, text: str) -> None:
        super().__init__(text)
        self.number = number


def _read_bath(table: Any) -> BathEntry:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a bath such as {_BATH_EXAMPLE}, got {show(table)}.")
    entries = {}
    for written, value in table.items():
        word = unicodedata.normalize("NFKC", str(written)).strip().casefold()
        if word not in _BATH_KEYS:
            raise ValueError(f"a bath has no key {show(written)}. {suggestion(word, OF_A_BATH)}")
        key = _BATH_KEYS[word]
        if key in entries:
            raise ValueError(f"{key} is set twice, under two spellings. Keep one of the two.")
        try:
            entries[key] = OF_A_BATH[key](value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if missing := [key for key in OF_A_BATH if key not in entries]:
        raise ValueError(f"{missing[0]} is missing. Write a bath as {_BATH_EXAMPLE}.")
    return BathEntry(**entries)


def _read_baths(value: Any) -> tuple[BathEntry, ...]:
    tables = [value] if isinstance(value, Mapping) else value
    if not isinstance(tables, list | tuple):
        raise ValueError(f"expected a list such as [{_BATH_EXAMPLE}], or [] for none, got {show(value)}.")
    if len(tables) > MOST_BATHS:
        raise ValueError(f"expected at most {MOST_BATHS} baths, got {len(tables):,}. Remove the others.")
    baths = []
    for number, table in enumerate(tables, start=1):
        try:
            baths.append(_read_bath(table))
        except ValueError as error:
            raise BathMistake(number, str(error)) from None
    return tuple(baths)


def names_in(entry: Entry | None) -> frozenset[str]:
    """As they are written."""
    return parse_formula(entry).names if isinstance(entry, str) else frozenset()


class ModelTable(Table):
    """None stands for the default, which the grid's axes give."""

    pattern: Annotated[Pattern | None, PlainValidator(read_pattern)] = None
    exchange: Annotated[Entry | None, PlainValidator(COUPLINGS)] = None
    zz: Annotated[Entry | None, PlainValidator(COUPLINGS)] = None
    fields: Annotated[Entry | None, PlainValidator(COUPLINGS)] = None
    initial: Annotated[Entry | None, PlainValidator(SPINS)] = None
    baths: Annotated[tuple[BathEntry, ...] | None, PlainValidator(_read_baths)] = None

    def entries(self, *keys: str) -> Iterator[Entry]:
        """All that these keys hold."""
        for key in keys:
            if key == "baths":
                yield from (entry for bath in self.baths or () for entry in bath)
            elif getattr(self, key) is not None:
                yield getattr(self, key)

    def names(self, *keys: str) -> frozenset[str]:
        """Those in the formulas of these keys."""
        return frozenset().union(*map(names_in, self.entries(*keys)))

    @property
    def fixes_size(self) -> bool:
        """Whether it has a list with a number for each site or bond."""
        return any(isinstance(entry, tuple) for entry in self.entries("pattern", *OWN_KEYS))


OF_THE_CHAIN = ("exchange", "zz", "fields")
OWN_KEYS = (*OF_THE_CHAIN, "initial", "baths")
