"""The result: jobs' outcomes laid out as an xarray Dataset, and its netCDF file."""

import collections
import importlib.metadata
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from kernels.interpolation import split_curves
from kernels.jit import Array
from kernels.statistics import REPLICAS
from sweep.errors import StorageError, SweepWarning
from sweep.files import atomic_path
from sweep.jobs import Job, Outcome
from sweep.planning import CLOSED_DIMS, POINT_DIMS, Plan, axes
from sweep.solvers.base import Assignment, warning

FORMAT_VERSION = 1
NOTE_SEPARATOR = " | "

Finding = Outcome | str | None
"""What is known of a job: its outcome, the message of its failure, or nothing yet."""

_LIBRARIES = ("xxz-sweep", "numpy", "scipy", "numba", "dask", "distributed", "xarray")
_LABELS = {  # long_name, units
    "solver": ("solver", "1"),
    "N": ("number of sites", "1"),
    "delta": ("anisotropy Δ", "1"),
    "gamma": ("bath coupling γ", "J"),
    "mu": ("driving μ", "1"),
    "boundary": ("boundary condition", "1"),
    "time": ("time", "1/J"),
    "site": ("site", "1"),
    "bond": ("bond from site r to r + 1", "1"),
    "replica": ("draw of the sampling noise", "1"),
    "correlator": ("correlator ⟨Sz_site(t) Sz_1⟩", "1"),
    "magnetization": ("magnetization ⟨Sz⟩", "1"),
    "current": ("spin current", "J"),
    "injected": ("magnetization injected by bath 1", "1"),
    "status": ("done, skipped, failed or pending", "1"),
    "message": ("reasons and warnings", "1"),
    "samples": ("random samples taken", "1"),
    "truncation_error": ("sum of the Schmidt weights that TEBD discarded", "1"),
}
_UNPHYSICAL = warning("|magnetization| exceeds 1/2, which no spin can hold: the approximation has broken down")
_NETCDF_LOCK = threading.Lock()  # the library is not thread-safe


def _attributes(name: str) -> dict[str, str]:
    stem, _, suffix = name.rpartition("_")
    if name in _LABELS:
        long_name, units = _LABELS[name]
    elif suffix in _LABELS:
        long_name, units = f"{stem}: {_LABELS[suffix][0]}", "1"
    else:
        kind = "standard error" if suffix == "error" else "sampling noise"
        long_name, units = f"{kind} of the {_LABELS[stem][0]}", _LABELS[stem][1]
    return {"long_name": long_name, "units": units}


class _Block:
    """The variables over one set of grid dimensions, filled point by point. Whatever is never set stays NaN."""

    def __init__(self, dims: tuple[str, ...], coords: Mapping[str, Array], prefix: str) -> None:
        self.dims, self.coords, self.prefix = dims, coords, prefix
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
    ) -> Iterator[tuple[tuple[int, ...], Assignment, Outcome]]:
        """Record every point's status, and yield those that are done. Each job is looked up once."""
        by_job = collections.defaultdict(list)
        for index, assignment in zip(np.ndindex(self.shape), assignments, strict=True):
            by_job[assignment.job].append((index, assignment))
        for job, points in by_job.items():
            found = find(job) if job else None
            for index, assignment in points:
                if job is None:
                    self.status[index], self.message[index] = "skipped", NOTE_SEPARATOR.join(assignment.notes)
                elif not isinstance(found, Outcome):
                    self.status[index], self.message[index] = "failed" if found else "pending", found or ""
                else:
                    self.status[index], self.samples[index] = "done", found.estimate.samples
                    self.message[index] = NOTE_SEPARATOR.join(assignment.notes + found.notes)
                    yield index, assignment, found


def _put(target: Array, values: Array) -> None:
    """Sites and bonds past a short chain's end stay NaN."""
    target[..., : values.shape[-1]] = values + 0.0  # no −0


def _closed_variables(
    plan: Plan, coords: Mapping[str, Array], find: Callable[[Job], Finding]
) -> dict[str, xr.Variable]:
    block = _Block(CLOSED_DIMS, coords, "correlator_")
    mean, error = (block.declare(name, ("time", "site")) for name in ("correlator", "correlator_error"))
    block.variables["correlator"].attrs["source"] = plan.spec.correlator.source
    if plan.spec.fluctuations:
        noise = block.declare("correlator_fluctuation", ("replica", "time", "site"), dtype=np.float32)
    for index, _, outcome in block.outcomes(plan.correlators, find):
        estimate = outcome.estimate
        _put(mean[index], estimate.mean)
        _put(error[index], estimate.error)
        if plan.spec.fluctuations:
            _put(noise[index], estimate.error if estimate.fluctuations is None else estimate.fluctuations)
    return block.variables


