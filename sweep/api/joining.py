"""Joining results that were computed in batches."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from sweep.analysis.joining import Join, join_results
from sweep.errors import ResultError, StorageError
from sweep.results.held import held
from sweep.results.netcdf import read_result
from sweep.results.saving import save
from sweep.schema import limits
from sweep.support.outputs import RESULT, check_output
from sweep.support.paths import is_same_file, shown, user_path

Part = xr.Dataset | str | os.PathLike[str]


def _refuse_an_input(output: Path, parts: Iterable[Part]) -> None:
    """A join drops points where parts overlap, so it is no substitute for a part."""
    for part in parts:
        source = part.encoding.get("source") if isinstance(part, xr.Dataset) else part
        if source is not None and is_same_file(output, user_path(source)):
            raise StorageError(f"the output {shown(output)} is one of the parts. Name another file.")


def join(parts: Iterable[Part], output: str | os.PathLike[str] | None = None) -> xr.Dataset:
    """One Dataset with the union of several results, given as Datasets or paths, along every axis and solver.

    It has the variables and dimensions of its parts. An axis that a part does not name has its neutral value there, and
    points that no part has are `skipped`. Where parts overlap, the point with the smaller error is kept. Each point
    keeps its own times. Parts that give one label different meanings raise a SweepError. With `output`, the result is
    also written as netCDF. One of over 256 MiB is then written block by block, and is read on demand.

    Free fermions carry j = μ / (1/γ + 4γ + 2κ(N − 1)). The first part does not name κ, so it joins at κ = 0:

    >>> grid = {"N": 9, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> clean = sweep.delayed(spec).compute()
    >>> dephased = sweep.delayed(spec | {"grid": grid | {"dephasing": 1}}).compute()
    >>> ds = sweep.join([clean, dephased])
    >>> ds.dephasing.values
    array([0., 1.])
    >>> ds.current.sel(bond=1).squeeze().values.round(4)
    array([0.025, 0.005])
    """
    return held(join_lazily(parts, output))


def join_lazily(parts: Iterable[Part], output: str | os.PathLike[str] | None) -> xr.Dataset:
    """The same for a caller that is soon done with it. A large one depends on its file."""
    if isinstance(parts, xr.Dataset | xr.DataArray | str | os.PathLike) or not isinstance(parts, Iterable):
        raise ResultError('parts: expected a list of results or of their files, as in join(["a.nc", "b.nc"]).')
    parts = list(parts)
    if not parts:
        raise ResultError("parts: expected at least one result, got none.")
    for part in parts:
        if not isinstance(part, xr.Dataset | str | os.PathLike):
            raise ResultError(f"parts: expected Datasets or paths, got a {type(part).__name__}.")
    path = None if output is None else user_path(output)
    if path is not None:
        _refuse_an_input(path, parts)
        check_output(path, RESULT)
    named = {}
    with contextlib.ExitStack() as opened:
        for number, part in enumerate(parts, start=1):
            if isinstance(part, xr.Dataset):
                named[f"part {number}"] = part
            else:
                is_one_of_many = sum(each.nbytes for each in named.values()) > limits.LOADED_BYTES
                named[shown(part)] = opened.enter_context(read_result(user_path(part), is_one_of_many))
        if path is None:
            return join_results(named)
        joined, _ = save(Join(named), path, lambda _: path)
    return joined
