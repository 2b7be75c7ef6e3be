"""Formulas in a sweep file. They are data: Python's parser reads one, and only the tables here give it a meaning.

Whatever is not finite becomes NaN and stays so, unless `where` leaves it aside.
"""

import ast
import functools
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels.support.arrays import Array
from sweep.schema import limits
from sweep.schema.values import rounded, suggestion

_NOISE = 4 * np.finfo(float).eps  # of the operands: a result below this is what rounding has left of a 0
_PASTED = {"−": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">=", "∆": "Δ", "Δ′": "delta2", "Δ'": "delta2"}
_NUMBER_THEN_NAME = re.compile(r"(?<![\w.])(?>(?:\d[\d_]*\.?|\.\d)[\d_]*(?:[eE][-+]?\d+)?)[^\W\d]")
_OPERATORS = "A formula has + - * / // % **, comparisons, and round brackets."
_IN_PLACE_OF = {
    "^": "Write a power as r**2.",
    "[": "Use round brackets. A list of numbers goes without quotes.",
    "&": "For both of two conditions, multiply them: (r > 2) * (r < 5).",
    "|": "Write abs(x) for |x|, and max(r < 2, r > 5) for either of two conditions.",
}


def tidied(values: ArrayLike) -> Array:
    """To the digits that a sweep file keeps, so that 0.1 * 3 is 0.3, and all machines agree."""
    return np.vectorize(rounded, [float])(values)


def _without_noise(result: Array, size: Array) -> Array:
    return np.where(np.abs(result) <= _NOISE * np.abs(size), 0.0, result)


def _quotient(x: Array, y: Array) -> Array:
    return np.floor(tidied(x / y))


