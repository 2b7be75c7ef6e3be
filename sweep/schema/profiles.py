"""The table of profiles, and the way from a point's labels to its chain, its baths and its start.

A *profile* has a number for each site, bond or bath. A result holds it as a variable.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from kernels.model.chain import Chain
from kernels.model.problem import Bath
from kernels.support.arrays import Array
from sweep.schema.axes import UNIFORM, Axes, Labels
from sweep.schema.formulas import parse_formula
from sweep.schema.model_table import COUPLINGS, DRAWS, OF_A_BATH, SPINS, Entry, ModelTable, names_in
from sweep.schema.patterns import as_a_pattern, shape_of, uniform_draws
from sweep.schema.values import Number, rounded

_LEAST_DRAW = 2.0**-54  # keeps a normal number finite


@dataclass(frozen=True)
class Profile:
    name: str  # in a result
    long_name: str
    units: str
    along: str  # "site", "bond" or "bath"
    key: str  # in [model]; for the chain's profiles also the parameter of `Chain`
    allowed: Number
    stream: int  # of its draws; never change it
    part: str = ""  # of a bath

    @property
    def example_name(self) -> str:
        """An ensemble keeps its first realization's profile under this name."""
        return f"example_{self.name}"

    def entries(self, model: ModelTable) -> list[Entry]:
        """One for each bath, or else one if the model has it."""
        if self.part:
            return [getattr(bath, self.part) for bath in model.baths or ()]
        return list(model.entries(self.key))

    def length(self, labels: Mapping[Any, Any]) -> Any:
        """How many sites or bonds it has. The labels may be arrays."""
        if self.along == "bond":
            return labels["N"] - (labels["boundary"] == "open")
        return labels["N"]


FIELDS = Profile("field_profile", "field h_r", "J", "site", "fields", COUPLINGS.number, stream=0)
EXCHANGE = Profile("exchange_profile", "exchange J_r", "J", "bond", "exchange", COUPLINGS.number, stream=1)
ZZ = Profile("zz_profile", "Ising coupling Δ_r", "J", "bond", "zz", COUPLINGS.number, stream=2)
INITIAL = Profile("initial_profile", "⟨Sz⟩ at t = 0", "1", "site", "initial", SPINS.number, stream=3)
CHAIN_PROFILES = (FIELDS, EXCHANGE, ZZ)
BATH_PROFILES = (
    Profile("bath_site", "site of the bath", "1", "bath", "baths", OF_A_BATH["site"].number, 4, part="site"),
    Profile("bath_gamma", "coupling γ of the bath", "J", "bath", "baths", OF_A_BATH["gamma"].number, 5, part="gamma"),
    Profile("bath_mu", "driving μ of the bath", "1", "bath", "baths", OF_A_BATH["mu"].number, 6, part="mu"),
)
PROFILES = (*CHAIN_PROFILES, INITIAL, *BATH_PROFILES)


class BadValue(ValueError):
    """A profile has a number that it cannot take."""

    def __init__(self, profile: Profile, text: str, bath: int | None = None) -> None:
        super().__init__(text)
        self.path = ("model", profile.key) if bath is None else ("model", profile.key, str(bath))


