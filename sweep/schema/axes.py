"""The grid's axes. All code that reads, plans, names, lays out or shows a grid takes them from this table."""

from dataclasses import dataclass
from typing import Any

from sweep.schema import limits
from sweep.schema.values import Choice, Number

Labels = dict[str, Any]
"""One value on each of some axes, by key."""


@dataclass(frozen=True)
class Axis:
    """One that is neither required nor has a default is a dimension only where a sweep names it."""

    key: str
    symbol: str  # empty where the values speak for themselves
    long_name: str
    read: Number | Choice  # its allowed values
    units: str = "1"
    aliases: tuple[str, ...] = ()  # further keys, besides the symbol
    required: bool = False
    default: tuple[Any, ...] = ()
    closed: bool = True  # the closed chain depends on it
    neutral: Any = None  # its value in a sweep that does not name it


_BOUNDARIES = Choice(("periodic", "open"), {"pbc": "periodic", "ring": "periodic", "obc": "open"})

AXES = (  # in the order of a result's dimensions
    Axis("N", "N", "number of sites", Number(4, limits.SITES, "20", whole=True), required=True),
    Axis("delta", "Δ", "anisotropy Δ", Number(-1e6, 1e6, "1.5"), aliases=("∆",), required=True),
    Axis("gamma", "γ", "bath coupling γ", Number(0, 1e6, "0.1"), units="J", required=True, closed=False),
    Axis("mu", "μ", "driving μ", Number(-1, 1, "0.1"), required=True, closed=False),
    Axis("boundary", "", "boundary condition", _BOUNDARIES, default=("periodic",)),
    Axis(
        "delta2",
        "Δ′",
        "next-nearest anisotropy Δ′",
        Number(-1e6, 1e6, "0.5"),
        aliases=("Δ2", "∆2", "∆′", "Δ'"),
        neutral=0.0,
    ),
    Axis("field", "h", "field strength h", Number(-1e6, 1e6, "1"), units="J", neutral=0.0),
    Axis("dephasing", "κ", "dephasing rate κ", Number(0, 1e6, "0.1"), units="J", neutral=0.0),
    Axis("realization", "realization", "realization of the pattern", Number(0, 10**9, "0", whole=True), neutral=0),
)
AXIS = {axis.key: axis for axis in AXES}
SYMBOLS = {axis.key: axis.symbol for axis in AXES if axis.symbol} | {"site": "r", "time": "t"}
"""Of all dimensions that have one."""
