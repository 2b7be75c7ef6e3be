"""Publishes sweeps to the page /sweeps, from a thread of its own. A sweep goes on without the page if that fails."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

from dashboards.labels import STATUSES
from dashboards.live.plugin import SweepsPage
from sweep.analysis.common import is_doubtful
from sweep.analysis.ensemble import EACH, as_shown
from sweep.analysis.sizes import with_cautions
from sweep.execution.ledger import Ledger
from sweep.execution.progress import running_flights, summarize
from sweep.execution.runner import Runner
from sweep.execution.throughput import Throughput
from sweep.planning.plan import Plan, make_plan
from sweep.results.dataset import assemble
from sweep.spec.axes import SYMBOLS
from sweep.spec.model import CLOSED_SOLVERS

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
_BUSY_SHARE = 0.2  # of one core; a large grid is published less often
_MOST_TIMES = 400
_BY_URGENCY = ("failed", "running", "pending", "done", "skipped")


def _curve(values: xr.DataArray, errors: xr.DataArray) -> dict[str, list[float]]:
    return {"x": values[values.dims[0]].values.tolist(), "y": values.values.tolist(), "error": errors.values.tolist()}


def _cell_axes(plan: Plan) -> dict[str, tuple[Any, ...]]:
    """A cell of the page's grid is an ensemble. Its realizations follow each other in the plan."""
    return {dim: values for dim, values in plan.shown_axes.items() if dim != EACH}


def _by_cell(plan: Plan, statuses: Iterable[str]) -> bytes:
    """The most urgent status among a cell's realizations."""
    urgency = np.reshape(list(map(_BY_URGENCY.index, statuses)), (-1, len(plan.shown_axes.get(EACH, [0]))))
    return np.array(list(map(STATUSES.index, _BY_URGENCY)), np.uint8)[urgency.min(axis=1)].tobytes()


