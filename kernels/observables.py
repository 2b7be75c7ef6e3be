"""The table of observables. A result's variables, its size, the symmetry averages and the ensemble read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.densities import Piece, energy_current_pieces, energy_pieces, spin_pair_pieces
from kernels.model.images import MIRROR, invariance
from kernels.model.terms import EXCHANGE, SPIN, SPIN_CURRENT, Operator, Term
from kernels.support.arrays import Array

# A family has its own points in a result, and is known by the prefix of its `status`.
DRIVEN = ""
OF_SPINS = "correlator_"
OF_CURRENT = "current_correlator_"
OF_ENERGY_CURRENT = "energy_current_correlator_"
FAMILIES = (DRIVEN, OF_SPINS, OF_CURRENT, OF_ENERGY_CURRENT)
ALONG_THE_CHAIN = ("site", "other_site", "bond")  # the dimensions that an observable can have beside time


@dataclass(frozen=True)
class Observable:
    """Its parity under each symmetry follows from its operator."""

    name: str
    long_name: str
    units: str = "1"
    along: str | None = None  # "site" or "bond"; None for one number
    is_pairwise: bool = False  # it runs along `other_site` too; in `Columns` the two axes are one
    operator: Operator | None = None  # what is measured on each site or bond, or summed over them
    times_coupling: Operator | None = None  # the operator is multiplied by this one's strengths in H
    composed_of: Callable[[Chain], list[Piece]] | None = None  # in place of one operator
    asked_by: str = ""  # the entry of a sweep's `observables` without which it is not measured
    needs_beta: bool = False  # a result holds it only if it has that axis
    derived_from: "Observable | None" = None  # then no kernel measures it: `derive` gives it from that one
    derive: Callable[[Chain, Array], Array] | None = None
    family: str = DRIVEN
    in_time: bool = True
    has_value: bool = True  # a result holds NAME and NAME_error
    keeps_noise: bool = False  # it holds NAME_fluctuation

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def dims(self) -> tuple[str, ...]:
        """Its dimensions within one point of a result."""
        dims = ["time"] if self.in_time else []
        if self.along:
            dims.append(self.along)
        if self.is_pairwise:
            dims.append("other_site")
        return tuple(dims)

    def width(self, chain: Chain) -> int:
        """The numbers that it has at one time."""
        count = chain.count(self.along) if self.along else 1
        return count**2 if self.is_pairwise else count

    def term(self, chain: Chain) -> Term:
        """Its operator, with the factor that it has at each place."""
        assert self.operator is not None
        return Term(self.operator, chain.strengths(self.times_coupling) if self.times_coupling else 1.0)

    def pieces(self, chain: Chain) -> list[Piece]:
        if self.composed_of:
            return self.composed_of(chain)
        operator, strength = self.term(chain)
        places = np.arange(chain.places(operator))
        return [Piece(operator, np.broadcast_to(strength, len(places)), places if self.along else 0 * places)]

    def at_infinite_temperature(self, chain: Chain) -> Array:
        """[site], [bond] or one number. It is NaN where the operator would reach past an open chain's end."""
        if self.composed_of:  # of operators without a trace
            return np.zeros(self.width(chain))
        operator, strength = self.term(chain)
        places = chain.places(operator)
        means = np.broadcast_to(strength, places) * operator.matrix.diagonal().real.mean()
        if not self.along:
            return means.sum()
        return np.pad(means, (0, chain.count(self.along) - places), constant_values=np.nan)


def bond_directions(chain: Chain) -> Array:
    """[bond]: 1 where it points from bath 1 towards bath 2, and −1 where it points back. It is 0 beyond the baths."""
    first, second = chain.contacts
    bond = np.arange(chain.bonds)
    if chain.periodic:
        return np.where((bond - first) % chain.sites < (second - first) % chain.sites, 1, -1)
    return (bond >= first).astype(int) - (bond >= second)


def paths_may_differ(chain: Chain) -> bool:
    """Whether it is a ring without a mirror, or with a profile. Else one path between the baths stands for both."""
    if not chain.periodic:
        return False
    has_profile = any(isinstance(term.strength, np.ndarray) for term in chain.terms)
    return has_profile or MIRROR not in invariance(chain)


def path_current(chain: Chain, current: Array) -> Array:
    """The mean of current[…, bond] from bath 1 to bath 2. Where a ring's two paths may differ, it is over both."""
    directions = bond_directions(chain)
    signs = [sign for sign in (1, -1) if sign in directions]
    if not paths_may_differ(chain):
        signs = signs[:1]
    total = np.zeros(current.shape[:-1])
    for sign in signs:
        total += sign * current[..., directions == sign].mean(axis=-1) / len(signs)
    return total


