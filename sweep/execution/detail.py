"""The physics of one cell of the live page's grid, as plain data."""

import math
from typing import Any

import xarray as xr

from dashboards.live.bulletin import TRACED_SITES, labels_at
from kernels.observables import COMPOSED, of_family
from sweep.analysis.common import is_doubtful
from sweep.analysis.ensemble import EACH, as_shown
from sweep.analysis.extras import middle_site, with_other_spins
from sweep.analysis.sizes import with_cautions
from sweep.execution.cells import BY_URGENCY, cell_axes, members_of
from sweep.execution.ledger import Ledger
from sweep.jobs.job import Job
from sweep.planning.plan import Plan, make_plan
from sweep.results.dataset import assemble
from sweep.schema.axes import Labels
from sweep.solvers.base import Assignment
from sweep.solvers.table import CLOSED_SOLVERS, SOLVERS

Detail = dict[str, Any]
"""
text, status               the caption, which starts with the status; a running cell's is `pending` here
quantity                   what the profile and the traces show
profile, traces, by_size   the plots' curves; `crossed` has the doubtful ones among `by_size`
extras                     the curve of each further observable that the sweep asks for, by its name
absent                     by plot, why the cell has no such curve
no_D                       why the cell's own size has no D
awaits_correlator          whether it cannot start yet
"""

_MOST_TIMES = 400


def _curve(values: xr.DataArray, errors: xr.DataArray) -> dict[str, list[float]]:
    return {"x": values[values.dims[0]].values.tolist(), "y": values.values.tolist(), "error": errors.values.tolist()}


def _plan_of(plan: Plan, labels: Labels, members: list[Assignment]) -> Plan:
    """The part of the plan that the plots need: a closed chain's cell, or a driven chain's at every size."""
    solver = labels["solver"]
    free = ("solver",) if solver in CLOSED_SOLVERS else ("solver", "N")
    grid = plan.spec.grid.at({dim: value for dim, value in labels.items() if dim not in free})
    spec = plan.spec.model_copy(update={"solvers": (solver,), "grid": grid})
    if solver in CLOSED_SOLVERS:  # not planned anew, because a correlator's job depends on the solvers beside it
        return Plan(spec, {SOLVERS[solver].family: members}, plan.source)
    return make_plan(spec, plan.source)


def _caption(point: xr.Dataset, prefix: str, status: str, members: int) -> str:
    facts = [status]
    if members > 1:
        facts.append(f"mean of {int(point[prefix + 'realizations']):,} of {members:,} realizations")
    if samples := int(point[prefix + "samples"]):
        facts.append(f"{samples:,} samples")
    message = "" if status == "pending" else point[prefix + "message"].item()
    return f"{', '.join(facts)}. {message}"


def _awaits_correlator(ledger: Ledger, job: Job) -> bool:
    source = job.source
    return source is not None and ledger.status(source)[0] == "pending"


def _profile(point: xr.Dataset, name: str) -> dict[str, list[float]]:
    last = point.isel(time=-1)
    return _curve(last[name], last[f"{name}_error"])


def _extras(point: xr.Dataset) -> Detail:
    curves = {}
    for observable in COMPOSED:
        name = observable.name
        if name in point and observable.is_pairwise:
            site = int(middle_site(point))
            last = point.isel(time=-1)
            curves[name] = _curve(with_other_spins(last[name], site), with_other_spins(last[f"{name}_error"], site))
            curves[name]["site"] = [site]
        elif name in point:
            curves[name] = _profile(point, name)
    return {"extras": curves}


def _traces(point: xr.Dataset, name: str) -> list[dict[str, list[float]]]:
    thinned = point.isel(time=slice(None, None, math.ceil(point.sizes["time"] / _MOST_TIMES)))
    if "site" not in point[name].dims:
        return [_curve(thinned[name], thinned[f"{name}_error"])]
    sites = [thinned.isel(site=site) for site in range(TRACED_SITES)]
    return [_curve(site[name], site[f"{name}_error"]) for site in sites]


def _diffusion(ds: xr.Dataset, sites: int) -> Detail:
    steady = with_cautions(ds, ds.transport.steady_state())
    return {
        "by_size": _curve(steady.D, steady.D_error),
        "crossed": _curve(steady.D.where(is_doubtful(ds, steady)), steady.D_error),
        "no_D": steady.reason.sel(N=sites).item(),
    }


def point_detail(ledger: Ledger, index: int) -> Detail:
    """A cell's curves from the batches that it has so far, and its D at every size."""
    labels = labels_at(cell_axes(ledger.plan), index)
    members = members_of(ledger.plan, labels)
    jobs = [job for job, _, _ in members if job]
    if not jobs:
        return {"text": f"skipped: {members[0].notes[0]}", "status": "skipped"}

    ds = as_shown(assemble(_plan_of(ledger.plan, labels, members), lambda job: ledger.finding(job, partial=True)))
    ds = ds.squeeze([dim for dim in (*labels, EACH) if dim in ds.dims and dim != "N"])
    point = ds.sel(N=labels["N"])
    solver = labels["solver"]
    is_closed = solver in CLOSED_SOLVERS
    family = SOLVERS[solver].family
    lead = of_family(family)[0]
    name = lead.name
    status = min((ledger.status(job)[0] for job in jobs), key=BY_URGENCY.index)
    absent: dict[str, str] = {}
    detail: Detail = {
        "text": _caption(point, family, status, len(members)),
        "status": status,
        "quantity": name.replace("_", " ") if is_closed else "⟨Sz⟩",
        "absent": absent,
        "awaits_correlator": all(_awaits_correlator(ledger, job) for job in jobs),
    }

    if not lead.along:
        absent["profile"] = f"The {detail['quantity']} is a sum over the chain, so it has no profile."
    else:
        detail["profile"] = _profile(point, name)
    if ledger.plan.spec.time.is_steady:
        absent["traces"] = "This sweep solves for t → ∞ directly, so it has no time traces."
    else:
        detail["traces"] = _traces(point, name)
    if is_closed:
        absent["by_size"] = "A closed chain has no steady D, because it has no baths."
    else:
        detail |= _diffusion(ds, labels["N"]) | _extras(point)
    return detail
