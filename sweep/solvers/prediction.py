"""The paper's prediction, averaged over jump sequences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.prediction.jump_sequences import sequence_deposits
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate, Moments, root_mean_square
from sweep.jobs.batches import BATCH_SECONDS, sample_ranges
from sweep.jobs.job import Arrays, CorrelatorJob, Cost, Outcome
from sweep.solvers.base import Assignment, Point, merged, pack, unseen_signal
from sweep.solvers.volterra import Volterra, cautions

_BATCH = 50_000
_PROBES = range(256)
"""The sequences that are run again on each fluctuation of the correlator, to carry its noise into the result."""

_UNSEEN = 0.05  # a spread below this share of what rare jumps should give has not met them

Total = tuple[Moments, Array | None]


@dataclass(frozen=True, kw_only=True)
class Prediction(Volterra):
    kind = "prediction"

    mu: float
    seed: int

    def _sequence_seconds(self) -> float:
        jumps = 2 * self.gamma * self.time.stop
        return 5e-8 * (self.source.sources * jumps + 1) + 1.5e-9 * (self.source.sources * jumps) ** 2

    def cost(self, samples: int, sector: int) -> Cost:
        convolutions = super().cost(samples, sector)
        return Cost(convolutions.seconds + samples * self._sequence_seconds(), convolutions.memory)

    def sample_ranges(self) -> Sequence[range]:
        size = int(np.clip(BATCH_SECONDS / self._sequence_seconds(), 100, _BATCH))
        return sample_ranges(self.samples, size, smallest=size)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        times = self.time.values()
        seed = self.derived_seed(self.seed)
        memories = self.memories(correlator)
        probed = memories if samples.start == 0 and len(memories) > 1 else []
        runs = [(memories[0], samples), *((memory, _PROBES) for memory in probed)]
        deposits, *of_probes = sequence_deposits(runs, self.gamma, self.mu, seed, monitor)
        result = pack(Moments.of_groups(samples, memories[0].curves(deposits, times)))
        probes = []
        for memory, each in zip(probed, of_probes, strict=True):
            monitor.check()
            probes.append(memory.curves(each.sum(axis=0), times))
        return result | ({"from_correlator": (np.array(probes[1:]) - probes[0]) / len(_PROBES)} if probes else {})

    def absorb(self, total: Total | None, samples: range, results: Sequence[Arrays]) -> Total:
        moments, from_correlator = total or (None, None)
        return merged(moments, results[0]), results[0].get("from_correlator", from_correlator)

    def finish(self, total: Total) -> Outcome:  # type: ignore[override]
        moments, from_correlator = total
        if from_correlator is None:
            return Outcome(moments.estimate())
        error = np.hypot(moments.error, root_mean_square(from_correlator))
        return Outcome(Estimate(moments.mean, error, moments.fluctuations() + from_correlator, moments.count))

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        """A spread says nothing of jumps that no sequence has met."""
        bias = unseen_signal(2 * self.gamma * self.time.values(), outcome.estimate.samples, self.mu)
        spread = outcome.estimate.error[:, : self.chain.sites].max(axis=1)
        bias[(spread > _UNSEEN * bias) | (bias <= self.tolerance * abs(self.mu))] = 0
        return outcome.widened(np.broadcast_to(bias[:, None], outcome.estimate.mean.shape))


def assign(point: Point) -> Assignment:
    spec = point.spec
    source = point.correlator.job
    if not isinstance(source, CorrelatorJob):
        return point.correlator
    job = Prediction(
        chain=source.chain,
        time=spec.time,
        samples=spec.prediction.sequences,
        source=source,
        gamma=point.gamma,
        mu=point.mu,
        tolerance=spec.tolerance,
        seed=spec.seed,
    )
    return Assignment(job, notes=cautions(point, source))
