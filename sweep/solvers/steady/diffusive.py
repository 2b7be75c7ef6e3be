"""The prediction's steady state. Only perfect diffusion has a correlator whose integral converges."""

from dataclasses import dataclass

from kernels.lindblad.closed_forms import diffusing_chain
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate, root_mean_square
from sweep.jobs.job import Outcome
from sweep.solvers.base import Assignment, Point, check_steps
from sweep.solvers.correlator import PerfectDiffusion
from sweep.solvers.prediction import Prediction, Total
from sweep.solvers.steady.base import ClosedForm, as_curves
from sweep.solvers.volterra import cautions
from sweep.spec import TimeGrid

_TIMES, _AVERAGED = 64, 16  # the output times of a run, and the last of them that make up its result


@dataclass(frozen=True, kw_only=True)
class SteadyVolterra(ClosedForm):
    """Per unit μ."""

    kind = "steady volterra"

    gamma: float
    constant: float

    def values(self) -> Array:
        return diffusing_chain(self.chain, self.gamma, 1.0, self.constant)


@dataclass(frozen=True, kw_only=True)
class SteadyPrediction(Prediction):
    """Its source stops once the slowest mode has decayed below the tolerance."""

    kind = "steady prediction"

    def finish(self, total: Total) -> Outcome:  # type: ignore[override]
        estimate = total[0].estimate().rearranged(lambda curves: curves[..., -_AVERAGED:, :-1].mean(axis=-2))
        assert estimate.fluctuations is not None
        parts = estimate.mean, root_mean_square(estimate.fluctuations), estimate.fluctuations
        mean, error, fluctuations = map(as_curves, parts)
        return Outcome(Estimate(mean, error, fluctuations, estimate.samples))

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        return outcome


def assign_volterra(point: Point) -> Assignment:
    if not isinstance(source := point.correlator.job, PerfectDiffusion):
        return point.correlator
    job = SteadyVolterra(chain=source.chain, time=point.spec.time, gamma=point.gamma, constant=source.constant)
    return Assignment(job, point.mu, cautions(point, source))


def assign_prediction(point: Point) -> Assignment:
    spec = point.spec
    if not isinstance(source := point.correlator.job, PerfectDiffusion):
        return point.correlator
    check_steps(source.stop / source.spacing())
    job = SteadyPrediction(
        chain=source.chain,
        time=TimeGrid.model_construct(stop=float(source.stop), step=source.stop / _TIMES),  # past any that users type
        samples=spec.prediction.sequences,
        source=source,
        gamma=point.gamma,
        mu=point.mu,
        tolerance=spec.tolerance,
        seed=spec.seed,
    )
    return Assignment(job, notes=cautions(point, source))
