"""One sector's state on its way through a list of events, on any number of threads.

Measurements go to a *record*, with a row for each time. Its columns are

    ⟨Sz_r⟩ for each site | a current, if one is measured | the squared norm
"""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.terms import Term
from kernels.propagation.compact import SCALE, Rounding, first_scale, foresee, largest_entry, unbiased
from kernels.propagation.dephasing import Kicks
from kernels.propagation.hops import CURRENT, FIRST_WATCHED, SECOND_WATCHED, HopOperators, Hops, bond_pairs, hop_sums
from kernels.propagation.layout import (
    LEFT,
    RIGHT,
    aligned_zeros,
    checkpoint_mark,
    layout_for,
    origin_for,
    sector_size,
    strip_count,
    up_on_arc,
)
from kernels.propagation.observables import (
    Meter,
    make_meter,
    read_magnetization,
    strip_current,
    weigh_strip,
)
from kernels.propagation.propagator import Propagator, apply_pass, make_propagator
from kernels.propagation.shuttle import Strip, load_strip
from kernels.propagation.splitting import Stepping
from kernels.propagation.states import turn_spin
from kernels.support.arrays import Array
from kernels.support.jit import ZERO, inlined_kernel, inner_kernel, kernel
from kernels.support.monitor import Monitor, resumable_runs, stride_for

SHARE_SIZE = 2**21
"""Real numbers that a thread takes at a time: enough to hide Python, few enough to keep threads evenly loaded."""

_IN_A_ROW = 16  # strips that a thread takes if there are plenty, because each is written back behind the next
_EXTRA_REPORTS = 4  # times as many as `stride_for` would give for the state's size
_NORM_COLUMN = -1

EVENT = np.dtype([("duration", np.float64), ("row", np.int64), ("site", np.int64), ("angle", np.float64)])
"""After a step of this duration: a measurement for this row of the record, or a kick if the row is KICK."""
KICK = -1


def timetable(times: Array, kicks: Kicks, sites: int, key: int) -> Array:
    """One run's EVENTs in order: measurements at `times`, and kicks at random between them.

    A last event, which never comes, ends the list.
    """
    random = np.random.default_rng(key % 2**64)  # a seed must not be negative
    kick_count = random.poisson(kicks.rate * times[-1])
    kick_times = times[-1] * random.random(kick_count)
    beyond_the_end = 2 * times[-1] - times[-2]
    moments = np.concatenate([times, kick_times, [beyond_the_end]])

    events = np.zeros(len(moments), EVENT)
    events["row"] = np.concatenate([np.arange(len(times)), np.full(kick_count, KICK), [len(times)]])
    events["site"] = random.integers(sites, size=len(events))
    signs = 2 * random.integers(2, size=len(events)) - 1
    events["angle"] = kicks.angle * signs

    order = np.argsort(moments, kind="stable")
    events = events[order]
    events["duration"][1:] = np.diff(moments[order])
    return events


class Workspace(NamedTuple):
    """One thread's."""

    propagator: Propagator
    meter: Meter
    hops: Hops  # of the current that is measured
    weights: Array  # [hop, sum] of a total current; empty for the first bond's alone
    arcs: Array  # [trip] of one step


@inlined_kernel
def _note_peak(meter: Meter, rounding: Rounding | None, strip: Strip) -> None:
    """Numba leaves out a branch only where an argument is None."""
    if rounding is not None:
        meter.peak[strip.number] = largest_entry(strip.entries)


@inner_kernel
def _flow_in(work: Workspace, strip: Strip) -> float:
    """A strip's share of the current that is measured."""
    hops = work.hops
    if len(work.weights) == 0:
        return strip_current(hops, strip, ZERO) if len(hops.arc) else 0.0
    total = 0.0
    for hop, weights in enumerate(work.weights):
        if hops.arc[hop] == strip.arc:
            sums = hop_sums(hops, strip, hop)
            for which in (CURRENT, FIRST_WATCHED, SECOND_WATCHED):
                total += weights[which] * sums[which]
    return total


@inner_kernel
def _measure_right_arc(work: Workspace, psi: Array, sector: int, first: int, last: int) -> None:
    propagator = work.propagator
    for number in range(first, last):
        if up_on_arc(propagator.layout, sector, RIGHT, number) >= 0 and not propagator.halt[0]:
            strip = load_strip(propagator.layout, propagator.shuttle, psi, sector, RIGHT, number, to_change=False)
            work.meter.flow[RIGHT, number] = _flow_in(work, strip)


