"""The table [parameters]: a sweep's own axes."""

import keyword
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

from kernels.observables import OBSERVABLES
from sweep.schema import limits
from sweep.schema.axes import BUILT_IN, LARGEST, Axes, Axis
from sweep.schema.formulas import CONSTANTS, FUNCTIONS
from sweep.schema.model_table import DRAWS, OF_THE_CHAIN, SHAPES, ModelTable
from sweep.schema.profiles import PROFILES
from sweep.schema.values import Number, axis, show
from sweep.spec.form import Mistake
from sweep.spec.model import PARAMETERS

_VALUES = Number(-LARGEST, LARGEST, "0.5")
_IN_FORMULAS = {"r", *DRAWS, *SHAPES, *FUNCTIONS, *CONSTANTS}
# The dimensions and variables of a result and of its analyses. A parameter's coordinate would hide one.
_IN_RESULTS = {
    *(observable.name for observable in OBSERVABLES),
    *(profile.name for profile in PROFILES),
    *("solver", "time", "site", "bond", "bath", "replica", "position", "frequency", "other_N", "other_site"),
    *("fit_margin", "margin", "place", "coefficient", "variable", "reference", "transport", "sweep", "name"),
    *("status", "message", "samples", "origin", "realizations", "chosen_solver", "pattern", "seed", "tolerance"),
    *("D", "z", "error", "reason", "width", "wrapped", "gradient", "resistance", "imbalance", "stationary", "profile"),
    *("exponent", "regime", "plateau", "relative", "conductivity", "warning", "warnings", "until", "from_bonds"),
    *("decay_length", "excludes_diffusion", "relative_noise", "standard_errors", "typical_current"),
    "susceptibility",
}
_RESULT_BEGINNINGS = (
    "D_",
    "z_",
    "kubo_",
    "width_",
    "drude_",
    "closed_",
    "bulk_",
    "agreement_",
    "exponent_",
    "example_",
    "energy_",
    "zz_",
)
_RESULT_ENDINGS = ("_error", "_fluctuation", "_tolerance", "_reason", "_caution", "_string")


class Parameters(NamedTuple):
    labels: dict[str, tuple[float, ...]]
    spoilt: list[str]  # names whose values have a mistake


def _objection(name: str) -> str | None:
    if not name.isidentifier() or name.startswith("_") or len(name) > limits.PARAMETER_NAME:
        return f"a parameter's name is a letter, then letters, digits and _, up to {limits.PARAMETER_NAME} in all."
    if name in BUILT_IN.by_spelling and not BUILT_IN.is_free(name):
        return f"this is the grid's axis {BUILT_IN.by_spelling[name]}. Move it to [grid]; formulas can use it there."
    if keyword.iskeyword(name) or name in _IN_FORMULAS:
        return f"this word has a meaning of its own in a formula. Choose another name, such as {name}0."
    is_a_variable = name.startswith(_RESULT_BEGINNINGS) or name.endswith(_RESULT_ENDINGS) or "correlator" in name
    if name in _IN_RESULTS or is_a_variable:
        return "a result or its analysis uses such a name. Choose another one, such as a or w."
    return None


def read_parameters(table: Any, mistakes: list[Mistake]) -> Parameters:
    """Unlike other keys, their names keep their letter case."""
    found = Parameters({}, [])
    if not isinstance(table, Mapping):
        mistakes.append(((PARAMETERS,), f"expected a table under a [{PARAMETERS}] heading, got {show(table)}."))
        return found
    if len(table) > limits.PARAMETERS:
        mistakes.append(
            ((PARAMETERS,), f"expected at most {limits.PARAMETERS} parameters. Write fixed ones into the formulas.")
        )
        return found
    for written, values in table.items():
        name = unicodedata.normalize("NFKC", str(written))  # as the formulas' parser does
        try:
            if objection := _objection(name):
                raise ValueError(objection)
            if name in found.labels:
                raise ValueError("this is set twice, under two spellings. Keep one of the two.")
            found.labels[name] = axis(_VALUES)(values)
        except ValueError as error:
            mistakes.append(((PARAMETERS, str(written)), str(error)))
            found.spoilt.append(name)
    return found


def axes_for(names: list[str], model: ModelTable) -> Axes:
    """The built-in axes and these parameters. The closed chain depends on those that its formulas use."""
    axes = BUILT_IN.with_own(*(Axis(name, name, name, _VALUES, closed=False) for name in names))
    return axes.closing({axes.by_spelling.get(name) for name in model.names(*OF_THE_CHAIN)})
