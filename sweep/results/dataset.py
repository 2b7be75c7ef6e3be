"""The result: jobs' outcomes laid out as an xarray Dataset."""

import collections
import functools
import importlib.metadata
import itertools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import xarray as xr

from kernels.chain import Chain
from kernels.curves import split_curves
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS
from kernels.symmetry import Symmetries
from sweep.jobs.job import Job, Outcome
from sweep.planning.plan import Plan
from sweep.results.families import PROFILE_AXES
from sweep.results.netcdf import FORMAT_VERSION
from sweep.results.notes import NOTE_SEPARATOR
from sweep.results.origin import with_origins
from sweep.schema.axes import AXES
from sweep.solvers.base import Assignment, warning
from sweep.solvers.storage import FROM_COMPACT_STATES

Finding = Outcome | str | None
"""What is known of a job: its outcome, the message of its failure, or nothing yet."""

_LIBRARIES = ("xxz-sweep", "numpy", "scipy", "numba", "dask", "distributed", "xarray")
_LABELS = {  # long_name, units
    "solver": ("solver", "1"),
    **{axis.key: (axis.long_name, axis.units) for axis in AXES},
    "time": ("time", "1/J"),
    "site": ("site", "1"),
    "bond": ("bond from site r to r + 1", "1"),
    "replica": ("draw of the sampling noise", "1"),
    "correlator": ("correlator ⟨Sz_site(t) Sz_1⟩", "1"),
    "second_correlator": ("correlator ⟨Sz_site(t) Sz_B2⟩ with the second bath's site", "1"),
    "current_correlator": ("current correlator ⟨J(t) J⟩ / N", "J^2"),
    "current_correlator_limit": ("current correlator's mean over all times", "J^2"),
    "field_profile": ("field h_r", "J"),
    "magnetization": ("magnetization ⟨Sz⟩", "1"),
    "current": ("spin current", "J"),
    "path_current": ("mean current on the bonds from bath 1 to bath 2", "J"),
    "injected": ("magnetization injected by bath 1", "1"),
    "status": ("done, skipped, failed or pending", "1"),
    "message": ("reasons and warnings", "1"),
    "samples": ("random samples taken", "1"),
    "truncation_error": ("sum of the Schmidt weights that TEBD discarded", "1"),
}
_PARTIAL = warning("partial: this is the mean of the samples so far, whose count is in `samples`")
_UNPHYSICAL = warning("|magnetization| exceeds 1/2, which no spin can hold: the approximation has broken down")


def _attributes(name: str) -> dict[str, str]:
    stem, _, suffix = name.rpartition("_")
    if name in _LABELS:
        long_name, units = _LABELS[name]
    elif suffix in _LABELS:
        long_name = f"{stem}: {_LABELS[suffix][0]}"
        units = "1"
    else:
        kind = "standard error" if suffix == "error" else "sampling noise"
        long_name = f"{kind} of the {_LABELS[stem][0]}"
        units = _LABELS[stem][1]
    return {"long_name": long_name, "units": units}


class _Block:
    """The variables over one set of grid dimensions, filled point by point. Whatever is never set stays NaN."""

    def __init__(self, dims: tuple[str, ...], coords: Mapping[str, Array], prefix: str) -> None:
        self.dims = dims
        self.coords = coords
        self.prefix = prefix
        self.shape = tuple(len(coords[dim]) for dim in dims)
        self.variables: dict[str, xr.Variable] = {}
        self.status, self.message = (self.declare(prefix + name, (), "", object) for name in ("status", "message"))
        self.samples = self.declare(prefix + "samples", (), 0, np.int64)

    def declare(self, name: str, dims: tuple[str, ...], fill: object = np.nan, dtype: type = np.float64) -> Array:
        values: Array = np.full(self.shape + tuple(len(self.coords[dim]) for dim in dims), fill, dtype)
        self.variables[name] = xr.Variable(self.dims + dims, values, _attributes(name))
        return values

    def outcomes(
        self, assignments: list[Assignment], find: Callable[[Job], Finding]
    ) -> Iterator[tuple[tuple[int, ...], float, Job, Outcome]]:
        """Record every point's status, and yield those that are done. Each job is looked up once."""
        by_job = collections.defaultdict(list)
        for index, assignment in zip(np.ndindex(self.shape), assignments, strict=True):
            by_job[assignment.job].append((index, assignment))
        for job, points in by_job.items():
            found = find(job) if job else None
            for index, assignment in points:
                if job is None:
                    self.status[index] = "skipped"
                    self.message[index] = NOTE_SEPARATOR.join(assignment.notes)
                elif not isinstance(found, Outcome):
                    self.status[index] = "failed" if found else "pending"
                    self.message[index] = found or ""
                else:
                    outcome = job.at_point(found, assignment.scale)
                    notes = assignment.notes + outcome.notes
                    self.status[index] = "partial" if found.is_partial else "done"
                    self.samples[index] = found.estimate.samples
                    self.message[index] = NOTE_SEPARATOR.join((_PARTIAL,) * found.is_partial + notes)
                    yield index, assignment.scale, job, outcome