MAGNETIZATION = Observable("magnetization", "magnetization ⟨Sz⟩", along="site", operator=SPIN, keeps_noise=True)
CURRENT = Observable("current", "spin current", "J", along="bond", operator=SPIN_CURRENT, times_coupling=EXCHANGE)
INJECTED = Observable("injected", "magnetization injected by bath 1")
PATH_CURRENT = Observable(
    "path_current",
    "mean current on the bonds from bath 1 to bath 2",
    "J",
    derived_from=CURRENT,
    derive=path_current,
    has_value=False,
    keeps_noise=True,
)
ENERGY = Observable(
    "energy", "energy on the bond", "J", along="bond", composed_of=energy_pieces, asked_by="energy", keeps_noise=True
)
ENERGY_CURRENT = Observable(
    "energy_current",
    "energy current through the site",
    "J^2",
    along="site",
    composed_of=energy_current_pieces,
    asked_by="energy",
    keeps_noise=True,
)
ZZ = Observable("zz", "connected ⟨Sz Sz⟩", along="site", is_pairwise=True, composed_of=spin_pair_pieces, asked_by="zz")
"""What is measured is the plain ⟨Sz Sz⟩, which is linear in the state. `connected.py` takes ⟨Sz⟩⟨Sz⟩ off."""
CORRELATOR = Observable(
    "correlator", "correlator ⟨Sz_site(t) Sz_1⟩", along="site", operator=SPIN, family=OF_SPINS, keeps_noise=True
)
SECOND_CORRELATOR = Observable(
    "second_correlator",
    "correlator ⟨Sz_site(t) Sz_B2⟩ with the second bath's site",
    along="site",
    operator=SPIN,
    family=OF_SPINS,
    keeps_noise=True,
)


class Flow(NamedTuple):
    """A total current, and the family of its correlator."""

    name: str  # of what flows
    current: Observable  # its density
    correlator: Observable
    limit: Observable
    susceptibility: Observable

    @property
    def family(self) -> str:
        return self.correlator.family

    @property
    def observables(self) -> tuple[Observable, ...]:
        return self.correlator, self.limit, self.susceptibility


CURRENT_CORRELATOR = Observable(
    "current_correlator", "current correlator ⟨J(t) J⟩ / N", "J^2", family=OF_CURRENT, keeps_noise=True
)
SPIN_FLOW = Flow(
    "spin",
    CURRENT,
    CURRENT_CORRELATOR,
    Observable(
        "current_correlator_limit", "current correlator's mean over all times", "J^2", family=OF_CURRENT, in_time=False
    ),
    Observable(
        "current_correlator_susceptibility",
        "susceptibility (⟨M²⟩ − ⟨M⟩²) / N",
        family=OF_CURRENT,
        needs_beta=True,
        in_time=False,
        keeps_noise=True,
    ),
)
ENERGY_FLOW = Flow(
    "energy",
    ENERGY_CURRENT,
    Observable(
        "energy_current_correlator",
        "energy current's correlator ⟨J_E(t) J_E⟩ / N",
        "J^4",
        family=OF_ENERGY_CURRENT,
        keeps_noise=True,
    ),
    Observable(
        "energy_current_correlator_limit",
        "energy current correlator's mean over all times",
        "J^4",
        family=OF_ENERGY_CURRENT,
        in_time=False,
    ),
    Observable(
        "energy_current_correlator_susceptibility",
        "energy's variance (⟨H²⟩ − ⟨H⟩²) / N",
        "J^2",
        family=OF_ENERGY_CURRENT,
        in_time=False,
        keeps_noise=True,
    ),
)
FLOWS = {flow.name: flow for flow in (SPIN_FLOW, ENERGY_FLOW)}

OBSERVABLES = (  # all that a result can hold; the first of a family leads it
    MAGNETIZATION,
    CURRENT,
    INJECTED,
    PATH_CURRENT,
    ENERGY,
    ENERGY_CURRENT,
    ZZ,
    CORRELATOR,
    SECOND_CORRELATOR,
    *SPIN_FLOW.observables,
    *ENERGY_FLOW.observables,
)

# These stay within the kernels and the tasks' results.
FIRST_CURRENT = Observable("first_current", "current on the first bond", "J")
CIRCULATION = Observable("circulation", "spin that has crossed a bond, averaged over bonds", operator=SPIN_CURRENT)

STATE = (MAGNETIZATION, CURRENT)
"""What every solver of the driven chain measures."""
Extras = tuple[Observable, ...]
"""What one measures beside that."""
COMPOSED = tuple(observable for observable in OBSERVABLES if observable.composed_of)
"""The extras that state vectors and matrix product states know."""


def of_family(family: str) -> list[Observable]:
    """The family's observables. The first leads it."""
    return [observable for observable in OBSERVABLES if observable.family == family]
