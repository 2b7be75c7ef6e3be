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
    """Run a sweep, given as a file's path or as a dict of the same shape.

    It uses `client`, else the current client, else a local cluster of `workers` processes with `threads` each, which
    it starts and closes. With `output`, the result is also written as netCDF. Finished tasks are kept in the folder
    `store`, or else until Python exits, and are never computed twice. Long tasks save their state every
    `checkpoint_interval` seconds, to `checkpoints` or else into the store. With `partial`, the file that an interrupted
    run writes includes the samples so far of unfinished points.

    Points that fail are marked in `status`, with a SweepWarning. Other problems raise a SweepError.
    """
    for name, count in (("workers", workers), ("threads", threads)):
        if count is not None and count < 1:
            raise ClusterError(f"{name}: expected 1 or more, got {count!r}.")
    sweep_plan = make_plan(read_spec(spec))
    if client is None:
        with contextlib.suppress(ValueError):
            client = Client.current()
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
    except KeyboardInterrupt:
        display.say("Interrupted. The same call resumes.")
        raise
    warn_about(dataset)
    return dataset


def delayed(spec: SpecSource) -> Delayed:
    """The sweep as a Dask graph, which computes to the same Dataset as `run` on any scheduler."""
    return build_graph(make_plan(read_spec(spec)))


def plan(spec: SpecSource, *, store: PathLike | None = None, cores: int | None = None) -> Forecast:
    """A sweep's points, tasks, memory and time on `cores` cores, from a short calibration on this machine."""
    return forecast(make_plan(read_spec(spec)), Store(_scratch().name if store is None else store), cores)
