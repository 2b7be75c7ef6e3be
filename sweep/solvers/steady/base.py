"""What the steady solvers share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate
from sweep.jobs.job import Arrays, Cost, Job, Outcome


def as_curves(values: Array) -> Array:
    """[…, sites then bonds] as the curves at one time. Nothing finite has been injected by then."""
    return np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)[..., None, :]


def with_remainder(chain: Chain, mean: Array, remainder: Array, noise: Estimate | None = None) -> Estimate:
    """A steady state whose errors cover what is left unconverged, and any sampling noise.

    The remainder is no random draw. Its fluctuations take the worst case: it tilts the profile, and it shifts all
    currents between the baths together. Their two signs vary independently.
    """
    site = np.arange(chain.sites)
    far = chain.baths.second
    replica = np.arange(REPLICAS)[:, None]
    tilt = np.where(abs(site - far) >= far / 2, 1, -1)
    along = np.where(site < far, 1, -1)[: chain.bonds]
    fluctuations = remainder * np.hstack([(-1) ** replica * tilt, (-1) ** (replica // 2) * along])
    if noise is None:
        return Estimate(as_curves(mean), as_curves(remainder), as_curves(fluctuations), 0)
    error = np.hypot(noise.error, remainder)
    fluctuations = fluctuations + noise.fluctuations
    return Estimate(as_curves(mean), as_curves(error), as_curves(fluctuations), noise.samples)


@dataclass(frozen=True, kw_only=True)
class SteadyJob(Job):
    not_in_task_keys: ClassVar[tuple[str, ...]] = ("samples", "target_error", "time")


@dataclass(frozen=True, kw_only=True)
class ClosedForm(SteadyJob):
    def values(self) -> Array:
        raise NotImplementedError

    def cost(self, samples: int, sector: int) -> Cost:
        return Cost(1e-3 + 2e-7 * self.chain.sites**2, 64 * self.chain.sites**2)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        return {"values": self.values()}

    def finish(self, total: Arrays) -> Outcome:
        return Outcome(Estimate.exact(as_curves(total["values"])))


@dataclass(frozen=True, kw_only=True)
class AtRest(ClosedForm):
    """At γ = 0 or μ = 0, infinite temperature lasts."""

    kind = "undriven"

    def values(self) -> Array:
        return np.zeros(self.chain.sites + self.chain.bonds)
