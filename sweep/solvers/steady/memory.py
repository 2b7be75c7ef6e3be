"""What a sampled steady state may still remember of its start. A mode that is slower than the run shows no drift.

Two kinds of mode are looked for. A spin or a domain that hardly moves shows in a few trajectories from a fully
polarized start. A ring's weakly broken mirror does not show in any spin, so it is bounded from its rate.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.lindblad.limit import by_column
from kernels.lindblad.trajectories import trajectory_curves
from kernels.propagation.splitting import OVERSHOOT, Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Moments
from kernels.symmetry import MIRROR, Symmetries
from sweep.jobs.job import Arrays, Cost
from sweep.solvers.base import SampledJob, pack
from sweep.solvers.steady.base import SteadyJob
from sweep.solvers.trajectories import Trajectories

SAMPLES = range(32)
_WEAK_DETUNING = 0.1  # such fields hold no spin, and hardly stir the total magnetization

# Envelopes of `exact` at N = 4 to 8, with and without a weak breaking term. `benchmarks/trust.py` checks the outcome.
_MIRROR_RATE = 0.3  # of decay, over the squared fields that break it; at weaker coupling it is γ
_MIRROR_ON_SPINS = 0.1  # the shift, over μ² ⟨P⟩
_MIRROR_ON_CURRENTS = 0.4  # the relative shift, over |μ| ⟨P⟩
_FIRST_CASIMIR = 8  # sites, from which a free ring conserves more than its mirror


def run_in_quarters(single: SampledJob, duration: float) -> tuple[Stepping, Array]:
    """The stepping for a run of this length, and the sampling times of its last three quarters: [quarter, time]."""
    stepping = single.stepping()
    quarter = math.ceil(duration / stepping.spacing / 4)
    stepping = dataclasses.replace(stepping, intervals=4 * quarter + OVERSHOOT)
    return stepping, stepping.times[quarter + 1 : 4 * quarter + 1].reshape(3, quarter)


def run_cost(single: SampledJob, duration: float, samples: int, level: int) -> Cost:
    one = single.sample_cost()
    runs = samples * duration / single.time.stop
    memory = one.memory + int(8 * runs * single.sample_bytes())
    return Cost(runs * one.seconds, memory, runs * one.gates, chance=4.0**-level)


def polarized_start(chain: Chain, mu: float) -> Array:
    """⟨Sz⟩ on each site: ±1/2, or 0 at infinite temperature.

    It keeps the symmetries of the driven chain, so that it stirs no mode that the true start leaves alone. So it is a
    domain wall if the steady profile is odd, and else uniform.
    """
    site = np.arange(chain.sites)
    far = chain.baths.second
    symmetries = Symmetries(chain)
    start = np.full(chain.sites, 0.5 if mu >= 0 else -0.5)
    if symmetries.has_odd_profiles or np.abs(chain.detunings).max() < _WEAK_DETUNING:
        start[(site >= far / 2) & (site < 3 * far / 2)] *= -1
    if symmetries.has_many_steady_states:  # one arc at infinite temperature keeps the weights of all that is conserved
        start[far + 1 :] = 0
    return start


@dataclass(frozen=True, kw_only=True)
class PolarizedRun(SteadyJob):
    """The mean over the second half of a run from `polarized_start`. Its one task belongs to another job."""

    kind = "polarized run"

    single: Trajectories
    duration: float

    @property
    def label(self) -> str:
        return f"{self.single.label} to tJ={self.duration:g}"

    def sector_name(self, sector: int) -> str:
        return ""

    def cost(self, samples: int, sector: int) -> Cost:
        return run_cost(self.single, self.duration, samples, level=sector)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        single = self.single
        stepping, quarters = run_in_quarters(single, self.duration)
        seed = single.derived_seed(single.seed, "polarized", sector)
        start = polarized_start(self.chain, single.mu)
        late = quarters[1:].ravel()
        curves = trajectory_curves(self.chain, single.gamma, single.mu, stepping, late, seed, samples, monitor, start)
        return pack(Moments.of_samples(samples, curves[..., :-1].mean(axis=1)))


def mirror_rate(chain: Chain, gamma: float) -> float:
    """A low estimate of the rate at which a ring forgets what its mirror would conserve. It is infinite if there is
    nothing to forget."""
    if not chain.periodic:
        return math.inf
    if Symmetries(chain).has_many_steady_states:
        breaking = chain.delta**2 + chain.delta2**2
        if breaking == 0 or chain.sites < _FIRST_CASIMIR:
            return math.inf
    else:
        breaking = np.sum((chain.field_profile - chain.field_profile[MIRROR.sites(chain)]) ** 2) / 2
    return min(_MIRROR_RATE, gamma) * breaking / (1 + breaking) + chain.dephasing * (chain.sites - 2) / 4


def mirror_shift(chain: Chain, mu: float, values: Array) -> Array:
    """How far the loss of the mirror P may move these spins and currents. ⟨P⟩ is that of independent spins."""
    arc = values[1 : chain.baths.second].clip(-0.5, 0.5)
    weight = np.prod((1 + 4 * arc**2) / 2)
    current = np.abs(values[chain.sites :]).mean()
    return weight * abs(mu) * by_column(chain, _MIRROR_ON_SPINS * abs(mu), _MIRROR_ON_CURRENTS * current)