def _driven_variables(
    plan: Plan, coords: Mapping[str, Array], find: Callable[[Job], Finding]
) -> dict[str, xr.Variable]:
    block = _Block(POINT_DIMS, coords, "")
    curves = {"magnetization": ("time", "site"), "current": ("time", "bond"), "injected": ("time",)}
    means, errors = ([block.declare(name + end, dims) for name, dims in curves.items()] for end in ("", "_error"))
    if plan.spec.fluctuations:
        noise = block.declare("magnetization_fluctuation", ("replica", "time", "site"), dtype=np.float32)
    if "tebd" in plan.spec.solvers:
        truncation = block.declare("truncation_error", ())
    for index, (_, scale, _), outcome in block.outcomes(plan.points, find):
        estimate, sites = outcome.estimate, coords["N"][index[1]]
        mean, error = scale * estimate.mean, abs(scale) * estimate.error
        for targets, values in ((means, mean), (errors, error)):
            for target, curve in zip(targets, split_curves(sites, values), strict=True):
                _put(target[index], curve)
        if plan.spec.fluctuations:
            _put(noise[index], scale * (error if estimate.fluctuations is None else estimate.fluctuations)[..., :sites])
        if outcome.truncation_error is not None:
            truncation[index] = outcome.truncation_error
        if not (np.abs(mean) - 3 * error)[:, :sites].max() <= 0.5 + plan.spec.tolerance:
            block.message[index] = NOTE_SEPARATOR.join(filter(None, [block.message[index], _UNPHYSICAL]))
    return block.variables


def assemble(plan: Plan, find: Callable[[Job], Finding]) -> xr.Dataset:
    spec = plan.spec
    sites = np.arange(1, max(spec.grid.N) + 1)
    coords = {dim: np.array(values) for dim, values in axes(spec).items()}
    coords |= {"time": spec.time.values(), "site": sites, "bond": sites, "replica": np.arange(REPLICAS)}
    variables = _driven_variables(plan, coords, find) if plan.points else {}
    variables |= _closed_variables(plan, coords, find) if plan.correlators else {}
    used = {dim for variable in variables.values() for dim in variable.dims}
    attributes = {"format_version": FORMAT_VERSION, "name": spec.name, "sweep": spec.to_toml()}
    attributes |= {f"{name.replace('-', '_')}_version": importlib.metadata.version(name) for name in _LIBRARIES}
    dataset = xr.Dataset(
        variables,
        {dim: (dim, values, _attributes(dim)) for dim, values in coords.items() if dim in used},
        attributes | {"tolerance": spec.tolerance},
    )
    # As a coordinate, the sample count stays with `ds.correlator`, from which `predict` works out its noise.
    return dataset.set_coords("correlator_samples") if plan.correlators else dataset


def note_lines(dataset: xr.Dataset) -> list[str]:
    """Each distinct message once, with how many points carry it: "skipped: … (3 points)"."""
    counts: collections.Counter[str] = collections.Counter()
    for prefix in ("", "correlator_"):
        if prefix + "status" not in dataset:
            continue
        status, message = (dataset[prefix + name].values.ravel().tolist() for name in ("status", "message"))
        for (state, notes), count in collections.Counter(zip(status, message, strict=True)).items():
            if prefix and "status" in dataset and state != "failed":
                continue  # the points that need this correlator say the same
            for note in filter(None, notes.split(NOTE_SEPARATOR) if state != "pending" else ["not finished"]):
                counts[note if state == "done" else f"{state}: {note}"] += count
    return [f"{note} ({count:,} point{'s' * (count > 1)})" for note, count in counts.items()]


def warn_about(dataset: xr.Dataset) -> None:
    for line in note_lines(dataset):
        if line.startswith((warning(""), "failed: ")):
            warnings.warn(line.removeprefix(warning("")), SweepWarning, stacklevel=3)


def write_result(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with _NETCDF_LOCK, atomic_path(Path(path)) as draft:
        try:
            dataset.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:  # how the library reports a full disk
            raise StorageError(f"cannot write {path}: {error}. Is the disk full?") from None


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    try:
        with _NETCDF_LOCK:
            dataset = xr.load_dataset(path, engine="netcdf4")
    except (OSError, ValueError) as error:
        raise StorageError(f"cannot read {path} as a result: {getattr(error, 'strerror', error)}.") from None
    if "magnetization" not in dataset and "correlator" not in dataset:
        raise StorageError(f"{path} is not the result of a sweep: it has no magnetization and no correlator.")
    if dataset.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise StorageError(f"{path} has format {dataset.attrs['format_version']}. Upgrade xxz-sweep to open it.")
    return dataset
