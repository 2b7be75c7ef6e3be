"""Predictions from a correlator that the user already has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernels import observables
from sweep.analysis.joining import join_results
from sweep.analysis.labels import on_a_grid
from sweep.analysis.pointwise import groups
from sweep.api.supplied import WHOLE_RESULT, Supplier
from sweep.errors import SpecError
from sweep.execution.graph import build_graph
from sweep.planning.plan import make_plan
from sweep.planning.size import check_fits_in_memory
from sweep.results.blocks import loaded_whole
from sweep.results.families import CORRELATOR, axes_in, point_dims
from sweep.results.origin import origins, sweep_tables, with_origins
from sweep.schema.axes import Axis
from sweep.schema.model_table import OF_THE_CHAIN
from sweep.schema.patterns import DISORDERED
from sweep.schema.profiles import CHAIN_PROFILES, ZZ
from sweep.solvers.table import PREDICTIONS
from sweep.spec import read_spec

_FEWEST_TIMES = 8
_SOURCES = (observables.CORRELATOR, observables.SECOND_CORRELATOR)  # one for each bath
_ORIGIN = ("source", "D", "compact_from_N", "sectors", "needs")  # the correlator's attributes that say how it was made
_USED = (
    CORRELATOR + "origin",
    CORRELATOR + "message",
    *[source.name for source in _SOURCES],
    *[f"{source.name}_fluctuation" for source in _SOURCES],
    *[profile.name for profile in CHAIN_PROFILES],
)


def predict(
    correlator: xr.DataArray | xr.Dataset,
    gamma: Any,
    mu: Any,
    *,
    solver: str | Sequence[str] = "prediction",
    sequences: int = 100_000,
    seed: int = 0,
    tolerance: float = 1e-4,
) -> xr.Dataset:
    """The Dataset of the prediction for new γ and μ, from `ds.correlator` or a selection of it.

    It is computed in this process, and has the variables and dimensions of a sweep's. Its errors include the
    correlator's. `solver` is "prediction", which averages over `sequences` of jumps, "volterra", or both. To first
    order in μ both solve

        s_r(t) = 4γ ∫₀ᵗ (μ − 2 s_1(τ)) [c_{r,B1}(t − τ) − c_{r,B2}(t − τ)] dτ

    with c_{r,B} the correlator between site r and a bath's site. Where fields make the baths differ, each has its own
    rate. With fields or dephasing, pass `ds` itself or a selection of it, which has more to tell.

    A diffusive ring settles at j = μ / (2/γ + N/(2D)):

    >>> spec = {"solvers": ["correlator"], "grid": {"N": 10, "delta": 1.5}, "time": {"stop": 200}}
    >>> spec["correlator"] = {"source": "diffusive", "D": 0.5}
    >>> ds = sweep.delayed(spec).compute()
    >>> predicted = sweep.predict(ds.correlator, gamma=[0.05, 0.2], mu=0.1, solver="volterra")
    >>> predicted.current.sel(time=200, bond=1).squeeze().values.round(4)
    array([0.002, 0.005])
    """
    given = correlator if isinstance(correlator, xr.Dataset) and "correlator" in correlator else xr.Dataset()
    if "correlator_status" in given:
        given = _closed_chain(given)
    correlator = given.get("correlator", correlator)
    own_profiles = getattr(correlator, "attrs", {}).get("needs", "").split()
    if lacking := [name for name in own_profiles if name not in given]:
        raise SpecError(f"correlator: its chain has a [model] of its own, so this needs `{lacking[0]}`. {WHOLE_RESULT}")
    needed = ["N", "boundary"] if ZZ.name in own_profiles else ["N", "delta", "boundary"]
    needed += observables.CORRELATOR.dims
    if not isinstance(correlator, xr.DataArray) or not set(needed) <= set(correlator.coords):
        raise SpecError(f"correlator: expected a DataArray with the coordinates {', '.join(needed)}, as ds.correlator.")
    given = given.assign(correlator=correlator)
    settings = {"solvers": solver, "seed": seed, "tolerance": tolerance, "prediction": {"sequences": sequences}}
    baths = {"gamma": gamma, "mu": mu}
    parts = [part for part in _by_times(given) if _is_a_series(part)]
    if not parts:
        raise SpecError(f"correlator: expected at least {_FEWEST_TIMES} evenly spaced times that start at 0.")
    predictions = {f"prediction {index}": _predicted(part, baths, settings) for index, part in enumerate(parts)}
    return join_results(predictions) if len(parts) > 1 else predictions["prediction 0"]


def _closed_chain(ds: xr.Dataset) -> xr.Dataset:
    """The correlator's variables, without the copies that xr.concat makes along γ, μ or the solver."""
    ds = on_a_grid(ds[[name for name in ds if name in _USED or str(name).startswith("correlator")]])
    has_copies = any(dim in ds.dims for dim in _driven_only(ds))
    return join_results({"the correlator": ds}) if has_copies else ds


