"""How far a sweep has got, as plain data for the progress bar, `sweep status` and the dashboard."""

import collections
import time
from typing import Any

from sweep.execution.ledger import Ledger
from sweep.execution.runner import Runner

Summary = dict[str, Any]

_PRIOR_SECONDS = 3.0  # of nominal speed, which steadies the first estimates


def point_statuses(ledger: Ledger) -> list[str]:
    return [ledger.status(job)[0] if job else "skipped" for job, _, _ in ledger.plan.shown]


def measure(ledger: Ledger, runner: Runner) -> Summary:
    """The part of a summary that is cheap enough for every tick."""
    flights = [flight for flight in list(runner.flights) if any(map(ledger.wants, flight.tasks))]
    running = [(task.cost, flight.fractions.get(task.key, 0.0)) for flight in flights for task in flight.tasks]
    in_flight = sum(cost.seconds * fraction for cost, fraction in running)
    done, left = ledger.seconds_computed + in_flight, max(ledger.seconds_left - in_flight, 0.0)
    pace = (time.monotonic() - ledger.started + _PRIOR_SECONDS) / (done + _PRIOR_SECONDS * max(runner.roster.cores, 1))
    if ledger.active:
        state = "waiting" if ledger.note and not flights else "running"
    else:
        state = "cancelled" if ledger.pending_jobs else "failed" if ledger.failures else "done"
    return {
        "name": ledger.plan.spec.name,
        "state": state,
        "fraction": 1 - left / max(ledger.seconds_in_all, 1e-9) if ledger.pending_jobs else 1.0,
        "seconds_left": left * pace if state == "running" else None,
        "tasks": {"computed": ledger.computed, "reused": ledger.reused, "left": ledger.tasks_left},
        "running": [flight.tasks[0].name.replace("-", " ", 1) for flight in flights],
        "gates": ledger.gates_computed + sum(cost.gates * fraction for cost, fraction in running),
        "notes": [note for note in (ledger.note, *runner.roster.unfit.values()) if note and ledger.active],
    }


def summarize(ledger: Ledger, runner: Runner) -> Summary:
    points = dict.fromkeys(("done", "pending", "failed", "skipped"), 0) | collections.Counter(point_statuses(ledger))
    failures = [{"job": f"{job.kind} N={job.chain.sites} {job.label}", "message": why} for job, why in ledger.failures]
    return measure(ledger, runner) | {"points": points, "failures": failures[:100]}
