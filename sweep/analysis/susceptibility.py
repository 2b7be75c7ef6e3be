"""The susceptibility χ that turns a correlator into a D. At β ≠ 0 it comes from the result, with its noise."""

from typing import NamedTuple, Self

import xarray as xr

from kernels.observables import SPIN_FLOW, Flow
from sweep.analysis.common import RESOLVED, require, tolerance
from sweep.analysis.labels import label
from sweep.analysis.model import dephasing_rate, mean_magnetization, sites_differ
from sweep.results.families import CORRELATOR
from sweep.results.lazy import loaded

_POLARIZED = "at |μ̄| = 1 nothing fluctuates"
_FROZEN = "the susceptibility is lost in its error or the tolerance: take a smaller |β|, or a tighter tolerance"
_LOCAL = (
    "at β ≠ 0 the correlator adds up to site 1's own susceptibility, and the sites differ: use kubo() or an ensemble"
)


def _of_independent_spins(ds: xr.Dataset) -> xr.DataArray:
    return (1 - mean_magnetization(ds) ** 2) / 4


def _is_cold(ds: xr.Dataset) -> xr.DataArray:
    return label(ds, "beta") != 0


def _cases(ds: xr.Dataset, is_resolved: xr.DataArray) -> dict[str, xr.DataArray]:
    return {_POLARIZED: _of_independent_spins(ds) == 0, _FROZEN: _is_cold(ds) & ~is_resolved}


def of_spins(ds: xr.Dataset, correlator: xr.DataArray) -> xr.DataArray:
    """Σ_r c_r, which is (1 − μ̄²)/4 at β = 0. It is NaN where it vanishes."""
    value = _of_independent_spins(ds)
    if _is_cold(ds).any():
        total = loaded(correlator.sum("site", min_count=1))
        value = xr.where(_is_cold(ds), total.where(total > tolerance(ds, CORRELATOR)), value)
    return value.where(value > 0)


def without_spins(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """The cases in which `of_spins` does not serve, for `reasons`."""
    if not _is_cold(ds).any():
        return _cases(ds, is_resolved=xr.DataArray(True))
    total = loaded(require(ds, "correlator").sum("site", min_count=1))
    noise = xr.DataArray(0.0)
    if "correlator_fluctuation" in ds:
        noise = (loaded(require(ds, "correlator_fluctuation").sum("site")) ** 2).mean("replica") ** 0.5
    cases = _cases(ds, ~(total <= RESOLVED * noise + tolerance(ds, CORRELATOR)))
    if CORRELATOR + "realizations" in ds:  # whose sites are alike in the mean
        return cases
    return {_LOCAL: _is_cold(ds) & sites_differ(ds, CORRELATOR)} | cases


class Susceptibility(NamedTuple):
    """That of a flow: the variance of M or of H, over N."""

    value: xr.DataArray  # NaN where it does not serve
    error: xr.DataArray
    fluctuation: xr.DataArray
    cases: dict[str, xr.DataArray]  # in which it does not, for `reasons`

    @classmethod
    def of(cls, ds: xr.Dataset, flow: Flow) -> Self:
        name = flow.susceptibility.name
        zero = xr.DataArray(0.0)
        is_stored = _is_cold(ds) if flow == SPIN_FLOW else xr.DataArray(True)
        value, error, fluctuation = _of_independent_spins(ds), zero, zero
        if is_stored.any():
            value = xr.where(is_stored, require(ds, name), value)
            error = xr.where(is_stored, require(ds, f"{name}_error"), 0)
            fluctuation = xr.where(is_stored, ds.get(f"{name}_fluctuation", zero), 0)
        least = xr.where(_is_cold(ds), RESOLVED * error + tolerance(ds, flow.family), 0)
        cases = _cases(ds, ~(value <= least)) | {"the energy does not fluctuate": value == 0}
        if flow != SPIN_FLOW:
            cases["dephasing does not conserve the energy, so it has no D"] = dephasing_rate(ds, flow.family) > 0
        return cls(value.where(value > least), error, fluctuation, cases)

    def dividing(self, ds: xr.Dataset, name: str) -> xr.Dataset:
        """The result with this variable over χ. Its fluctuations then hold those of χ too."""
        ratio = require(ds, name) / self.value
        error = (require(ds, f"{name}_error") + abs(ratio) * self.error) / self.value  # a bound
        divided = {name: ratio, f"{name}_error": error}
        if f"{name}_fluctuation" in ds:
            noise = require(ds, f"{name}_fluctuation")
            divided[f"{name}_fluctuation"] = (noise - ratio * self.fluctuation) / self.value
        return ds.assign({key: values.variable for key, values in divided.items()})
