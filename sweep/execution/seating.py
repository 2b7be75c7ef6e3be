"""Dask places most tasks. Only one that takes more than one core's share of a worker gets a seat from us."""

import collections
from collections.abc import Iterable
from typing import NamedTuple

from sweep.execution.placement import Room
from sweep.execution.roster import Roster
from sweep.jobs.outcome import Cost

_FITS_ANYWHERE = 2**27  # bytes
_LONG_SECONDS = 30.0  # too long for other cores to wait for
_MOST_CORES_TO_QUEUE = 256
"""The scheduler's queue keeps priorities best. But on a larger cluster, when many tasks end at once, cores would idle
while it refills them one by one. There tasks wait on the workers, and Dask steals to keep those even."""


class Seat(NamedTuple):
    workers: frozenset[str] | None  # None: any. Empty: none for now, but Dask can see the backlog.
    threads: int = 1  # for the kernel
    cores: int = 0  # reserved on its one worker
    memory: int = 0  # the same
    queued: bool = False  # it waits in the scheduler, rather than on a worker

    @property
    def is_special(self) -> bool:
        return self == PARKED or self.cores > 0


PARKED = Seat(frozenset())


class Seating:
    """One round of placing, the most urgent task first.

    While a task waits for several cores, long tasks behind it need a seat too. Dask would start one of them on the
    first core to come free, and the other cores would idle until it ends.
    """

    def __init__(self, roster: Roster, running: Iterable[Seat], waiting: Iterable[Seat]) -> None:
        self._roster = roster
        self._cores_are_awaited = False
        self._excludes = any(member.fault or member.silent for member in roster.members.values())
        self._anywhere = Seat(None, queued=roster.cores <= _MOST_CORES_TO_QUEUE)
        self._shapes: dict[Room, list[Room]] = collections.defaultdict(list)  # a large cluster has few
        for room in roster.rooms:
            self._shapes[Room("", room.threads, room.limit)].append(room)
        self._cores: collections.Counter[str] = collections.Counter()
        self._memory: collections.Counter[str] = collections.Counter()
        self._shared: dict[tuple[Room, ...], Seat] = {}
        self._draining: set[str] = set()
        for seat in running:
            self._take(seat)
        for seat in waiting:
            self._promise(seat)

    def _promise(self, seat: Seat) -> None:
        self._take(seat)
        if seat.cores > 1:
            self._cores_are_awaited = True

    def _take(self, seat: Seat) -> None:
        for address in seat.workers or ():
            self._cores[address] += seat.cores
            self._memory[address] += seat.memory

    def place(self, cost: Cost, fair_cores: float, alone: bool) -> Seat:
        """`alone` asks for a whole worker."""
        able = tuple(shape for shape in self._shapes if cost.memory <= shape.memory)
        if not able:
            modest = cost.memory < _FITS_ANYWHERE and not (alone or cost.can_use_threads)
            no_workers_yet = not self._shapes and not self._excludes
            return self._anywhere if modest and no_workers_yet else PARKED

        def is_ordinary(shape: Room) -> bool:
            one_thread = shape.threads_for(cost, fair_cores) == 1 and not (alone and shape.threads > 1)
            return one_thread and cost.memory * shape.threads <= shape.memory

        if not all(map(is_ordinary, able)) or (self._cores_are_awaited and cost.seconds > _LONG_SECONDS):
            return self._reserve([room for shape in able for room in self._shapes[shape]], cost, fair_cores, alone)
        if len(able) == len(self._shapes) and not self._excludes:
            return self._anywhere
        if able not in self._shared:
            self._shared[able] = Seat(frozenset(room.address for shape in able for room in self._shapes[shape]))
        return self._shared[able]

    def _reserve(self, rooms: list[Room], cost: Cost, fair_cores: float, alone: bool) -> Seat:
        members = self._roster.members
        rooms = [room for room in rooms if room.address not in self._draining and not members[room.address].stalled]
        rooms.sort(key=lambda room: (self._cores[room.address], room.limit))
        for room in rooms:
            threads = room.threads_for(cost, fair_cores)
            cores = room.threads if alone else threads
            has_cores = self._cores[room.address] + cores <= room.threads
            has_memory = self._memory[room.address] + cost.memory <= room.memory
            if has_cores and has_memory:
                seat = Seat(frozenset([room.address]), threads, cores, cost.memory)
                self._promise(seat)
                return seat
        if rooms and (alone or rooms[0].threads_for(cost, fair_cores) > 1):
            self._draining.add(rooms[0].address)  # or smaller tasks would hold its cores for ever
            self._cores_are_awaited = True
        return PARKED
