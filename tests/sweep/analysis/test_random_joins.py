"""Results that are joined, selected and reshaped at random analyse as their parts do, or are refused."""

import random

import pytest
import xarray as xr

import sweep
from sweep.results.netcdf import read_result
from tests.sweep.analysis.batches import assert_holds, batch

ANALYSES = {  # with the status of the points that each speaks of
    "steady": ("status", lambda ds: ds.transport.steady_state(margin=1)),
    "window": ("status", lambda ds: ds.transport.steady_state(slice(1, 2), margin=1)),
    "transient": ("status", lambda ds: ds.transport.transient_diffusion(2)),
    "width": ("correlator_status", lambda ds: ds.transport.width()),
    "closed": ("correlator_status", lambda ds: ds.transport.closed_diffusion()),
    "kubo": ("current_correlator_status", lambda ds: ds.transport.kubo()),
    "conductivity": ("current_correlator_status", lambda ds: ds.transport.conductivity()),
}
SOLVERS = ["exact", "response correlator", "exact correlator current_correlator", "current_correlator"]
TIMES = [(4, 0.5), (3, 0.25), (2.1, 0.4), ("steady", 0.5)]
OPTIONAL = [{}, {}, {"delta2": [0, 0.5]}, {"dephasing": 0.2}, {"field": 1, "realization": [0, 1]}]


def random_part(rng, delta):
    """Each has a Δ of its own, so that no two overlap."""
    stop, step = rng.choice(TIMES)
    grid = rng.choice(OPTIONAL) | {"N": rng.choice([4, [4, 6]]), "boundary": rng.choice(["open", "periodic"])}
    settings = {"tolerance": rng.choice([1e-4, 1e-3]), "fluctuations": rng.random() < 0.7, "response": {"samples": 4}}
    if "field" in grid:
        settings["model"] = {"pattern": "random"}
    solvers = "exact" if stop == "steady" else rng.choice(SOLVERS)
    return batch(solvers, stop, step, settings, delta=delta, **grid)


def joined_in_steps(parts):
    sweep.join(parts[:2], output="first.nc")
    return sweep.join([*parts[2:], "first.nc"])


def concatenated(parts):
    return xr.concat(parts, "delta", data_vars="all", coords="different", compat="equals", join="outer")


def saved_by_xarray(ds, _):
    ds.to_netcdf("plain.nc")
    return read_result("plain.nc")


RESHAPES = [
    saved_by_xarray,
    lambda ds, rng: ds.transpose(*rng.sample(list(ds.dims), len(ds.dims))),
    lambda ds, rng: ds.sortby(rng.choice(["N", "delta", "time"]), ascending=False),
    lambda ds, rng: ds.drop_sel(delta=rng.choice(ds.delta.values)) if ds.sizes["delta"] > 1 else ds,
    lambda ds, rng: ds.where(ds.delta != rng.choice(ds.delta.values)),
    lambda ds, _: ds.dropna("time", how="all"),
    lambda ds, _: ds.chunk(),
]


def is_left(part, whole, status):
    delta = part.delta.item()
    return status in part and delta in whole.delta and (whole[status].sel(delta=delta) == "done").any()


def are_alike_in_axes(parts):
    return len({frozenset(part.dims) & {"delta2", "dephasing", "field"} for part in parts}) == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_join_analyses_as_its_parts(seed):
    rng = random.Random(seed)
    parts = [random_part(rng, delta) for delta in (0.5, 1, 1.5)]
    by_xarray = seed % 4 == 3
    whole = concatenated(parts) if by_xarray else joined_in_steps(parts)
    for reshape in rng.sample(RESHAPES, 2):
        whole = reshape(whole, rng)
    compared = 0
    for name in rng.sample(list(ANALYSES), len(ANALYSES)):
        status, analyse = ANALYSES[name]
        left = [part for part in parts if is_left(part, whole, status)]
        left = [part for part in left if name == "steady" or part.sizes["time"] > 1]
        if not left or compared >= 4:
            continue
        try:
            found = analyse(whole)
        except sweep.SweepError as refusal:
            assert by_xarray and not are_alike_in_axes(parts) and "did not name it" in str(refusal)
            return
        for part in left:
            extra = {dim: part[dim].values[0] for dim in ("solver", "gamma", "mu") if dim in part.dims}
            expected = analyse(part)
            copies = [dim for dim in ("solver", "gamma", "mu") if dim in found.dims and dim not in expected.dims]
            one = found.sel({dim: extra.get(dim, found[dim].values[0]) for dim in copies})
            assert_holds(one, expected, part[status] == "done")
            compared += 1
    assert compared
