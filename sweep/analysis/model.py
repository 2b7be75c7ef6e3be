"""The one place where the analysis learns the model.

Each answer comes from the points' own `Chain`, by asking what the kernels ask. A question about the Hamiltonian names
only the axes that cannot change its answer, so a new axis counts by default. Sites and bonds are numbered from 1 here,
as in a result.
"""

import functools
import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from kernels.model import terms
from kernels.model.chain import Chain
from kernels.model.repertoire import XXZ, moves_spin_by_exchange
from kernels.propagation.splitting import HOPPING_FREQUENCY, hop_energies
from kernels.support.arrays import Array
from sweep.analysis.labels import has_every, label
from sweep.errors import ResultError
from sweep.results.families import CORRELATOR, DRIVEN
from sweep.results.origin import own_labels, per_point, sweep_tables
from sweep.schema.axes import UNIFORM, Labels
from sweep.schema.model_table import OF_THE_CHAIN
from sweep.schema.patterns import DISORDERED, PATTERNS
from sweep.schema.profiles import CHAIN_PROFILES, EXCHANGE, FIELDS, ZZ, Profile, chain_at
from sweep.solvers.closed.diffusive import bare
from sweep.solvers.table import PREDICTIONS, SOLVERS

Question = Callable[[Chain], Any]

SOURCE_SITE = 1
"""That of the variable `correlator`."""

_THERMAL_LENGTH = 1 / 4  # of the chain; free fermions' D is then 4% from that of a long one
_SHAPE = ("N", "boundary")
_ON_THE_TRUE_CHAIN = [name for name, solver in SOLVERS.items() if not solver.is_closed and not solver.is_prediction]


def per_model(ds: xr.Dataset, prefix: str, fact: Callable[[dict[str, Any]], Any]) -> xr.DataArray:
    """A fact of the table [model] of each point's sweep."""
    return per_point(ds, prefix, lambda origin: fact(origin.model))


def has_own(ds: xr.Dataset, prefix: str, profile: Profile) -> bool:
    """Whether [model] sets the profile at any of the family's points."""
    return bool(per_model(ds, prefix, lambda written: profile.key in written).any())


def is_ring(ds: xr.Dataset) -> xr.DataArray:
    """Whether each point's chain is periodic."""
    return squeezed(ask_shape(ds, lambda chain: chain.periodic))


def far_site(ds: xr.Dataset) -> xr.DataArray:
    """That of the usual second bath: N/2 + 1 on a ring, and N on an open chain."""
    return ask_shape(ds, lambda chain: chain.far_site + 1)


