"""The points of a joined result keep their own times. An analysis sees those that share theirs, one group at a time."""

import collections
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from kernels.observables import Flow
from kernels.support.arrays import Array
from sweep.analysis.blockwise import block_by_block
from sweep.analysis.labels import without_grid_coordinates
from sweep.analysis.times import OWN_CLOCK, Clock
from sweep.errors import ResultError
from sweep.results.families import axes_in, blank, inner_dims, lead_of, own_times, point_dims
from sweep.results.lazy import loaded
from sweep.results.origin import Origin, on_points_of, origins

OTHER_TIMES = "the point has other times: this one is from another of the joined results"

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", xr.Dataset, xr.DataArray)


@dataclass(frozen=True)
class Group:
    """Points that look like the result of one sweep."""

    points: xr.DataArray  # a mask over the grid
    ds: xr.Dataset  # the whole grid, at their times and with their replicas


def _own_replicas(ds: xr.Dataset, prefix: str, last: xr.Variable) -> Array:
    """[point, replica]: whether it has this draw at its last time. A part without fluctuations has none."""
    draws = ds.variables.get(lead_of(prefix) + "_fluctuation")
    if draws is None:
        return np.zeros((last.size, 0), bool)
    if "time" in draws.dims and not draws.chunks:
        draws = draws.isel(time=last)
    drawn = draws.notnull()
    if "time" in drawn.dims:  # Dask would gather a time for each point in one chunk
        drawn = drawn.any([dim for dim in drawn.dims if dim not in ("replica", "time", *last.dims)])
        drawn = drawn & (xr.Variable("time", np.arange(drawn.sizes["time"])) == last)
    drawn = loaded(drawn.any([dim for dim in drawn.dims if dim != "replica" and dim not in last.dims]))
    drawn = drawn.set_dims(dict(last.sizes) | {"replica": ds.sizes["replica"]})
    return drawn.transpose(*last.dims, "replica").values.reshape(last.size, -1)


def _clock(origin: Origin, times: Array, all_agree: bool) -> Clock:
    """An old result's attributes speak for all points only if these have the same times."""
    if origin.guessed:
        return Clock.of(origin if all_agree else Origin(), times)
    clock = Clock.of(origin, times)
    step, stop = clock
    if origin.step and np.isfinite(stop):
        on_a_step = np.isclose(times, np.round(times / step) * step) & (times < stop)
        strays = times[~(on_a_step | np.isclose(times, stop))]
        if strays.size:
            raise ResultError(
                f"a point has values at tJ = {strays[0]:g}, which its sweep did not compute, as after interp."
            )
    return clock


def _narrowed(ds: xr.Dataset, times: Array, replicas: Array, clock: Clock, prefix: str) -> xr.Dataset:
    if not times.all():
        ds = ds.isel(time=times)
    if not replicas.all():
        ds = ds.isel(replica=replicas) if replicas.any() else ds.drop_dims("replica")
    return ds.assign_attrs({OWN_CLOCK: (prefix, clock)})


def groups(ds: xr.Dataset, prefix: str) -> Iterator[Group]:
    """The family's points that have values, by their times. An ordinary result is one group."""
    has_time = own_times(ds[lead_of(prefix)]).variable
    if "time" not in has_time.dims:
        has_time = has_time.set_dims(("time", *has_time.dims))
    has_time = has_time.transpose(..., "time")
    from_the_end = has_time.values[..., ::-1].argmax(axis=-1)
    last = xr.Variable(has_time.dims[:-1], has_time.sizes["time"] - 1 - from_the_end)  # each point's last time's index
    times = has_time.values.reshape(last.size, -1)  # [point, time]
    replicas = _own_replicas(ds, prefix, last)
    filled = times.any(axis=1)
    all_agree = bool(times[filled].all())
    layouts = np.packbits(np.hstack([times, replicas]), axis=1)  # equal for points with equal times and draws
    found: dict[tuple[Clock, bytes], list[int]] = collections.defaultdict(list)
    for origin, points in origins(ds, prefix):
        inside = on_points_of(last, points.variable).ravel()
        by_layout = collections.defaultdict(list)
        for index in np.flatnonzero(inside & filled).tolist():
            by_layout[layouts[index].tobytes()].append(index)
        for layout, indices in by_layout.items():
            own = np.atleast_1d(ds.time.values)[times[indices[0]]]
            found[_clock(origin, own, all_agree), layout] += indices
    for (clock, _), indices in found.items():
        mask = np.zeros(last.size, bool)
        mask[indices] = True
        narrowed = _narrowed(ds, times[indices[0]], replicas[indices[0]], clock, prefix)
        yield Group(xr.DataArray(mask.reshape(last.shape), dims=last.dims), narrowed)


def without_empty_times(ds: xr.Dataset, prefix: str) -> xr.Dataset:
    """The result at the times that some point of the family has."""
    values = ds[lead_of(prefix)]
    used = own_times(values).any([dim for dim in values.dims if dim not in inner_dims(values)])
    if "time" in used.dims and used.any() and not used.all():
        return ds.isel(time=used.values)
    return ds


def _blank(name: str, values: xr.Variable, reason: str) -> Any:
    return reason if name.endswith("reason") else blank(name, values.dtype)


def _values_in(answer: xr.Dataset | str, name: str, example: xr.Variable) -> xr.Variable:
    """The answer's variable, or a blank of its kind."""
    if isinstance(answer, xr.Dataset) and name in answer.variables:
        return answer.variables[name]
    why = answer if isinstance(answer, str) else "the point has too few times"
    return xr.Variable((), np.array(_blank(name, example, why), example.dtype))


