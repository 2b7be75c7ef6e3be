"""How far a sweep has got, as plain data for the progress bar, `sweep status` and the dashboard."""

import collections
import math
import time
from typing import Any

from sweep.execution.flights import Flight
from sweep.execution.ledger import Ledger
from sweep.execution.runner import Runner

Summary = dict[str, Any]

COMPILING = "compiling the kernels that this sweep needs; later runs will find them in the cache"
_MOST_NOTES = 20
# So much of a sweep at nominal speed steadies the first estimates.
_PRIOR_SECONDS = 3.0
_PRIOR_SHARE = 0.005


def running_flights(runner: Runner) -> list[Flight]:
    """Not those on a worker that has stopped answering."""
    silent = {member.address for member in runner.roster.members.values() if member.silent}
    return [flight for flight in list(runner.fleet.flights) if flight.starts and flight.worker not in silent]


def _notes(ledger: Ledger, runner: Runner) -> list[str]:
    rooms = runner.roster.rooms
    parked = [each for each in list(runner.fleet.special) if each.ledger is ledger]
    largest = max((room.memory for room in rooms), default=math.inf)
    too_large = {flight.tasks[0].group for flight in parked if flight.cost.memory > largest}
    notes = [f"waiting for a worker large enough for {group}" for group in sorted(too_large)]
    notes += [note for key, note in runner.blame.notes().items() if key in ledger.plan.tasks]
    return [*runner.notes, *notes][:_MOST_NOTES]


def _pace(ledger: Ledger, flights: list[Flight], done: float, cores: int) -> float:
    """Seconds on the clock for a second of nominal work. Time since a task's last report has nothing to show yet."""
    now = time.monotonic()
    computing = [(flight.heard, flight.seat.threads) for flight in flights if flight.seat and not flight.compiling]
    unreported = sum((now - heard) * threads for heard, threads in computing) / cores
    prior = max(_PRIOR_SECONDS, _PRIOR_SHARE * ledger.seconds_left / cores)
    elapsed = now - ledger.started - ledger.seconds_waited - unreported
    return (max(elapsed, 0.0) + prior) / (max(done, 0.0) + prior * cores)


def measure(ledger: Ledger, runner: Runner) -> Summary:
    """The part of a summary that does not grow with the grid."""
    flights = [flight for flight in running_flights(runner) if any(map(ledger.wants, flight.tasks))]
    notes = _notes(ledger, runner) if ledger.active else []
    compiling = [flight for flight in flights if flight.compiling]
    if compiling:
        notes.append(COMPILING)
    running = [(task.cost, flight.fractions.get(task.key, 0.0)) for flight in flights for task in flight.tasks]
    in_flight = sum(cost.seconds * fraction for cost, fraction in running)
    done = ledger.seconds_computed + in_flight
    left = max(ledger.seconds_left - in_flight, 0.0)
    pace = _pace(ledger, flights, done, max(runner.roster.cores, 1))
    if ledger.active:
        state = "waiting" if notes and not flights else "running"
    elif ledger.pending_jobs:
        state = "cancelled"
    elif ledger.failures:
        state = "failed"
    else:
        state = "done"
    return {
        "name": ledger.plan.spec.name,
        "state": state,
        "fraction": 1 - left / max(ledger.seconds_in_all, 1e-9) if ledger.pending_jobs else 1.0,
        "seconds_left": left * pace if state == "running" else None,
        "compiling": bool(compiling) and len(compiling) == len(flights),
        "tasks": {"computed": ledger.computed, "reused": ledger.reused, "left": ledger.tasks_left},
        "running": [flight.tasks[0].name.replace("-", " ", 1) for flight in flights],
        "gates": max(ledger.gates_computed + sum(cost.gates * fraction for cost, fraction in running), 0.0),
        "notes": notes,
    }


def summarize(ledger: Ledger, runner: Runner) -> Summary:
    points = dict.fromkeys(("done", "pending", "failed", "skipped"), 0) | collections.Counter(ledger.point_statuses())
    failures = [{"job": f"{job.kind} N={job.chain.sites} {job.label}", "message": why} for job, why in ledger.failures]
    return measure(ledger, runner) | {"points": points, "failures": failures[:100]}
