"""A file that cannot be read is taken neither for a missing nor for a damaged one."""

import errno
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.planning.plan import make_plan
from sweep.results import claims, inventory
from sweep.results.netcdf import place_for, read_result, write_result
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import ROOT, exact_points
from tests.sweep.results.faults import failing

SPEC = read_spec(exact_points(1))
(TASK,) = make_plan(SPEC).tasks.values()


@pytest.fixture
def store():
    store = Store("store")
    store.prepare_for_writing()
    store.save(TASK, {"curves": np.ones(3)})
    return store


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO])
@pytest.mark.parametrize("pattern", ["*.npz", "store.json", "sweeps", "sweeps/*.json", "runs", "runs/*.json"])
def test_an_error_that_passes_changes_nothing(pattern, number, store):
    claims.record_submission(store, SPEC, cancelled=False)
    with claims.claimed(store, SPEC), failing(pattern, number, times=2) as failures, warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Store("store").load(TASK)
        assert [claims.read_claim(path)[0].name for path in claims.submissions(store)] == [SPEC.name]
        assert inventory.unneeded(store, inventory.items(store), []) == []
    assert len(failures) == 2


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EACCES])
@pytest.mark.parametrize("pattern", ["sweeps", "sweeps/*.json", "runs", "runs/*.json"])
def test_nothing_is_pruned_while_a_claim_cannot_be_read(pattern, number, store):
    claims.record_submission(store, SPEC, cancelled=False)
    with claims.claimed(store, SPEC), failing(pattern, number), pytest.raises(sweep.SweepError, match="cannot read"):
        inventory.unneeded(store, inventory.items(store), [])


def test_an_unreadable_entry_is_reported_with_the_cause_and_kept(store):
    with failing("*.npz", errno.EIO), pytest.warns(sweep.SweepWarning, match="Input/output error"):
        assert store.has(TASK)
        assert store.load(TASK) is None
    assert store.load(TASK)


def test_an_unreadable_marker_may_be_of_a_later_format(store):
    Path("store/store.json").write_text(later := '{"format_version": 2}')
    with failing("store.json", errno.EIO), pytest.raises(sweep.SweepError, match=r"store\.json: Input/output error"):
        Store("store").prepare_for_writing()
    assert Path("store/store.json").read_text() == later


def test_an_unreadable_result_is_not_replaced_by_an_incomplete_one():
    write_result(result := read_result(ROOT / "tests" / "formats" / "1" / "result.nc"), "out.nc")
    incomplete = result.assign(status=xr.full_like(result.status, "pending", dtype=object))
    with failing("out.nc", errno.ESTALE, times=2):
        xr.testing.assert_identical(read_result("out.nc"), result)
    with failing("out.nc", errno.EIO, calls=["open"]):
        assert place_for(incomplete, Path("out.nc"), print) == Path("out.partial.nc")
