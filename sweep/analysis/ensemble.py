"""The mean over the realizations of a pattern or formula."""

import math

import numpy as np
import xarray as xr

from kernels.observables import FAMILIES, PATH_CURRENT, STATE, Observable
from kernels.support.statistics import REPLICAS
from sweep.analysis.baths import Baths
from sweep.analysis.common import RESOLVED, described, measured, reasons, require
from sweep.analysis.labels import has_values
from sweep.analysis.model import has_biased_source
from sweep.analysis.provenance import listed
from sweep.analysis.realizations import EACH, comparable, is_disordered, merged_origin
from sweep.analysis.snapshot import bath_current, bonds_are_better, path_current
from sweep.errors import WARNING, ResultError
from sweep.results.blocks import settled
from sweep.results.families import CORRELATOR, DRIVEN, NO_PART, inner_dims, lead_of, with_values
from sweep.results.families import members as members_of
from sweep.results.lazy import loaded
from sweep.results.notes import NOTE_SEPARATOR, WITH_VALUES
from sweep.results.origin import all_origins
from sweep.schema.profiles import PROFILES

_FEW = 8  # realizations
_BY_URGENCY = ("failed", "pending", "skipped")  # a mean without values has the first that a realization has
_FACTS = ("status", "message", "samples", "origin")  # each has a rule of its own
_CORRELATOR_SAMPLES = CORRELATOR + "samples"  # a coordinate


def _size(values: xr.DataArray) -> xr.DataArray:
    return loaded((values**2).mean(inner_dims(values)))


def _deviations(values: xr.DataArray) -> xr.DataArray:
    """From the mean. Dask would hold all realizations until it had that, so it is found first."""
    return values - settled(values.mean(EACH))


class _Members:
    """The realizations of each point that have values."""

    def __init__(self, ds: xr.Dataset, prefix: str) -> None:
        self.present = has_values(ds[prefix + "status"])
        self.count = self.present.sum(EACH)
        lead = ds[lead_of(prefix)]
        # At h = 0 all realizations are one and the same task, so their noise does not average out.
        is_alone = (self.count == 1) & is_disordered(ds, prefix)
        self.are_one = (_size(lead.max(EACH) - lead.min(EACH)) == 0) & ~is_alone
        self.have_one_bias = (has_biased_source(ds, prefix) & self.present).any(EACH)  # it does not average out
        self.degrees_of_freedom = (self.count - 1).where(self.count > 1, xr.where(self.are_one, 1, np.nan))

    def sampling_error(self, error: xr.DataArray) -> xr.DataArray:
        return ((error**2).mean(EACH) / self.count.where(~self.are_one & ~self.have_one_bias, 1)) ** 0.5

    def error(self, values: xr.DataArray, error: xr.DataArray) -> xr.DataArray:
        """The spread includes the sampling noise, but that of a few realizations can fall below it by chance."""
        spread = ((_deviations(values) ** 2).mean(EACH) / self.degrees_of_freedom) ** 0.5
        return spread.clip(self.sampling_error(error))

    def fluctuation(self, values: xr.DataArray, error: xr.DataArray, draws: xr.DataArray | None) -> xr.DataArray:
        """A replica for each realization, filled up with zeros to a multiple of the sampling noise's draws."""
        replicas = REPLICAS * math.ceil(values.sizes[EACH] / REPLICAS)
        deviations = _deviations(values).where(self.present, 0)
        deviations = deviations.drop_vars(EACH).rename({EACH: "replica"})
        spread = deviations.pad(replica=(0, replicas - values.sizes[EACH]), constant_values=0)
        spread = spread * (replicas / self.count / self.degrees_of_freedom) ** 0.5
        noise = self.sampling_error(error)
        if draws is None:
            sampled = noise.where(noise == 0)
        else:
            # A joined part may have no draws. The mean of the others' would then be too noisy.
            known = draws.variable.fillna(error.variable.where(error.variable == 0))
            total = known.where(self.present.variable, 0).sum(EACH, skipna=False)
            mean = xr.DataArray(total / self.count.variable)
            sampled = mean.isel(replica=np.arange(replicas) % draws.sizes["replica"])
        is_mostly_noise = self.are_one | (_size(noise) > _size(spread))
        chosen = spread.where(~is_mostly_noise, sampled).where(noise.notnull())
        own = [dim for dim in values.dims if dim in inner_dims(values)]
        return chosen.transpose(..., "replica", *own).astype(np.float32)