def _comparison(holds: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    return lambda x, y: np.where(np.isnan(x + y), np.nan, holds(tidied(x), tidied(y)))


def _where(condition: Array, then: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


_SIGNS: dict[type, Callable[[Array], Array]] = {ast.UAdd: np.positive, ast.USub: np.negative}
_ARITHMETIC: dict[type, Callable[[Array, Array], Array]] = {
    ast.Add: lambda x, y: _without_noise(x + y, x),
    ast.Sub: lambda x, y: _without_noise(x - y, x),
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: _quotient,
    ast.Mod: lambda x, y: _without_noise(x - y * _quotient(x, y), x),
    ast.Pow: lambda x, y: np.where(np.isnan(x + y), np.nan, x**y),
}
_COMPARISONS = {
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
    ast.Eq: _comparison(np.equal),
    ast.NotEq: _comparison(np.not_equal),
}


class _Function(NamedTuple):
    apply: Callable[..., Array]
    arguments: int = 1
    takes_more: bool = False


def _sin(x: Array) -> Array:
    return _without_noise(np.sin(x), x)


def _cos(x: Array) -> Array:
    return _without_noise(np.cos(x), x)


FUNCTIONS = {
    "sin": _Function(_sin),
    "cos": _Function(_cos),
    "tan": _Function(lambda x: _sin(x) / _cos(x)),
    "tanh": _Function(np.tanh),
    "exp": _Function(np.exp),
    "log": _Function(np.log),
    "sqrt": _Function(np.sqrt),
    "abs": _Function(np.abs),
    "sign": _Function(np.sign),
    "floor": _Function(lambda x: np.floor(tidied(x))),
    "min": _Function(lambda *values: functools.reduce(np.minimum, values), 2, takes_more=True),
    "max": _Function(lambda *values: functools.reduce(np.maximum, values), 2, takes_more=True),
    "where": _Function(_where, 3),
}
CONSTANTS = {"pi": np.pi}


class _Operation(NamedTuple):
    apply: Callable[..., Array]
    operands: tuple["_Tree", ...]


_Tree = float | str | _Operation  # a number, a name, or an operation on further trees


def _number(node: ast.Constant) -> float:
    if isinstance(node.value, bool) or not isinstance(node.value, int | float):
        raise ValueError(f"{node.value!r} is not a number. Write 1 for true and 0 for false.")
    if not abs(node.value) < limits.FORMULA_NUMBER:
        raise ValueError(f"a number is too large. Keep it below {limits.FORMULA_NUMBER:g}.")
    return float(node.value)


def _function(node: ast.Call) -> Callable[..., Array]:
    if not isinstance(node.func, ast.Name):
        raise ValueError("a bracket follows something that is no function. Write a product as 2 * (r + 1).")
    name = node.func.id
    if name not in FUNCTIONS:
        raise ValueError(f"there is no function {name[:40]}, and a product needs its *. {suggestion(name, FUNCTIONS)}")
    function = FUNCTIONS[name]
    has_too_many = len(node.args) > function.arguments and not function.takes_more
    if node.keywords or len(node.args) < function.arguments or has_too_many:
        example = ", ".join("xyz"[: function.arguments])
        raise ValueError(f"{name} has the wrong arguments. Write it as {name}({example}), and decimals with a point.")
    return function.apply


def _tree(node: ast.expr, depth: int) -> _Tree:
    if depth > limits.FORMULA_DEPTH:
        raise ValueError(f"the formula is nested more than {limits.FORMULA_DEPTH} deep. Simplify it, or give a list.")

    def operation(apply: Callable[..., Array], *operands: ast.expr) -> _Operation:
        return _Operation(apply, tuple(_tree(operand, depth + 1) for operand in operands))

    match node:
        case ast.Constant():
            return _number(node)
        case ast.Name(id=name) if name in FUNCTIONS:
            raise ValueError(f"{name} is a function. Write it with brackets, as in sin(r).")
        case ast.Name(id=name):
            return CONSTANTS.get(name, name)
        case ast.UnaryOp() if type(node.op) in _SIGNS:
            return operation(_SIGNS[type(node.op)], node.operand)
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            return operation(_ARITHMETIC[type(node.op)], node.left, node.right)
        case ast.Compare() if all(type(sign) in _COMPARISONS for sign in node.ops):
            signs = [_COMPARISONS[type(sign)] for sign in node.ops]
            return operation(functools.partial(_all_hold, signs), node.left, *node.comparators)
        case ast.Call():
            return operation(_function(node), *node.args)
        case ast.BoolOp():
            raise ValueError(f"there is no `and` or `or`. {_IN_PLACE_OF['&']} For either, take their max.")
        case ast.IfExp():
            raise ValueError("there is no `if`. Write where(condition, then, otherwise).")
        case ast.Tuple():
            raise ValueError("a comma or an empty bracket is out of place. Write decimals with a point, as in 0.5.")
        case ast.Attribute():
            raise ValueError("a name cannot have a dot. Write sin(r) and delta, without anything before them.")
    raise ValueError(f"this is not arithmetic. {_OPERATORS}")


def _all_hold(signs: list[Callable[[Array, Array], Array]], *sides: Array) -> Array:
    """A chain such as 2 < r <= 5."""
    truths = [holds(left, right) for holds, left, right in zip(signs, sides, sides[1:], strict=False)]
    return functools.reduce(np.multiply, truths)


def _names_in(tree: _Tree) -> frozenset[str]:
    if isinstance(tree, _Operation):
        return frozenset().union(*map(_names_in, tree.operands))
    return frozenset([tree] if isinstance(tree, str) else [])


def _value(tree: _Tree, values: Mapping[str, ArrayLike]) -> Array:
    if not isinstance(tree, _Operation):
        return np.asarray(values[tree] if isinstance(tree, str) else tree, float)
    result = tree.apply(*(_value(operand, values) for operand in tree.operands))
    return np.where(np.isfinite(result), result, np.nan)


@dataclass(frozen=True)
class Formula:
    tree: _Tree
    names: frozenset[str]

    def __call__(self, values: Mapping[str, ArrayLike]) -> Array:
        """Its value, given a number or an array for each of its names."""
        with np.errstate(all="ignore"):
            return tidied(_value(self.tree, values))


def _plain(text: str) -> str:
    """On one line, without pasted typography, and with only the characters that a formula can have."""
    for pasted, plain in _PASTED.items():
        text = text.replace(pasted, plain)
    text = " ".join(text.split())
    for character in text:
        is_in_a_name = ("x" + character).isidentifier() and unicodedata.category(character) != "Lm"
        if not is_in_a_name and character not in " +-*/%<>=!(),.":
            raise ValueError(f"a formula cannot have {character!r}. {_IN_PLACE_OF.get(character, _OPERATORS)}")
    if found := _NUMBER_THEN_NAME.search(text):
        raise ValueError(f"a number runs into a name in {found[0][-20:]!r}. Write a product as 2 * r.")
    return text


def _syntax_advice(text: str) -> str:
    if text.count("(") != text.count(")"):
        return f"it opens {text.count('(')} brackets, and closes {text.count(')')}. Add or remove one."
    if re.search(r"(?<![<>=!])=(?!=)", text):
        return "it has a single =. Compare with ==, <= or >=."
    if re.search(r"[\w)] [\w(]|\)\w", text):
        return "two terms have nothing between them. Write a product as 2 * r."
    return f"it is incomplete, or nested too deeply. {_OPERATORS}"


@functools.lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    """A mistake raises ValueError, with its cause and what to do. The names are not checked."""
    if len(text) > limits.FORMULA_LENGTH:
        raise ValueError(f"the formula has over {limits.FORMULA_LENGTH:,} characters. Shorten it, or give a list.")
    text = _plain(text)
    try:
        node = ast.parse(text, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):  # the last two are how the parser says "too deep"
        raise ValueError(f"the formula cannot be read: {_syntax_advice(text)}") from None
    tree = _tree(node, depth=1)
    return Formula(tree, _names_in(tree))
