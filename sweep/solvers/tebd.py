"""Time-evolving block decimation of the density matrix."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.lindblad.product_state import bond_widths, packed_size
from kernels.lindblad.tebd import tebd_curves, tebd_stepping
from kernels.lindblad.tebd_errors import stepping_errors, truncation_errors
from kernels.propagation.splitting import SAMPLING_PHASE, Stepping, frequency
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs.job import Arrays, Cost, Job, Outcome
from sweep.solvers.base import Assignment, Point, check_steps, curves_bytes, skip, time_points, warning

_OUTRUN = 1.0
"""A step is divided once the fastest rate turns by more than this in it. Results then go wrong quickly."""
_STORED_FACTOR = 2  # format 1 holds twice the truncation error
_TRUSTED_TRUNCATION = 0.06  # the largest error from truncation that needs no warning, as a share of the signal
_WEAK_DRIVING = 10  # times |μ| and the tolerance: below μ = 0.1 an error is reported sooner, as the signal shrinks
_ROUNDING = 1e-8  # an error from truncation below this is not worth a warning, however weak the signal


def layers_cost(sites: int, chi: int, layers: float) -> Cost:
    widths = bond_widths(sites, chi)
    seconds = layers * sum(1.5e-4 + 5e-7 * width**2 + 5e-9 * width**3 for width in widths)
    return Cost(seconds, 10**7 + 32 * packed_size(widths) + 1600 * max(widths) ** 2)


@dataclass(frozen=True, kw_only=True)
class Tebd(Job):
    kind = "tebd"
    not_in_task_keys: ClassVar[tuple[str, ...]] = (*Job.not_in_task_keys, "tolerance")

    gamma: float
    mu: float
    chi: int
    dt: float
    tolerance: float  # only decides which errors are reported

    def stepping(self) -> Stepping:
        return tebd_stepping(self.chain, self.gamma, self.time.stop, self.dt)

    def cost(self, samples: int, sector: int) -> Cost:
        check_steps(self.time.stop / self.dt)
        stepping = self.stepping()
        cost = layers_cost(self.chain.sites, self.chi, len(stepping.driven_times) * len(stepping.weights))
        return Cost(
            cost.seconds, cost.memory + 4 * curves_bytes(self.chain, stepping.intervals + time_points(self.time))
        )

    def stepping_error(self) -> float:
        """The most that the steps may cost any curve. Errors only grow, so that is at the stop time."""
        stop = np.array([self.time.stop])
        return float(stepping_errors(self.chain, self.gamma, self.mu, self.stepping(), stop).max())

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        times = self.time.values()
        curves, truncation = tebd_curves(self.chain, self.gamma, self.mu, times, self.chi, self.dt, monitor)
        return {"curves": curves, "truncation_error": np.array(_STORED_FACTOR * truncation)}

    def finish(self, total: Arrays) -> Outcome:
        """The errors are 0 if the result is within the tolerance and needs no warning."""
        curves = total["curves"]
        discarded = float(total["truncation_error"]) / _STORED_FACTOR
        times = self.time.values()
        from_steps = stepping_errors(self.chain, self.gamma, self.mu, self.stepping(), times)
        from_truncation = truncation_errors(self.chain, self.gamma, self.stepping(), self.chi, discarded, times)
        errors = from_steps + from_truncation

        signal = np.abs(curves[:, : self.chain.sites]).max()
        is_trusted = from_truncation[-1, 0] <= _TRUSTED_TRUNCATION * signal + _ROUNDING
        if not is_trusted:
            note = warning(f"χ = {self.chi} is too small: see truncation_error, and raise tebd.chi")
            return Outcome(Estimate.exact(curves).widened(errors), (note,), discarded)
        if errors.max() > self.tolerance * min(_WEAK_DRIVING * abs(self.mu), 1):
            return Outcome(Estimate.exact(curves).widened(errors), (), discarded)
        return Outcome(Estimate.exact(curves), (), discarded)


def uncovered(chain: Chain) -> Assignment | None:
    if chain.periodic:
        return skip("TEBD covers open chains only")
    return skip("TEBD's gates join nearest neighbours only, so it cannot take Δ′") if chain.delta2 else None


def assign(point: Point) -> Assignment:
    if skipped := uncovered(point.chain):
        return skipped
    spec = point.spec
    table = point.spec.tebd
    phase = table.dt * frequency(point.chain, point.gamma)
    dt = table.dt / math.ceil(phase / SAMPLING_PHASE) if phase > _OUTRUN else table.dt
    job = Tebd(
        chain=point.chain,
        time=spec.time,
        gamma=point.gamma,
        mu=point.mu,
        chi=table.chi,
        dt=dt,
        tolerance=spec.tolerance,
    )
    error = job.stepping_error()
    if error <= spec.tolerance:
        return Assignment(job)
    return Assignment(
        job, notes=(warning(f"the time step allows errors up to {error:.0e}, over the tolerance: lower tebd.dt"),)
    )
