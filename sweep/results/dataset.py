"""The result: jobs' outcomes laid out as an xarray Dataset, by the table of observables."""

import collections
import functools
import importlib.metadata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kernels.connected import on_the_diagonal
from kernels.observables import CORRELATOR, DRIVEN, FAMILIES, MAGNETIZATION, OF_SPINS, ZZ, Columns, Observable
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Estimate
from sweep.errors import WARNING, SpecError
from sweep.jobs.job import Job
from sweep.jobs.outcome import Outcome
from sweep.planning.plan import Plan
from sweep.planning.points import grid_of
from sweep.planning.size import NOISE_TYPE
from sweep.results.netcdf import FORMAT_VERSION
from sweep.results.notes import NOTE_SEPARATOR
from sweep.results.origin import with_origins
from sweep.schema.profiles import CHAIN_PROFILES, Profile, Resolver
from sweep.solvers import table
from sweep.solvers.base import Assignment, warning
from sweep.solvers.closed.few_sectors import FEW
from sweep.solvers.closed.storage import FROM_COMPACT_STATES
from sweep.spec import Spec

Finding = Outcome | str | None
"""What is known of a job: its outcome, the message of its failure, or nothing yet."""

_LIBRARIES = ("xxz-sweep", "numpy", "scipy", "numba", "dask", "distributed", "xarray")
_BOOKKEEPING = {  # each family has these for every point
    "status": "done, skipped, failed or pending",
    "message": "reasons and warnings",
    "samples": "random samples taken",
}
_PARTIAL = warning("partial: this is the mean of the samples so far, whose count is in `samples`")
_UNPHYSICAL = warning("|magnetization| exceeds 1/2, which no spin can hold: the approximation has broken down")
_TRUNCATION = "truncation_error"
_SURE = 3  # standard errors


def _described(long_name: str, units: str = "1") -> dict[str, str]:
    return {"long_name": long_name, "units": units}


def _coordinates(spec: Spec) -> dict[str, xr.Variable]:
    sites = np.arange(1, max(spec.grid["N"]) + 1)
    labelled = {
        "solver": (spec.driven_solvers, _described("solver")),
        **{key: (labels, spec.axes[key].attributes) for key, labels in spec.grid.labels.items()},
        "time": (spec.time.values(), _described("time", "1/J")),
        "site": (sites, _described("site")),
        "other_site": (sites, _described("the other site of a pair")),
        "bond": (sites, _described("bond from site r to r + 1")),
        "bath": (np.arange(1, len(spec.model.baths or ()) + 1), _described("bath")),
        "replica": (np.arange(REPLICAS), _described("draw of the sampling noise")),
    }
    return {dim: xr.Variable(dim, np.array(labels), attributes) for dim, (labels, attributes) in labelled.items()}


def _put(target: Array, values: Array) -> None:
    """Sites and bonds past a short chain's end stay NaN."""
    on_the_chain: Any = (..., *map(slice, np.shape(values)))
    target[on_the_chain] = values + 0.0  # no −0


def _scaled(outcome: Outcome, scale: float) -> Estimate:
    """What is scaled is the distance from infinite temperature."""
    estimate = outcome.estimate
    mean = scale * estimate.mean
    if ZZ in outcome.columns:
        mean += (1 - scale) * on_the_diagonal(outcome.columns)
    fluctuations = None if estimate.fluctuations is None else scale * estimate.fluctuations
    return Estimate(mean, abs(scale) * estimate.error, fluctuations, estimate.samples)


def _warnings(found: Finding) -> list[str]:
    return [note for note in found.notes if note.startswith(WARNING)] if isinstance(found, Outcome) else []


def _is_unphysical(spec: Spec, columns: Columns, estimate: Estimate) -> bool:
    if MAGNETIZATION not in columns:
        return False
    excess = np.abs(estimate.mean[:, columns.magnetization]) - _SURE * estimate.error[:, columns.magnetization]
    if spec.time.is_steady:  # its solvers give their own reasons for NaN
        excess = np.nan_to_num(excess)
    return not excess.max() <= 0.5 + spec.tolerance


