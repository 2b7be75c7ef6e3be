"""The refusal of a sweep that needs too many steps.

Each solver counts its steps in its own way. So advice is found by trial: the refused points are planned again with
other settings, and only what gets them accepted is offered.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep.errors import SpecError
from sweep.jobs.job import Job
from sweep.planning.points import COMPUTED, Assigner, Source, grid_of
from sweep.planning.remedies import REMEDIES, Remedy
from sweep.schema import limits
from sweep.schema.axes import Labels
from sweep.schema.model_table import OWN_KEYS
from sweep.solvers.costs import TooManySteps
from sweep.solvers.table import CLOSED_SOLVERS, SOLVERS
from sweep.spec import Spec

_MOST_TRIED = 64  # refused points on which advice is tried
_MOST_OFFERED = 3  # changes of settings

Bounds = dict[Remedy, float]


class _Refused(NamedTuple):
    steps: float
    solver: str
    labels: Labels


def _checked_job(assigner: Assigner, solver: str, labels: Labels) -> Job | None:
    """None if the point is skipped. A job counts its steps for its batches or its cost, and raises TooManySteps."""
    job = assigner.assign(solver, labels).job
    if job is None:
        return None
    for each in filter(None, (job, job.source)):
        single = dataclasses.replace(each, samples=1)  # the steps are the same, and the batches few
        if batches := single.batches():
            _ = batches[-1][-1].cost
    return job


def _assigner_for(solver: str, spec: Spec, source: Source) -> Assigner:
    """For this solver alone, so that another one's correlator is not held against it."""
    return Assigner(spec.model_copy(update={"solvers": (solver,)}), source)


def _refused_points(spec: Spec, source: Source) -> Iterator[_Refused]:
    for solver in spec.solvers:
        assigner = _assigner_for(solver, spec, source)
        axes = spec.closed_axes if solver in CLOSED_SOLVERS else spec.driven_axes | {"solver": (solver,)}
        for labels in grid_of(axes):
            try:
                _checked_job(assigner, solver, labels)
            except TooManySteps as refusal:
                yield _Refused(refusal.steps, solver, labels)


def _at_any_size(spec: Spec) -> Spec:
    """Without the solvers' own lists of sizes, which would skip a point whose N or solver is changed."""
    return spec.model_copy(update={name: spec.options(name).model_copy(update={"N": None}) for name in SOLVERS})


@dataclasses.dataclass(frozen=True)
class _Trials:
    spec: Spec
    source: Source
    points: Sequence[_Refused]

    def _accepts(self, solver: str, labels: Labels, bounds: Bounds) -> bool:
        spec = self.spec
        for remedy, bound in bounds.items():
            spec, labels = remedy.applied(bound, spec, labels)
        try:
            return _checked_job(_assigner_for(solver, spec, self.source), solver, labels) is not None
        except (TooManySteps, SpecError):  # a formula may not take the changed label
            return False

    def _accepts_all(self, bounds: Bounds) -> bool:
        return all(self._accepts(point.solver, point.labels, bounds) for point in self.points)

    def _is_open(self, remedy: Remedy) -> bool:
        if remedy.key == "grid.N" and self.spec.model.fixes_size:
            return False
        return self.source is COMPUTED or remedy.keeps_correlator

    def _ladder(self, remedy: Remedy) -> list[float]:
        return remedy.bounds([remedy.size(self.spec, point.labels) for point in self.points])

    def _mildest(self, remedies: Sequence[Remedy]) -> Bounds | None:
        """Tighten these bounds together, one round value at a time, until all points are accepted."""
        ladders = {remedy: self._ladder(remedy) for remedy in remedies}
        if not self._accepts_all({remedy: ladder[-1] for remedy, ladder in ladders.items()}):
            return None
        for rung in itertools.count():
            bounds = {remedy: ladder[min(rung, len(ladder) - 1)] for remedy, ladder in ladders.items()}
            if self._accepts_all(bounds):
                break
        return bounds

    def changes(self) -> Iterator[str]:
        """Those of one setting first. One of several settings is offered only if it needs them all."""
        remedies = [remedy for remedy in REMEDIES if self._is_open(remedy) and self._ladder(remedy)]
        enough: list[set[Remedy]] = []
        for count in range(1, len(remedies) + 1):
            for together in itertools.combinations(remedies, count):
                if any(fewer <= set(together) for fewer in enough):
                    continue
                if bounds := self._mildest(together):
                    enough.append(set(together))
                    yield " and ".join(remedy.advice(bound) for remedy, bound in bounds.items())

    def other_solvers(self) -> list[str]:
        """One piece of advice, or none."""
        if not self.spec.time.is_steady:
            return []
        replaced: dict[str, dict[str, None]] = {}  # the refused solvers, in order, by the one to use
        for point in self.points:
            other = SOLVERS[point.solver].without_steps
            if other is None or not self._accepts(other, point.labels, {}):
                return []
            replaced.setdefault(other, {})[point.solver] = None
        return [" and ".join(f"use the solver {new} instead of {', '.join(old)}" for new, old in replaced.items())]


def _place(spec: Spec, labels: Labels) -> str:
    """Such as "N = 8, Δ = 1.5, γ = 0.1, μ = 0.1, open"."""
    numbers = [f"{axis.symbol} = {labels[axis.key]:g}" for axis in spec.axes if axis.symbol and axis.key in labels]
    return ", ".join([*numbers, labels["boundary"]])


def step_refusal(spec: Spec, source: Source) -> SpecError:
    """Names the point that needs the most steps, and what would get the sweep accepted."""
    refused = sorted(_refused_points(spec, source), key=lambda point: -point.steps)
    worst = refused[0]
    subject = f"the steady state of {worst.solver}" if spec.time.is_steady else worst.solver
    message = (
        f"{subject} at {_place(spec, worst.labels)} needs {math.ceil(worst.steps):,} inner steps, "
        f"over the limit of {limits.KERNEL_STEPS:,}."
    )
    if len(refused) > 1:
        message += f" It is the longest of {len(refused):,} such points."

    spread = np.linspace(0, len(refused) - 1, min(len(refused), _MOST_TRIED)).round().astype(int)
    trials = _Trials(_at_any_size(spec), source, [refused[index] for index in spread])
    advice = "; or ".join([*itertools.islice(trials.changes(), _MOST_OFFERED), *trials.other_solvers()])
    if advice:
        message += f" {advice[0].upper()}{advice[1:]}."
    if any(getattr(spec.model, key) is not None for key in OWN_KEYS):
        message += " Large couplings, fields and rates in [model] need short steps too."
    return SpecError(message)
