"""Results that are joined, selected and reshaped at random analyse as their parts do."""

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
EVERY_FAMILY = "exact correlator current_correlator"
SOLVERS = ["exact", "response correlator", EVERY_FAMILY, "current_correlator"]
TIMES = [(4, 0.5), (3, 0.25), (2.1, 0.4), ("steady", 0.5)]
OPTIONAL = [{}, {}, {"delta2": [0, 0.5]}, {"dephasing": 0.2}, {"field": 1, "realization": [0, 1]}]


def random_part(rng, delta, solvers, axes):
    """Each has a Δ of its own, so that no two overlap."""
    stop, step = rng.choice(TIMES)
    grid = rng.choice(axes) | {"N": rng.choice([4, [4, 6]]), "boundary": rng.choice(["open", "periodic"])}
    settings = {"tolerance": rng.choice([1e-4, 1e-3]), "fluctuations": rng.random() < 0.7, "response": {"samples": 4}}
    if "field" in grid:
        settings["model"] = {"pattern": "random"}
    return batch(EVERY_FAMILY if stop == "steady" else rng.choice(solvers), stop, step, settings, delta=delta, **grid)


def joined_in_steps(parts):
    sweep.join(parts[:2], output="first.nc")
    return sweep.join([*parts[2:], "first.nc"])


def concatenated(parts):
    return xr.concat(parts, "delta", data_vars="all", coords="minimal", compat="equals", join="outer")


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


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_join_analyses_as_its_parts(seed):
    rng = random.Random(seed)
    if seed % 2:  # xarray can only join parts that have the same variables and axes
        axes = [rng.choice(OPTIONAL)]
        parts = [random_part(rng, delta, [EVERY_FAMILY], axes) for delta in (0.5, 1, 1.5)]
        whole = concatenated(parts)
    else:
        parts = [random_part(rng, delta, SOLVERS, OPTIONAL) for delta in (0.5, 1, 1.5)]
        whole = joined_in_steps(parts)
    for reshape in rng.sample(RESHAPES, 2):
        whole = reshape(whole, rng)
    # Length-one axes only cost time.
    whole = whole.squeeze([dim for dim in ("gamma", "mu") if dim in whole.dims])
    parts = [part.squeeze([dim for dim in ("gamma", "mu") if dim in part.dims]) for part in parts]
    compared = 0
    for name in rng.sample(list(ANALYSES), len(ANALYSES)):
        status, analyse = ANALYSES[name]
        left = [part for part in parts if is_left(part, whole, status)]
        left = [part for part in left if name == "steady" or part.sizes["time"] > 1]
        if not left or compared >= 2:
            continue
        found = analyse(whole)
        for part in left:
            expected = analyse(part)
            has_copies = "solver" in found.dims and "solver" not in expected.dims
            assert_holds(found.isel(solver=0) if has_copies else found, expected, part[status] == "done")
            compared += 1
    assert compared
