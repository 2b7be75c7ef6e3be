"""The settings that can cause too many steps, and the round values to try in their place."""

import math
from dataclasses import dataclass
from typing import Any

from sweep.schema.axes import Labels
from sweep.spec import Spec

_ROUND_VALUES = [float(f"{digit}e{power}") for power in range(-10, 10) for digit in (1, 2, 5)]


@dataclass(frozen=True)
class Remedy:
    """A bound on the size of one setting."""

    key: str  # in the sweep file
    verb: str  # "raise" or "lower"
    ordinary: float  # no advice goes past this, so an ordinary value is never blamed
    cause: str
    is_signed: bool = False
    keeps_correlator: bool = False  # then it is also open to one who supplies the correlator

    def size(self, spec: Spec, labels: Labels) -> float:
        """The setting's absolute value at this point, or 0 if the sweep does not have it."""
        table, _, name = self.key.rpartition(".")
        if table == "grid":
            return abs(labels.get(name, 0))
        value = getattr(getattr(spec, table) if table else spec, name)
        return 0 if value is None or value == math.inf else value

    def bounds(self, sizes: list[float]) -> list[float]:
        """The round values from the most extreme of these sizes to the ordinary one."""
        sizes = [size for size in sizes if size]
        if not sizes:
            return []
        if self.verb == "raise":
            return [value for value in _ROUND_VALUES if min(sizes) < value <= self.ordinary]
        return [value for value in reversed(_ROUND_VALUES) if self.ordinary <= value < max(sizes)]

    def applied(self, bound: float, spec: Spec, labels: Labels) -> tuple[Spec, Labels]:
        """The point with the setting brought within the bound."""
        size = self.size(spec, labels)
        is_within = size >= bound if self.verb == "raise" else size <= bound
        if is_within or not size:
            return spec, labels
        table, _, name = self.key.rpartition(".")
        if table == "grid":
            value = int(bound) if name == "N" else math.copysign(bound, labels[name])
            return spec, labels | {name: value}
        update: dict[str, Any] = {name: bound}
        if name == "horizon":  # no stop lies beyond it
            update["stop"] = min(spec.time.stop, bound)
        if table:
            update = {table: getattr(spec, table).model_copy(update=update)}
        return spec.model_copy(update=update), labels

    def advice(self, bound: float) -> str:
        setting = f"|{self.key}|" if self.is_signed else self.key
        side = "at least" if self.verb == "raise" else "at most"
        return f"{self.verb} {setting} to {side} {bound:g} ({self.cause})"


REMEDIES = (  # in the order in which they are offered
    Remedy("grid.gamma", "raise", 0.1, "a weak bath needs a long run to relax the chain", keeps_correlator=True),
    Remedy("grid.gamma", "lower", 1, "a strong bath needs short steps", keeps_correlator=True),
    Remedy("grid.delta", "lower", 2, "a large Δ needs short steps", is_signed=True),
    Remedy("grid.delta2", "lower", 1, "a large Δ′ needs short steps", is_signed=True),
    # A listed pattern can make even a small h a strong field.
    Remedy("grid.field", "lower", 1e-6, "fields that differ on a bond need short steps", is_signed=True),
    Remedy("grid.dephasing", "lower", 1, "strong dephasing needs short steps"),
    Remedy("grid.beta", "lower", 1, "cooling takes steps in proportion to β", is_signed=True),
    Remedy("correlator.D", "raise", 0.5, "slow diffusion needs a long run to relax the chain"),
    Remedy("correlator.D", "lower", 1, "fast diffusion needs short steps"),
    Remedy("tebd.dt", "raise", 0.05, "it is the length of a step"),
    Remedy("tebd.target_error", "raise", 0.02, "a tight target needs short steps"),
    Remedy("correlator.target_error", "raise", 3e-4, "a tight target needs short steps"),
    Remedy("current_correlator.target_error", "raise", 3e-4, "a tight target needs short steps"),
    Remedy("time.horizon", "lower", 1e-3, "the steps are chosen for it, and time.stop cannot be later"),
    Remedy("time.stop", "lower", 1e-3, "the steps grow in proportion to it"),
    Remedy("grid.N", "lower", 20, "a long chain takes more steps"),
    Remedy("tolerance", "raise", 1e-4, "a tight tolerance needs short steps", keeps_correlator=True),
)