def halfway_site(ds: xr.Dataset) -> xr.DataArray:
    """The site half a chain from the source. On a ring it is the far site."""
    return ask_shape(ds, lambda chain: SOURCE_SITE + chain.sites // 2)


def path_count(ds: xr.Dataset) -> xr.DataArray:
    """The number of routes that share a bath's current: 2 on a ring, and 1 on an open chain."""
    return squeezed(ask_shape(ds, lambda chain: chain.paths))


def mean_magnetization(ds: xr.Dataset) -> xr.DataArray:
    """μ̄."""
    return label(ds, "mu_bar")


def speed(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """The largest |J_r|, which is the unit of the chain's own rates."""
    return ask(ds, prefix, _speed, apart_from=(*UNIFORM, "fields", "zz"))


def _speed(chain: Chain) -> float:
    return abs(chain.coupling(terms.EXCHANGE)) or 1.0


def exchange_varies(ds: xr.Dataset) -> xr.DataArray:
    """Whether |J_r| differs between the bonds of a driven chain."""
    return ask(ds, DRIVEN, lambda chain: len(set(map(abs, chain.exchange))) > 1, apart_from=(*UNIFORM, "fields", "zz"))


def cut_bonds(ds: xr.Dataset) -> xr.DataArray:
    """Along `bond`: whether J_r = 0. An ensemble knows only of cuts if its realizations share their exchange."""
    if not _is_stored(ds, EXCHANGE, EXCHANGE.name):
        return xr.DataArray([False], {"bond": [1]})
    is_cut = _on_longest_chain(ds, EXCHANGE, EXCHANGE.name) == 0
    return is_cut.assign_coords(bond=np.arange(1, is_cut.sizes["bond"] + 1))


def bonds_carry_all_spin(ds: xr.Dataset) -> xr.DataArray:
    """Whether only the exchange moves spin, so that a result's `current` is the whole current."""
    return ask(ds, DRIVEN, moves_spin_by_exchange, apart_from=(*UNIFORM, *OF_THE_CHAIN))


def dephasing_rate(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """κ of the family's points."""
    return ask(ds, prefix, lambda chain: chain.dephasing, apart_from=("delta", "delta2", *OF_THE_CHAIN))


def anisotropy(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Δ of the family's points. If it varies along a chain, the one of largest size."""
    return ask(
        ds,
        prefix,
        lambda chain: chain.coupling(terms.ISING),
        apart_from=("boundary", "delta2", "fields", "dephasing"),
    )


def is_plain_xxz(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether H has only the exchange and one Δ, so that no term can break its integrability."""
    return ask(ds, prefix, XXZ.covers, apart_from=("boundary", "delta", "dephasing"))


def sites_differ(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether a coupling or the field varies along the chain."""
    return ask(ds, prefix, lambda chain: bool(chain.varying_operators), apart_from=UNIFORM)


def is_too_cold(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether the thermal correlations span the chain, so that it feels its size at all times."""
    beta = label(ds, "beta")
    if not beta.any():
        return xr.DataArray(False)
    velocity = ask(ds, prefix, _velocity_when_cold, apart_from=("fields", "dephasing"))
    return abs(beta) * velocity > _THERMAL_LENGTH * label(ds, "N")


def _velocity_when_cold(chain: Chain) -> float:
    """It is J at Δ = 0 and πJ/2 at Δ = 1. Beyond that it stands for the order that the Ising terms build."""
    return _speed(chain) + abs(chain.coupling(terms.ISING)) / 2 + abs(chain.coupling(terms.NEXT_ISING))


def has_disorder(ds: xr.Dataset) -> xr.DataArray:
    """Whether each of the driven chain's points is one draw of a pattern or formula that varies along the chain."""
    is_drawn = per_point(ds, DRIVEN, lambda origin: origin.is_drawn or origin.model.get("pattern") in DISORDERED)
    if not is_drawn.any():
        return is_drawn
    return is_drawn & sites_differ(ds, DRIVEN)


def fastest_frequency(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """ω = max(|hop energies|, 2J), the closed chain's fastest oscillation. The norm is the Euclidean one."""
    if not _is_stored(ds, FIELDS, FIELDS.name):
        _refuse_listed(ds, prefix)
    return ask(ds, prefix, _fastest_frequency, apart_from=("dephasing",))


def _fastest_frequency(chain: Chain) -> float:
    return float(max(math.hypot(*hop_energies(chain)), HOPPING_FREQUENCY * _speed(chain)))


def has_diffusive_source(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether each point's values come from perfect diffusion, which keeps only the shape of its chain.

    The source serves the correlator and the predictions. The other solvers of the same sweep have the true chain.
    """
    if prefix not in (DRIVEN, CORRELATOR):
        return xr.DataArray(False)
    is_diffusive = per_point(ds, prefix, lambda origin: bool(origin.diffusive))
    return squeezed(_where_it_serves(ds, prefix, is_diffusive))


def is_infinite(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether a closed family's point holds the infinite chain's correlator, folded onto its ring."""
    return per_point(ds, prefix, lambda origin: origin.is_infinite(prefix))


def has_biased_source(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether each point's values come from a correlator whose error is a bias: truncated, or from few sectors."""
    family = prefix or CORRELATOR
    is_biased = per_point(ds, prefix, lambda origin: family in origin.long_sources or family in origin.few_sectors)
    return _where_it_serves(ds, prefix, is_biased)


def _where_it_serves(ds: xr.Dataset, prefix: str, has_source: xr.DataArray) -> xr.DataArray:
    """Of the driven chain's points, a sweep's source serves only the predictions."""
    if prefix == DRIVEN and has_source.any():
        return has_source & _is_predicted(ds)
    return has_source


def _is_predicted(ds: xr.Dataset) -> xr.DataArray:
    solver = _solver_names(ds)
    is_predicted = solver.isin(PREDICTIONS)
    is_unknown = ~is_predicted & ~solver.isin(_ON_THE_TRUE_CHAIN)
    if not is_unknown.any():
        return is_predicted
    # The label was dropped or renamed. The point is a prediction if nothing else is left that it could be.
    candidates = own_labels(ds, "solver") or set(sweep_tables(ds.attrs).get("solvers", ()))
    return is_predicted | (is_unknown & candidates.isdisjoint(_ON_THE_TRUE_CHAIN))


def _solver_names(ds: xr.Dataset) -> xr.DataArray:
    if "chosen_solver" in ds:
        return xr.DataArray(ds.variables["chosen_solver"])
    try:
        return label(ds, "solver")
    except ResultError:
        return xr.DataArray("")


# From a result to its chains.


def ask_shape(
    ds: xr.Dataset, question: Callable[..., Any], *more: xr.DataArray, along: str | None = None
) -> xr.DataArray:
    """An answer that depends on N and the boundary, and on `more`. If it is an array, `along` names its dimension."""

    @functools.cache
    def answer(sites: int, boundary: str, *others: Any) -> Any:
        return question(_chain({"N": sites, "boundary": boundary}, {}), *others)

    labels = [label(ds, key) for key in _SHAPE]
    return xr.apply_ufunc(
        answer, *labels, *more, output_core_dims=[[along] if along else []], vectorize=True, keep_attrs=False
    )


def ask(ds: xr.Dataset, prefix: str, question: Question, apart_from: Collection[str]) -> xr.DataArray:
    """The answer for the chains on which the family's points were computed, with only the dimensions that matter to it.

    The axes and keys of [model] in `apart_from` cannot change it. They cost no chains, and a selection may have
    dropped them.
    """
    apart_from = (*apart_from, "mu_bar", "beta")  # they belong to the state
    if per_model(ds, prefix, lambda written: ZZ.key in written).all():
        apart_from = (*apart_from, "delta")
    labels = {key: label(ds, key) for key in (*_SHAPE, *UNIFORM) if key not in apart_from}
    profiles = {}
    for profile in CHAIN_PROFILES:
        if profile.key not in apart_from and has_own(ds, prefix, profile):
            profiles[profile] = profile_or_example(ds, profile)
        elif profile.key not in apart_from and profile == FIELDS:
            profiles[profile] = _pattern_fields(ds, prefix)
    return squeezed(_each_chain(question, labels, profiles, has_diffusive_source(ds, prefix)))


def _each_chain(
    question: Question,
    labels: dict[str, xr.DataArray],
    profiles: dict[Profile, xr.DataArray],
    is_bare: xr.DataArray,
) -> xr.DataArray:
    """The answer at every combination of the labels and profiles. Each distinct one builds its chain once."""

    @functools.cache
    def answer(point_is_bare: bool, own: tuple[Any, ...], packed: tuple[bytes, ...]) -> Any:
        values = {profile: np.frombuffer(each) for profile, each in zip(profiles, packed, strict=True)}
        chain = _chain(dict(zip(labels, own, strict=True)), values)
        return question(bare(chain) if point_is_bare else chain)

    def at_point(point_is_bare: bool, *inputs: Any) -> Any:
        own = inputs[: len(labels)]
        packed = tuple(np.asarray(values, float).tobytes() for values in inputs[len(labels) :])  # to be hashable
        return answer(point_is_bare, own, packed)

    one_value: list[list[str]] = [[] for _ in (is_bare, *labels)]
    return xr.apply_ufunc(
        at_point,
        is_bare,
        *labels.values(),
        *profiles.values(),
        input_core_dims=one_value + [[profile.along] for profile in profiles],
        vectorize=True,
        keep_attrs=False,
    )


def _chain(labels: Labels, profiles: dict[Profile, Array]) -> Chain:
    """A ring of odd size has no chain, and its points are skipped. The next smaller ring answers for it."""
    labels = {"boundary": "open"} | labels | {"N": int(labels["N"])}
    if labels["boundary"] == "periodic" and labels["N"] % 2:
        labels["N"] -= 1
    trimmed = {profile: values[: profile.length(labels)] for profile, values in profiles.items()}
    known = {profile: values for profile, values in trimmed.items() if not np.isnan(values).any()}  # as at a gap
    return chain_at(labels, known)


def squeezed(values: xr.DataArray) -> xr.DataArray:
    """Without the dimensions along which it is constant, so that it does not enlarge the arrays that it meets."""
    data = values.values
    constant = [dim for axis, dim in enumerate(values.dims) if (data == data.take([0], axis)).all()]
    return values.isel(dict.fromkeys(constant, 0), drop=True)


# Profiles, and what stands in where an ensemble or a selection lacks them.


def _is_stored(ds: xr.Dataset, profile: Profile, name: str) -> bool:
    return name in ds and profile.along in ds.dims and has_every(ds, profile.along, _length(ds, profile))


def _length(ds: xr.Dataset, profile: Profile) -> xr.DataArray:
    return profile.length({key: label(ds, key) for key in (_SHAPE if profile.along == "bond" else ["N"])})


def _on_longest_chain(ds: xr.Dataset, profile: Profile, name: str) -> xr.DataArray:
    places = np.arange(1, int(label(ds, "N").max()) + 1)
    return ds[name].reset_coords(drop=True).reindex({profile.along: places}).drop_vars(profile.along)


def profile_or_example(ds: xr.Dataset, profile: Profile) -> xr.DataArray:
    """A profile that [model] sets, on the sites or bonds of the longest chain. An ensemble has only an example."""
    for name in (profile.name, profile.example_name):
        if _is_stored(ds, profile, name):
            return _on_longest_chain(ds, profile, name)
    raise ResultError(f"this analysis needs `{profile.name}` on every {profile.along}")


def _pattern_fields(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """h times the pattern, on the sites of the longest chain. Where the result lacks it, `_stand_in` gives it."""
    if not _is_stored(ds, FIELDS, FIELDS.name):
        return _stand_in(ds, prefix)
    stored = _on_longest_chain(ds, FIELDS, FIELDS.name)
    is_lacking = stored.count("site") < label(ds, "N")
    if is_lacking.any():
        return xr.where(is_lacking, _stand_in(ds, prefix), stored)
    return stored


def _stand_in(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """The fields' worst case: a tilt is known, and no other named pattern has larger steps than a staggered one."""
    strength = label(ds, "field")
    place = xr.DataArray(np.arange(int(label(ds, "N").max())), dims="site")
    if not strength.any():
        return xr.zeros_like(place, float)
    return xr.where(_pattern(ds, prefix) == "tilt", place, (-1) ** place) * strength


def _pattern(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    return per_model(ds, prefix, lambda written: written.get("pattern", ""))


def _refuse_listed(ds: xr.Dataset, prefix: str) -> None:
    """A listed pattern can have any size, so its stand-in tells only that there is one."""
    is_listed = ~_pattern(ds, prefix).isin(["", *PATTERNS])
    if is_listed.any() and (is_listed & (label(ds, "field") != 0)).any():
        raise ResultError(f"this analysis needs `{FIELDS.name}` on every site, because the pattern is a list")
