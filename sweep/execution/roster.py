"""The cluster's workers, as far as they can run this version's tasks."""

import time
from collections.abc import Iterable
from typing import Any

from distributed import Client

from sweep.errors import ClusterError, SchedulerLostError
from sweep.execution.placement import Room, refuse_oversized
from sweep.jobs.job import Task

_SURVEY_SECONDS = 0.5
_PATIENCE = 60  # seconds for the scheduler to answer

# An expression rather than a function of ours, because it must also run where the package is missing.
_PROBE = (
    "[__import__('importlib.metadata').metadata.version('xxz-sweep'), __import__('sweep.jobs').jobs.NUMERICS_VERSION,"
    " __import__('distributed.system').system.MEMORY_LIMIT]"
)


def _mismatch(answer: Any) -> str | None:
    version, numerics, _ = eval(_PROBE)
    if isinstance(answer, BaseException):
        return f"cannot import xxz-sweep ({type(answer).__name__}: {answer}); install version {version} there"
    if list(answer[:2]) != [version, numerics]:
        return f"has xxz-sweep {answer[0]} (numerics {answer[1]}), not {version} (numerics {numerics})"
    return None


class Roster:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.rooms: dict[str, Room] = {}
        self.unfit: dict[str, str] = {}  # a message for each worker that is left out
        self.largest_limit = 0  # of any worker so far: a queue may bring one like it again
        self._surveyed = 0.0
        try:
            answer = client.run_on_scheduler(eval, _PROBE, {})
        except ImportError as error:
            answer = error
        if problem := _mismatch(answer):
            raise ClusterError(f"the scheduler {problem}.")

    @property
    def cores(self) -> int:
        return sum(room.threads for room in list(self.rooms.values()))

    def _ask(self, operation: str, **arguments: Any) -> Any:
        try:
            if self.client.status != "running":
                raise ConnectionError
            method = getattr(self.client.scheduler, operation)
            return self.client.sync(method, callback_timeout=_PATIENCE, **arguments)
        except (OSError, RuntimeError, AttributeError):
            message = "lost the connection to the scheduler. Finished tasks are kept: the same command resumes."
            raise SchedulerLostError(message) from None

    def survey(self, now: bool = False) -> None:
        if not now and time.monotonic() - self._surveyed < _SURVEY_SECONDS:
            return
        workers = self._ask("identity", n_workers=-1)["workers"]
        self.rooms = {address: room for address, room in self.rooms.items() if address in workers}
        self.unfit = {address: problem for address, problem in self.unfit.items() if address in workers}
        known = self.rooms.keys() | self.unfit.keys()
        if new := [
            address for address, info in workers.items() if address not in known and info["status"] == "running"
        ]:
            for address, answer in self.client.run(eval, _PROBE, {}, workers=new, on_error="return").items():
                self._admit(address, workers[address], answer)
        self._surveyed = time.monotonic()

    def _admit(self, address: str, info: dict[str, Any], answer: Any) -> None:
        if isinstance(answer, OSError):
            return  # it left again, or will answer the next survey
        if problem := _mismatch(answer):
            self.unfit = self.unfit | {address: f"worker {info['name']} at {address} is not used: it {problem}"}
        else:
            self.rooms = self.rooms | {address: Room(address, info["nthreads"], info["memory_limit"] or answer[2])}
            self.largest_limit = max(self.largest_limit, self.rooms[address].limit)

    def refuse_oversized(self, tasks: Iterable[Task]) -> None:
        """Nothing can be said before the first worker has come."""
        if self.largest_limit:
            refuse_oversized(tasks, self.largest_limit)

    def retired(self, address: str) -> bool:
        """Whether a worker left on purpose, as before its wall time."""
        events = [event for _, event in self._ask("events", topic=address) if isinstance(event, dict)]
        return any(event.get("action") == "remove-worker" and event.get("expected") for event in events)
