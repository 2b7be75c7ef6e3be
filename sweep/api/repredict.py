"""Predictions from a correlator that the user already has."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from kernels.chain import Chain
from kernels.closed.correlator import Correlator, modelled_noise
from kernels.propagation.splitting import frequency
from kernels.support.statistics import Estimate
from sweep.errors import SpecError, SweepWarning
from sweep.execution.graph import build_graph
from sweep.jobs.chains import labels_of
from sweep.jobs.job import CorrelatorJob, digest
from sweep.planning.plan import make_plan
from sweep.solvers.base import Assignment, skip
from sweep.spec import Spec, read_spec
from sweep.spec.axes import AXES

_WIDEST_STEP = 1.8  # times the chain's frequency; the propagator itself never samples less often


@dataclass(frozen=True, kw_only=True)
class _Supplied(CorrelatorJob):
    kind = "supplied correlator"
    not_in_task_keys = ("values",)

    checksum: str
    values: Correlator = field(compare=False, repr=False)

    @property
    def is_quantum(self) -> bool:
        return self.values.even

    def spacing(self) -> float:
        return float(self.values.times[1])

    def sample_ranges(self) -> Sequence[range]:
        return ()

    def correlator(self, total: None) -> Correlator:
        return self.values


def _supply(correlator: xr.DataArray, spec: Spec, chain: Chain) -> Assignment:
    one = correlator.sel({key: labels_of(chain)[key] for key in spec.closed_axes})
    values = one.transpose("time", "site").reindex(site=np.arange(1, chain.sites + 1)).values.astype(float)
    if not np.isfinite(values).all():
        return skip("the correlator is missing at some sites or times")
    times, quantum = one.time.values.astype(float), one.attrs.get("source") != "diffusive"
    if quantum and times[1] * frequency(chain) > _WIDEST_STEP:
        message = f"a time step of {times[1]:g} is too coarse to interpolate the correlator at Δ = {chain.delta:g}"
        warnings.warn(f"{message}: use at most {_WIDEST_STEP / frequency(chain):.2f}", SweepWarning, stacklevel=2)
    samples = int(one.correlator_samples) if "correlator_samples" in one.coords else 0
    estimate = modelled_noise(chain, values, samples, spec.seed) if samples else Estimate.exact(values)
    checksum = digest(repr((values.tobytes(), times.tobytes(), samples, spec.seed, quantum)))
    supplied = Correlator(times, estimate, even=quantum)
    return Assignment(_Supplied(chain=chain, time=spec.time, stop=spec.time.stop, checksum=checksum, values=supplied))


def predict(
    correlator: xr.DataArray,
    gamma: Any,
    mu: Any,
    *,
    solver: str | Sequence[str] = "prediction",
    sequences: int = 100_000,
    seed: int = 0,
    tolerance: float = 1e-4,
) -> xr.Dataset:
    """The prediction for new γ and μ from `ds.correlator` or a selection of it, computed in this process.

    `solver` is "prediction", "volterra" or both. The Dataset has the dimensions of a sweep's, and its errors
    include the correlator's.
    """
    needed = [axis.key for axis in AXES if axis.closed and (axis.required or axis.default)] + ["time", "site"]
    if not isinstance(correlator, xr.DataArray) or not set(needed) <= set(correlator.coords):
        raise SpecError(f"correlator: expected a DataArray with the coordinates {', '.join(needed)}, as ds.correlator.")
    times = np.atleast_1d(correlator.time.values)
    if len(times) < 8 or times[0] != 0 or not np.allclose(np.diff(times)[:-1], times[1]):
        raise SpecError("correlator: expected at least 8 evenly spaced times that start at 0.")
    closed = [axis.key for axis in AXES if axis.closed and axis.key in correlator.coords]
    correlator = correlator.expand_dims([dim for dim in closed if dim not in correlator.dims])
    if "correlator_samples" in correlator.coords:
        counts = correlator.correlator_samples.broadcast_like(correlator.isel(time=0, site=0, drop=True))
        correlator = correlator.assign_coords(correlator_samples=counts.variable)
    spec = read_spec(
        {
            "name": "predict",
            "solvers": solver,
            "seed": seed,
            "tolerance": tolerance,
            "grid": {dim: correlator[dim].values for dim in closed} | {"gamma": gamma, "mu": mu},
            "time": {"stop": times[-1], "step": times[1]},
            "prediction": {"sequences": sequences},
        }
    )
    if not set(spec.solvers) <= {"prediction", "volterra"}:
        raise SpecError(f"solver: expected prediction or volterra, got {solver!r}.")
    plan = make_plan(spec, lambda spec, chain: _supply(correlator, spec, chain))
    dataset: xr.Dataset = build_graph(plan).compute(scheduler="threads")
    dataset.correlator.attrs["source"] = correlator.attrs.get("source", "supplied")
    return dataset
