"""The table of profiles, and the way from a point's labels to its chain.

A *profile* is a parameter of the chain that has a number for each site or bond. A result holds it as a variable.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.model.chain import Chain
from kernels.support.arrays import Array
from sweep.errors import SpecError
from sweep.schema.axes import Axes, Labels
from sweep.schema.patterns import shape_of
from sweep.schema.tables import ModelTable


@dataclass(frozen=True)
class Profile:
    name: str  # in a result
    long_name: str
    units: str
    along: str  # "site" or "bond"
    parameter: str  # of `Chain`
    strength: str  # the axis that multiplies it; a sweep has the profile if it names that axis
    depends_on: tuple[str, ...]  # the further axes that its shape reads
    shape: Callable[[ModelTable, int, Labels], Array]  # from the sweep's model, its seed and the point

    def axes_in(self, axes: Axes) -> tuple[str, ...]:
        """The keys of the axes on which it depends."""
        of_length = ("N", "boundary") if self.along == "bond" else ("N",)
        return tuple(key for key in axes.keys if key in (*of_length, self.strength, *self.depends_on))

    def length(self, labels: Mapping[Any, Any]) -> Any:
        """How many numbers it has. The labels may be arrays."""
        if self.along == "site":
            return labels["N"]
        return labels["N"] - (labels["boundary"] == "open")

    def values(self, model: ModelTable, seed: int, labels: Labels) -> Array:
        return labels[self.strength] * self.shape(model, seed, labels) + 0.0  # no −0, which would reach the keys


def _pattern(model: ModelTable, seed: int, labels: Labels) -> Array:
    if model.pattern is None:
        return np.zeros(labels["N"])
    return shape_of(model.pattern, labels["N"], seed, labels.get("realization", 0))


PROFILES = (
    Profile(
        "field_profile",
        "field h_r",
        "J",
        along="site",
        parameter="fields",
        strength="field",
        depends_on=("realization",),
        shape=_pattern,
    ),
)


def chain_at(axes: Axes, labels: Labels, profiles: Mapping[Profile, Array]) -> Chain:
    """The chain with these labels and profiles. What is not given, or is 0 all along, keeps its default."""
    shaped = [profile.parameter for profile in PROFILES]
    parameters: dict[str, Any] = {}
    for axis in axes:
        if not axis.closed or not axis.sets or axis.sets in shaped or axis.key not in labels:
            continue
        value = labels[axis.key]
        if axis.sets not in parameters or parameters[axis.sets] == 0:
            parameters[axis.sets] = value
        elif value != 0:
            raise SpecError(f"grid.{axis.key}: another axis already sets the chain's {axis.sets}.")
    for profile, values in profiles.items():
        if values.any():
            parameters[profile.parameter] = tuple(values.tolist())
    return Chain(sites=labels["N"], periodic=labels["boundary"] == "periodic", **parameters)
