"""Formulas are data: each gives its value, or a mistake with its line, its cause and what to do."""

import contextlib
import math
import warnings

import numpy as np
import pytest

from sweep.errors import SpecError
from sweep.planning.plan import make_plan
from sweep.schema.formulas import parse_formula
from sweep.spec import read_spec, spec_from_text

SITES = np.arange(1, 7)
FILE = """solvers = ["exact"]
[grid]
N = 6
delta = 1
gamma = 0.1
mu = 0.1
[time]
stop = 1
[parameters]
a = 0.5
[model]
"""


def with_fields(formula):
    grid = {"N": 6, "delta": 1, "gamma": 0.1, "mu": 0.1}
    model = {"fields": formula}
    return {"solvers": ["exact"], "grid": grid, "parameters": {"a": 0.5}, "model": model, "time": {"stop": 1}}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 0.5 * (-1)**r", [0.5, 1.5] * 3),
        ("-r**2 / 4 + 2**-1", 0.5 - SITES**2 / 4),
        ("r // 2 + r % 3", SITES // 2 + SITES % 3),
        ("2 < r <= 4", [0, 0, 1, 1, 0, 0]),
        ("(r == 2) + 2 * (r != 3) - (r >= 5) + (r > 5)", [2, 3, 0, 2, 1, 2]),
        ("where(r > 3, 1 / (r - 3), -1)", [-1, -1, -1, 1, 0.5, 0.333333333333]),
        ("min(r, 4, 7 - r) + max(r, 5)", [6, 7, 8, 8, 7, 7]),
        ("abs(r - 3) * sign(3 - r) + floor(r / 2)", 3 - SITES + SITES // 2),
        ("cos(pi * r / 2) + sin(π × r)", [0, -1, 0, 1, 0, -1]),
        ("exp(log(r)) − sqrt(r**2)", 0),
        ("tan(pi / 4) + tanh(1)", round(1 + math.tanh(1), 11)),
        ("0.1 * r == 0.3", [0, 0, 1, 0, 0, 0]),
        ("0.3 - 0.1 * r", [0.2, 0.1, 0, -0.1, -0.2, -0.3]),
        ("floor(0.29 * 100) + 0.6 // 0.2 + 0.6 % 0.2", 32),
        ("1e-20 * r", [1e-20, 2e-20, 3e-20, 4e-20, 5e-20, 6e-20]),
    ],
)
def test_a_formula_has_the_value_that_it_would_have_on_paper(text, expected):
    np.testing.assert_array_equal(parse_formula(text)({"r": SITES}), expected)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('zz = "detla * r"', "unknown name detla. Did you mean delta?"),
        ('zz = "sine(r)"', "Did you mean sin?"),
        ('zz = "r^2"', "r**2"),
        ('zz = "2r"', "2 * r"),
        ('zz = "a (r + 1)"', "a product needs its *"),
        ('zz = "0,5 * r"', "decimals with a point"),
        ('zz = "(1 + r"', "opens 1 brackets, and closes 0"),
        ('zz = "r = 3"', "Compare with =="),
        ('zz = "1 if r > 2 else 0"', "where(condition"),
        ('zz = "r > 1 and r < 3"', "multiply them"),
        ('zz = "np.sin(r)"', "no function"),
        ('zz = "where(r, 1)"', "where(x, y, z)"),
        ('zz = "boundary"', "no number"),
        ('zz = "dephasing"', "which the grid does not have"),
        ("zz = 1 + a * r", "a formula goes in quotes"),
        ("""zz = "__import__('os').getcwd()" """, "cannot have"),
        ('zz = "1 / (r - 3)"', "is not finite at N = 6, boundary = periodic, r = 3"),
        ('zz = "sqrt(-r) > 0"', "is not finite"),
        ('zz = "9**9**9**9"', "is not finite"),
        ('zz = "1e7 * a"', "It must be a number from -1e+06 to 1e+06"),
        (f'zz = "{"9" * 400} - r"', "too large"),
        (f'zz = "{"r + " * 300}r"', "over 1,000 characters"),
        (f'zz = "{"-" * 900}r"', "nested"),
        (f'zz = "{"(" * 400}r{")" * 400}"', "nested"),
        ("zz = [1, 2, 3, 4, 5]", "has 5 numbers, but the chain has 6"),
        ('initial = "a * r"', "is 1 at N = 6, a = 0.5, r = 2"),
        ('initial = "nell"', "Did you mean neel?"),
        (
            'baths = [{ site = "N + 1", gamma = 1, mu = 0 }]',
            "site is 7 at N = 6. It must be a whole number from 1 to 6",
        ),
        ('baths = [{ site = 1, gamma = "r", mu = 0 }]', "a bath has no r"),
        ('baths = [{ site = 1, gamma = "-a", mu = 0 }]', "gamma is -0.5"),
        ("baths = [{ site = 1, gama = 1, mu = 0 }]", "Did you mean gamma?"),
        ("baths = [{ site = 1, gamma = 1 }]", "mu is missing"),
        ('baths = [{ site = 3, gamma = 1, mu = 0 }, { site = "N/2", gamma = 1, mu = 1 }]', "both baths are on site 3"),
        ("baths = [{}, {}, {}]", "at most 2 baths"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_gets_its_line_and_its_cause(line, words):
    with pytest.raises(SpecError) as refusal:
        spec_from_text(FILE + line)
    (problem,) = refusal.value.problems
    assert problem.startswith("line 12: model.")
    assert words in problem


@pytest.mark.parametrize(
    ("baths", "line"),
    [
        ('baths = [\n{ site = 1, gamma = 1, mu = 0 },\n{ site = 2, gamma = 1, mu = "b" },\n]', 14),
        ("baths = [{ site = 1, gamma = 1, mu = 0 },\n{ site = 2, gamma = 1, mu = 2 }]", 13),
        ("[[model.baths]]\nsite = 1\nγ = 1\nμ = 0\n[[model.baths]]\nsite = 9\nγ = 1\nμ = 0", 16),
    ],
)
def test_each_bath_has_its_own_line(baths, line):
    with pytest.raises(SpecError, match=rf"^line {line}: model.baths.2: "):
        spec_from_text(FILE + baths)


def test_a_point_that_the_reader_passes_over_is_refused_by_the_plan():
    spec = with_fields("1 / (a - 1)") | {"parameters": {"a": range(1000)}}
    with pytest.raises(SpecError, match=r"model.fields: is not finite at N = 6, a = 1"):
        make_plan(read_spec(spec))


WORDS = ["r", "N", "a", "pi", "delta", "uniform", "normal", "neel", "1", "0", "2.5", "1e308", "1e-320", "9" * 30]
WORDS += ["sin(", "exp(", "log(", "where(", "min(", "floor(", "tan(", "(", "(", ")", ")", ")", ",", "."]
WORDS += ["+", "-", "*", "/", "//", "%", "**", "<", "<=", "==", "!=", "=", " ", "if", "lambda", "not", "for", "yield"]
WORDS += ["\0", "\n", "\\", "'", '"', "#", "[", "{", ":", "@", "~", "²", "μ̄", "\ud800", "١", "j", "e", "x", "_", "..."]


def grown(dice, depth):
    """Text that is nearly always a formula."""
    if depth == 0:
        return dice.choice(WORDS[:14])
    parts = [grown(dice, dice.integers(depth)) for _ in range(3)]
    operator = dice.choice(["+", "-", "*", "/", "//", "%", "**", "<", "=="])
    shapes = ["({0} {3} {1})", "{0} {3} -{1}", "where({0}, {1}, {2})", "max({0}, {1})", "tan({0})", "log({0})"]
    return dice.choice(shapes).format(*parts, operator)


def test_random_text_gives_a_value_or_a_spec_error():
    dice = np.random.default_rng(27)
    texts = [grown(dice, 4) for _ in range(500)]
    texts += ["".join(WORDS[index] for index in dice.integers(len(WORDS), size=dice.integers(12))) for _ in range(2000)]
    accepted = 0
    for text in texts:
        with contextlib.suppress(SpecError), warnings.catch_warnings(action="error"):
            spec = read_spec(with_fields(text))
            (job,) = make_plan(spec).jobs
            assert np.abs(job.chain.field_profile).max() <= 1e6, text
            assert spec_from_text(spec.to_toml()) == spec
            accepted += 1
    assert 100 < accepted < 1000