def _put(target: Array, values: Array) -> None:
    """Sites and bonds past a short chain's end stay NaN."""
    target[..., : values.shape[-1]] = values + 0.0  # no −0


def _from_bath(bath: int, chain: Chain, by_source: Array) -> Array:
    if bath < by_source.shape[-2]:
        return by_source[..., bath, :]
    symmetries = Symmetries(chain)
    first = by_source[..., 0, :]
    return symmetries.from_second_bath(first) if symmetries.sources == 1 else np.nan * first


def _closed_variables(
    plan: Plan, coords: Mapping[str, Array], find: Callable[[Job], Finding]
) -> dict[str, xr.Variable]:
    spec = plan.spec
    block = _Block(tuple(plan.spec.closed_axes), coords, "correlator_")
    names = ["correlator", "second_correlator"][: 1 + spec.has_second_correlator]
    means, errors = ([block.declare(name + end, ("time", "site")) for name in names] for end in ("", "_error"))
    block.variables["correlator"].attrs["source"] = spec.correlator.source
    if spec.correlator.D is not None:
        block.variables["correlator"].attrs["D"] = spec.correlator.D
    noises = [
        block.declare(f"{name}_fluctuation", ("replica", "time", "site"), dtype=np.float32)
        for name in names * spec.fluctuations
    ]
    compact = set()
    for index, _, job, outcome in block.outcomes(plan.correlators, find):
        compact |= {job.chain.sites} if FROM_COMPACT_STATES in outcome.notes else set()
        for bath in range(len(names)):
            estimate = outcome.estimate.rearranged(functools.partial(_from_bath, bath, job.chain))
            _put(means[bath][index], estimate.mean)
            _put(errors[bath][index], estimate.error)
            if noises:
                _put(noises[bath][index], estimate.error if estimate.fluctuations is None else estimate.fluctuations)
    if compact:  # it stays with `ds.correlator`, for `predict`
        block.variables["correlator"].attrs["compact_from_N"] = min(compact)
    return block.variables


def _current_correlator(
    plan: Plan, coords: Mapping[str, Array], find: Callable[[Job], Finding]
) -> dict[str, xr.Variable]:
    block = _Block(tuple(plan.spec.closed_axes), coords, "current_correlator_")
    mean, error = (block.declare("current_correlator" + end, ("time",)) for end in ("", "_error"))
    limit = block.declare("current_correlator_limit", ())
    limit_error = block.declare("current_correlator_limit_error", ())
    if plan.spec.fluctuations:
        noise = block.declare("current_correlator_fluctuation", ("replica", "time"), dtype=np.float32)
    for index, _, _, outcome in block.outcomes(plan.current_correlators, find):
        estimate = outcome.estimate.rearranged(lambda values: values[..., 0, 0])
        mean[index] = estimate.mean
        error[index] = estimate.error
        if outcome.limit is not None:
            limit[index] = outcome.limit.mean
            limit_error[index] = outcome.limit.error
        if plan.spec.fluctuations:
            noise[index] = estimate.error if estimate.fluctuations is None else estimate.fluctuations
    return block.variables