class Resolver(NamedTuple):
    """What it takes to give a sweep's profiles their numbers."""

    model: ModelTable
    axes: Axes
    seed: int

    def axes_of(self, profile: Profile) -> tuple[str, ...]:
        """The keys of the axes on which it may depend."""
        names = frozenset().union(*map(names_in, profile.entries(self.model)))
        used = {self.axes.by_spelling.get(name) for name in names} | {"N"}
        if profile.along == "bond":
            used.add("boundary")
        if not names.isdisjoint(DRAWS):
            used.add("realization")
        if profile == FIELDS and self.model.fields is None:
            used |= {"field", "realization"}
        return tuple(key for key in self.axes.keys if key in used)

    def _named(self, name: str, profile: Profile, places: Array, labels: Labels) -> Any:
        match name:
            case "r":
                return places
            case "neel":
                return np.where(places % 2, 0.5, -0.5)
            case "domain_wall":
                return np.where(places <= labels["N"] / 2, 0.5, -0.5)
            case "uniform" | "normal":
                stream = (profile.stream, DRAWS.index(name))
                draws = uniform_draws(self.seed, labels.get("realization", 0), places.max(), stream)[places - 1]
                return draws if name == "uniform" else scipy.special.ndtri(draws.clip(_LEAST_DRAW))
        return labels[self.axes.by_spelling[name]]

    def _numbers(self, entry: Entry, profile: Profile, places: Array, labels: Labels) -> Array:
        if isinstance(entry, tuple) and len(entry) != len(places):
            advice = f"A list has one number for each {profile.along}, so it serves one chain; a formula serves all."
            raise BadValue(profile, f"has {len(entry)} numbers, but the chain has {len(places)}. {advice}")
        if not isinstance(entry, str):
            return np.full(len(places), entry, float)
        formula = parse_formula(entry)
        return np.full(
            len(places), formula({name: self._named(name, profile, places, labels) for name in formula.names})
        )

    def _check(self, profile: Profile, values: Array, labels: Labels) -> None:
        allowed = profile.allowed
        high = labels["N"] if profile.part == "site" else allowed.high
        is_sound = (values >= allowed.low) & (values <= high) & ((values % 1 == 0) | (not allowed.whole))
        if is_sound.all():
            return
        place = int(is_sound.argmin())
        point = [f"{key} = {labels[key]}" for key in self.axes_of(profile) if key in labels]
        where = ", ".join(point if profile.part else [*point, f"r = {place + 1}"])
        if np.isnan(values[place]):
            text = f"is not finite at {where}. Look for a division by 0, an overflow, or a root or log of less than 0."
        else:
            kind = "a whole number" if allowed.whole else "a number"
            text = f"is {values[place]:.12g} at {where}. It must be {kind} from {allowed.low:g} to {high:g}."
        raise BadValue(profile, f"{profile.part} {text}".strip(), place + 1 if profile.part else None)

    def values(self, profile: Profile, labels: Labels) -> Array:
        """[site], [bond] or [bath]. Numbers that it cannot take raise BadValue."""
        entries = profile.entries(self.model)
        realization = labels.get("realization", 0)
        if profile == FIELDS and not entries:
            if self.model.pattern is None:
                return np.zeros(labels["N"])
            return labels["field"] * shape_of(self.model.pattern, labels["N"], self.seed, realization) + 0.0  # no −0
        if profile.part:
            by_bath = [self._numbers(entry, profile, np.array([bath]), labels) for bath, entry in enumerate(entries, 1)]
            values = np.ravel(by_bath)
        else:
            values = self._numbers(entries[0], profile, np.arange(1, profile.length(labels) + 1), labels)
        self._check(profile, values, labels)
        if profile.part == "site" and len(set(values)) < len(values):
            text = f"both baths are on site {values[0]:g} at N = {labels['N']}. They act as one, so write them as one."
            raise BadValue(profile, text, len(values))
        return as_a_pattern(values, self.seed, realization) if profile == FIELDS else values


def chain_at(labels: Labels, profiles: Mapping[Profile, Array]) -> Chain:
    """The chain with these labels and profiles. Equal chains are equal here, however they were written."""
    parameters: dict[str, Any] = {"delta": 0.0} | {key: labels[key] for key in UNIFORM if key in labels}
    for profile, values in profiles.items():
        if profile == ZZ:
            is_uniform = np.ptp(values) == 0
            parameters["delta"] = float(values[0]) if is_uniform else 0.0
            if is_uniform:
                continue
        default = 1 if profile == EXCHANGE else 0
        if (values != default).any():
            parameters[profile.key] = tuple(values.tolist())
    return Chain(sites=labels["N"], periodic=labels["boundary"] == "periodic", **parameters)


def usual_baths(chain: Chain, labels: Labels) -> tuple[Bath, ...]:
    """Those with μ̄ ± μ."""
    mean = labels.get("mu_bar", 0.0)
    mus = [mean + labels["mu"], mean - labels["mu"]]
    if mean:
        mus = [rounded(mu) for mu in mus]
    return tuple(Bath(site, labels["gamma"], mu) for site, mu in zip(chain.contacts, mus, strict=True))


def baths_from(sites: Array, gammas: Array, mus: Array) -> tuple[Bath, ...]:
    """From the values of BATH_PROFILES, whose sites count from 1."""
    return tuple(map(Bath, (sites.astype(int) - 1).tolist(), gammas.tolist(), mus.tolist()))


def start_from(spins: Array) -> tuple[float, ...]:
    return tuple(spins.tolist()) if spins.any() else ()