@inner_kernel
def _trip(
    work: Workspace, psi: Array, sector: int, events: Array, event: int, index: int, first: int, last: int
) -> None:
    """Pass `index` of the step to an event, on the strips [first, last).

    The last pass also holds the event and the next step's first pass, which saves two trips through memory. But a total
    current needs both arcs at one time. It takes a trip for the right arc, and then one for that first pass.
    """
    propagator = work.propagator
    meter = work.meter
    this = events[event]
    passes = len(propagator.circuit.passes)
    if index < passes - 1:
        apply_pass(propagator, psi, sector, index, this.duration, first, last)
        return
    if index == passes:
        if this.row != KICK:
            _measure_right_arc(work, psi, sector, first, last)
        return
    if index > passes:
        apply_pass(propagator, psi, sector, ZERO, events[event + 1].duration, first, last)
        return
    for number in range(first, last):
        if up_on_arc(propagator.layout, sector, LEFT, number) < 0 or propagator.halt[0]:
            continue
        if event > 0:  # no step leads to the first
            apply_pass(propagator, psi, sector, index, this.duration, number, number + 1)
        if this.row == KICK:
            turn_spin(propagator.layout, psi, sector, this.site, this.angle, number, number + 1)
        else:
            weigh_strip(propagator.layout, meter, psi, sector, number)
            strip = load_strip(propagator.layout, propagator.shuttle, psi, sector, LEFT, number, to_change=False)
            _note_peak(meter, propagator.rounding, strip)
            meter.flow[LEFT, number] = _flow_in(work, strip)
        if len(work.arcs) == passes:
            apply_pass(propagator, psi, sector, ZERO, events[event + 1].duration, number, number + 1)


@kernel
def _share_of_trip(
    work: Workspace, psi: Array, sector: int, events: Array, event: int, index: int, first: int, last: int
) -> None:
    """`_trip`, for a thread to call from Python."""
    _trip(work, psi, sector, events, event, index, first, last)


@kernel
def _conclude(meter: Meter, rounding: Rounding | None, events: Array, event: int, record: Array) -> None:
    """What is left of an event once all strips have been through it."""
    this = events[event]
    sites = meter.by_strip.shape[1] - 1
    if this.row != KICK:
        row = record[this.row]
        spins = row[:sites]
        current = row[sites:_NORM_COLUMN]  # empty unless it is measured
        norm = read_magnetization(meter, spins)
        flow = 0.0
        for share in meter.flow.flat:
            flow += share
        current[:] = flow / norm
        row[_NORM_COLUMN] = norm
    if rounding is not None:
        scale = rounding.scale[0]
        peak = ZERO
        if this.row != KICK:
            record[this.row, _NORM_COLUMN] /= scale.unit**2
            peak = largest_entry(meter.peak)
        foresee(scale, this.duration, peak)


@kernel
def _first_pass(event: int, passes: int) -> int:
    """The pass with which the way to an event begins."""
    if event == 0:  # it is at t = 0, so only the last pass, which holds it, has anything to do
        return passes - 1
    return 1  # pass 0 went with the event before


@kernel
def _walk(work: Workspace, psi: Array, sector: int, events: Array, first: int, last: int, record: Array) -> None:
    """`Evolution.walk` on one thread, where Python would cost as much as a small sector's gates."""
    layout = work.propagator.layout
    passes = len(work.propagator.circuit.passes)
    for event in range(first, last):
        for index in range(_first_pass(event, passes), len(work.arcs)):
            strips = strip_count(layout, work.arcs[index])
            _trip(work, psi, sector, events, event, index, ZERO, strips)
        if work.propagator.halt[0]:
            return
        _conclude(work.meter, work.propagator.rounding, events, event, record)


class Runs(NamedTuple):
    measured: Array  # [run, time, column] ⟨Sz_r⟩, then with `flow` the first bond's current over its J, or any `total`
    norms: Array | None  # [run] squared, at the start
    growth: Array | None  # [run, time] of a compact state's squared norm, which `measured` already allows for


