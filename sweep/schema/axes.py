"""A sweep's axes. All code that reads, plans, names, lays out or shows a grid takes them from its sweep or result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kernels.model.chain import FEWEST_SITES
from kernels.support.arrays import Array
from sweep.schema import limits
from sweep.schema.values import Choice, Number

Labels = dict[str, Any]
"""One value on each of some axes, by key."""

_LARGEST = 1e6  # of a coupling or a rate
_INNER_SYMBOLS = {"site": "r", "time": "t"}
_NO_BOUND = 1e300

DECLARES = "axis"
"""The attribute that marks the coordinate of a sweep's own axis. It holds the key, so a renamed copy is no axis."""


def _reader_of(labels: Array) -> Number | Choice:
    """One that takes these names, or any number of their kind."""
    if labels.dtype.kind in "UO":
        return Choice(tuple(labels.ravel().tolist()), {})
    return Number(-_NO_BOUND, _NO_BOUND, "1", whole=labels.dtype.kind == "i")


@dataclass(frozen=True)
class Axis:
    """One that is neither required nor has a default is a dimension only where a sweep names it."""

    key: str
    symbol: str  # empty where the values speak for themselves
    long_name: str
    read: Number | Choice = field(hash=False)  # its allowed values
    sets: str = ""  # the parameter of `Chain` or of the baths that it is, or whose profile it shapes
    units: str = "1"
    aliases: tuple[str, ...] = ()  # further keys, besides the symbol
    required: bool = False
    default: tuple[Any, ...] = ()
    closed: bool = True  # the closed chain depends on it
    neutral: Any = None  # its value in a sweep that does not name it
    position: int | None = None  # among a sweep's own axes, from `with_own`; None for a built-in one

    @property
    def attributes(self) -> dict[str, Any]:
        """Those of its coordinate in a result. A sweep's own axis declares itself in them, in types that netCDF has."""
        attributes: dict[str, Any] = {"long_name": self.long_name, "units": self.units}
        if self.position is None:
            return attributes
        attributes[DECLARES] = self.key
        attributes["axis_position"] = self.position
        attributes["axis_symbol"] = self.symbol
        attributes["axis_closed"] = int(self.closed)
        attributes["axis_sets"] = self.sets
        if self.neutral is not None:
            attributes["axis_neutral"] = self.neutral
        return attributes

    @classmethod
    def declared_by(cls, attributes: Mapping[Any, Any], labels: Array) -> "Axis":
        """The own axis whose coordinate has these attributes and labels. Its bounds and aliases are not recorded."""
        key = attributes[DECLARES]
        neutral = attributes.get("axis_neutral")
        if isinstance(neutral, np.generic):  # as read from a file
            neutral = neutral.item()
        return cls(
            key=key,
            symbol=attributes["axis_symbol"],
            long_name=attributes.get("long_name", key),
            read=_reader_of(labels),
            sets=attributes["axis_sets"],
            units=attributes.get("units", "1"),
            closed=bool(attributes["axis_closed"]),
            neutral=neutral,
            position=int(attributes["axis_position"]),
        )

    @property
    def spellings(self) -> list[str]:
        """All that a sweep file may call it."""
        return [spelling for spelling in (self.key, self.symbol, *self.aliases) if spelling]


@dataclass(frozen=True)
class Axes:
    """In the order of a result's dimensions."""

    rows: tuple[Axis, ...]

    def __iter__(self) -> Iterator[Axis]:
        return iter(self.rows)

    def __contains__(self, key: object) -> bool:
        return any(axis.key == key for axis in self.rows)

    def __getitem__(self, key: str) -> Axis:
        for axis in self.rows:
            if axis.key == key:
                return axis
        raise KeyError(key)

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(axis.key for axis in self.rows)

    @property
    def closed(self) -> "Axes":
        """Those on which the closed chain depends."""
        return Axes(tuple(axis for axis in self.rows if axis.closed))

    @property
    def symbols(self) -> dict[str, str]:
        """Of all dimensions that have one, also within a point."""
        return {axis.key: axis.symbol for axis in self.rows if axis.symbol} | _INNER_SYMBOLS

    def with_own(self, *own: Axis) -> "Axes":
        """These axes and a sweep's own, which come before the last one: the realizations."""
        taken = {spelling for axis in self.rows for spelling in axis.spellings}
        for axis in own:
            if not taken.isdisjoint(axis.spellings):
                raise ValueError(f"the name {axis.key} is taken by another axis")
            taken.update(axis.spellings)
        rows = list(self.rows[:-1])
        for axis in own:
            position = sum(row.position is not None for row in rows)
            rows.append(replace(axis, position=position))
        return Axes((*rows, self.rows[-1]))


@dataclass(frozen=True)
class Grid:
    """A sweep's axes, and its labels on those that it has as dimensions."""

    axes: Axes
    labels: Mapping[str, tuple[Any, ...]] = field(hash=False)  # in the order of the axes

    def __getitem__(self, key: str) -> tuple[Any, ...]:
        return self.labels[key]

    def at(self, point: Labels) -> "Grid":
        """The same grid with only these labels on their axes."""
        return Grid(self.axes, {key: (point[key],) if key in point else values for key, values in self.labels.items()})


def _coupling(example: str) -> Number:
    return Number(-_LARGEST, _LARGEST, example)


def _rate(example: str) -> Number:
    return Number(0, _LARGEST, example)


_SIZES = Number(FEWEST_SITES, limits.SITES, "20", whole=True)
_BOUNDARIES = Choice(("periodic", "open"), {"pbc": "periodic", "ring": "periodic", "obc": "open"})
_REALIZATIONS = Number(0, 10**9, "0", whole=True)

BUILT_IN = Axes(
    (
        Axis("N", "N", "number of sites", _SIZES, required=True),
        Axis("delta", "Δ", "anisotropy Δ", _coupling("1.5"), sets="delta", aliases=("∆",), required=True),
        Axis("gamma", "γ", "bath coupling γ", _rate("0.1"), sets="gamma", units="J", required=True, closed=False),
        Axis("mu", "μ", "driving μ", Number(-1, 1, "0.1"), sets="mu", required=True, closed=False),
        Axis("boundary", "", "boundary condition", _BOUNDARIES, default=("periodic",)),
        Axis(
            "delta2",
            "Δ′",
            "next-nearest anisotropy Δ′",
            _coupling("0.5"),
            sets="delta2",
            aliases=("Δ2", "∆2", "∆′", "Δ'"),
            neutral=0.0,
        ),
        Axis("field", "h", "field strength h", _coupling("1"), sets="fields", units="J", neutral=0.0),
        Axis("dephasing", "κ", "dephasing rate κ", _rate("0.1"), sets="dephasing", units="J", neutral=0.0),
        Axis("realization", "realization", "realization of the pattern", _REALIZATIONS, sets="fields", neutral=0),
    )
)
"""Those that every sweep may name."""

UNIFORM = ("delta", "delta2", "dephasing")
"""The axes that are one number for the whole chain, move no spin, and break no symmetry."""