def _merged(ds: xr.Dataset, answers: list[tuple[xr.DataArray, xr.Dataset | str]]) -> xr.Dataset:
    """Each point from the answer of its group. A text in place of an answer is the reason why there is none."""
    results = [answer for _, answer in answers if isinstance(answer, xr.Dataset)]
    indexes = [xr.Dataset(coords=result.coords).reset_coords(drop=True) for result in results]
    frame = xr.merge(indexes, join="outer")
    labels = [name for name in ds.coords if name != "time"]
    examples: dict[str, xr.Variable] = {}  # each variable that is to be merged, from the first answer that has it
    scalar_labels = {}
    for result in results:
        for key, values in result.variables.items():
            if key not in frame.coords and key not in labels:
                examples.setdefault(str(key), values)
        for key in result.coords:
            if key in labels and key not in frame.coords:
                scalar_labels[key] = result.variables[key]
    fills = {name: _blank(name, values, OTHER_TIMES) for name, values in examples.items()}
    first_points, _ = answers[0]
    own_dims = [dim for dim in frame.indexes if dim not in first_points.dims]

    merged: dict[str, xr.Variable] = {}
    refusals_last = sorted(answers, key=lambda each: isinstance(each[1], str))
    for points, answer in refusals_last:
        if isinstance(answer, xr.Dataset):
            answer = answer.reindex({dim: frame[dim] for dim in own_dims if dim in answer.dims}, fill_value=fills)
        for name, example in examples.items():
            values = _values_in(answer, name, example)
            # The first answer also speaks for the points that have no values.
            held = merged.get(name, values)
            is_common = not values.dims and values.equals(held)
            merged[name] = held if is_common else xr.where(points.variable, values, held)

    variables = {}
    for name, example in examples.items():
        values = merged[name].transpose(..., *example.dims)
        variables[name] = xr.Variable(values.dims, values.values, example.attrs)
    whole = frame.assign(variables).assign_coords(scalar_labels).assign_attrs(results[0].attrs)
    return whole.set_coords([name for name in variables if any(name in result.coords for result in results)])


def _each_group(ds: xr.Dataset, found: list[Group], analyse: Callable[[xr.Dataset], Result]) -> Result:
    answers: list[tuple[xr.DataArray, xr.Dataset | str]] = []
    results = []
    refusals = []
    for group in found:
        try:
            result = analyse(group.ds)
        except ResultError as refusal:  # such as a time that these points do not have
            refusals.append(refusal)
            answers.append((group.points, str(refusal)))
        else:
            results.append(result)
            answers.append((group.points, result.to_dataset() if isinstance(result, xr.DataArray) else result))
    if not results:
        raise refusals[0]
    merged = _merged(ds, answers)
    if isinstance(results[0], xr.Dataset):
        return merged
    shared = {}
    for key, value in results[0].attrs.items():
        if all(result.attrs[key] == value for result in results):
            shared[key] = value
    return merged[results[0].name].drop_attrs(deep=False).assign_attrs(shared)


def _labelled(result: Result, ds: xr.Dataset) -> Result:
    """With the grid's coordinates again."""
    names = [name for name in point_dims(axes_in(ds)) if name in ds.coords and name not in result.coords]
    labels = {name: ds.variables[name] for name in names}
    return result.assign_coords({name: each for name, each in labels.items() if set(each.dims) <= set(result.dims)})


def pointwise(
    prefix: str, at_a_moment: bool = False
) -> Callable[
    [Callable[Concatenate[xr.Dataset, Arguments], Result]], Callable[Concatenate[xr.Dataset, Arguments], Result]
]:
    """A decorator for an analysis that treats each of this family's points by itself. It then sees one row of times.

    What it gives once for all points, such as the `time` of a steady state, comes back for each if they differ in
    it. Points whose times it refuses are NaN, with that refusal as their reason.

    Of a large result it sees a block of points. With `at_a_moment` it reads them only by `at_time`, so more fit.
    """

    def decorate(
        analysis: Callable[Concatenate[xr.Dataset, Arguments], Result],
    ) -> Callable[Concatenate[xr.Dataset, Arguments], Result]:
        @functools.wraps(analysis)
        def by_groups(ds: xr.Dataset, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            def of_a_block(block: xr.Dataset) -> Result:
                return analysis(block, *arguments, **options)

            def analyse(part: xr.Dataset) -> Result:
                return _labelled(block_by_block(of_a_block, without_grid_coordinates(part), prefix, at_a_moment), part)

            is_one_group = OWN_CLOCK in ds.attrs and ds.attrs[OWN_CLOCK][0] == prefix
            if is_one_group:
                return analyse(ds)
            found = list(groups(ds, prefix)) if lead_of(prefix) in ds else []
            if len(found) > 1:
                return _each_group(ds, found, analyse)
            if found:
                return analyse(found[0].ds)
            return analyse(_without_values(ds))

        return by_groups

    return decorate


def _without_values(ds: xr.Dataset) -> xr.Dataset:
    """Any times will do for points that have no values, as long as they do not mix t → ∞ with a series."""
    if "time" not in ds.dims or np.isinf(ds.time.values).all():
        return ds
    return ds.isel(time=np.isfinite(ds.time.values))


def for_each_flow(
    analysis: Callable[Concatenate[xr.Dataset, Flow, Arguments], Result],
) -> Callable[Concatenate[xr.Dataset, Flow, Arguments], Result]:
    """`pointwise`, for an analysis of a current correlator. Its family is that of its second argument."""

    @functools.wraps(analysis)
    def by_groups(ds: xr.Dataset, flow: Flow, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        return pointwise(flow.family)(analysis)(ds, flow, *arguments, **options)

    return by_groups
