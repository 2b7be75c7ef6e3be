"""The prediction's steady state. Only perfect diffusion has a correlator whose integral converges."""

from dataclasses import dataclass, replace

from kernels.columns import without_injected
from kernels.lindblad.closed_forms import diffusing_chain
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate, root_mean_square
from sweep.jobs.job import Job, Method
from sweep.jobs.outcome import Outcome
from sweep.schema.tables import TimeGrid
from sweep.solvers import prediction
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.convolved import cautions, linear_problem
from sweep.solvers.costs import check_steps
from sweep.solvers.steady.formulas import closed_form
from sweep.solvers.steady.outcomes import steady_outcome

_TIMES = 64  # the output times of a run
_AVERAGED = 16  # the last of them, which make up its result


@dataclass(frozen=True)
class _Settings:
    constant: float  # D


def _volterra_values(job: Job) -> Array:
    return diffusing_chain(job.problem, job.settings.constant)


def _late_mean(curves: Array) -> Array:
    return without_injected(curves)[..., -_AVERAGED:, :].mean(axis=-2)


def _finish_prediction(job: Job, total: prediction.Total) -> Outcome:
    """Its source stops once the slowest mode has decayed below the tolerance."""
    moments = total.moments
    fluctuations = _late_mean(moments.fluctuations())
    estimate = Estimate(_late_mean(moments.mean), root_mean_square(fluctuations), fluctuations, moments.count)
    return steady_outcome(job, estimate)


_VOLTERRA = closed_form("steady volterra", ("gamma",), _volterra_values)
_PREDICTION = Method(
    kind="steady prediction",
    keyed=prediction.PREDICTION.keyed,
    kernel=prediction.PREDICTION.kernel,
    sampling=prediction.PREDICTION.sampling,
    finish=_finish_prediction,
)


def assign_volterra(point: Point) -> Assignment:
    source = point.correlator.job
    if source is None:
        return point.correlator
    problem, scale = linear_problem(point, source)
    job = point.job(_VOLTERRA, problem=problem, settings=_Settings(source.settings.constant))
    return Assignment(job, scale=scale, notes=cautions(point, source))


def assign_prediction(point: Point) -> Assignment:
    in_time = prediction.assign(point)
    source = point.correlator.job
    if in_time.job is None or source is None:
        return in_time
    if not point.problem.is_usual:
        return skip("the length of this run is known only for two opposed baths at μ̄ = 0; use volterra")
    stop = source.settings.stop
    check_steps(stop / source.supply.spacing(source))
    time = TimeGrid.model_construct(stop=float(stop), step=stop / _TIMES)  # it may be past any that users type
    return in_time._replace(job=replace(in_time.job, method=_PREDICTION, time=time))
