"""The result: jobs' outcomes laid out as an xarray Dataset, by the table of observables."""

import collections
import functools
import importlib.metadata
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kernels.connected import on_the_diagonal
from kernels.observables import CORRELATOR, DRIVEN, FAMILIES, MAGNETIZATION, OF_SPINS, ZZ, Observable
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Estimate
from sweep.errors import WARNING, SpecError
from sweep.jobs.job import Job
from sweep.jobs.outcome import Outcome
from sweep.planning.plan import Plan
from sweep.planning.points import grid_of
from sweep.planning.size import NOISE_TYPE
from sweep.results.blocks import Block, Region, chunk_lengths, gathered, index_of, regions, slices
from sweep.results.families import labelled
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


class _Point(NamedTuple):
    """One that has values."""

    where: tuple[int, ...]  # within its block
    outcome: Outcome
    scale: float

    def at(self, times: slice) -> Estimate:
        """What is scaled is the distance from infinite temperature."""
        estimate = self.outcome.estimate
        mean = self.scale * estimate.mean[times]
        if ZZ in self.outcome.columns:
            mean += (1 - self.scale) * on_the_diagonal(self.outcome.columns)
        fluctuations = None if estimate.fluctuations is None else self.scale * estimate.fluctuations[:, times]
        return Estimate(mean, abs(self.scale) * estimate.error[times], fluctuations, estimate.samples)


def _warnings(found: Finding) -> list[str]:
    return [note for note in found.notes if note.startswith(WARNING)] if isinstance(found, Outcome) else []


def _is_unphysical(spec: Spec, outcome: Outcome, scale: float) -> bool:
    if MAGNETIZATION not in outcome.columns:
        return False
    spins = outcome.columns.magnetization
    excess = abs(scale) * (np.abs(outcome.estimate.mean[:, spins]) - _SURE * outcome.estimate.error[:, spins])
    if spec.time.is_steady:  # its solvers give their own reasons for NaN
        excess = np.nan_to_num(excess)
    return not excess.max() <= 0.5 + spec.tolerance


class _Family:
    """The variables of one family. Its facts are filled in as its observables are handed out, block by block."""

    def __init__(
        self, spec: Spec, prefix: str, coords: Mapping[str, xr.Variable], warned: dict[Job, list[str]]
    ) -> None:
        """`warned` has what each correlator has warned of, which holds for the points that build on it."""
        self.spec = spec
        self.warned = warned
        self.prefix = prefix
        self.compact_sizes: set[int] = set()
        self.dims = tuple(spec.axes_of(prefix))
        self.coords = coords
        self.variables: dict[str, xr.Variable] = {}
        self.status = self._bookkeeping("status", "", object)
        self.message = self._bookkeeping("message", "", object)
        self.samples = self._bookkeeping("samples", 0, np.int64)

        self.means: dict[Observable, str] = {}
        self.errors: dict[Observable, str] = {}
        self.noises: dict[Observable, str] = {}
        observables = spec.observables_of(prefix)
        with_values = [each for each in observables if each.has_value]
        for each in with_values:
            self.means[each] = self._announce(each.name, each.dims, _described(each.long_name, each.units))
        for each in with_values:
            attributes = _described(f"standard error of the {each.long_name}", each.units)
            self.errors[each] = self._announce(f"{each.name}_error", each.dims, attributes)
        for each in observables:
            if each.keeps_noise and spec.fluctuations:
                attributes = _described(f"sampling noise of the {each.long_name}", each.units)
                dims = ("replica", *each.dims)
                self.noises[each] = self._announce(f"{each.name}_fluctuation", dims, attributes, NOISE_TYPE)
        self.observed = [*self.means.values(), *self.errors.values(), *self.noises.values()]
        if prefix == DRIVEN and any(table.SOLVERS[solver].truncates for solver in spec.solvers):
            self._fact(_TRUNCATION, _described("sum of the Schmidt weights that TEBD discarded"), np.nan, float)

    def _announce(self, name: str, inner: tuple[str, ...], attributes: dict[str, str], dtype: type = float) -> str:
        """A variable over the family's points and these dimensions within one. It is all NaN, and takes no memory."""
        dims = self.dims + inner
        shape = [len(self.coords[dim]) for dim in dims]
        self.variables[name] = xr.Variable(dims, np.broadcast_to(np.array(np.nan, dtype), shape), attributes)
        return name

    def _fact(self, name: str, attributes: dict[str, str], fill: object, dtype: type) -> Array:
        """The values of a new variable with one entry for each point."""
        values: Array = np.full([len(self.coords[dim]) for dim in self.dims], fill, dtype)
        self.variables[name] = xr.Variable(self.dims, values, attributes)
        return values

    def _bookkeeping(self, name: str, fill: object, dtype: type) -> Array:
        long_name = _BOOKKEEPING[name]
        if self.prefix:
            long_name = f"{self.prefix.removesuffix('_')}: {long_name}"
        return self._fact(self.prefix + name, _described(long_name), fill, dtype)

    def blocks(self, assignments: list[Assignment], find: Callable[[Job], Finding]) -> Iterator[Block]:
        """Those that have any values."""
        lengths = chunk_lengths(xr.Dataset(self.variables), self.prefix)
        sizes: dict[Hashable, int] = dict(zip(self.dims, self.status.shape, strict=True))
        for region in regions(sizes, lengths):
            points = self._look_up(region, assignments, find)
            if points:
                for times in slices(len(self.coords["time"]), lengths["time"]):
                    yield self._block(region | {"time": times}, points)
            del points  # before the next ones are read

    def _look_up(self, region: Region, assignments: list[Assignment], find: Callable[[Job], Finding]) -> list[_Point]:
        """Record the facts of these points, and return those with values. Each job is looked up once."""
        index = index_of(region, self.dims)
        by_job = collections.defaultdict(list)
        for within in np.ndindex(self.status[index].shape):
            where = tuple(part.start + offset for part, offset in zip(index, within, strict=True))
            assignment = assignments[np.ravel_multi_index(where, self.status.shape)]
            by_job[assignment.job].append((where, within, assignment))
        points = []
        for job, places in by_job.items():
            found = find(job) if job else None
            if job and job.method.supply:
                self.warned[job] = _warnings(found)
            if job and job.source and job.source not in self.warned:  # one that the result does not hold
                self.warned[job.source] = _warnings(find(job.source))
            for where, within, assignment in places:
                if job is None:
                    self._note(where, "skipped", *assignment.notes)
                elif found is None:
                    self._note(where, "pending")
                elif isinstance(found, str):
                    self._note(where, "failed", found)
                else:
                    outcome = job.at_point(found, assignment.scale)
                    self._record(where, assignment, outcome)
                    points.append(_Point(within, outcome, assignment.scale))
        return points

    def _note(self, where: tuple[int, ...], status: str, *notes: str) -> None:
        self.status[where] = status
        self.message[where] = NOTE_SEPARATOR.join(notes)

    def _record(self, where: tuple[int, ...], assignment: Assignment, outcome: Outcome) -> None:
        notes = [*assignment.notes, *outcome.notes]
        if assignment.job and assignment.job.source:
            notes += self.warned.get(assignment.job.source, [])
        for observable in self.means:
            is_explained = any(f"`{observable.name}`" in note for note in notes)
            if observable.in_time and not outcome.columns.gives(observable) and not is_explained:
                notes.append(f"`{observable.name}` is NaN, because this solver does not measure it")
        if _is_unphysical(self.spec, outcome, assignment.scale):
            notes.append(_UNPHYSICAL)
        if outcome.is_partial:
            self._note(where, "partial", _PARTIAL, *notes)
        else:
            self._note(where, "done", *notes)
        self.samples[where] = outcome.estimate.samples
        if outcome.truncation_error is not None:
            self.variables[_TRUNCATION].values[where] = outcome.truncation_error
        if FROM_COMPACT_STATES in outcome.notes:
            self.compact_sizes.add(outcome.columns.chain.sites)

    def _block(self, region: Region, points: list[_Point]) -> Block:
        """Whatever is never set stays NaN."""
        arrays = {}
        for name in self.observed:
            variable = self.variables[name]
            arrays[name] = variable.values[index_of(region, variable.dims)].copy()
        for point in points:
            columns = point.outcome.columns
            own: Any = (*point.where, ...)  # a view, even of a single number
            for names, values in self._by_kind(point.at(region["time"])):
                for observable, name in names.items():
                    if columns.gives(observable):
                        _put(arrays[name][own], columns.take(values, observable))
            for observable, timeless in point.outcome.timeless.items():
                for names, values in self._by_kind(timeless):
                    if observable in names:
                        _put(arrays[names[observable]][own], values)
        return Block(region, arrays)

    def _by_kind(self, estimate: Estimate) -> list[tuple[dict[Observable, str], Array]]:
        """Each kind of variable, with what this estimate has for it."""
        noise = estimate.error if estimate.fluctuations is None else estimate.fluctuations
        return [(self.means, estimate.mean), (self.errors, estimate.error), (self.noises, noise)]


