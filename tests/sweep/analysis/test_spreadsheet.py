"""The table's pattern and seed, and its CSV file."""

import ast
import csv
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.analysis.tables import full_table
from sweep.cli.local import table as sweep_table
from sweep.results.netcdf import read_result, write_result
from sweep.support.spelling import SPELL_OUT, spelled_out
from tests.helpers import ROOT
from tests.sweep.analysis.batches import batch, disordered

LARGEST_SEED = 2**63 - 1


def exported(ds):
    """The rows of `sweep table -o`, as Python's `csv` reads them."""
    write_result(ds, "my.nc")
    sweep_table(Path("my.nc"), Path("my.csv"))
    with Path("my.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def texts_in(path):
    """A module's strings, without its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    return [node.value for node in constants if isinstance(node.value, str)]


def test_every_character_of_our_messages_has_a_spelling():
    paths = [*ROOT.glob("sweep/**/*.py"), *ROOT.glob("kernels/**/*.py"), *ROOT.glob("dashboards/*.py")]
    characters = {character for path in paths for text in texts_in(path) for character in text}
    assert "χ" in characters
    assert [each for each in characters if each.isprintable() and not spelled_out(each).isascii()] == []


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("γt", "gamma t"),
        ("ΔS", "delta S"),
        ("4γμt and Nκ/4", "4gamma mu t and N kappa/4"),
        ("|Δ′| ≤ 0.25 ± 0.01", "|delta'| <= 0.25 +/- 0.01"),
        ("Σ² and σ(ω) at t → ∞", "Sigma^2 and sigma(omega) at t -> inf"),
    ],
)
def test_files_and_terminals_spell_alike(text, spelled):
    assert spelled_out(text) == spelled
    assert text.encode("ascii", SPELL_OUT).decode() == spelled


def test_what_is_not_ours_is_kept_in_a_file_and_escaped_on_a_terminal():
    assert spelled_out("café μ") == "café mu"
    assert "café μ".encode("ascii", SPELL_OUT) == b"caf\\xe9 mu"
    assert "café ±μ".encode("latin-1", SPELL_OUT).decode("latin-1") == "café ±mu"


def test_the_file_is_ascii_without_formulas():
    rows = exported(batch("volterra exact current_correlator", mu=-0.5, N=[4, 5], boundary=["open", "periodic"]))
    assert Path("my.csv").read_bytes().isascii()
    assert next(iter(rows[0])) == "solver"
    assert any("strong driving (|mu| > 0.3)" in row["warnings"] for row in rows)
    signed = {cell for row in rows for cell in row.values() if cell.startswith(("=", "+", "-", "@"))}
    assert "-0.5" in signed
    assert all(abs(float(cell)) < float("inf") for cell in signed)


def test_a_note_never_starts_a_formula_and_a_users_label_stays():
    ds = batch().assign_coords(solver=["ακριβής"])
    ds["message"] = xr.full_like(ds.message, "−1 is too small", object)
    (row,) = exported(ds)
    assert row["message"] == " -1 is too small"
    assert row["solver"] == "ακριβής"


def test_each_point_of_a_join_has_its_own_pattern_and_seed():
    parts = [disordered(pattern="tilt", seed=LARGEST_SEED, stop=3), batch(settings={"seed": 7}, delta=2)]
    joined = sweep.join(parts)
    table = joined.transport.table()
    assert list(table.columns[-3:]) == ["time", "pattern", "seed"]
    assert table.status.tolist() == ["skipped", "done", "done", "skipped"]
    assert table.seed.tolist() == [pd.NA, LARGEST_SEED, 7, pd.NA]
    cells = [[row["pattern"], row["seed"]] for row in exported(joined)]
    assert cells == [["", ""], ["tilt", str(LARGEST_SEED)], ["", "7"], ["", ""]]
    pd.testing.assert_series_equal(pd.read_csv("my.csv", dtype={"seed": "Int64"}).seed, table.seed)
    assert [row[-2:] for row in full_table(joined).rows[:2]] == [["–", "–"], ["tilt", str(LARGEST_SEED)]]


def test_a_closed_chains_row_has_the_seed_of_the_correlator_that_it_tells_of():
    parts = [batch("correlator", settings={"seed": 1}), batch("current_correlator", settings={"seed": 2}, delta=2)]
    assert sweep.join(parts).transport.table().seed.tolist() == [1, 2]


def test_a_mean_over_several_seeds_has_none():
    first = disordered(seed=1, realization=[0, 1], delta=[1, 2])
    assert first.transport.ensemble().transport.table().seed.tolist() == [1, 1]
    both = xr.concat([first, disordered(seed=2, realization=2)], "realization", data_vars="all", join="outer")
    table = both.transport.ensemble().transport.table()
    assert table.seed.tolist() == [pd.NA, 1]
    assert table.pattern.tolist() == ["random", "random"]


def test_a_users_own_dimension_named_seed_keeps_its_labels():
    both = xr.concat([disordered(seed=1), disordered(seed=2)], pd.Index(["a", "b"], name="seed"), data_vars="all")
    assert both.transport.table().seed.tolist() == ["a", "b"]


def test_a_released_result_tells_its_pattern_and_seed():
    spec = sweep.spec.read_spec(ROOT / "tests/formats/1.2/general.toml")
    table = read_result(ROOT / "tests/formats/1.2/general.nc").transport.table()
    assert set(table.pattern) == {spec.model.pattern}
    assert set(table.seed) == {spec.seed}
