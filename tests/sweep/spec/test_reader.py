import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sweep
from sweep.planning.plan import make_plan
from sweep.spec import Spec, read_spec, spec_from_text
from tests.helpers import ROOT, small_sweep

CLEAN = """name = "steady"
solvers = ["prediction", "exact"]
[grid]
N = [8, 20]
delta = { start = 0.5, stop = 1.5, step = 0.5 }
gamma = 0.1
mu = [0.1, 0.3]
boundary = ["periodic", "open"]
[time]
stop = 50
step = 0.5
"""
GREEK = CLEAN.replace("delta", "Δ").replace("gamma", "γ").replace("mu", "μ")
PROPERTY = settings(
    derandomize=True, deadline=None, database=None, max_examples=400, suppress_health_check=list(HealthCheck)
)


def read(content):
    Path("file.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_spec("file.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(GREEK.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1253")),
        *(GREEK.encode(encoding) for encoding in ("cp932", "gbk", "cp949", "cp950")),
        ("# Größe\n" + CLEAN.replace("mu", "µ")).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper().replace("STEADY", "steady"),
        CLEAN.replace("N =", "n =").replace("periodic", "PBC").replace("open", "obc"),
        CLEAN.replace("[8, 20]", "[20.0, 8, 20]").replace("[0.1, 0.3]", "[0.3, 0.1, 0.30]"),
        CLEAN.replace("step = 0.5 }", "num = 3 }").replace(" = ", "\u00a0=\t"),
        CLEAN.replace('"steady"', "“steady”").replace("gamma = 0.1", '"γ" = "0.1"'),
    ],
)
def test_files_as_people_save_them_mean_the_same(content):
    assert read(content) == read(CLEAN)


def test_python_values_mean_the_same():
    grid = {
        "n": range(8, 21, 12),
        "Δ": np.linspace(0.5, 1.5, 3),
        "γ": np.float32(0.1),
        "µ": np.array([0.1, 0.1 + 0.2]),
        "boundary": np.array(["pbc", "obc"]),
    }
    spec = {"name": Path("steady"), "solvers": ("Prediction", "exact"), "Grid": grid, "time": {"stop": np.int64(50)}}
    assert read_spec(spec) == read(CLEAN)


def test_ranges_include_their_stop_and_give_typed_decimals():
    grid = {"mu": {"start": 0.1, "stop": 1.0, "num": 10}, "delta": {"start": -0.3, "stop": 0.3, "step": 0.1}}
    spec = read_spec(small_sweep(grid=grid, time={"stop": 1, "step": 0.3}))
    assert spec.grid["mu"] == (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
    assert spec.grid["delta"] == (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
    assert spec.time.values().tolist() == [0, 0.3, 0.6, 0.9, 1]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("gamma = 0.1", "gamma = 0,1", r"line 6: grid\.gamma: .*decimals with a point"),
        ("[0.1, 0.3]", "[0,1, 0,1]", r"line 7: grid\.mu: .*decimal commas"),
        ("gamma = 0.1", 'gamma = "0,1"', "decimals with a point"),
        ("gamma = 0.1", "gama = 0.1", r"line 6: grid\.gama: unknown key\. Did you mean gamma\?"),
        ("gamma = 0.1", "gamma = nan", r"grid\.gamma: expected a number from 0"),
        ("gamma = 0.1", "gamma = true", r"grid\.gamma: expected a number"),
        ("gamma = 0.1", "gamma = 0.1\nγ = 0.2", "set twice"),
        ("gamma = 0.1", "gamma = 0.1\ngamma = 0.2", "set twice"),
        ("[0.1, 0.3]", "1.2", r"grid\.mu: expected a number from -1 to 1.*got 1\.2"),
        ("[0.1, 0.3]", "[]", "empty list"),
        ("[0.1, 0.3]", "[0.1, 0.3", r"line 7: .*not closed"),
        ("step = 0.5 }", "step = 0 }", r"grid\.delta: a step of 0"),
        ("step = 0.5 }", "step = 1e-9 }", "at most 100,000 values"),
        ("step = 0.5\n", "step = 0\n", r"time\.step: expected"),
        ("step = 0.5\n", "step = 1e-6\n", "time points"),
        ("step = 0.5\n", "step = 0.5\nseed = 1", "belongs at the top"),
        ("[8, 20]", "20.5", r"grid\.N: expected a whole number"),
        ('"exact"', '"exatc"', r"Did you mean exact\?"),
        ('"open"]', "open]", "text goes in quotes"),
        ("[time]", "[trajectories]\nsamples = 10.000\n[time]", "ambiguous"),
        ("[time]", "[exact]\nN = 10\n[time]", r"exact\.N: expected sizes from grid\.N"),
        ("[time]", '[correlator]\nsource = "diffusive"\n[time]', r"correlator\.D: missing"),
    ],
)
def test_a_mistake_is_named(right, wrong, message):
    with pytest.raises(sweep.SpecError, match=message):
        read(CLEAN.replace(right, wrong))