class _Family:
    """The variables of one family, filled point by point. Whatever is never set stays NaN."""

    def __init__(
        self, spec: Spec, prefix: str, coords: Mapping[str, xr.Variable], warned: dict[Job, list[str]]
    ) -> None:
        """`warned` has what each correlator has warned of, which holds for the points that build on it."""
        self.spec = spec
        self.warned = warned
        self.prefix = prefix
        self.compact_sizes: list[int] = []
        self.dims = tuple(spec.axes_of(prefix))
        self.coords = coords
        self.variables: dict[str, xr.Variable] = {}
        self.status = self._bookkeeping("status", "", object)
        self.message = self._bookkeeping("message", "", object)
        self.samples = self._bookkeeping("samples", 0, np.int64)

        self.means: dict[Observable, Array] = {}
        self.errors: dict[Observable, Array] = {}
        self.noises: dict[Observable, Array] = {}
        observables = spec.observables_of(prefix)
        with_values = [each for each in observables if each.has_value]
        for each in with_values:
            self.means[each] = self.declare(each.name, each.dims, _described(each.long_name, each.units))
        for each in with_values:
            attributes = _described(f"standard error of the {each.long_name}", each.units)
            self.errors[each] = self.declare(f"{each.name}_error", each.dims, attributes)
        for each in observables:
            if each.keeps_noise and spec.fluctuations:
                attributes = _described(f"sampling noise of the {each.long_name}", each.units)
                dims = ("replica", *each.dims)
                self.noises[each] = self.declare(f"{each.name}_fluctuation", dims, attributes, dtype=NOISE_TYPE)
        if prefix == DRIVEN and any(table.SOLVERS[solver].truncates for solver in spec.solvers):
            self.declare(_TRUNCATION, (), _described("sum of the Schmidt weights that TEBD discarded"))

    def declare(
        self, name: str, inner: tuple[str, ...], attributes: dict[str, str], fill: object = np.nan, dtype: type = float
    ) -> Array:
        """A new variable's values, over the family's points and these dimensions within one."""
        dims = self.dims + inner
        values: Array = np.full([len(self.coords[dim]) for dim in dims], fill, dtype)
        self.variables[name] = xr.Variable(dims, values, attributes)
        return values

    def _bookkeeping(self, name: str, fill: object, dtype: type) -> Array:
        long_name = _BOOKKEEPING[name]
        if self.prefix:
            long_name = f"{self.prefix.removesuffix('_')}: {long_name}"
        return self.declare(self.prefix + name, (), _described(long_name), fill, dtype)

    def fill(self, assignments: list[Assignment], find: Callable[[Job], Finding]) -> None:
        """Record every point. Each job is looked up once."""
        by_job = collections.defaultdict(list)
        for where, assignment in zip(np.ndindex(self.status.shape), assignments, strict=True):
            by_job[assignment.job].append((where, assignment))
        for job, points in by_job.items():
            found = find(job) if job else None
            if job and job.method.supply:
                self.warned[job] = _warnings(found)
            if job and job.source and job.source not in self.warned:  # one that the result does not hold
                self.warned[job.source] = _warnings(find(job.source))
            for where, assignment in points:
                if job is None:
                    self._note(where, "skipped", *assignment.notes)
                elif found is None:
                    self._note(where, "pending")
                elif isinstance(found, str):
                    self._note(where, "failed", found)
                else:
                    self._record(where, assignment, job.at_point(found, assignment.scale))

    def _note(self, where: tuple[int, ...], status: str, *notes: str) -> None:
        self.status[where] = status
        self.message[where] = NOTE_SEPARATOR.join(notes)

    def _record(self, where: tuple[int, ...], assignment: Assignment, outcome: Outcome) -> None:
        estimate = _scaled(outcome, assignment.scale)
        notes = [*assignment.notes, *outcome.notes]
        if assignment.job and assignment.job.source:
            notes += self.warned.get(assignment.job.source, [])
        for observable in self.means:
            is_explained = any(f"`{observable.name}`" in note for note in notes)
            if observable.in_time and not outcome.columns.gives(observable) and not is_explained:
                notes.append(f"`{observable.name}` is NaN, because this solver does not measure it")
        if _is_unphysical(self.spec, outcome.columns, estimate):
            notes.append(_UNPHYSICAL)
        if outcome.is_partial:
            self._note(where, "partial", _PARTIAL, *notes)
        else:
            self._note(where, "done", *notes)
        self.samples[where] = estimate.samples
        if outcome.truncation_error is not None:
            self.variables[_TRUNCATION].values[where] = outcome.truncation_error
        if FROM_COMPACT_STATES in outcome.notes:
            self.compact_sizes.append(outcome.columns.chain.sites)

        own: Any = (*where, ...)  # a view, even of a single number
        for variables, values in self._by_kind(estimate):
            for observable, target in variables.items():
                if outcome.columns.gives(observable):
                    _put(target[own], outcome.columns.take(values, observable))
        for observable, timeless in outcome.timeless.items():
            for variables, values in self._by_kind(timeless):
                if observable in variables:
                    _put(variables[observable][own], values)

    def _by_kind(self, estimate: Estimate) -> list[tuple[dict[Observable, Array], Array]]:
        """Each kind of variable, with what this estimate has for it."""
        noise = estimate.error if estimate.fluctuations is None else estimate.fluctuations
        return [(self.means, estimate.mean), (self.errors, estimate.error), (self.noises, noise)]


