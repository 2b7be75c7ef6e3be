"""One sweep from start to finish, while the user waits."""

import time
from pathlib import Path

import xarray as xr

from sweep.clusters.venue import Venue
from sweep.errors import ClusterError, SchedulerLostError, StorageError, SweepError
from sweep.execution.board import Board
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.ledger import Ledger
from sweep.execution.placement import refuse_oversized_result
from sweep.execution.progress import measure
from sweep.planning.plan import Plan
from sweep.planning.size import result_bytes
from sweep.results.claims import claimed
from sweep.results.netcdf import place_for, write_result
from sweep.results.store import Store
from sweep.support.console import Display
from sweep.support.outputs import RESULT, check_output
from sweep.support.signals import uninterrupted

_SHOW_SECONDS = 0.25
_PAUSE_PER_SHOW = 50  # times as long as showing took, so that it is rarer on a large cluster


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
                    show(measure(ledger, runner))
                    took = time.monotonic() - now
                    next_show = now + max(_SHOW_SECONDS, _PAUSE_PER_SHOW * took)


def _complete(ledger: Ledger, venue: Venue, display: Display) -> xr.Dataset:
    while True:
        ledger.repair()
        if ledger.active:
            _drive(ledger, venue, display)
        dataset = ledger.dataset()
        if not ledger.active:  # or else reading has found damage
            return dataset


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
    refuse_oversized_result(plan.spec)
    if output is not None:
        check_output(output, RESULT, result_bytes(plan.spec))
    store.prepare_for_writing()
    with claimed(store, plan.spec):
        ledger = Ledger(plan, store, checkpoints)
        try:
            dataset = _complete(ledger, venue, display)
        except (KeyboardInterrupt, SystemExit, SchedulerLostError):
            _keep_what_there_is(ledger, partial, output, display)
            raise
        except SweepError:
            if ledger.computed or ledger.reused:
                _keep_what_there_is(ledger, partial, output, display)
            raise
        finally:
            display.say(f"Tasks: {ledger.computed} computed, {ledger.reused} from the store")
    if output is None:
        return dataset, None
    return dataset, _keep(dataset, output, display)


def _keep_what_there_is(ledger: Ledger, partial: bool, output: Path | None, display: Display) -> None:
    if output is None:
        return
    with uninterrupted():
        try:
            place = _keep(ledger.dataset(partial), output, display)
            display.say(f"Wrote the partial result to {place}")
        except StorageError as error:
            display.say(f"No partial result was written: {error}")


def _keep(dataset: xr.Dataset, output: Path, display: Display) -> Path:
    place = place_for(dataset, output, display.say)
    write_result(dataset, place)
    return place