def _status_and_message(statuses: np.ndarray, messages: np.ndarray, are_one: bool) -> tuple[str, str]:
    known = [(status, message) for status, message in zip(statuses, messages, strict=True) if message != NO_PART]
    filled = [message for status, message in known if status in WITH_VALUES]
    if not known:
        return "skipped", NO_PART
    if not filled:
        return min(known, key=lambda each: _BY_URGENCY.index(each[0]))
    notes = [note for message in filled for note in str(message).split(NOTE_SEPARATOR) if note]
    if len(filled) < len(known):
        notes.append(f"{WARNING}partial: the mean has {len(filled)} of {len(known)} realizations")
    if len(filled) < _FEW and not are_one:
        notes.append(f"{WARNING}fewer than {_FEW} realizations are too few to tell their spread")
    all_done = all(status == "done" for status, _ in known)
    status = "done" if all_done else "partial"
    return status, NOTE_SEPARATOR.join(dict.fromkeys(notes))


def _facts(ds: xr.Dataset, prefix: str, members: _Members) -> dict[str, xr.DataArray]:
    status, message = xr.apply_ufunc(
        np.vectorize(_status_and_message, [object, object], signature="(n),(n),()->(),()"),
        ds[prefix + "status"].astype(object),
        ds[prefix + "message"].astype(object),
        members.are_one,
        input_core_dims=[[EACH], [EACH], []],
        output_core_dims=[[], []],
    )
    samples = ds[prefix + "samples"].where(members.present, 0)
    facts = {
        "status": status,
        "message": message,
        "samples": samples.max(EACH).where(members.are_one, samples.sum(EACH)),
    }
    facts = {prefix + name: each.assign_attrs(ds[prefix + name].attrs) for name, each in facts.items()}
    facts[prefix + "origin"] = merged_origin(ds, prefix)
    return facts | {prefix + "realizations": described(members.count, "realizations in the mean", "1")}


def _typical_current(
    baths: Baths, members: _Members, current: xr.DataArray, error: xr.DataArray
) -> dict[str, xr.DataArray]:
    """The geometric mean, which the rare well-conducting realizations do not dominate."""
    direction = np.sign(baths.bias.mean(EACH) if EACH in baths.bias.dims else baths.bias)
    forward = (current * direction).where(current * direction > RESOLVED * error)
    logarithm = forward.copy(data=np.log(forward.data))
    typical = math.e ** loaded(logarithm.mean(EACH))
    unresolved = loaded((forward.isnull() & members.present).any(EACH))
    cases = {text: holds.any(EACH) if EACH in holds.dims else holds for text, holds in baths.without_current.items()}
    cases |= {
        "no realization has values": members.count == 0,
        "a realization's current is not clearly in the driven direction, so it has no logarithm": unresolved,
    }
    reason = reasons(typical, None, cases)
    value = (typical * direction).where(reason == "")
    spread = typical * members.error(logarithm, error / forward)
    return measured("typical_current", value, spread, "typical current", "J") | {"typical_current_reason": reason}


def _of_the_driven_chain(ds: xr.Dataset, members: _Members) -> dict[str, xr.DataArray]:
    baths = Baths(ds)
    current, error = path_current(ds, baths)
    draws_name = f"{PATH_CURRENT.name}_fluctuation"
    draws = ds.get(draws_name)
    if draws is not None:
        error = ((draws**2).mean("replica") ** 0.5).fillna(error)
    current = settled(current)
    error = settled(error)
    from_bonds = settled(bonds_are_better(ds, baths))
    fed, fed_error = bath_current(ds, baths)
    steady = settled(current.where(from_bonds, fed))
    variables = _typical_current(baths, members, steady, settled(error.where(from_bonds, fed_error)))
    mean_draws = members.fluctuation(current, error, draws)
    variables[draws_name] = described(mean_draws, "noise of the mean current between the baths", PATH_CURRENT.units)
    for observable in STATE:
        name = observable.name
        noise = members.sampling_error(ds[f"{name}_error"])
        units = ds[name].attrs.get("units", "1")
        variables[f"{name}_sampling_error"] = described(noise, f"error of the {name} without the spread", units)
    return variables