def _driven_only(ds: xr.Dataset) -> list[str]:
    """The dimensions that can label a driven chain's point, but not a correlator's."""
    axes = axes_in(ds)
    return [dim for dim in point_dims(axes) if dim not in point_dims(axes, CORRELATOR)]


def _by_times(given: xr.Dataset) -> list[xr.Dataset]:
    """A joined result once for each row of times, with the correlator of the points that have it."""
    found = list(groups(given, CORRELATOR))
    return [group.ds.assign(correlator=_only(group.ds.correlator, group.points)) for group in found] or [given]


def _only(correlator: xr.DataArray, points: xr.DataArray) -> xr.DataArray:
    return correlator.where(points).assign_attrs(correlator.attrs)


def _is_a_series(given: xr.Dataset) -> bool:
    times = np.atleast_1d(given.time.values)
    return len(times) >= _FEWEST_TIMES and times[0] == 0 and np.allclose(np.diff(times)[:-1], times[1])


def _model(given: xr.Dataset) -> dict[str, Any]:
    """The closed chain's part of its sweep's. Any pattern that fits the grid will do, as `field_profile` gives h_r."""
    written = sweep_tables(given.attrs).get("model", {})
    model = {key: value for key, value in written.items() if key in ("pattern", *OF_THE_CHAIN)}
    pattern = model.pop("pattern", None)
    if "field" not in given.dims or "fields" in model:
        return model
    if pattern in DISORDERED:
        return model | {"pattern": pattern}
    fits_sizes = not isinstance(pattern, list) or given.N.values.tolist() == [len(pattern)]
    if pattern and fits_sizes and "realization" not in given.dims:
        return model | {"pattern": pattern}
    return model | {"pattern": "random"}


def _inherited(given: xr.Dataset) -> dict[str, Any]:
    """What the labels mean is a matter of the correlator's sweep, not of the prediction's."""
    filled = given.correlator.notnull().any(["time", "site"]).variable
    found = [origin for origin, points in origins(given, CORRELATOR) if (filled & points.variable).any()]
    origin = next((origin for origin in found if origin.model), found[0])
    model = {key: value for key, value in origin.model.items() if key not in ("baths", "initial")}
    return {"model": model, "seed": origin.seed, "diffusive": origin.diffusive}


def _as_read(axis: Axis, value: Any, labels: tuple[Any, ...]) -> Any:
    """The sweep's label for a value that the user gave, which the reader may have respelled or rounded."""
    read = axis.read(value)
    if read in labels:
        return read
    return min(labels, key=lambda label: abs(label - read))


def _predicted(given: xr.Dataset, baths: dict[str, Any], settings: dict[str, Any]) -> xr.Dataset:
    correlator = given.correlator
    times = given.time.values
    axes = axes_in(correlator)
    closed = [key for key in axes.closed.keys if key in correlator.coords]
    given = given[[name for name in given if name in _USED]]
    given = given.drop_vars(_driven_only(given), errors="ignore")
    given = given.expand_dims([dim for dim in closed if dim not in given.dims])
    if correlator.site.min() < 1:
        raise SpecError("correlator: sites count from 1, with the source on site 1. Add 1 to the coordinate `site`.")
    if "gamma" in closed or "mu" in closed:
        raise SpecError("correlator: its chain depends on γ or μ, so it serves no others. Run a sweep with those.")
    model = _model(given)
    grid = {dim: given[dim].values for dim in closed if dim not in axes.own} | baths
    parameters = {dim: given[dim].values for dim in closed if dim in axes.own}
    time = {"stop": times[-1], "step": times[1]}
    tables = {"name": "predict", "grid": grid, "parameters": parameters, "model": model, "time": time}
    spec = read_spec(settings | tables)
    if not set(spec.solvers) <= set(PREDICTIONS):
        raise SpecError(f"solver: expected {' or '.join(PREDICTIONS)}, got {settings['solvers']!r}.")
    for dim, labels in spec.closed_axes.items():
        given = given.assign_coords({dim: [_as_read(axes[dim], value, labels) for value in given[dim].values]})
    check_fits_in_memory(spec, "Or run a sweep with these γ and μ, which writes its result block by block.")
    plan = make_plan(spec, Supplier(loaded_whole(given, "Select fewer correlators.")))
    dataset: xr.Dataset = build_graph(plan).compute(scheduler="threads")
    origin = {key: value for key, value in correlator.attrs.items() if key in _ORIGIN}
    dataset.correlator.attrs |= {"source": "supplied"} | origin
    return with_origins(dataset, **_inherited(given))