def _source_attributes(spec: Spec, compact_sizes: list[int]) -> dict[str, Any]:
    """What `predict` needs to know of a correlator. As attributes, it stays with `ds.correlator`."""
    options = spec.options(table.CORRELATOR)
    attributes = {"source": options.source}
    if options.D is not None:
        attributes["D"] = options.D
    if options.sectors == FEW:
        attributes["sectors"] = FEW
    if own := [profile.name for profile in CHAIN_PROFILES if getattr(spec.model, profile.key) is not None]:
        attributes["needs"] = " ".join(own)
    if compact_sizes:
        attributes["compact_from_N"] = min(compact_sizes)
    return attributes


def _profile_variable(plan: Plan, profile: Profile, coords: Mapping[str, xr.Variable]) -> xr.Variable:
    spec = plan.spec
    used = Resolver(spec.model, spec.axes, spec.seed).axes_of(profile)
    axes = {dim: labels for dim, labels in spec.grid.labels.items() if dim in used}
    dims = (*axes, profile.along)
    values = np.full([len(coords[dim]) for dim in dims], np.nan)
    for where, labels in zip(np.ndindex(values.shape[:-1]), grid_of(axes), strict=True):
        try:
            _put(values[where], plan.source.profile(spec, profile, labels))
        except SpecError:  # the plan has checked every point that it does not skip
            continue
    return xr.Variable(dims, values, _described(profile.long_name, profile.units))


@functools.cache
def _versions() -> dict[str, str]:
    return {f"{name.replace('-', '_')}_version": importlib.metadata.version(name) for name in _LIBRARIES}


def assemble(plan: Plan, find: Callable[[Job], Finding]) -> xr.Dataset:
    """The plan's result, from what `find` knows of each job."""
    spec = plan.spec
    coords = _coordinates(spec)
    variables: dict[str, xr.Variable] = {}
    warned: dict[Job, list[str]] = {}
    for prefix in reversed(FAMILIES):  # correlators before the points that build on them
        if prefix in plan.assignments:
            family = _Family(spec, prefix, coords, warned)
            family.fill(plan.assignments[prefix], find)
            if prefix == OF_SPINS:
                family.variables[CORRELATOR.name].attrs |= _source_attributes(spec, family.compact_sizes)
            variables = family.variables | variables
    for profile in spec.profiles:
        variables[profile.name] = _profile_variable(plan, profile, coords)

    used = {dim for variable in variables.values() for dim in variable.dims}
    attributes = {"format_version": FORMAT_VERSION, "name": spec.name, "sweep": spec.to_toml(), **_versions()}
    attributes["tolerance"] = spec.tolerance
    dataset = with_origins(xr.Dataset(variables, {dim: coords[dim] for dim in coords if dim in used}, attributes))
    if OF_SPINS in plan.assignments:
        # As a coordinate, the sample count stays with `ds.correlator`, from which `predict` works out its noise.
        dataset = dataset.set_coords(OF_SPINS + "samples")
    return dataset
