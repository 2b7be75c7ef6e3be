import pytest

from sweep.analysis.tables import plus_minus, steady_table
from tests.helpers import compute, small_sweep


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.123456, 0.0012, "0.1235 ± 0.0012"),
        (1.507e-17, 7e-18, "1.507e-17 ± 7.0e-18"),
        (1.507e-200, 1e-215, "1.507e-200"),
        (0.0, 0.0, "0"),
    ],
)
def test_an_error_is_left_out_only_if_it_is_small_beside_its_value(value, error, text):
    assert plus_minus(value, error) == text


def test_the_rows_that_have_a_warning_are_marked():
    ds = compute(small_sweep(["exact", "volterra"], grid={"N": 4}))  # too short a chain for volterra
    table = steady_table(ds, most=10)
    column = table.columns.index("warning")
    assert {row[0]: row[column] for row in table.rows} == {"exact": "no", "volterra": "yes"}
    assert "warning" not in steady_table(ds.sel(solver=["exact"]), most=10).columns
