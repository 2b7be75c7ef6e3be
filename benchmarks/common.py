import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import sweep
from kernels.chain import Chain
from kernels.closed.typicality import Evolution
from kernels.propagation.splitting import choose_stepping
from kernels.support.monitor import Monitor

warnings.simplefilter("ignore", sweep.SweepWarning)


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - started, result


def paper_sweep(solver: str, sites: int, **settings: Any) -> dict[str, Any]:
    """The paper's ring: Δ = 1.5, γ = μ = 0.1, tJ to 50."""
    grid = {"N": sites, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
    return {"solvers": solver, "grid": grid, "time": {"stop": 50, "step": 0.5}} | settings


def on_one_core(spec: dict[str, Any]) -> xr.Dataset:
    return sweep.delayed(spec).compute(scheduler="synchronous")


class LargestSector:
    """A ring's largest sector, as the correlator evolves it at the default tolerance."""

    def __init__(self, sites: int, threads: int = 1) -> None:
        self.chain, monitor = Chain(sites, 1.5, True), Monitor()
        monitor.threads = threads
        self.stepping = choose_stepping(self.chain, 50, 1e-4)
        self.evolution = Evolution(self.chain, sites // 2, self.stepping, monitor)
        self.magnetization = np.zeros(sites)
        self.evolution.randomize(0)
        self.first_norm = self.evolution.measure_next(self.magnetization, started=False)

    def step(self) -> float:
        """One step with its measurement. Returns the squared norm."""
        return self.evolution.measure_next(self.magnetization, started=True)