def _further_facts(ds: xr.Dataset, prefix: str) -> dict[str, xr.DataArray]:
    """Of a number for each point, such as `truncation_error`, the largest. Of a text, every one that occurs."""
    averaged = [observable.name for observable in with_values(prefix)]
    facts = {}
    for name in members_of(ds, prefix):
        if inner_dims(ds[name]) or name.removeprefix(prefix) in _FACTS or name.removesuffix("_error") in averaged:
            continue
        if ds[name].dtype.kind in "UO":
            each = np.vectorize(listed, [object], signature="(n)->()")
            facts[name] = xr.apply_ufunc(each, ds[name].astype(object), input_core_dims=[[EACH]], keep_attrs=True)
        else:
            facts[name] = ds[name].max(EACH, keep_attrs=True)
    return facts


def _mean(ds: xr.Dataset, observable: Observable, members: _Members) -> dict[str, xr.DataArray]:
    """An observable's mean and its error, and its fluctuations if it keeps them."""
    name = observable.name
    values = ds[name]
    error = ds[f"{name}_error"]
    # A mean over only those that have a value would pass for that of all.
    is_whole = values.count(EACH) == members.count
    variables = {
        name: values.mean(EACH, keep_attrs=True).where(is_whole.variable),
        f"{name}_error": members.error(values, error).where(is_whole).assign_attrs(error.attrs),
    }
    leads = name == lead_of(observable.family)
    is_at_one_place = observable.along is not None and observable.along not in values.dims  # after a selection
    if observable.keeps_noise and (leads or not is_at_one_place):
        draws = members.fluctuation(values, error, ds.get(f"{name}_fluctuation"))
        variables[f"{name}_fluctuation"] = described(draws, f"noise of the {name}", "1")
    return variables


def _of_the_model(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """The profiles that [model] sets. Of one that differs between realizations, the first stays as an example."""
    written = {key for origin in all_origins(ds) for key in origin.model}
    variables = {}
    for profile in PROFILES:
        if profile.name not in ds or profile.key not in written:
            continue
        values = ds[profile.name].reset_coords(drop=True)
        if EACH not in values.dims:
            variables[profile.name] = values
            continue
        has_numbers = values.notnull().any([dim for dim in values.dims if dim == profile.along])  # a join has gaps
        first = values.isel({EACH: has_numbers.argmax(EACH)}).drop_vars(EACH)
        are_alike = ((values == first) | values.isnull()).all()
        variables[profile.name if are_alike else profile.example_name] = first
    return variables


def ensemble(ds: xr.Dataset) -> xr.Dataset:
    """The result without the dimension `realization`: each observable's mean, with the spread in its error."""
    if EACH not in ds.dims:
        raise ResultError("an ensemble needs the dimension `realization`: name it under [grid], and do not select one")
    if _CORRELATOR_SAMPLES in ds.coords:
        ds = ds.reset_coords(_CORRELATOR_SAMPLES)
    variables: dict[str, xr.DataArray] = {}
    for prefix in FAMILIES:
        if lead_of(prefix) not in ds:
            continue
        require(ds, prefix + "status")
        ds = comparable(ds, prefix)
        members = _Members(ds, prefix)
        variables |= _further_facts(ds, prefix)
        variables |= _facts(ds, prefix, members)
        if prefix == DRIVEN:
            variables |= _of_the_driven_chain(ds, members)
        for observable in with_values(prefix):
            if observable.name in ds:
                variables |= _mean(ds, observable, members)
    variables = {name: settled(values) for name, values in variables.items()}
    mean = xr.Dataset(variables | _of_the_model(ds), attrs=ds.attrs)
    mean = mean.assign_coords(replica=described(mean.replica, "draw of the noise", "1"))
    if _CORRELATOR_SAMPLES in mean:
        mean = mean.set_coords(_CORRELATOR_SAMPLES)
    return mean


def as_shown(ds: xr.Dataset) -> xr.Dataset:
    """The ensemble if there are several realizations, or else the result: what reports and the live page show."""
    return ensemble(ds) if ds.sizes.get(EACH, 1) > 1 else ds
