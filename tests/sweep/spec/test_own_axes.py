"""An axis that one sweep declares is a dimension like any other, and belongs to that sweep and its result alone."""

import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.analysis.model import dephasing_rate
from sweep.analysis.tables import leading_table
from sweep.errors import ResultError, SpecError
from sweep.results.families import axes_in
from sweep.results.netcdf import read_result, write_result
from sweep.schema.axes import BUILT_IN, Axis
from sweep.schema.values import Number
from sweep.spec import read_spec

NOISE = Axis("noise", "η", "noise η", Number(0, 10, "1"), sets="dephasing", units="J", neutral=0.0)


def tables(**labels):
    grid = {"N": 4, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    return {"solvers": ["exact"], "grid": grid | labels, "time": {"stop": "steady"}}


def test_an_own_axis_is_saved_tabulated_plotted_and_joined(tmp_path):
    spec = read_spec(tables(noise=[1, 2]), axes=BUILT_IN.with_own(NOISE))
    write_result(sweep.delayed(spec).compute(), tmp_path / "noisy.nc")
    noisy = read_result(tmp_path / "noisy.nc")
    assert axes_in(noisy).keys == axes_in(noisy.current).keys == spec.axes.keys
    assert noisy.gamma.attrs == {"long_name": "bath coupling γ", "units": "J"}
    assert dephasing_rate(noisy, "").values.tolist() == [1, 2]
    with pytest.raises(SpecError, match="another axis already sets"):
        sweep.delayed(read_spec(tables(noise=1, dephasing=2), axes=spec.axes))

    # Another sweep of this process does not have it, and neither does a dimension that only bears its name.
    plain = sweep.delayed(tables()).compute()
    assert axes_in(plain) == BUILT_IN
    with pytest.raises(SpecError, match="noise: unknown key"):
        read_spec(tables(noise=1))
    with pytest.raises(ResultError, match="`noise` is no axis of a sweep"):
        sweep.join([xr.concat([plain, plain], xr.DataArray([1, 2], dims="noise", name="noise"))])

    joined = sweep.join([noisy, plain])
    currents = [0.1 / (4 + 6 * noise) for noise in (0, 1, 2)]  # free fermions: μ / (1/γ + 4γ + 2η(N − 1))
    frame = joined.transport.table()
    assert list(frame)[5:8] == ["boundary", "noise", "status"]
    assert frame.noise.tolist() == [0, 1, 2]
    assert frame.current.tolist() == pytest.approx(currents)
    assert "η" in leading_table(joined, most=3).columns
    with pytest.raises(ResultError, match="needs the coordinate `noise`"):
        sweep.join([noisy.sel(noise=1, drop=True), plain])

    ax = joined.transport.plot.current(x="η", ax=Figure().add_subplot())
    assert "η" in ax.get_xlabel()
    assert ax.lines[0].get_ydata() == pytest.approx(currents)
