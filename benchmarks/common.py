import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import xarray as xr

import sweep
from kernels.closed.typicality import correlator_kicks, pin_up
from kernels.model.chain import Chain
from kernels.propagation.compact import EARLY_TIME
from kernels.propagation.evolution import Evolution, timetable
from kernels.propagation.layout import LEFT
from kernels.propagation.splitting import choose_stepping
from kernels.support.monitor import Monitor
from sweep.execution.worker.tasks import compute_task
from sweep.jobs.job import Job
from sweep.planning.plan import make_plan
from sweep.results.dataset import assemble
from sweep.spec import read_spec

warnings.simplefilter("ignore", sweep.SweepWarning)


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - started, result


def paper_sweep(solver: str, sites: int, **settings: Any) -> dict[str, Any]:
    """The paper's ring: Δ = 1.5, γ = μ = 0.1, tJ to 50."""
    grid = {"N": sites, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
    return {"solvers": solver, "grid": grid, "time": {"stop": 50, "step": 0.5}} | settings


def with_terms(spec: dict[str, Any], pattern: str | None = None, **terms: Any) -> dict[str, Any]:
    return spec | {"grid": spec["grid"] | terms, "model": {"pattern": pattern}}


def on_one_core(spec: dict[str, Any]) -> xr.Dataset:
    return sweep.delayed(spec).compute(scheduler="synchronous")


def at_each_chi(spec: dict[str, Any]) -> Iterator[xr.Dataset]:
    """A long chain's correlator after each of its batches, whether or not it has met its target."""
    plan = make_plan(read_spec(spec))
    (job,) = plan.jobs
    total = None
    for batch in job.batches():
        total = job.absorb(total, range(1), [compute_task(task, None) for task in batch])
        yield assemble(plan, functools.partial(Job.finish, total=total))


class LargestSector:
    """A ring's largest sector, as the correlator evolves it at the default tolerance."""

    def __init__(self, sites: int, threads: int = 1, compact: bool = False) -> None:
        self.chain = Chain(sites, 1.5, True)
        monitor = Monitor()
        monitor.threads = threads
        self.stepping = choose_stepping(self.chain, 50, 1e-4)
        self.stepping = self.stepping.compacted() if compact else self.stepping
        self.evolution = Evolution(self.chain, sites // 2, self.stepping, monitor)
        self.events = timetable(self.stepping.times, correlator_kicks(self.chain), sites, 0)
        self.record = np.zeros((len(self.stepping.times), self.evolution.columns))
        self.rows = 0
        self.evolution.restart(0)
        self.evolution.over_strips(LEFT, pin_up, 0, 0)
        self.first_norm = self.step()

    @property
    def magnetization(self) -> np.ndarray:
        return self.record[self.rows - 1, :-1]

    def pass_early_times(self) -> Self:
        """A compact state's first steps are slower, because of their dither."""
        while self.stepping.times[self.rows - 1] < EARLY_TIME:
            self.step()
        return self

    def step(self) -> float:
        """One step with its measurement. Returns the squared norm."""
        self.evolution.walk(self.events, self.rows, self.rows + 1, self.record)
        self.rows += 1
        return self.record[self.rows - 1, -1]