def _field_profile(plan: Plan, coords: Mapping[str, Array]) -> xr.Variable:
    axes = {dim: values for dim, values in plan.spec.closed_axes.items() if dim in PROFILE_AXES["field_profile"]}
    profile = np.full([len(coords[dim]) for dim in (*axes, "site")], np.nan)
    for index, values in zip(np.ndindex(profile.shape[:-1]), itertools.product(*axes.values()), strict=True):
        _put(profile[index], plan.source.fields(plan.spec, dict(zip(axes, values, strict=True))))
    return xr.Variable((*axes, "site"), profile, _attributes("field_profile"))


def _path_current(chain: Chain, current: Array) -> Array:
    """The mean over the bonds from bath 1 to bath 2. Fields can make a ring's two paths differ, so then over both."""
    first, second = np.split(current, [chain.baths.second], axis=-1)
    return ((first - second) / 2 if chain.periodic and chain.fields else first).mean(axis=-1)


def _driven_variables(
    plan: Plan, coords: Mapping[str, Array], find: Callable[[Job], Finding]
) -> dict[str, xr.Variable]:
    block = _Block(tuple(plan.spec.driven_axes), coords, "")
    curves = {"magnetization": ("time", "site"), "current": ("time", "bond"), "injected": ("time",)}
    means, errors = ([block.declare(name + end, dims) for name, dims in curves.items()] for end in ("", "_error"))
    if plan.spec.fluctuations:
        noise = block.declare("magnetization_fluctuation", ("replica", "time", "site"), dtype=np.float32)
        path_noise = block.declare("path_current_fluctuation", ("replica", "time"), dtype=np.float32)
    if "tebd" in plan.spec.solvers:
        truncation = block.declare("truncation_error", ())
    for index, scale, job, outcome in block.outcomes(plan.points, find):
        estimate = outcome.estimate
        sites = job.chain.sites
        mean = scale * estimate.mean
        error = abs(scale) * estimate.error
        for targets, values in ((means, mean), (errors, error)):
            for target, curve in zip(targets, split_curves(sites, values), strict=True):
                _put(target[index], curve)
        if plan.spec.fluctuations:
            draws = split_curves(sites, scale * (error if estimate.fluctuations is None else estimate.fluctuations))
            _put(noise[index], draws.magnetization)
            _put(path_noise[index], _path_current(job.chain, draws.current))
        if outcome.truncation_error is not None:
            truncation[index] = outcome.truncation_error
        excess = (np.abs(mean) - 3 * error)[:, :sites]
        if plan.spec.time.is_steady:  # its solvers give their own reasons for NaN
            excess = np.nan_to_num(excess)
        if not excess.max() <= 0.5 + plan.spec.tolerance:
            block.message[index] = NOTE_SEPARATOR.join(filter(None, [block.message[index], _UNPHYSICAL]))
    return block.variables


@functools.cache
def _versions() -> dict[str, str]:
    return {f"{name.replace('-', '_')}_version": importlib.metadata.version(name) for name in _LIBRARIES}


def assemble(plan: Plan, find: Callable[[Job], Finding]) -> xr.Dataset:
    spec = plan.spec
    sites = np.arange(1, max(spec.grid.N) + 1)
    coords = {dim: np.array(values) for dim, values in spec.driven_axes.items()}
    coords |= {"time": spec.time.values(), "site": sites, "bond": sites, "replica": np.arange(REPLICAS)}
    variables = _driven_variables(plan, coords, find) if plan.points else {}
    variables |= _closed_variables(plan, coords, find) if plan.correlators else {}
    variables |= _current_correlator(plan, coords, find) if plan.current_correlators else {}
    variables |= {"field_profile": _field_profile(plan, coords)} if "field" in coords else {}
    used = {dim for variable in variables.values() for dim in variable.dims}
    attributes = {"format_version": FORMAT_VERSION, "name": spec.name, "sweep": spec.to_toml()}
    attributes |= _versions()
    dataset = xr.Dataset(
        variables,
        {dim: (dim, values, _attributes(dim)) for dim, values in coords.items() if dim in used},
        attributes | {"tolerance": spec.tolerance},
    )
    dataset = with_origins(dataset)
    # As a coordinate, the sample count stays with `ds.correlator`, from which `predict` works out its noise.
    return dataset.set_coords("correlator_samples") if plan.correlators else dataset
