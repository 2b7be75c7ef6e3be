"""The one place where the analysis learns the model.

Each answer comes from the points' own `Chain`, by asking what the kernels ask. A question about the Hamiltonian names
only the axes that cannot change its answer, so a new axis counts by default. Sites and bonds are numbered from 1 here,
as in a result.
"""

import functools
import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kernels.model.chain import Chain
from kernels.model.repertoire import XXZ, moves_spin_by_exchange
from kernels.model.terms import ISING, SPIN
from kernels.observables import bond_directions, paths_may_differ
from kernels.propagation.splitting import HOPPING_FREQUENCY, hop_energies
from kernels.support.arrays import Array
from sweep.analysis.labels import has_every, label
from sweep.errors import ResultError
from sweep.results.families import CORRELATOR, CURRENT_CORRELATOR, DRIVEN, axes_in
from sweep.results.origin import own_labels, per_point, sweep_tables
from sweep.schema.axes import UNIFORM, Axes, Labels
from sweep.schema.patterns import DISORDERED, PATTERNS
from sweep.schema.profiles import PROFILES, Profile, chain_at
from sweep.solvers.closed.diffusive import bare
from sweep.solvers.table import PREDICTIONS, SOLVERS

Question = Callable[[Chain], Any]

_SHAPE = ("N", "boundary")
_ON_THE_TRUE_CHAIN = [name for name, solver in SOLVERS.items() if not solver.is_closed and not solver.is_prediction]


def is_ring(ds: xr.Dataset) -> xr.DataArray:
    """Whether each point's chain is periodic."""
    return _squeezed(_ask_shape(ds, lambda chain: chain.periodic))


def first_bath(ds: xr.Dataset) -> xr.DataArray:
    """The site B1 of bath 1, which is also the correlator's source."""
    return _squeezed(_ask_shape(ds, lambda chain: chain.contacts.first + 1))


def second_bath(ds: xr.Dataset) -> xr.DataArray:
    """The site B2 of bath 2: N/2 + 1 on a ring, and N on an open chain."""
    return _ask_shape(ds, lambda chain: chain.contacts.second + 1)


def bath_distance(ds: xr.Dataset) -> xr.DataArray:
    """L = B2 − B1, the number of bonds on one path between the baths."""
    return _ask_shape(ds, lambda chain: chain.contacts.second - chain.contacts.first)