class Evolution:
    """The state, and the threads that share its strips. The bits do not depend on how many they are."""

    def __init__(
        self,
        chain: Chain,
        sector: int,
        stepping: Stepping,
        monitor: Monitor,
        flow: bool = False,
        total: Sequence[Term] = (),
    ) -> None:
        """It measures the spins, and either with `flow` the first bond's current, or the `total` of some currents."""
        self.chain = chain
        self.sector = sector
        self.stepping = stepping
        self.monitor = monitor
        self.layout = layout_for(chain)
        self.psi = aligned_zeros(sector_size(chain.sites, sector), stepping.dtype)
        self.scale = np.zeros(1, SCALE)
        self.columns = chain.sites + (2 if flow or total else 1)  # of the record
        of_total = HopOperators(chain, [term.operator for term in total])
        hops = bond_pairs(chain.sites, 1, origin_for(chain)) if flow else of_total.hops
        further_trips = [RIGHT, LEFT] if total else []
        shared = make_meter(self.layout)
        shares = math.ceil(len(self.psi) / SHARE_SIZE)
        self.workspaces: list[Workspace] = []
        for _ in range(min(monitor.threads, shares)):
            propagator = make_propagator(chain, stepping, monitor, scale=self.scale)
            meter = make_meter(self.layout)._replace(by_strip=shared.by_strip, flow=shared.flow, peak=shared.peak)
            arcs = np.array([*propagator.circuit.passes["arc"], *further_trips])
            self.workspaces.append(Workspace(propagator, meter, hops, of_total.weights(total), arcs))
        self.pool = ThreadPoolExecutor(monitor.threads, "strips")

    def follow(
        self,
        keys: Sequence[int],
        start: Callable[[int], None],
        times: Array,
        kicks: Kicks,
        with_norms: bool = False,
        kept: Sequence[Array] = (),
    ) -> Runs:
        """The measurements at `times` of one run for each key, from the state that `start(run)` makes.

        It reports, and resumes from a checkpoint. The density's checkpoints of format 1 have no room for norms, so
        those are None without `with_norms`, unless the state is compact. `start` may write to the arrays in `kept`.
        """
        is_compact = self.stepping.is_compact
        keeps_norms = with_norms or is_compact
        kept_columns = self.columns if keeps_norms else self.columns - 1
        records = np.zeros((len(keys), len(times), kept_columns))
        checkpointed = [self.psi, *kept, checkpoint_mark(self.chain.sites)]
        if is_compact:
            checkpointed.append(self.scale)

        @functools.lru_cache(maxsize=1)  # a run takes many strides
        def events_of(run: int) -> Array:
            return timetable(self.stepping.to_horizon(times), kicks, self.layout.sites, keys[run])

        steps_per_row = 1 + int(kicks.rate * self.stepping.spacing)  # each kick cuts a step in two
        stride = stride_for(_EXTRA_REPORTS * self.psi.size * steps_per_row)
        record = np.zeros((len(times), self.columns))
        with self.pool:
            for run, first, last in resumable_runs(self.monitor, stride, records, *checkpointed):
                if first == 0:
                    self.restart(keys[run])
                    start(run)
                self.walk(events_of(run), first, last, record)
                records[run, first:last] = record[first:last, :kept_columns]

        if not keeps_norms:
            return Runs(records, norms=None, growth=None)
        measured = records[..., :_NORM_COLUMN]
        norms = records[..., _NORM_COLUMN]  # [run, time]
        first_norms = norms[:, 0]
        if not is_compact:
            return Runs(measured, first_norms, growth=None)
        growth = norms / first_norms[:, None]
        return Runs(unbiased(measured, growth, self.sector, self.layout.sites), first_norms, growth)

    def restart(self, key: int) -> None:
        """Reset the scale, before a new state is filled in."""
        states = math.comb(self.layout.sites, self.sector)
        self.scale[0] = first_scale(states, key)

    def over_strips(self, arc: int, work: Callable[..., None], *arguments: object) -> None:
        """Share out `work(workspace, psi, sector, *arguments, first strip, last strip)`."""
        strips = strip_count(self.layout, arc)
        in_a_row = min(_IN_A_ROW, strips // (_IN_A_ROW * len(self.workspaces)))
        to_hide_python = strips * SHARE_SIZE // len(self.psi)
        share = max(1, in_a_row, to_hide_python)
        starts = iter(range(0, strips, share))
        lock = threading.Lock()

        def take_shares(workspace: Workspace) -> None:
            while True:
                with lock:
                    first = next(starts, None)
                    self.monitor.check()
                if first is None:
                    return
                last = min(first + share, strips)
                work(workspace, self.psi, self.sector, *arguments, first, last)

        helpers = [self.pool.submit(take_shares, workspace) for workspace in self.workspaces[1:]]
        take_shares(self.workspaces[0])
        for helper in helpers:
            helper.result()

    def walk(self, events: Array, first_row: int, last_row: int, record: Array) -> None:
        """Go on until the record's rows [first, last) are measured. The state is then one pass into the next step."""
        measurements = np.flatnonzero(events["row"] != KICK)
        first_event = np.concatenate([[0], measurements + 1])  # [row] the one after the previous row's measurement
        span = range(first_event[first_row], first_event[last_row])
        own = self.workspaces[0]
        if len(self.workspaces) == 1:
            _walk(own, self.psi, self.sector, events, span.start, span.stop, record)
            return
        arcs = own.arcs.tolist()
        for event in span:
            for index in range(_first_pass(event, len(own.propagator.circuit.passes)), len(arcs)):
                self.over_strips(arcs[index], _share_of_trip, events, event, index)
            _conclude(own.meter, own.propagator.rounding, events, event, record)
