"""The one record that knows which columns of an array hold which observable. Kernels measure into `Columns`."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from kernels.model.chain import Chain
from kernels.model.terms import EXCHANGE
from kernels.observables import CURRENT, FIRST_CURRENT, INJECTED, MAGNETIZATION, STATE, Extras, Observable
from kernels.support.arrays import Array


class Columns:
    """Observables side by side on an array's last axis. `values[..., columns[CURRENT]]` is the current.

    An observable that is one number loses that axis. Stored tasks have their columns in this order.
    """

    def __init__(self, chain: Chain, observables: tuple[Observable, ...]) -> None:
        self.chain = chain
        self.observables = observables
        self.size = 0
        self._spans: dict[str, slice] = {}
        for observable in observables:
            width = observable.width(chain)
            self._spans[observable.name] = slice(self.size, self.size + width)
            self.size += width

    def __contains__(self, observable: Observable) -> bool:
        return observable.name in self._spans

    def __getitem__(self, observable: Observable) -> slice | int:
        span = self.span(observable)
        return span if observable.along else int(span.start)

    def span(self, observable: Observable) -> slice:
        """Its columns as a slice, even if there is only one."""
        return self._spans[observable.name]

    @property
    def magnetization(self) -> slice:
        return self.span(MAGNETIZATION)

    @property
    def current(self) -> slice:
        return self.span(CURRENT)

    @property
    def extras(self) -> tuple[Observable, ...]:
        """What it has beside the state and the injected magnetization."""
        return tuple(observable for observable in self.observables if observable not in (*STATE, INJECTED))

    def gives(self, observable: Observable) -> bool:
        """Whether it has the observable, or the one from which that is derived."""
        return (observable.derived_from or observable) in self

    def take(self, values: Array, observable: Observable) -> Array:
        """An observable that it `gives`, from values[…, column]."""
        if observable.derived_from and observable.derive:
            return observable.derive(self.chain, self.take(values, observable.derived_from))
        own = values[..., self[observable]]
        return own.reshape(*own.shape[:-1], self.chain.sites, -1) if observable.is_pairwise else own

    def join(self, parts: Mapping[Observable, ArrayLike]) -> Array:
        """One array […, column] from each observable's own, which is […, site], […, bond] or […]."""
        pieces = []
        for observable in self.observables:
            part = np.asarray(parts[observable])
            pieces.append(part if observable.along else part[..., None])
        return np.concatenate(pieces, axis=-1)

    def split(self, values: Array) -> dict[Observable, Array]:
        """Views of each observable in values[…, column]. It undoes `join`."""
        return {observable: values[..., self[observable]] for observable in self.observables}

    def filled(self, numbers: Mapping[Observable, float]) -> Array:
        """[column], with one number in all columns of each observable."""
        values = np.empty(self.size)
        for observable in self.observables:
            values[self[observable]] = numbers[observable]
        return values


columns_of = functools.lru_cache(maxsize=4096)(Columns)


def state_columns(chain: Chain, extras: Extras = ()) -> Columns:
    """⟨Sz⟩ on the sites, then the current on the bonds, then any extras."""
    return columns_of(chain, (*STATE, *extras))


def curve_columns(chain: Chain, extras: Extras = ()) -> Columns:
    """A driven solver's result, its *curves*: the state's columns, then the injected magnetization."""
    return columns_of(chain, (*STATE, *extras, INJECTED))


def times_exchange(columns: Columns, values: Array) -> Array:
    """values[…, column] with the currents J_r ⟨Sx Sy − Sy Sx⟩, from a kernel's measurements without J_r."""
    exchange = columns.chain.strengths(EXCHANGE)
    factors = np.ones(columns.size)
    if CURRENT in columns:
        factors[columns.current] = exchange
    if FIRST_CURRENT in columns:
        factors[columns[FIRST_CURRENT]] = exchange[0]
    return factors * values


def with_injected(measured: Array, injected: float) -> Array:
    """The curves […, column], from measured[…, column] and one value of the injected magnetization."""
    return np.concatenate([measured, np.full((*measured.shape[:-1], 1), injected)], axis=-1)


def without_injected(curves: Array) -> Array:
    """What was measured […, column], from the curves."""
    return curves[..., :-1]


def flow_columns(chain: Chain, with_current: bool) -> Columns:
    """⟨Sz⟩ on the sites, and perhaps the first bond's current. By continuity they give every other current."""
    return columns_of(chain, (MAGNETIZATION, FIRST_CURRENT) if with_current else (MAGNETIZATION,))