def point_detail(ledger: Ledger, index: int) -> dict[str, Any]:
    """A cell's curves from the batches that it has so far, and its D at every size."""
    spec, grid, members = ledger.plan.spec, _cell_axes(ledger.plan), len(ledger.plan.shown_axes.get(EACH, [0]))
    positions = np.unravel_index(index, [len(values) for values in grid.values()])
    labels = {dim: values[position] for (dim, values), position in zip(grid.items(), positions, strict=True)}
    cell = ledger.plan.shown[index * members : (index + 1) * members]
    if not (jobs := [job for job, _, _ in cell if job]):
        return {"text": f"skipped: {cell[0].notes[0]}"}
    sites, solver = labels.pop("N"), labels.pop("solver", "correlator" if spec.has_correlator else "current_correlator")
    one_point = spec.grid.model_copy(update={dim: (value,) for dim, value in labels.items()})
    plan = make_plan(spec.model_copy(update={"solvers": (solver,), "grid": one_point}))
    ds = as_shown(assemble(plan, lambda job: ledger.finding(job, partial=True)))
    ds = ds.squeeze([dim for dim in (*labels, "solver", EACH) if dim in ds.dims])
    name, prefix = (solver, f"{solver}_") if solver in CLOSED_SOLVERS else ("magnetization", "")
    point = ds.sel(N=sites)
    samples, message = int(point[prefix + "samples"]), point[prefix + "message"].item()
    status = min((ledger.status(job)[0] for job in jobs), key=_BY_URGENCY.index)
    counts = [f"mean of {int(point[prefix + 'realizations']):,} of {members:,} realizations"] if members > 1 else []
    counts += [f"{samples:,} samples"] * bool(samples)
    thinned = point.isel(time=slice(None, None, -(-ds.sizes["time"] // _MOST_TIMES)))
    detail = {
        "text": f"{', '.join([status, *counts])}. {message if status != 'pending' else ''}",
        "quantity": name.replace("_", " ") if prefix else "⟨Sz⟩",
    }
    values, errors = thinned[name], thinned[f"{name}_error"]
    if "site" not in values.dims:
        return detail | {"traces": [_curve(values, errors)]}
    detail["profile"] = _curve(point[name].isel(time=-1), point[f"{name}_error"].isel(time=-1))
    if not spec.time.is_steady:
        detail["traces"] = [_curve(values.isel(site=i), errors.isel(site=i)) for i in range(4)]
    if not prefix:
        steady = with_cautions(ds, ds.transport.steady_state())
        detail["by_size"] = _curve(steady.D, steady.D_error)
        detail["crossed"] = _curve(steady.D.where(is_doubtful(ds, steady)), steady.D_error)
    return detail


@dataclass
class _Entry:
    """What has been published of one sweep."""

    key: str = field(default_factory=lambda: secrets.token_hex(8))
    throughput: Throughput = field(default_factory=Throughput)
    details: dict[int, tuple[int, int]] = field(default_factory=dict)  # how far the sweep was when each was sent
    settled: bool = False
    introduced: bool = False


class Board:
    def __init__(self, runner: Runner, ledgers: Callable[[], list[Ledger]]) -> None:
        self._runner, self._ledgers = runner, ledgers
        self._entries: dict[Ledger, _Entry] = {}
        self._watched: list[tuple[str, int]] = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._publish_until_stopped, name="sweep-board", daemon=True)
        self.path: str | None = None  # of the page, if there is one

    def __enter__(self) -> Self:
        try:
            client = self._runner.client
            client.register_plugin(SweepsPage())
            self.path = client.sync(client.scheduler.sweep_page, callback_timeout=60)
        except Exception as error:
            logger.warning("the dashboard has no page /sweeps: %s", error)
        else:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        if self.path:
            self._thread.join(timeout=1)

    def _publish_until_stopped(self) -> None:
        last = False
        while not last:
            last, started = self._stop.is_set(), time.monotonic()
            try:
                self._publish()
            except Exception:
                logger.debug("could not publish to the dashboard", exc_info=True)
            self._stop.wait(max(_TICK_SECONDS, min((time.monotonic() - started) / _BUSY_SHARE, 2)))

    def _publish(self) -> None:
        replaced = [entry.key for ledger, entry in self._entries.items() if ledger not in self._ledgers()]
        self._entries = {ledger: self._entries.get(ledger) or _Entry() for ledger in self._ledgers()}
        sweeps = {entry.key: self._news(ledger, entry) for ledger, entry in self._entries.items()}
        details = []
        for ledger, entry in self._entries.items():
            version, before = (len(ledger.stored), ledger.pending_jobs), entry.details
            entry.details = {index: version for key, index in self._watched if key == entry.key}
            details += [(entry.key, i, point_detail(ledger, i)) for i in entry.details if before.get(i) != version]
        client = self._runner.client
        publish = client.scheduler.sweep_publish
        self._watched = client.sync(publish, sweeps=sweeps, details=details, gone=replaced, callback_timeout=10)
        for entry in self._entries.values():
            entry.introduced = True

    def _news(self, ledger: Ledger, entry: _Entry) -> dict[str, Any]:
        if entry.settled and entry.introduced:
            return {}
        entry.settled = not ledger.active
        news = summarize(ledger, self._runner)
        entry.throughput.add(time.monotonic() - ledger.started, news["gates"], is_running=bool(news["running"]))
        running = {task.job.identity for flight in running_flights(self._runner) for task in flight.tasks}
        points = zip(ledger.plan.shown, ledger.point_statuses(), strict=True)
        cells = (
            "running" if job and status == "pending" and job.identity in running else status
            for (job, _, _), status in points
        )
        news |= {"grid": _by_cell(ledger.plan, cells), "throughput": list(entry.throughput.rates)}
        return news if entry.introduced else news | {"axes": list(_cell_axes(ledger.plan).items()), "symbols": SYMBOLS}
