"""Predictions from a correlator that the user already has."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from dashboards.labels import describe
from kernels.chain import Chain
from kernels.closed.correlator import Correlator, modelled_noise
from kernels.propagation.splitting import frequency
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate
from kernels.symmetry import Symmetries
from sweep.errors import SpecError, SweepWarning
from sweep.execution.graph import build_graph
from sweep.jobs.chains import labels_of
from sweep.jobs.job import CorrelatorJob, digest
from sweep.planning.plan import make_plan
from sweep.solvers.base import Assignment, skip, warning
from sweep.spec import Spec, read_spec
from sweep.spec.axes import AXES, AXIS, SYMBOLS

_WIDEST_STEP = 1.8  # times the chain's frequency; the propagator itself never samples less often
_UNKNOWN_NOISE = warning(
    "the correlator's noise is unknown, so the errors leave it out. "
    "Give it the coordinate correlator_samples: its number of random states, or 0 if it is exact"
)
_OTHER_UNIT = warning("the correlator does not start to decay as it must for J = 1 and S = σ/2. Check its unit of time")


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


def _allowance(chain: Chain) -> float:
    """For the noise of one Gaussian random state, and for loose numerics."""
    return min(0.003 + 2 * 2 ** (-chain.sites / 2), 0.04)


def _check_laws(chain: Chain, times: Array, values: Array, name: str) -> None:
    """What every ⟨Sz_r(t) Sz_1⟩ at infinite temperature obeys."""
    allowed, (start, *others), totals = _allowance(chain), values[0], values.sum(axis=1)
    worst = np.argmax(abs(totals - 0.25))
    laws = {
        f"at t = 0 it must be 1/4 on site 1, and is {start:.4g}. For Pauli matrices divide by 4, and put the source on "
        "site 1": abs(start - 0.25),
        "at t = 0 it must vanish on all sites but the first": np.abs(others).max(),
        f"its sum over sites must stay 1/4, and is {totals[worst]:.4g} at t = {times[worst]:g}": abs(
            totals[worst] - 0.25
        )
        / 2,
        f"it cannot exceed 1/4, and reaches {abs(values).max():.4g}": abs(values).max() - 0.25,
        "on a ring it must spread alike in both directions. Is it an open chain's?": (
            abs(values - Symmetries(chain).mirror_average(values)).max() / 2
        ),
        "on an open chain it cannot reach the far end at once. Is it a ring's?": (
            0 if chain.periodic else abs(values[times <= 1, -1]).max() * 2
        ),
    }
    if broken := next((law for law, miss in laws.items() if miss > allowed), None):
        raise SpecError(f"{name}: {broken.rstrip('.')}{'' if broken.endswith('?') else '.'}")


def _has_our_time_unit(chain: Chain, times: Array, values: Array) -> bool:
    """At first the source loses t²/16 to each neighbour, whatever Δ is."""
    expected, lost = chain.paths * times[1] ** 2 / 16, values[0, 0] - values[1, 0]
    noise = min(times[1], 1) * 2 ** (-chain.sites / 2) / 2
    return bool(times[1] * frequency(chain) > _WIDEST_STEP or 0.55 * expected - noise < lost < 1.3 * expected + noise)


def _supply(correlator: xr.DataArray, spec: Spec, chain: Chain) -> Assignment:
    labels = {key: labels_of(chain)[key] for key in spec.closed_axes}
    one = correlator.sel(labels)
    values = one.transpose("time", "site").reindex(site=np.arange(1, chain.sites + 1)).values.astype(float)
    if not np.isfinite(values).all():
        return skip("the correlator is missing at some sites or times")
    times, quantum = one.time.values.astype(float), one.attrs.get("source") != "diffusive"
    _check_laws(chain, times, values, f"correlator at {describe(labels, SYMBOLS)}")
    notes: tuple[str, ...] = () if not quantum or _has_our_time_unit(chain, times, values) else (_OTHER_UNIT,)
    notes += () if "correlator_samples" in one.coords or not quantum else (_UNKNOWN_NOISE,)
    if quantum and times[1] * frequency(chain) > _WIDEST_STEP:
        message = f"a time step of {times[1]:g} is too coarse to interpolate the correlator at Δ = {chain.delta:g}"
        warnings.warn(f"{message}: use at most {_WIDEST_STEP / frequency(chain):.2f}", SweepWarning, stacklevel=2)
    samples = int(one.correlator_samples) if "correlator_samples" in one.coords else 0
    estimate = modelled_noise(chain, values, samples, spec.seed) if samples else Estimate.exact(values)
    checksum = digest(repr((values.tobytes(), times.tobytes(), samples, spec.seed, quantum)))
    supplied = Correlator(times, estimate, even=quantum)
    job = _Supplied(chain=chain, time=spec.time, stop=spec.time.stop, checksum=checksum, values=supplied)
    return Assignment(job, notes=notes)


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
    if correlator.site.min() < 1:
        raise SpecError("correlator: sites count from 1, with the source on site 1. Add 1 to the coordinate `site`.")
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
    for dim, labels in spec.closed_axes.items():  # as the reader spells them
        read = [AXIS[dim].read(value) for value in correlator[dim].values]
        nearest = [value if value in labels else min(labels, key=lambda label: abs(label - value)) for value in read]
        correlator = correlator.assign_coords({dim: nearest})
    plan = make_plan(spec, lambda spec, chain: _supply(correlator, spec, chain))
    dataset: xr.Dataset = build_graph(plan).compute(scheduler="threads")
    dataset.correlator.attrs["source"] = correlator.attrs.get("source", "supplied")
    return dataset
