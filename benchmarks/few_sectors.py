"""`sectors = "few"` against "all".

speed:    both on the ring of N = 30, each from nothing.
errors:   every stage on the way to all sectors, for many chains: what it misses, and what it says that it may miss.
ring-36:  the same from the stored sectors of N = 36, which the repository's history has.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms
from kernels.closed.correlator import Correlator
from kernels.closed.quadrature import largest_miss
from kernels.observables import CORRELATOR
from kernels.support.interpolation import spline
from sweep.execution.worker.tasks import compute_task
from sweep.jobs.job import Task
from sweep.jobs.outcome import Arrays
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec

ROOT = Path(__file__).parents[1]
FEW = {"sectors": "few"}
TERMS: list[dict[str, Any]] = [
    *({"delta": delta} for delta in (0, 0.5, 1, 1.5, 3)),
    {"delta2": 0.5},
    {"field": 1, "pattern": "random"},
]
RING_36_COMMIT = "7726f40"
RING_36_STORE = "sweeps/results/ring-36-store"


def speed(sites: int = 30) -> None:
    on_one_core(paper_sweep("correlator", 20, correlator={"storage": "compact"}))  # compiles
    few_seconds, few = timed(on_one_core, paper_sweep("correlator", sites, correlator=FEW))
    all_seconds, whole = timed(on_one_core, paper_sweep("correlator", sites))
    misses = abs(few.correlator - whole.correlator)
    in_errors = (misses / (few.correlator_error + 1e-7)).max().item()
    print(f"N = {sites}, {few.correlator_message.item()}: {few_seconds:.0f} s against {all_seconds:.0f} s")
    print(f"{all_seconds / few_seconds:.2f} times faster")
    print(f"{misses.mean():.1e} apart in the mean, and at most {misses.max():.1e} or {in_errors:.1f} errors")


def stages(name: str, spec: dict[str, Any], result_of: Callable[[Task], Arrays]) -> None:
    """A line for the first stage and one for that at which it stops; and the worst of all stages."""
    plan = make_plan(read_spec(spec))
    job = plan.jobs[0]
    work = np.cumsum([sum(task.cost.seconds for task in batch) for batch in plan.batches[job]])
    totals = [None]
    for batch in plan.batches[job]:
        totals.append(job.absorb(totals[-1], range(job.samples), [result_of(task) for task in batch]))
    truth = job.finish(totals[-1]).estimate.mean
    last = next((stage for stage, total in enumerate(totals[1:]) if job.has_converged(total)), len(work) - 1)
    worst = 0.0
    for stage, total in enumerate(totals[1:]):
        if total.summed is None:
            continue
        estimate = job.finish(total).estimate
        misses = abs(estimate.mean - truth)
        miss = np.nanmax(misses)
        in_errors = np.nanmax(misses / (estimate.error + 1e-7))
        worst = max(worst, in_errors)
        if stage in (0, last):
            claimed = largest_miss(total.summed.patterns).max()
            verdict = "stops" if stage == last else "goes on"
            print(
                f"{name:42} work {work[stage] / work[-1]:4.0%}: misses {miss:.1e} or {in_errors:.1f} errors, "
                f"allows for {claimed:.1e}, and {verdict}"
            )
    print(f"{name:42} no stage misses by over {worst:.1f} errors", flush=True)


def errors(sites: int = 26, solver: str = "correlator", folder: str | None = None) -> None:
    """With a folder, sectors are stored and used again."""
    store = Store(folder or tempfile.mkdtemp())
    store.prepare_for_writing()

    def result_of(task: Task) -> Arrays:
        if not store.has(task):
            store.save(task, compute_task(task, None))
        return store.load(task) or {}

    for boundary in ("periodic", "open"):
        for terms in TERMS:
            spec = with_terms(paper_sweep(solver, sites, **{solver: FEW}), boundary=boundary, **terms)
            stages(f"{boundary} {terms}", spec, result_of)


def ring_36() -> None:
    """The history lacks one sector. It is what the others leave of the whole correlator in ring-36.nc."""
    archive = subprocess.check_output(["git", "archive", RING_36_COMMIT, RING_36_STORE], cwd=ROOT)
    spec = paper_sweep("correlator", 36)
    (whole,) = make_plan(read_spec(spec)).jobs
    (tasks,) = whole.batches()
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        store = Store(Path(folder) / RING_36_STORE)
        results = {task.sector: store.load(task) for task in tasks}
    (lacking,) = (sector for sector, result in results.items() if result is None)
    results[lacking] = {"correlator": 0 * results[1]["correlator"]}
    others: Correlator = whole.correlator(whole.absorb(None, range(1), list(results.values())))
    kept = xr.load_dataset(ROOT / "sweeps" / "results" / "ring-36.nc")[CORRELATOR.name].squeeze()
    rest = kept.values - others.at(kept.time.values).mean[:, 0]
    interpolation = spline(others.times, np.eye(len(others.times)), True)(kept.time.values)
    results[lacking] = {"correlator": np.linalg.lstsq(interpolation, rest)[0][None]}
    stages("N = 36", spec | {"correlator": FEW}, lambda task: results[task.sector])


if __name__ == "__main__":
    part, *arguments = sys.argv[1:] or ["speed"]
    parts = {"speed": speed, "errors": errors, "ring-36": ring_36}
    parts[part](*(int(each) if each.isdigit() else each for each in arguments))
