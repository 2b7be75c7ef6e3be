"""The cluster's workers, and which of them can be used."""

import functools
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sweep.execution.fingerprint import FINGERPRINT, mismatch, our_fingerprint
from sweep.execution.link import Link
from sweep.execution.placement import Room, refuse_oversized
from sweep.jobs.job import Task

_SURVEY_SECONDS = 0.5  # between surveys, at least
_LONGEST_SURVEY_SECONDS = 5  # and at most
_WORKERS_PER_SECOND = 200  # a large cluster is surveyed less often
_ANSWER_SECONDS = 10.0  # for a new worker
_SILENT_SECONDS = 30.0  # without a heartbeat
_MOST_PROBES = 64  # at one time; each holds a connection
_PROBE = f"[{FINGERPRINT}, __import__('distributed.system').system.MEMORY_LIMIT]"


@dataclass(eq=False)
class Member:
    """A worker. Until it has answered the probe, it has neither a room nor a fault."""

    address: str
    name: str
    threads: int
    limit: int
    joined: float = field(default_factory=time.monotonic)
    room: Room | None = None
    fault: str | None = None  # why it is left out
    answered: bool = False
    probed: float | None = None  # when the probe that is under way was sent
    status: str = "running"
    heartbeat: float = 0.0
    silence: float = 0.0  # seconds

    @property
    def silent(self) -> bool:
        return self.silence > _SILENT_SECONDS

    @property
    def stalled(self) -> bool:
        """It starts no task for now."""
        return self.silent or self.status != "running"

    def __str__(self) -> str:
        return f"worker {self.name} at {self.address}" if self.name != self.address else f"worker {self.address}"


class Roster:
    """Other threads may read it, so its collections are replaced rather than changed."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.members: dict[str, Member] = {}
        self.rooms: list[Room] = []  # of the usable workers, paused ones included
        self.cores = 0
        self.version = 0  # rises with every change that bears on placement
        self.largest_limit = 0  # of any worker so far: a queue may bring one like it again
        self._surveyed = time.monotonic()
        self._interval = 0.0
        self._state: object = {}

    @property
    def left_out(self) -> list[str]:
        return [f"{member} is not used: it {member.fault}" for member in self.members.values() if member.fault]

    @property
    def has_strangers(self) -> bool:
        return any(member.room is None and member.fault is None for member in self.members.values())

    def survey(self, now: bool = False) -> list[Member] | None:
        """The workers that have gone, or None if it is too soon to ask again."""
        started = time.monotonic()
        if not now and started - self._surveyed < self._interval:
            return None
        workers = self._link.ask("identity", n_workers=-1)["workers"]
        gone = [member for address, member in self.members.items() if address not in workers]
        members = {}
        for address, info in workers.items():
            known = self.members.get(address)
            members[address] = known or Member(address, str(info["name"]), info["nthreads"], info["memory_limit"])
        self.members = members
        # A pause of our own is not the workers' silence.
        elapsed = min(started - self._surveyed, _LONGEST_SURVEY_SECONDS)
        for address, member in self.members.items():
            if workers[address]["last_seen"] == member.heartbeat:
                member.silence += elapsed
            else:
                member.silence = 0
            member.heartbeat = workers[address]["last_seen"]
            member.status = workers[address]["status"]
            if member.probed is not None and started - member.probed > _ANSWER_SECONDS:
                self._unreachable(member)
        self._probe_more()
        self._update()
        self._surveyed = time.monotonic()
        self._interval = min(max(_SURVEY_SECONDS, len(workers) / _WORKERS_PER_SECOND), _LONGEST_SURVEY_SECONDS)
        return gone

    def doubt(self, address: str) -> None:
        """Probe a worker again."""
        if member := self.members.get(address):
            member.answered = False

    def _probe_more(self) -> None:
        under_way = sum(member.probed is not None for member in self.members.values())
        due = [member for member in self.members.values() if not member.answered and member.probed is None]
        due.sort(key=lambda member: bool(member.fault))  # those with a fault go last
        free_probes = max(_MOST_PROBES - under_way, 0)
        for member in due[:free_probes]:
            member.probed = time.monotonic()
            self._link.start(self._probe(member.address), functools.partial(self._admit, member))

    async def _probe(self, address: str) -> Any:
        answers = await self._link.client.run(eval, _PROBE, {}, workers=[address], on_error="return")
        return answers[address]

    def _unreachable(self, member: Member) -> None:
        member.room = None
        member.fault = "cannot be reached there. Check its --contact-address and any firewall"

    def _admit(self, member: Member, answer: Any) -> None:
        member.probed = None
        member.answered = not isinstance(answer, OSError | KeyError)
        if not member.answered:  # it has left, or will be asked again
            if time.monotonic() - member.joined > _ANSWER_SECONDS:
                self._unreachable(member)
        elif isinstance(answer, BaseException):
            _, version, _ = our_fingerprint()
            member.fault = (
                f"cannot import xxz-sweep ({type(answer).__name__}: {answer}); install version {version} there"
            )
        else:
            fingerprint, machine_memory = answer
            member.fault = mismatch(fingerprint)
            if not member.fault:
                member.room = Room(member.address, member.threads, member.limit or machine_memory)
                self.largest_limit = max(self.largest_limit, member.room.limit)
        self._update()

    def _update(self) -> None:
        state = {each.address: (each.room, each.fault, each.stalled, each.silent) for each in self.members.values()}
        if state != self._state:
            self._state = state
            self.version += 1
            self.rooms = [member.room for member in self.members.values() if member.room and not member.silent]
            self.cores = sum(room.threads for room in self.rooms)

    def refuse_oversized(self, tasks: Iterable[Task]) -> None:
        """Nothing can be said before the first worker has come."""
        if self.largest_limit:
            refuse_oversized(tasks, self.largest_limit)

    def departure(self, member: Member) -> tuple[bool, list[str]]:
        """Whether a worker that has gone left on purpose, and the Dask keys that it had been given."""
        for _, event in reversed(self._link.ask("events", topic=member.address)):
            if isinstance(event, dict) and event.get("action") == "remove-worker":
                return bool(event.get("expected")), list(event["processing-tasks"])
        return False, []
