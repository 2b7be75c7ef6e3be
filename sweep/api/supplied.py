"""A correlator that the user supplies: its checks, and the job that stands for it."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from dashboards.labels import describe
from kernels.closed.correlator import Correlator
from kernels.closed.noise import modelled_noise
from kernels.columns import columns_of
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.repertoire import CALIBRATED
from kernels.model.terms import ISING
from kernels.observables import CIRCULATION, CORRELATOR, SECOND_CORRELATOR
from kernels.propagation.splitting import frequency
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate, root_mean_square
from kernels.symmetry import Symmetries
from sweep.errors import SpecError, SweepWarning
from sweep.jobs.job import Job, Method, Sampling, Supply, no_batches
from sweep.jobs.keys import digest
from sweep.planning.points import Source
from sweep.results.notes import NOTE_SEPARATOR
from sweep.schema.axes import Labels
from sweep.schema.profiles import Profile
from sweep.solvers.base import Assignment, Point, skip, warning
from sweep.solvers.closed.diffusive import bare
from sweep.solvers.closed.few_sectors import FEW
from sweep.solvers.closed.long_chains import LONG_SOURCES
from sweep.solvers.closed.outcomes import finish_spins
from sweep.solvers.closed.storage import expected_rounding
from sweep.spec import Spec

_WIDEST_STEP = 1.8  # times the chain's frequency; the propagator itself never samples less often
_UNKNOWN_NOISE = warning(
    "the correlator's noise is unknown, so the errors leave it out. "
    "Give it the coordinate correlator_samples: its number of random states, or 0 if it is exact"
)
WHOLE_RESULT = "Pass the whole Dataset of a sweep with prediction or volterra, rather than ds.correlator."
_UNKNOWN_DEPHASED_NOISE = warning(
    "the noise of a correlator with dephasing is unknown, so the errors leave it out. "
    "Pass the whole Dataset, with its fluctuations"
)
_UNKNOWN_TRUNCATION = warning(
    "the correlator's truncation is unknown, so the errors leave it out. "
    "Pass the whole Dataset, from a sweep with fluctuations = true"
)
_UNKNOWN_MISS = warning(
    "the correlator may come from few sectors, and the errors leave out what the others would change. "
    "Pass the whole Dataset, from a sweep with fluctuations = true"
)
_NO_CURRENT = warning("`current` is NaN: the correlators do not show how fields divide it between a ring's two paths")
_OTHER_UNIT = warning("the correlator does not start to decay as it must for J = 1 and S = σ/2. Check its unit of time")


@dataclass(frozen=True)
class _Given:
    checksum: str
    correlator: Correlator = field(compare=False, repr=False)


def _given(job: Job, total: None) -> Correlator:
    return job.settings.correlator


def _spacing(job: Job) -> float:
    return float(job.settings.correlator.times[1])


def _method(is_quantum: bool) -> Method:
    return Method(
        kind="supplied correlator",
        keyed=(),
        kernel=None,
        sampling=Sampling(ranges=no_batches),
        finish=finish_spins,
        supply=Supply(_given, _spacing, is_quantum),
    )


def _allowance(chain: Chain) -> float:
    """For the noise of one Gaussian random state, and for loose numerics."""
    return min(0.003 + 2 * 2 ** (-chain.sites / 2), 0.04)


def _check_laws(chain: Chain, times: Array, values: Array, name: str) -> None:
    """What every ⟨Sz_r(t) Sz_1⟩ at infinite temperature obeys. Only our own results have another μ̄."""
    if chain.mu_bar:
        return
    allowed = _allowance(chain)
    (start, *others) = values[0]
    totals = values.sum(axis=1)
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
            abs(values - Symmetries(chain).mirror_average(values, columns_of(chain, (CORRELATOR,)))).max() / 2
        ),
        "on an open chain it cannot reach the far end at once. Is it a ring's?": (
            0 if chain.periodic else abs(values[times * chain.speed <= 1, -1]).max() * 2
        ),
    }
    if broken := next((law for law, miss in laws.items() if miss > allowed), None):
        raise SpecError(f"{name}: {broken.rstrip('.')}{'' if broken.endswith('?') else '.'}")


def _has_our_time_unit(chain: Chain, times: Array, values: Array) -> bool:
    """At first the source loses t²/16 to each neighbour, whatever Δ is."""
    if chain.mu_bar or not CALIBRATED.covers(chain):  # which only our own results have
        return True
    expected = chain.paths * times[1] ** 2 / 16
    lost = values[0, 0] - values[1, 0]
    noise = min(times[1], 1) * 2 ** (-chain.sites / 2) / 2
    return bool(times[1] * frequency(chain) > _WIDEST_STEP or 0.55 * expected - noise < lost < 1.3 * expected + noise)


def _columns(chain: Chain, one: xr.Dataset, names: list[str]) -> Array:
    """[…, time, source, column], with NaN for a circulation."""
    sites = np.arange(1, chain.sites + 1)
    by_source = [one[name].transpose(..., "time", "site").reindex(site=sites) for name in names]
    values = np.stack(by_source, axis=-2).astype(float)
    return Symmetries(chain).columns.join({CORRELATOR: values, CIRCULATION: np.full(values.shape[:-1], np.nan)})


def _is_truncated(one: xr.Dataset) -> bool:
    return one.correlator.attrs.get("source") in LONG_SOURCES


def _has_fluctuations(one: xr.Dataset, names: list[str]) -> bool:
    return all(f"{name}_fluctuation" in one for name in names)


def _own_notes(one: xr.Dataset) -> list[str]:
    """What a truncated correlator says of itself, which holds for the predictions too."""
    if not _is_truncated(one) or "correlator_message" not in one:
        return []
    return [note for note in str(one.correlator_message.item()).split(NOTE_SEPARATOR) if note]


def _with_noise(chain: Chain, one: xr.Dataset, names: list[str], values: Array, spec: Spec) -> Estimate | None:
    """None if nothing tells of its noise."""
    samples = int(one.get("correlator_samples", -1))
    if _has_fluctuations(one, names) and (samples > 0 or _is_truncated(one)):
        fluctuations = _columns(chain, one, [f"{name}_fluctuation" for name in names])
        return Estimate(values, root_mean_square(fluctuations), fluctuations, max(samples, 0))
    if samples <= 0 and _is_truncated(one):
        return None
    if samples > 0 and not chain.dephasing:
        rounding = None
        if chain.sites >= one.correlator.attrs.get("compact_from_N", np.inf):
            rounding = np.tile(samples * expected_rounding(chain, one.time.values, spec.tolerance), (len(names), 1))
        return modelled_noise(chain, one.time.values, values, samples, spec.seed, rounding)
    return Estimate.exact(values) if samples == 0 else None


@dataclass(frozen=True)
class Supplier(Source):
    given: xr.Dataset

    @property
    def _is_quantum(self) -> bool:
        return self.given.correlator.attrs.get("source") != "diffusive"

    def profile(self, spec: Spec, profile: Profile, labels: Labels) -> Array:
        is_from_pattern = getattr(spec.model, profile.key) is None
        if is_from_pattern and not (labels["field"] and self._is_quantum):
            return np.zeros(profile.length(labels))
        if profile.name not in self.given:
            raise SpecError(f"correlator: with a field this needs `{profile.name}`. {WHOLE_RESULT}")
        values = self.given[profile.name]
        values = values.sel({dim: labels.get(str(dim), values[dim][0]) for dim in values.dims if dim != profile.along})
        return values.reindex({profile.along: np.arange(1, profile.length(labels) + 1)}).fillna(0).values

    def correlator(self, spec: Spec, point: Point, labels: Labels) -> Assignment:
        one = self.given.sel(labels)
        quantum = self._is_quantum
        chain = point.chain if quantum else bare(point.chain)
        symmetries = Symmetries(chain)
        names = [CORRELATOR.name, SECOND_CORRELATOR.name][: symmetries.sources]
        times = one.time.values.astype(float)
        if names[-1] not in one:
            raise SpecError(f"correlator: this chain's baths differ, so this needs `{names[-1]}`. {WHOLE_RESULT}")
        values = _columns(chain, one, names)
        if not np.isfinite(values[..., symmetries.columns[CORRELATOR]]).all():
            return skip("the correlator is missing at some sites or times")
        first = values[:, 0, symmetries.columns[CORRELATOR]]
        _check_laws(chain, times, first, f"correlator at {describe(labels, spec.axes.symbols)}")
        if quantum and times[1] * frequency(chain) > _WIDEST_STEP:
            delta = chain.coupling(ISING)
            message = f"a time step of {times[1]:g} is too coarse to interpolate the correlator at Δ = {delta:g}"
            warnings.warn(f"{message}: use less than {_WIDEST_STEP / frequency(chain):.4g}", SweepWarning, stacklevel=2)
        estimate = _with_noise(chain, one, names, values, spec)
        unknown = _UNKNOWN_DEPHASED_NOISE if chain.dephasing else _UNKNOWN_NOISE
        may_lack_sectors = one.correlator.attrs.get("sectors") == FEW and one.get("correlator_samples", 1) > 0
        cautions = {
            _OTHER_UNIT: quantum and not _has_our_time_unit(chain, times, first),
            _UNKNOWN_TRUNCATION if _is_truncated(one) else unknown: quantum and estimate is None,
            _UNKNOWN_MISS: may_lack_sectors and not _has_fluctuations(one, names),
            _NO_CURRENT: symmetries.circulates,
        }
        estimate = estimate or Estimate.exact(values)
        checksum = digest(repr([each.tobytes() for each in (times, values, estimate.error)] + [spec.seed]))
        given = _Given(checksum, Correlator(times, estimate, even=quantum and not chain.dephasing))
        job = point.job(_method(quantum), problem=Problem(chain), settings=given, contacts=len(names))
        notes = [note for note, holds in cautions.items() if holds]
        return Assignment(job, notes=(*_own_notes(one), *notes))