def halfway_site(ds: xr.Dataset) -> xr.DataArray:
    """The site half a chain from the source. On a ring it is the far site."""
    return _ask_shape(ds, lambda chain: chain.contacts.first + chain.sites // 2 + 1)


def path_count(ds: xr.Dataset) -> xr.DataArray:
    """The number of routes that share a bath's current: 2 on a ring, and 1 on an open chain."""
    return _squeezed(_ask_shape(ds, lambda chain: chain.paths))


class Paths(NamedTuple):
    """The bonds that count towards the steady current."""

    are_two: xr.DataArray  # a ring's halves may differ; otherwise the first stands for both
    directions: xr.DataArray  # along `bond`: 1 on the way from bath 1 to bath 2, −1 on the way back, else NaN


def paths_of(ds: xr.Dataset) -> Paths:
    """`has_two_paths` and `path_directions`, for the price of one."""
    bond = label(ds, "bond")
    are_two = has_two_paths(ds)
    last_bond = int(bond.max())

    def directions_of(chain: Chain) -> Array:
        directions = np.full(last_bond, np.nan)
        directions[: chain.bonds] = bond_directions(chain)[:last_bond]
        return directions

    directions = _ask_shape(ds, directions_of, along="place").isel(place=bond.astype(int) - 1)
    directions = directions.transpose(*bond.dims, ...)
    return Paths(are_two, directions.where((directions > 0) | are_two))


def has_two_paths(ds: xr.Dataset) -> xr.DataArray:
    """Whether the kernels' `path_current` is a mean over both halves of a ring, because they may differ."""
    if not is_ring(ds).any():
        return xr.DataArray(False)
    return _ask(ds, DRIVEN, paths_may_differ, apart_from=UNIFORM)


def path_directions(ds: xr.Dataset) -> xr.DataArray:
    """±1 on the bonds that count towards the steady current, as they lead from bath 1 to bath 2. NaN on others."""
    return paths_of(ds).directions


def bonds_carry_all_spin(ds: xr.Dataset) -> xr.DataArray:
    """Whether only the exchange moves spin, so that a result's `current` is the whole current."""
    return _ask(ds, DRIVEN, moves_spin_by_exchange, apart_from=(*UNIFORM, "field"))


def dephasing_rate(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """κ of the family's points."""
    return _ask(ds, prefix, lambda chain: chain.dephasing, apart_from=("delta", "delta2", "field"))


def anisotropy(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Δ of the family's points. If it varies along a chain, the one of largest size."""
    return _ask(
        ds, prefix, lambda chain: chain.coupling(ISING), apart_from=("boundary", "delta2", "field", "dephasing")
    )


def is_plain_xxz(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether H has only the exchange and one Δ, so that no term can break its integrability."""
    return _ask(ds, prefix, XXZ.covers, apart_from=("boundary", "delta", "dephasing"))


def has_fields(ds: xr.Dataset) -> xr.DataArray:
    """Whether any h_r of the driven chain differs from 0."""
    return _ask(ds, DRIVEN, lambda chain: SPIN in chain.operators, apart_from=UNIFORM)


def has_drawn_pattern(ds: xr.Dataset) -> xr.DataArray:
    """Whether the pattern of the driven chain's fields is one that has realizations."""
    return per_point(ds, DRIVEN, lambda origin: origin.model.get("pattern") in DISORDERED)


def fastest_frequency(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """ω = max(|hop energies|, 2J), the closed chain's fastest oscillation. The norm is the Euclidean one."""
    for profile in PROFILES:
        if not _is_stored(ds, profile):
            _refuse_listed(ds, prefix, profile)
    return _ask(ds, prefix, _fastest_frequency, apart_from=("dephasing",))


def _fastest_frequency(chain: Chain) -> float:
    return float(max(math.hypot(*hop_energies(chain)), HOPPING_FREQUENCY))


def has_diffusive_source(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether each point's values come from perfect diffusion, which keeps only the shape of its chain.

    The source serves the correlator and the predictions. The other solvers of the same sweep have the true chain.
    """
    if prefix == CURRENT_CORRELATOR:
        return xr.DataArray(False)
    is_diffusive = per_point(ds, prefix, lambda origin: bool(origin.diffusive))
    return _squeezed(_where_it_serves(ds, prefix, is_diffusive))


def is_infinite(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether a closed family's point holds the infinite chain's correlator, folded onto its ring."""
    return per_point(ds, prefix, lambda origin: origin.is_infinite(prefix))


def has_long_source(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """Whether each point's values come from a correlator of matrix product states, so that its error is a bias."""
    is_long = per_point(ds, prefix, lambda origin: (prefix or CORRELATOR) in origin.long_sources)
    return _where_it_serves(ds, prefix, is_long)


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


def _ask_shape(ds: xr.Dataset, question: Question, along: str | None = None) -> xr.DataArray:
    """An answer that depends on N and the boundary alone. If it is an array, `along` names its dimension."""
    labels = {key: label(ds, key) for key in _SHAPE}
    return _each_chain(question, axes_in(ds), labels, {}, xr.DataArray(False), along)


def _ask(ds: xr.Dataset, prefix: str, question: Question, apart_from: Collection[str]) -> xr.DataArray:
    """The answer for the chains on which the family's points were computed, with only the dimensions that matter to it.

    The axes in `apart_from` cannot change it. They cost no chains, and a selection may have dropped them.
    """
    axes = axes_in(ds)
    shaped = [profile.parameter for profile in PROFILES]
    parameters = [axis.key for axis in axes.closed if axis.sets and axis.sets not in shaped]
    labels = {key: label(ds, key) for key in (*_SHAPE, *parameters) if key not in apart_from}
    profiles = {each: _profile(ds, prefix, each) for each in PROFILES if each.strength not in apart_from}
    return _squeezed(_each_chain(question, axes, labels, profiles, has_diffusive_source(ds, prefix)))


def _each_chain(
    question: Question,
    axes: Axes,
    labels: dict[str, xr.DataArray],
    profiles: dict[Profile, xr.DataArray],
    is_bare: xr.DataArray,
    along: str | None = None,
) -> xr.DataArray:
    """The answer at every combination of the labels and profiles. Each distinct one builds its chain once."""

    @functools.cache
    def answer(point_is_bare: bool, own: tuple[Any, ...], packed: tuple[bytes, ...]) -> Any:
        values = {profile: np.frombuffer(each) for profile, each in zip(profiles, packed, strict=True)}
        chain = _chain(axes, dict(zip(labels, own, strict=True)), values)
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
        output_core_dims=[[along] if along else []],
        vectorize=True,
        keep_attrs=False,
    )


def _chain(axes: Axes, labels: Labels, profiles: dict[Profile, Array]) -> Chain:
    """A ring of odd size has no chain, and its points are skipped. The next smaller ring answers for it."""
    unasked: Labels = {"delta": 0.0, "boundary": "open"}  # a chain has no default for them
    labels = unasked | labels | {"N": int(labels["N"])}
    if labels["boundary"] == "periodic" and labels["N"] % 2:
        labels["N"] -= 1
    trimmed = {profile: values[: profile.length(labels)] for profile, values in profiles.items()}
    return chain_at(axes, labels, trimmed)


def _squeezed(values: xr.DataArray) -> xr.DataArray:
    """Without the dimensions along which it is constant, so that it does not enlarge the arrays that it meets."""
    data = values.values
    constant = [dim for axis, dim in enumerate(values.dims) if (data == data.take([0], axis)).all()]
    return values.isel(dict.fromkeys(constant, 0), drop=True)


# Profiles, and what stands in where an ensemble or a selection lacks them.


def _is_stored(ds: xr.Dataset, profile: Profile) -> bool:
    return profile.name in ds and profile.along in ds.dims and has_every(ds, profile.along, label(ds, "N"))


def _profile(ds: xr.Dataset, prefix: str, profile: Profile) -> xr.DataArray:
    """Its values on the sites or bonds of the longest chain. Where the result lacks them, `_stand_in` gives them."""
    if not _is_stored(ds, profile):
        return _stand_in(ds, prefix, profile)
    places = np.arange(1, int(label(ds, "N").max()) + 1)
    stored = ds[profile.name].reset_coords(drop=True)
    stored = stored.reindex({profile.along: places}).drop_vars(profile.along)
    length = profile.length({key: label(ds, key) for key in _SHAPE if key in profile.axes_in(axes_in(ds))})
    is_lacking = stored.count(profile.along) < length
    if is_lacking.any():
        return xr.where(is_lacking, _stand_in(ds, prefix, profile), stored)
    return stored


def _stand_in(ds: xr.Dataset, prefix: str, profile: Profile) -> xr.DataArray:
    """The fields' worst case: a tilt is known, and no other named pattern has larger steps than a staggered one."""
    strength = label(ds, profile.strength)
    if profile.parameter != "fields" and (strength != 0).any():
        raise ResultError(f"this analysis needs `{profile.name}` on every {profile.along}")
    place = xr.DataArray(np.arange(int(label(ds, "N").max())), dims=profile.along)
    if not strength.any():
        return xr.zeros_like(place, float)
    return xr.where(_pattern(ds, prefix) == "tilt", place, (-1) ** place) * strength


def _pattern(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    return per_point(ds, prefix, lambda origin: origin.model.get("pattern", ""))


def _refuse_listed(ds: xr.Dataset, prefix: str, profile: Profile) -> None:
    """A listed pattern can have any size, so its stand-in tells only that there is one."""
    is_listed = ~_pattern(ds, prefix).isin(["", *PATTERNS])
    if (is_listed & (label(ds, profile.strength) != 0)).any():
        raise ResultError(f"this analysis needs `{profile.name}` on every site, because the pattern is a list")
