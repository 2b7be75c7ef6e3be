"""Talking to a service. `scheduler` is its address (default: this machine's), or a Client that is connected to it.

Requests are plain data, so the two sides may run different Pythons.
"""

from __future__ import annotations

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distributed import Client, Security

from sweep import errors
from sweep.clusters.existing import connect, scheduler_address
from sweep.errors import ClusterError, SchedulerLostError
from sweep.support.console import Display
from sweep.support.files import draft_beside, publish
from sweep.support.outputs import RESULT, check_output
from sweep.support.paths import user_path
from sweep.support.signals import tidying_up_first

if TYPE_CHECKING:  # `status` has to start quickly, so each function imports the slow modules that it needs
    import xarray as xr

    from sweep.execution.progress import Summary
    from sweep.spec import SpecSource

_POLL_SECONDS = 0.5


@contextlib.contextmanager
def _service(scheduler: str | Client | None, security: Security | None) -> Iterator[Callable[..., Any]]:
    with contextlib.ExitStack() as stack:
        if isinstance(scheduler, Client):
            client: Any = scheduler
        else:
            client = stack.enter_context(connect(scheduler_address(scheduler, None, security), security))
        address = client.scheduler.address

        def ask(request: str, **arguments: Any) -> Any:
            try:
                reply = client.sync(client.scheduler.sweep_request, request=request, arguments=arguments)
            except (OSError, AttributeError, RuntimeError):
                raise SchedulerLostError(
                    f"lost the service at {address}. It resumes its sweeps when restarted."
                ) from None
            except (KeyError, TypeError):
                raise ClusterError(f"the service at {address} is too old for this `{request}`. Upgrade it.") from None
            if reply is None:  # how Dask answers what it has no handler for
                raise ClusterError(
                    f"the scheduler at {address} is not a sweep service, or is still starting. See `sweep serve`."
                )
            if "refusal" in reply:
                raise getattr(errors, reply["kind"], ClusterError)(reply["refusal"])
            return reply["answer"]

        yield ask


def submit(
    spec: SpecSource, *, scheduler: str | Client | None = None, security: Security | None = None, replace: bool = False
) -> Summary:
    """The status of a sweep, after handing it to the service, where it runs on without this process.

    That is a dict as in `status`, with the `action`: "submitted", "already submitted", "resumed" or "replaced".
    Submitting it again is harmless, and resumes it if it was cancelled or had failures. A different sweep under a
    used name is refused, unless `replace` is set.

    Here `address` is the scheduler's, as `sweep serve` prints it:

    >>> grid = {"N": 8, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"name": "free", "solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> summary = sweep.submit(spec, scheduler=address)
    >>> summary["action"]
    'submitted'
    >>> sweep.submit(spec, scheduler=address)["action"]
    'already submitted'
    """
    from sweep.spec import read_spec

    text = read_spec(spec).to_toml()
    with _service(scheduler, security) as ask:
        return ask("submit", text=text, replace=replace)


def status(
    name: str | None = None, *, scheduler: str | Client | None = None, security: Security | None = None
) -> list[Summary]:
    """A list with a dict for each of the service's sweeps, or for the one named.

    Each has the `name`, the `state`, the `fraction` done, `seconds_left`, and counts of `points` and `tasks`.
    docs/cluster.md lists all keys.

    Here `address` is the scheduler's, as `sweep serve` prints it:

    >>> grid = {"N": 8, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"name": "watched", "solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> summary = sweep.submit(spec, scheduler=address)
    >>> ds = sweep.fetch("watched", wait=True, scheduler=address, progress=False)
    >>> [summary] = sweep.status("watched", scheduler=address)
    >>> summary["state"], summary["fraction"], summary["points"]["done"]
    ('done', 1.0, 1)
    """
    with _service(scheduler, security) as ask:
        return list(ask("status", name=name))


