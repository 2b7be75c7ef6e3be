"""Tasks in line. Tiny ones leave it in bundles, each of which is one Dask task."""

import heapq
import itertools
from collections.abc import Callable

from sweep.jobs.job import Task

BUNDLE_SECONDS = 0.5

Rank = tuple[float, ...]  # lower goes first


def _always(_: Task) -> bool:
    return True


class TaskLine:
    """By rank, then by arrival. A task that is no longer wanted when its turn comes is dropped."""

    def __init__(self, is_wanted: Callable[[Task], bool] = _always) -> None:
        self._is_wanted = is_wanted
        self._heap: list[tuple[Rank, int, Task]] = []
        self._keys: set[str] = set()
        self._arrivals = itertools.count()

    def push(self, task: Task, rank: Rank = ()) -> None:
        if task.key not in self._keys:
            self._keys.add(task.key)
            heapq.heappush(self._heap, (rank, next(self._arrivals), task))

    def rerank(self, rank: Callable[[Task], Rank]) -> None:
        self._heap = sorted((rank(task), arrival, task) for _, arrival, task in self._heap if self._is_wanted(task))
        self._keys = {task.key for _, _, task in self._heap}

    def peek(self) -> Task | None:
        while self._heap:
            _, _, task = self._heap[0]
            if self._is_wanted(task):
                return task
            self.pop()
        return None

    def pop(self) -> Task:
        _, _, task = heapq.heappop(self._heap)
        self._keys.remove(task.key)
        return task

    def take_bundle(self, seconds: float = BUNDLE_SECONDS, may_share: Callable[[Task], bool] = _always) -> list[Task]:
        """The task that `peek` showed, and as many of its kind behind it as fit into this time."""
        first = self.pop()
        bundle = [first]
        seconds -= first.cost.seconds
        while may_share(first):
            task = self.peek()
            if task is None or task.cost.seconds > seconds or not may_share(task):
                break
            if task.group != first.group or task.job.source != first.job.source:
                break
            bundle.append(self.pop())
            seconds -= task.cost.seconds
        return bundle
