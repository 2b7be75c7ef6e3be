"""Why a plot of the live page is empty."""

from typing import Any

from dashboards.live.bulletin import ALIVE, Sweep

LOADING = "Loading…"
_BY_STATUS = {
    "skipped": "This point is skipped, for the reason above.",
    "failed": "This point has failed, for the reason above.",
    "unreadable": "This point cannot be drawn, for the reason above.",
    "done": "The solver gave no values here, for the reason above.",
}


def why_no_detail(sweep: Sweep) -> str:
    """Only a sweep's runner can work out a point's curves. It writes its result, if any, after it has left the page."""
    if sweep["state"] == "stopped":
        return "The run has ended early. Start it again to see its curves."
    if sweep["has_left"]:
        return "The run has ended. If it wrote a result, look there."
    if sweep["is_silent"]:
        return "The run is not answering."
    return LOADING


def why_no_values(sweep: Sweep, detail: dict[str, Any]) -> str:
    if detail.get("status") in _BY_STATUS:
        return _BY_STATUS[detail["status"]]
    if sweep["state"] not in ALIVE:
        return f"This point has no results, and its sweep is {sweep['state']}."
    if detail.get("awaits_correlator"):
        return "This point waits for its correlator."
    return "This point has no results yet."


def why_no_throughput(sweep: Sweep) -> str:
    if sweep["state"] in ALIVE:
        return "No gates have been counted yet. Only solvers that evolve state vectors apply any."
    if sweep["gates"] > 0:
        return "The sweep ended before its speed could be measured."
    if sweep["tasks"]["computed"] > 0:
        return "This sweep's tasks applied no gates to state vectors."
    if sweep["state"] == "done":
        return "All of this sweep's tasks came from the store."
    return "This sweep has finished no task."