def cancel(name: str, *, scheduler: str | Client | None = None, security: Security | None = None) -> Summary:
    """The status of a sweep, as in `status`, after stopping its tasks. Those that have finished are kept.

    Here `address` is the scheduler's, as `sweep serve` prints it:

    >>> grid = {"N": 10, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
    >>> spec = {"name": "long", "solvers": ["exact"], "grid": grid, "time": {"stop": 10_000, "step": 100}}
    >>> summary = sweep.submit(spec, scheduler=address)
    >>> sweep.cancel("long", scheduler=address)["state"]
    'cancelled'
    """
    with _service(scheduler, security) as ask:
        return ask("cancel", name=name)


def remove(name: str, *, scheduler: str | Client | None = None, security: Security | None = None) -> Summary:
    """The last status of a sweep, as in `status`, after making the service stop and forget it.

    Its finished tasks stay in the store. Here `address` is the scheduler's, as `sweep serve` prints it:

    >>> grid = {"N": 8, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"name": "mistake", "solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> summary = sweep.submit(spec, scheduler=address)
    >>> sweep.remove("mistake", scheduler=address)["name"]
    'mistake'
    >>> "mistake" in [each["name"] for each in sweep.status(scheduler=address)]
    False
    """
    with _service(scheduler, security) as ask:
        return ask("remove", name=name)


def download(
    name: str,
    output: Path,
    wait: bool,
    partial: bool,
    scheduler: str | Client | None,
    security: Security | None,
    display: Display,
) -> tuple[xr.Dataset, Path]:
    """The Dataset, and where it was written. A large one is opened lazily from there."""
    from sweep.results.lazy import is_lazy
    from sweep.results.netcdf import open_lazily, place_for, read_result

    check_output(output, RESULT)
    with _service(scheduler, security) as ask, draft_beside(output) as draft:

        def is_running(show: Callable[[Summary], None] = lambda _: None) -> bool:
            summary = ask("status", name=name)[0]
            show(summary)
            return summary["state"] in ("running", "waiting")

        while True:
            with display.progress() if wait else contextlib.nullcontext() as show:
                while show and is_running(show):
                    time.sleep(_POLL_SECONDS)
            options = {"partial": True} if partial else {}  # an older service does not know the argument
            token = ask("export", name=name, **options)
            with draft.open("wb") as file:
                while chunk := ask("read", token=token):
                    file.write(chunk)
            if not (wait and is_running()):  # or else the export has found a damaged entry
                break
        with read_result(draft) as dataset:
            place = place_for(dataset, output, display.say)
        publish(draft, place)
    return open_lazily(place) if is_lazy(dataset) else dataset, place


def fetch(
    name: str,
    *,
    output: str | os.PathLike[str] | None = None,
    wait: bool = False,
    scheduler: str | Client | None = None,
    security: Security | None = None,
    progress: bool = True,
    partial: bool = False,
) -> xr.Dataset:
    """A sweep's Dataset as it stands, with `pending` points; or with `wait`, once it has ended.

    It has the variables and dimensions that `run` gives. With `output`, it is also written as netCDF, and a large one
    is read on demand. With `partial`, unfinished points have the samples so far, the status `partial`, and
    a warning.

    Free fermions carry j = μ / (1/γ + 4γ). Here `address` is the scheduler's, as `sweep serve` prints it:

    >>> grid = {"N": 8, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"name": "ballistic", "solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> summary = sweep.submit(spec, scheduler=address)
    >>> ds = sweep.fetch("ballistic", wait=True, scheduler=address, progress=False)
    >>> round(ds.current.sel(bond=1).item(), 4)
    0.025
    """
    from sweep.results.blocks import loaded_whole
    from sweep.results.held import held
    from sweep.results.notes import warn_about

    with tidying_up_first(), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.nc") if output is None else user_path(output)
        dataset, _ = download(name, path, wait, partial, scheduler, security, Display(quiet=not progress))
        if output is None:
            with dataset:
                dataset = loaded_whole(dataset, "Pass output=, and it is read on demand.")
        dataset = held(dataset)
    warn_about(dataset)
    return dataset