def test_all_mistakes_are_reported_at_once():
    with pytest.raises(sweep.SpecError) as caught:
        read(CLEAN.replace("gamma = 0.1", "gamma = 0,1").replace("0.3", "3").replace("stop = 50", "stpo = 50"))
    assert [problem.split(": ")[2] for problem in caught.value.problems] == [
        "grid.gamma",
        "grid.mu",
        "time.stop",
        "time.stpo",
    ]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"grid": {"gamma": np.arange(2000), "mu": np.linspace(0, 1, 2000)}}, "points are over the limit"),
        ({"grid": {"gamma": np.arange(50_000), "N": 30}, "time": {"step": 1e-3}}, "the result would take"),
        ({"grid": {"N": range(10**30)}}, "at most 100,000 values"),
        ({"grid": {"delta": 1e6, "N": 14}}, "inner steps"),
        ({"grid": {"gamma": 1e6}}, "inner steps"),
        ({"solvers": ["response"], "grid": {"N": 30}, "response": {"samples": 10**9}}, "tasks"),
    ],
)
def test_sweeps_past_a_limit_are_refused(overrides, message):
    with pytest.raises(sweep.SpecError, match=message):
        sweep.delayed(small_sweep(**overrides))


def test_an_oversized_file_is_refused():
    with pytest.raises(sweep.SpecError, match="over the limit"):
        read(CLEAN + "#" * 2**20)


@pytest.mark.parametrize("path", sorted(ROOT.glob("sweeps/*.toml")), ids=lambda path: path.name)
def test_every_shipped_sweep_plans(path):
    assert (make_plan(read_spec(path)).spec.name, read_spec(path).format_version) == (path.stem, 1)
    assert make_plan(read_spec(path)).tasks


FRAGMENTS = st.sampled_from(
    [*"[]{}=,.\"'#\n\\\0-_", "nan", "inf", "1e999", "9" * 5000, "[" * 2000, "γ", "true", "1979-05-27"]
)
EDITS = st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 6), FRAGMENTS | st.text(max_size=4)), max_size=4)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.complex_numbers(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["start", "stop", "step", "num", 1]), inner)
    ),
    max_leaves=6,
)


def assert_spec_or_our_error(read_it):
    with contextlib.suppress(sweep.SpecError):
        spec = read_it()
        assert isinstance(spec, Spec)
        assert spec_from_text(spec.to_toml()).to_toml() == spec.to_toml()


@PROPERTY
@given(st.binary(max_size=200))
def test_any_bytes_give_a_spec_or_our_error(content):
    assert_spec_or_our_error(lambda: read(content))


@PROPERTY
@given(EDITS)
def test_any_edit_gives_a_spec_or_our_error(edits):
    content = CLEAN
    for position, length, text in edits:
        content = content[:position] + text + content[position + length :]
    assert_spec_or_our_error(lambda: read(content))


@PROPERTY
@given(st.sampled_from(["name", "solvers", "seed", "grid", "grid.N", "grid.mu", "time.stop", "correlator.D"]), VALUES)
def test_any_value_gives_a_spec_or_our_error(path, value):
    table, _, key = path.partition(".")
    assert_spec_or_our_error(
        lambda: read_spec(small_sweep() | {table: small_sweep().get(table, {}) | {key: value} if key else value})
    )


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (np.linspace(-0.1, 0.5, 7), [-0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (np.arange(-0.3, 0.31, 0.1).tolist(), [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        (np.arange(-3, 4, dtype=np.float32) * np.float32(0.1) + np.float32(0.2), [-0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ([-1000.0, -1000 + 1000.001], [-1000, 0.001]),
        ([1e-17, 1 / 3, 1], [1e-17, 0.333333333333, 1]),
        (np.geomspace(2e-17, 2, 3), [2e-17, 6.32455532034e-09, 2]),
        ({"start": 0.01, "stop": 10, "num": 4, "log": True}, [0.01, 0.1, 1, 10]),
        ({"start": -1, "stop": -4, "num": 3, "log": True}, [-4, -2, -1]),
    ],
)
def test_a_label_is_the_number_that_was_meant(given, meant):
    assert list(read_spec(small_sweep(grid={"delta": given})).grid["delta"]) == meant


@pytest.mark.parametrize(
    "grid",
    [
        {"gamma": {"start": 0, "stop": 1, "num": 3}},
        {"gamma": {"start": 1, "stop": 9, "step": 2}},
        {"N": {"start": 4, "stop": 16, "num": 3}},
    ],
)
def test_a_logarithmic_range_says_what_it_needs(grid):
    with pytest.raises(sweep.SpecError, match="logarithmic range"):
        read_spec(small_sweep(grid={key: value | {"log": True} for key, value in grid.items()}))


@pytest.mark.parametrize(
    ("text", "kind"), [('{\n "grid": {"N": 8}\n}', "JSON"), ("---\n# a = b\ngrid:\n  N: [8]\n", "YAML")]
)
def test_another_format_is_told_that_toml_is_expected(text, kind):
    Path("file").write_text(text)
    with pytest.raises(sweep.SpecError, match=f"looks like {kind}, but a sweep file is TOML"):
        read_spec("file")
