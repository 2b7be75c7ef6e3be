"""How fast a cluster gets through a sweep, not counting the time in which it could not compute."""

import time

from sweep.execution.flights import Fleet, Flight
from sweep.execution.ledger import Ledger
from sweep.execution.roster import Roster

# So much of a sweep at nominal speed steadies the first estimates.
_PRIOR_SECONDS = 3.0
_PRIOR_SHARE = 0.005


def _waiting_share(ledger: Ledger, running: list[Flight], roster: Roster) -> float:
    """Of the present moment: what goes to compiling, or to workers that are still queued or starting."""
    if running:
        return sum(flight.compiling for flight in running) / len(running)
    has_begun = ledger.computed > 0
    return 0.0 if has_begun and roster.rooms else 1.0


def discount_waiting(ledgers: list[Ledger], fleet: Fleet, roster: Roster, since: float) -> None:
    """Let each sweep count as started that much later."""
    running = [flight for flight in fleet.flights if flight.starts and not flight.finished]
    now = time.monotonic()
    for ledger in ledgers:
        elapsed = now - max(since, ledger.started)
        ledger.started += elapsed * _waiting_share(ledger, running, roster)


def measured_pace(ledger: Ledger, flights: list[Flight], done: float, cores: int) -> float:
    """Seconds on the clock for a second of nominal work. Time since a task's last report has nothing to show yet."""
    now = time.monotonic()
    computing = [(flight.heard, flight.seat.threads) for flight in flights if flight.seat and not flight.compiling]
    unreported = sum((now - heard) * threads for heard, threads in computing) / cores
    prior = max(_PRIOR_SECONDS, _PRIOR_SHARE * ledger.seconds_left / cores)
    return (max(now - ledger.started - unreported, 0.0) + prior) / (max(done, 0.0) + prior * cores)
