"""Time in which a cluster could not compute says nothing about its speed."""

import time

from sweep.execution.flights import Fleet, Flight
from sweep.execution.ledger import Ledger
from sweep.execution.roster import Roster


def _waiting_share(ledger: Ledger, running: list[Flight], roster: Roster) -> float:
    """Of the present moment: what goes to compiling, or to workers that are still queued or starting."""
    if running:
        return sum(flight.compiling for flight in running) / len(running)
    has_begun = ledger.computed > 0
    return 0.0 if has_begun and roster.rooms else 1.0


def count_waiting(ledgers: list[Ledger], fleet: Fleet, roster: Roster, since: float) -> None:
    """Add to each sweep's `seconds_waited`."""
    running = [flight for flight in fleet.flights if flight.starts and not flight.finished]
    now = time.monotonic()
    for ledger in ledgers:
        elapsed = now - max(since, ledger.started)
        ledger.seconds_waited += elapsed * _waiting_share(ledger, running, roster)
