"""An analysis of a result that stays on disk gives what it gives in memory, however small the blocks."""

import functools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.analysis.report import report_html
from sweep.results.blocks import bulk_bytes
from sweep.results.families import CORRELATOR, DRIVEN
from sweep.results.lazy import is_read
from sweep.results.netcdf import read_result, write_result
from tests.helpers import compute, in_blocks, small_sweep
from tests.sweep.analysis.batches import batch, disordered


def driven():
    """Sampled and exact solvers beside both correlators, with skipped points and chains of two lengths."""
    solvers = ["volterra", "response", "current_correlator"]
    return compute(small_sweep(solvers, grid={"N": [6, 7, 8], "mu": [0, 0.1]}))


def quench():
    settings = {"model": {"initial": "domain_wall", "baths": []}, "observables": ["energy", "zz"]}
    spec = {"solvers": ["exact"], "grid": {"N": 4, "delta": [0, 1, 2], "boundary": "open"}, "time": {"stop": 4}}
    return compute(spec | settings)


def thermal():
    return compute(
        {"solvers": ["correlator"], "grid": {"N": 6, "delta": 1.5, "beta": [0.1, 0.2, 0.5]}, "time": {"stop": 6}}
    )


def realizations():
    return disordered("exact correlator", field=[0, 1], realization=[0, 1, 2])


def joined():
    """Points with their own times, a steady state among them, and gaps."""
    return sweep.join([batch(N=[4, 5]), batch(stop=3, step=0.75, delta=0), batch(stop="steady", delta=2)])


@functools.cache
def result_of(make):
    return make()


ANALYSES = {
    "table": lambda ds: ds.transport.table(),
    "steady_state": lambda ds: ds.transport.steady_state(),
    "window": lambda ds: ds.transport.steady_state(slice(2, 4), margin=1),
    "finite_size": lambda ds: ds.transport.finite_size(),
    "deviation": lambda ds: ds.transport.deviation(),
    "transient": lambda ds: ds.transport.transient_diffusion(2),
    "width": lambda ds: ds.transport.width(),
    "closed_diffusion": lambda ds: ds.transport.closed_diffusion(),
    "exponent": lambda ds: ds.transport.dynamical_exponent(),
    "kubo": lambda ds: ds.transport.kubo(),
    "drude_weight": lambda ds: ds.transport.drude_weight(),
    "conductivity": lambda ds: ds.transport.conductivity(taper="hann"),
    "coefficients": lambda ds: ds.transport.coefficients(),
    "imbalance": lambda ds: ds.transport.imbalance(),
    "best": lambda ds: ds.transport.best(),
    "best's table": lambda ds: ds.transport.best().transport.table(),
    "ensemble": lambda ds: ds.transport.ensemble(),
    "ensemble's table": lambda ds: ds.transport.ensemble().transport.table(),
}
OF_THE_DRIVEN = ["table", "window", "finite_size", "deviation", "transient", "best", "best's table", "coefficients"]
OF_THE_CLOSED = ["width", "closed_diffusion", "exponent", "kubo", "drude_weight", "conductivity"]
CASES = {
    driven: OF_THE_DRIVEN + OF_THE_CLOSED,
    quench: ["table", "imbalance", "exponent"],
    thermal: ["table", "closed_diffusion", "exponent"],
    realizations: ["ensemble", "ensemble's table"],
    joined: ["table", "steady_state", "transient", "best"],
}


def assert_same(found, expected):
    """Up to the order of a sum."""
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-13)
        return
    found, expected = (each.to_dataset() if isinstance(each, xr.DataArray) else each for each in (found, expected))
    assert not found.chunks
    assert list(found) == list(expected)
    xr.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)
    for name, variable in expected.variables.items():
        assert found[name].attrs == variable.attrs, name


def block_for(ds, points):
    family = DRIVEN if "status" in ds else CORRELATOR
    return int(points * bulk_bytes(ds, family) / ds[f"{family}status"].size)


def assert_same_in_blocks(make, name, points):
    whole = result_of(make)
    expected = ANALYSES[name](whole)
    with in_blocks(block_for(whole, points)):
        write_result(whole, "result.nc")
        with read_result("result.nc") as lazy:
            lead = lazy["magnetization" if "status" in lazy else "correlator"]
            assert lead.data.npartitions > 1
            assert_same(ANALYSES[name](lazy), expected)
            assert not is_read(lead.variable)


@pytest.mark.lowest
@pytest.mark.parametrize("name", ["window", "kubo", "best"])
def test_an_analysis_goes_block_by_block(name):
    assert_same_in_blocks(driven, name, points=4)


@pytest.mark.slow
@pytest.mark.parametrize("points", [0.4, 2])
@pytest.mark.parametrize(("make", "name"), [(make, name) for make, names in CASES.items() for name in names])
def test_every_analysis_gives_the_same_in_tiny_blocks(make, name, points):
    assert_same_in_blocks(make, name, points)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The specified chunks separate")
@pytest.mark.parametrize("chunks", [None, {}, {"time": 4, "site": 3}])
def test_plain_xarray_may_open_the_file(chunks):
    whole = result_of(realizations)
    expected = whole.transport.ensemble()
    with in_blocks(block_for(whole, points=3)):
        write_result(whole, "result.nc")
        with xr.open_dataset("result.nc", chunks=chunks) as lazy:
            assert_same(lazy.transport.ensemble(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("make", [driven, quench, realizations])
def test_the_report_is_the_same(make):
    def text(ds):
        return re.sub(r'src="data:[^"]*"', "", report_html(ds))

    whole = result_of(make)
    expected = text(whole)
    with in_blocks(block_for(whole, points=2)):
        write_result(whole, "result.nc")
        with read_result("result.nc") as lazy:
            assert text(lazy) == expected


def test_a_plot_has_the_same_curves():
    def curves(ds):
        plot = ds.sel(N=[8], mu=0.1).transport.plot
        lines = [line.get_xydata() for ax in (plot.magnetization(), plot.profile()) for line in ax.lines]
        plt.close("all")
        return np.concatenate(lines)

    whole = result_of(driven)
    expected = curves(whole)
    with in_blocks(block_for(whole, points=1)):
        write_result(whole, "result.nc")
        with read_result("result.nc") as lazy:
            np.testing.assert_array_equal(curves(lazy), expected)
