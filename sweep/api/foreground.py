"""One sweep from start to finish, while the user waits."""

import contextlib
import functools
import time
from pathlib import Path

import xarray as xr
from dask.utils import format_bytes

from sweep.clusters.venue import Venue
from sweep.errors import ClusterError, SchedulerLostError, StorageError, SweepError
from sweep.execution.board import Board
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.ledger import Ledger
from sweep.execution.progress import measure
from sweep.planning.plan import Plan
from sweep.planning.size import check_fits_in_memory, check_points_fit_in_memory, result_bytes
from sweep.results.blocks import is_large
from sweep.results.claims import claimed
from sweep.results.dataset import Assembly
from sweep.results.library import NO_LOCKS
from sweep.results.netcdf import place_for
from sweep.results.saving import COPIES_WITHOUT_LOCKS, save, takes_blocks, write
from sweep.results.store import Store
from sweep.spec import Spec
from sweep.support.console import Display
from sweep.support.outputs import RESULT, check_output
from sweep.support.paths import shown
from sweep.support.signals import uninterrupted

_SHOW_SECONDS = 0.25
_LONGEST_SHOW_SECONDS = 3.0
_PAUSE_PER_SHOW = 200  # times the CPU time that showing took, so that it is rarer on a large cluster


def _drive(ledger: Ledger, venue: Venue, display: Display) -> None:
    with venue.open(ledger.missing_tasks()) as runner, Board(runner, lambda: [ledger]) as board:
        if runner.roster.left_out and not runner.roster.rooms:
            raise ClusterError("\n".join(runner.roster.left_out))
        if board.path:
            display.say(f"Dashboard: {venue.dashboard(runner, board.path)}")
        runner.add(ledger)
        with display.progress() as show:
            next_show = 0.0
            while ledger.active:
                runner.step()
                now = time.monotonic()
                if now > next_show or not ledger.active:
                    started = time.thread_time()
                    show(measure(ledger, runner))
                    took = time.thread_time() - started
                    next_show = now + min(max(_SHOW_SECONDS, _PAUSE_PER_SHOW * took), _LONGEST_SHOW_SECONDS)


class _DamageFoundError(Exception):
    """Reading the store has met an entry that must be computed again."""


def _saved(ledger: Ledger, output: Path, display: Display) -> tuple[xr.Dataset, Path]:
    def choose_place(dataset: xr.Dataset) -> Path:
        if ledger.active:
            raise _DamageFoundError
        return place_for(dataset, output, display.say)

    return save(Assembly(ledger.plan, ledger.finding), output, choose_place)


def _complete(
    ledger: Ledger, venue: Venue, output: Path | None, partial: bool, display: Display
) -> tuple[xr.Dataset, Path | None]:
    while True:
        try:
            ledger.repair()
            if ledger.active:
                _drive(ledger, venue, display)
        except (KeyboardInterrupt, SystemExit, SchedulerLostError):
            _keep_what_there_is(ledger, partial, output, display)
            raise
        except SweepError:
            if ledger.computed or ledger.reused:
                _keep_what_there_is(ledger, partial, output, display)
            raise
        if output is not None:
            with contextlib.suppress(_DamageFoundError):
                return _saved(ledger, output, display)
        else:
            dataset = ledger.dataset()
            if not ledger.active:  # or else reading has found damage
                return dataset, None


def _check_room(spec: Spec, output: Path | None) -> None:
    if output is None:
        check_fits_in_memory(spec, "Or pass output=, and it is written block by block.")
        return
    check_output(output, RESULT, result_bytes(spec))
    check_points_fit_in_memory(spec)
    if is_large(result_bytes(spec)) and not takes_blocks(output):
        check_fits_in_memory(spec, NO_LOCKS, COPIES_WITHOUT_LOCKS)


def _tell_of_kept_states(ledger: Ledger, folder: Path, display: Display) -> None:
    if not ledger.plan.kept_bytes:
        return
    needed = sum(task.cost.final_states for task in ledger.missing_tasks() if task.job.keeps_states)
    if needed:
        display.say(f"time.horizon keeps up to {format_bytes(needed)} of final states in {shown(folder)}")


def run_plan(
    plan: Plan,
    venue: Venue,
    store: Store,
    output: Path | None,
    checkpoints: Checkpoints | None,
    display: Display,
    partial: bool = False,
) -> tuple[xr.Dataset, Path | None]:
    """The Dataset, and where it was written. If the run is cut short, what it has is written all the same."""
    _check_room(plan.spec, output)
    store.prepare_for_writing()
    with claimed(store, plan.spec):
        ledger = Ledger(plan, store, checkpoints)
        if checkpoints is not None:
            _tell_of_kept_states(ledger, checkpoints.folder, display)
        try:
            return _complete(ledger, venue, output, partial, display)
        except MemoryError:
            remedy = "Raise `ulimit -v`, or use a larger machine" if output else "Pass output=, to write it in blocks"
            raise ClusterError(f"out of memory for the result. No finished task is lost. {remedy}.") from None
        finally:
            display.say(f"Tasks: {ledger.computed} computed, {ledger.reused} from the store")


def _keep_what_there_is(ledger: Ledger, partial: bool, output: Path | None, display: Display) -> None:
    if output is None:
        return
    result = Assembly(ledger.plan, functools.partial(ledger.finding, partial=partial))
    takes_long = is_large(result_bytes(ledger.plan.spec))
    if takes_long:
        display.say(
            "Writing the partial result. Interrupt again to go without it: the store keeps every finished task."
        )
    with contextlib.nullcontext() if takes_long else uninterrupted():
        try:
            _, place = write(result, output, lambda dataset: place_for(dataset, output, display.say))
            display.say(f"Wrote the partial result to {place}")
        except StorageError as error:
            display.say(f"No partial result was written: {error}")
