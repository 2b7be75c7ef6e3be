"""Running a sweep, as a graph or through a store, and forecasting it."""

import atexit
import contextlib
import functools
import os
import tempfile

import xarray as xr
from dask.delayed import Delayed
from distributed import Client

from sweep.api.foreground import run_plan
from sweep.clusters.venue import Venue
from sweep.defaults import CHECKPOINT_SECONDS
from sweep.errors import ClusterError
from sweep.execution.checkpoints import checkpoints_for
from sweep.execution.forecast import Forecast, forecast
from sweep.execution.graph import build_graph
from sweep.planning.plan import make_plan
from sweep.planning.size import check_fits_in_memory
from sweep.results.held import held
from sweep.results.notes import warn_about
from sweep.results.store import Store
from sweep.spec import SpecSource, read_spec
from sweep.support.console import Display
from sweep.support.paths import user_path
from sweep.support.signals import tidying_up_first

PathLike = str | os.PathLike[str]


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """The store of calls that name none."""
    folder = tempfile.TemporaryDirectory(prefix="sweep-store-", ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)
    return folder


def _current_client() -> Client | None:
    with contextlib.suppress(ValueError):
        return Client.current()
    return None


def run(
    spec: SpecSource,
    *,
    client: Client | None = None,
    output: PathLike | None = None,
    store: PathLike | None = None,
    workers: int | None = None,
    threads: int | None = None,
    checkpoints: PathLike | None = None,
    checkpoint_interval: float = CHECKPOINT_SECONDS,
    progress: bool = True,
    partial: bool = False,
) -> xr.Dataset:
    """The Dataset of a sweep, which is given as a file's path or as a dict of the same shape.

    It has `magnetization` [grid, time, site], `current` [grid, time, bond] and `injected` [grid, time], each with an
    `_error`, and `status` and `message` [grid]. The grid is solver, N, delta, gamma, mu, boundary and any further axes
    that the sweep names. docs/dataset.md lists all variables, with those of the closed chain.

    It uses `client`, else the current client, else a local cluster of `workers` processes with `threads` each, which
    it starts and closes. With `output`, the result is also written as netCDF. One of over 256 MiB is then written block
    by block and is read on demand, so it need not fit in memory. Finished tasks are kept in the folder
    `store`, or else until Python exits, and are never computed twice. Long tasks save their state every
    `checkpoint_interval` seconds, to `checkpoints` or else into the store. With `partial`, the file that an interrupted
    run writes includes the samples so far of unfinished points.

    Points that fail are marked in `status`, with a SweepWarning. Other problems raise a SweepError.

    Free fermions carry j = μ / (1/γ + 4γ) at any N:

    >>> grid = {"N": [4, 8], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> ds = sweep.run(spec, output="free.nc", store="sweep-store", progress=False)
    >>> ds.current.sel(bond=1).squeeze().values.round(4)
    array([0.025, 0.025])
    """
    for name, count in (("workers", workers), ("threads", threads)):
        if count is not None and count < 1:
            raise ClusterError(f"{name}: expected 1 or more, got {count!r}.")
    sweep_plan = make_plan(read_spec(spec))
    if client is None:
        client = _current_client()
    opened = Store(_scratch().name if store is None else store)
    display = Display(quiet=not progress)
    if store is None:
        display.say("Finished tasks are kept until Python exits. Pass store= to keep them for good.")
    path = None if output is None else user_path(output)
    saving = checkpoints_for(opened, checkpoints, checkpoint_interval)
    venue = Venue(client=client, workers=workers, threads=threads)
    try:
        with tidying_up_first():
            dataset, _ = run_plan(sweep_plan, venue, opened, path, saving, display, partial)
            dataset = held(dataset)
    except KeyboardInterrupt:
        display.say("Interrupted. The same call resumes.")
        raise
    warn_about(dataset)
    return dataset


def delayed(spec: SpecSource) -> Delayed:
    """The sweep as a Dask graph, which computes to the same Dataset as `run` on any scheduler.

    It needs no cluster, and has neither a store nor checkpoints. Free fermions carry j = μ / (1/γ + 4γ) at any N:

    >>> grid = {"N": [4, 8], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> ds = sweep.delayed(spec).compute()
    >>> ds.current.dims
    ('solver', 'N', 'delta', 'gamma', 'mu', 'boundary', 'time', 'bond')
    >>> ds.current.sel(bond=1).squeeze().values.round(4)
    array([0.025, 0.025])
    """
    sweep_plan = make_plan(read_spec(spec))
    if _current_client() is None:  # or else a worker may hold it
        check_fits_in_memory(sweep_plan.spec, "Or use sweep.run with output=, which writes it block by block.")
    return build_graph(sweep_plan)


def plan(spec: SpecSource, *, store: PathLike | None = None, cores: int | None = None) -> Forecast:
    """A forecast of a sweep's cost on `cores` cores (default: all), from a short calibration on this machine.

    It has the numbers of `points`, of `tasks` and of those already `stored`; `seconds`; `peak_memory`, in bytes for one
    task; `result_bytes`; the points that are `skipped`, by reason; and the `groups` of tasks. Print it for a table.

    >>> grid = {"N": [4, 6], "delta": [0.5, 1, 1.5], "gamma": 0.1, "mu": 0.1}
    >>> forecast = sweep.plan({"solvers": ["exact"], "grid": grid, "time": {"stop": 10}})
    >>> forecast.points, forecast.tasks, forecast.stored
    (6, 6, 0)
    """
    return forecast(make_plan(read_spec(spec)), Store(_scratch().name if store is None else store), cores)
