"""The registry. A solver's `assign` gives a grid point its job, or the reason why it has none."""

from collections.abc import Callable

from sweep.solvers import exact, prediction, response, tebd, trajectories, volterra
from sweep.solvers.base import Assignment, Point

SOLVERS: dict[str, Callable[[Point], Assignment]] = {
    "prediction": prediction.assign,
    "volterra": volterra.assign,
    "trajectories": trajectories.assign,
    "response": response.assign,
    "exact": exact.assign,
    "tebd": tebd.assign,
}
