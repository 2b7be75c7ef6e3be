import tomllib

import numpy as np
import pytest
import xarray as xr

from kernels.model.terms import SPIN
from kernels.observables import OBSERVABLES, Observable
from sweep.planning.size import result_bytes
from sweep.results.netcdf import write_result
from sweep.spec import read_spec
from tests.helpers import compute, small_sweep

POINT = ("solver", "N", "delta", "gamma", "mu", "boundary")


def test_the_layout_is_the_documented_one(mixed_result):
    write_result(mixed_result, "out.nc")
    ds = xr.load_dataset("out.nc")
    xr.testing.assert_identical(ds, mixed_result)
    dims = {"correlator": ("N", "delta", "boundary", "time", "site"), "magnetization": (*POINT, "time", "site")}
    for name, expected in (dims | {"current": (*POINT, "time", "bond"), "injected": (*POINT, "time")}).items():
        assert ds[name].dims == ds[f"{name}_error"].dims == expected
    assert ds.status.dims == ds.message.dims == ds.samples.dims == POINT
    assert all({"long_name", "units"} <= variable.attrs.keys() for variable in ds.variables.values())
    assert ds.format_version == 1
    assert ds.numpy_version == np.__version__
    assert tomllib.loads(ds.attrs["sweep"])["tolerance"] == 1e-4


def test_sites_and_bonds_are_nan_past_the_end(mixed_result):
    last = mixed_result.sel(solver="exact", N=6, mu=0.1, time=30).squeeze()
    assert last.magnetization.count("site").values.tolist() == [6, 6]
    assert last.current.count("bond").sel(boundary=["open", "periodic"]).values.tolist() == [5, 6]


def test_the_closed_chain_needs_no_baths():
    ds = compute(
        {"solvers": "correlator", "grid": {"N": [5, 6], "delta": 1}, "time": {"stop": 1}, "fluctuations": False}
    )
    assert set(ds.dims) == {"N", "delta", "boundary", "time", "site"}
    assert ds.correlator_status.values.ravel().tolist() == ["skipped", "done"]
    assert "correlator" not in compute(small_sweep(["exact"], grid={"N": 4}))


@pytest.mark.parametrize("fluctuations", [True, False])
@pytest.mark.parametrize("solvers", [["current_correlator"], ["correlator"], ["exact"], ["volterra", "exact"]], ids=str)
def test_the_plan_knows_the_size_of_the_result(solvers, fluctuations):
    grid = {"N": [4, 6], "field": [0, 1], "delta": 1}
    spec = small_sweep(solvers, grid=grid, model={"pattern": "tilt"}, time={"stop": 2}, fluctuations=fluctuations)
    ds = compute(spec)
    curves = [values for name, values in ds.items() if values.dtype.kind == "f" and name != "field_profile"]
    assert result_bytes(read_spec(spec)) == sum(values.nbytes for values in curves)


def test_a_new_row_of_observables_is_measured_or_explained(monkeypatch):
    total = Observable("total", "total magnetization", operator=SPIN)
    monkeypatch.setattr("kernels.observables.OBSERVABLES", (*OBSERVABLES, total))
    ds = compute(
        small_sweep(["exact", "volterra"], grid={"N": 4, "field": 1}, model={"pattern": [1, 0, 0, 0]})
    ).squeeze()
    exact = ds.sel(solver="exact")
    assert abs(exact.total).max() > 1e-4
    np.testing.assert_allclose(exact.total, exact.magnetization.sum("site"), atol=1e-12)
    assert ds.total.sel(solver="volterra").isnull().all()
    assert "`total` is NaN" in ds.message.sel(solver="volterra").item()