def _source_attributes(spec: Spec, compact_sizes: set[int]) -> dict[str, Any]:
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


class Assembly:
    """The plan's result, from what `find` knows of each job, without ever holding more than a block of it."""

    def __init__(self, plan: Plan, find: Callable[[Job], Finding]) -> None:
        self._plan = plan
        self._find = find
        self._coords = _coordinates(plan.spec)
        warned: dict[Job, list[str]] = {}
        prefixes = [prefix for prefix in FAMILIES if prefix in plan.assignments]
        self._families = {prefix: _Family(plan.spec, prefix, self._coords, warned) for prefix in prefixes}

    def outline(self) -> xr.Dataset:
        """The variables that the blocks fill, as read-only NaN."""
        families = self._families.values()
        return labelled({name: family.variables[name] for family in families for name in family.observed}, self._coords)

    def blocks(self) -> Iterator[Block]:
        for prefix, family in reversed(self._families.items()):  # correlators before the points that build on them
            yield from family.blocks(self._plan.assignments[prefix], self._find)

    def finished(self) -> xr.Dataset:
        """After the last block: the outline, with all else that the result has."""
        spec = self._plan.spec
        variables = {name: each for family in self._families.values() for name, each in family.variables.items()}
        if OF_SPINS in self._families:
            variables[CORRELATOR.name].attrs |= _source_attributes(spec, self._families[OF_SPINS].compact_sizes)
        for profile in spec.profiles:
            variables[profile.name] = _profile_variable(self._plan, profile, self._coords)

        attributes = {"format_version": FORMAT_VERSION, "name": spec.name, "sweep": spec.to_toml(), **_versions()}
        attributes["tolerance"] = spec.tolerance
        dataset = with_origins(labelled(variables, self._coords).assign_attrs(attributes))
        if OF_SPINS in self._families:
            # As a coordinate, the sample count stays with `ds.correlator`, from which `predict` works out its noise.
            dataset = dataset.set_coords(OF_SPINS + "samples")
        return dataset


def assemble(plan: Plan, find: Callable[[Job], Finding]) -> xr.Dataset:
    """The plan's result in memory."""
    return gathered(Assembly(plan, find))
