"""A sweep's axes. All code that reads, plans, names, lays out or shows a grid takes them from its sweep or result."""

import functools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from kernels.model.chain import FEWEST_SITES
from sweep.schema import limits
from sweep.schema.values import Choice, Number

Labels = dict[str, Any]
"""One value on each of some axes, by key."""

LARGEST = 1e6  # of a coupling or a rate
_INNER_SYMBOLS = {"site": "r", "time": "t"}

DECLARES = "axis"
"""The attribute that marks the coordinate of a sweep's own axis. It holds the key, so a renamed copy is no axis."""


CLOSES = "axis_closed"
"""The attribute that says whether the closed chain depends on an axis, where that is a matter of the sweep."""


@dataclass(frozen=True)
class Axis:
    """One that has no default is a dimension only where a sweep names it."""

    key: str
    symbol: str  # empty where the values speak for themselves
    long_name: str
    read: Number | Choice = field(hash=False)  # its allowed values
    sets: str = ""  # the parameter of `Chain` or of the baths that it is, or whose profile it shapes
    units: str = "1"
    aliases: tuple[str, ...] = ()  # further keys, besides the symbol
    required: bool = False
    replaced_by: str = ""  # the key of [model] that makes it optional
    default: tuple[Any, ...] = ()
    closed: bool = True  # the closed chain depends on it
    neutral: Any = None  # its value in a sweep that does not name it
    position: int | None = None  # among a sweep's own axes, from `with_own`; None for a built-in one

    @property
    def attributes(self) -> dict[str, Any]:
        """Those of its coordinate in a result. A sweep's own axis declares itself in them, in types that netCDF has."""
        attributes: dict[str, Any] = {"long_name": self.long_name, "units": self.units}
        if self.position is not None:
            attributes |= {DECLARES: self.key, "axis_position": self.position, CLOSES: int(self.closed)}
        elif self.closed and not BUILT_IN[self.key].closed:
            attributes[CLOSES] = 1
        return attributes

    @classmethod
    def declared_by(cls, attributes: Mapping[Any, Any]) -> "Axis":
        """The own axis whose coordinate has these attributes."""
        key = attributes[DECLARES]
        position = int(attributes["axis_position"])
        return cls(key, key, key, _coupling("1"), closed=bool(attributes[CLOSES]), position=position)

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

    @property
    def own(self) -> list[str]:
        """The keys of the sweep's parameters."""
        return [axis.key for axis in self.rows if axis.position is not None]

    @functools.cached_property
    def by_spelling(self) -> dict[str, str]:
        """The key for each name that a formula may use."""
        return {spelling: axis.key for axis in self.rows for spelling in axis.spellings}

    def is_free(self, name: str) -> bool:
        """Whether a parameter can have this name. h can, as the most natural one in a formula for the fields."""
        return name not in self.by_spelling or name == "h"

    def closing(self, keys: Collection[str | None]) -> "Axes":
        """The same axes, of which these act on the closed chain too."""
        return Axes(tuple(replace(axis, closed=True) if axis.key in keys else axis for axis in self.rows))

    def with_own(self, *own: Axis) -> "Axes":
        """These axes and a sweep's own, which come before the last one: the realizations."""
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
    return Number(-LARGEST, LARGEST, example)


def _rate(example: str) -> Number:
    return Number(0, LARGEST, example)


_SIZES = Number(FEWEST_SITES, limits.SITES, "20", whole=True)
_BOUNDARIES = Choice(("periodic", "open"), {"pbc": "periodic", "ring": "periodic", "obc": "open"})
_REALIZATIONS = Number(0, 10**9, "0", whole=True)

BUILT_IN = Axes(
    (
        Axis("N", "N", "number of sites", _SIZES, required=True),
        Axis("delta", "Δ", "anisotropy Δ", _coupling("1.5"), sets="delta", aliases=("∆",), replaced_by="zz"),
        Axis("gamma", "γ", "bath coupling γ", _rate("0.1"), sets="gamma", units="J", replaced_by="baths", closed=False),
        Axis("mu", "μ", "driving μ", Number(-1, 1, "0.1"), sets="mu", replaced_by="baths", closed=False),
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
        Axis("mu_bar", "μ̄", "mean magnetization μ̄", Number(-1, 1, "0.3"), sets="mu_bar", neutral=0.0),
        Axis("beta", "β", "inverse temperature β", _coupling("1"), sets="beta", units="1/J", neutral=0.0),
        Axis("realization", "realization", "realization of the pattern", _REALIZATIONS, sets="fields", neutral=0),
    )
)
"""Those that every sweep may name."""

UNIFORM = ("delta", "delta2", "dephasing", "mu_bar", "beta")
"""The axes that are one parameter of `Chain`, move no spin, and break no symmetry of the sites."""
