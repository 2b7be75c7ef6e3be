"""Connects a kernel to its worker and its checkpoints."""

import contextlib
import math
import time

from distributed import Worker
from distributed.utils import sync

from kernels.support.arrays import Array
from kernels.support.monitor import HaltedError, Monitor
from sweep.errors import StorageError
from sweep.execution.checkpoints import Checkpoints, DamagedCheckpointError
from sweep.execution.final_states import FinalStates
from sweep.execution.worker.orders import Order
from sweep.jobs.job import Task
from sweep.support.paths import shown

_LOOK_SECONDS = 1.0  # between looks at the checkpoint; also the least work worth saving on a worker that leaves
_WORTH_SAVING = 10.0  # seconds of work, when a task is cancelled
_CANCEL_SECONDS = 2.0  # that a cancelled task may take to save
_DELIVERY_SECONDS = 5
_REREAD_SECONDS = 60.0  # between tries at a checkpoint that could not be read


class OvertakenError(Exception):
    """A checkpoint has appeared that is further on, as from a worker that was still saving when this task began."""


class OrderMonitor(Monitor):
    """The kernel's thread uses it. Only `cancel` and `leave` come from another."""

    def __init__(self, order: Order, worker: Worker | None) -> None:
        super().__init__()
        self.order = order
        self.threads = order.threads
        self.worker = worker
        self.dask_key = worker.get_current_task() if worker else None
        self.ending = False  # the task stops at its next checkpoint
        self._deadline = math.inf  # when the kernel is halted
        self._saving_deadline = math.inf  # the same, once it has begun to save
        self._longest_step = 0.0  # seconds between offers
        self._damaged: set[str] = set()  # tasks whose checkpoint may claim anything, and may be impossible to remove
        self._unread: dict[str, float] = {}  # tasks whose checkpoint could not be read, and when it was last tried
        self.begin(order.tasks[0])

    def begin(self, task: Task) -> None:
        self._task_key = task.key
        self._final_states: FinalStates | None = None
        if task.job.has_horizon and self.order.checkpoints is not None:
            self._final_states = self.order.checkpoints.final_states(task)
        self._is_keeping = task.job.keeps_states  # until that fails
        self._has_lost_states = False
        self._head_start: float | None = 0.0  # the fraction that a checkpoint held; None until the next report
        now = time.monotonic()
        self._reported = now
        self._saved = now
        self._looked = now
        self._offered = now

    def tell(self, for_certain: bool = False, **news: object) -> None:
        """The usual stream is sent in batches, and ends as soon as the scheduler has let the worker go."""
        if self.worker is None or self.order.topic is None:
            return
        news |= {"key": self.dask_key, "task": self._task_key, "worker": self.worker.address}
        if not for_certain:
            self.worker.log_event(self.order.topic, news)
            return
        with contextlib.suppress(OSError, RuntimeError):
            send = self.worker.scheduler.log_event
            sync(self.worker.loop, send, topic=self.order.topic, msg=news, callback_timeout=_DELIVERY_SECONDS)

    def _end(self, worth_saving: float, to_get_there: float, to_save: float) -> None:
        now = time.monotonic()
        if not self.ending:
            saves = self.order.checkpoints is not None and now - self._saved > worth_saving
            self._deadline = now + to_get_there if saves else now
            self._saving_deadline = now + to_save if saves else now
            self.ending = True
        if now >= self._deadline:
            self.halt[0] = True

    def cancel(self) -> None:
        """Call it again and again, until the task has stopped."""
        self._end(_WORTH_SAVING, to_get_there=_CANCEL_SECONDS, to_save=_CANCEL_SECONDS)

    def leave(self, seconds: float) -> None:
        """The same, for a worker that has this long left. It waits about one more step for the next checkpoint."""
        to_get_there = min(2 * self._longest_step + _CANCEL_SECONDS, seconds)
        self._end(_LOOK_SECONDS, to_get_there, to_save=seconds)

    def report(self, fraction: float) -> None:
        self.check()
        if self._head_start is None:
            self._head_start = float(fraction)
        if time.monotonic() - self._reported > self.order.report_seconds:
            self._reported = time.monotonic()
            self.tell(fraction=float(fraction), head_start=self._head_start)

    def restore(self, done: Array, *state: Array) -> bool:
        checkpoints = self.order.checkpoints
        if checkpoints is None:
            return False
        try:
            found = checkpoints.restore(self._task_key, (done, *state), self.check)
        except DamagedCheckpointError as damage:
            self.tell(warning=str(damage))
            self._damaged.add(self._task_key)
            return False
        except StorageError as error:
            self._unread[self._task_key] = time.monotonic()
            if checkpoints.has_files(self._task_key):  # a worker need not have access to the folder at all
                self.tell(warning=f"{error} Its task starts again, and takes it up as soon as it can be read.")
            return False
        self._unread.pop(self._task_key, None)
        if found:
            self._head_start = None
        return found

    def recall(self, run: int, record: Array, *state: Array) -> int:
        if self._final_states is None:
            return 0
        try:
            rows = self._final_states.recall(run, record, state, self.check)
        except StorageError as error:
            if not self._has_lost_states:
                self.tell(warning=f"{error} Its run starts again.")
            self._has_lost_states = True
            return 0
        if rows and run == 0:
            self._head_start = None
        return rows

    def keep(self, run: int, record: Array, *state: Array) -> None:
        if self._final_states is None or not self._is_keeping:
            return
        try:
            self._final_states.keep(run, record, state, self.check)
        except StorageError as error:  # the work itself is sound, so go on
            self.tell(warning=f"no final state was kept, so a later stop starts again: {error}")
            self._is_keeping = False

    def finish(self) -> None:
        """The task has its result."""
        if self._final_states is not None and self._is_keeping:
            self._final_states.remove_earlier()

    def _give_way(self, checkpoints: Checkpoints, steps: int) -> None:
        """Stop for a checkpoint that is further on. Raise a StorageError if one may be, but cannot be read."""
        key = self._task_key
        if key in self._damaged or checkpoints.progress(key) <= steps:
            return
        if self.ending:
            raise HaltedError
        if key in self._unread:  # a failed restore would cost the work done since
            if time.monotonic() - self._unread[key] < _REREAD_SECONDS:
                raise StorageError(f"{shown(checkpoints.path(key))} is further on, but could not be read.")
            self._unread[key] = time.monotonic()
            checkpoints.try_reading(key, self.check)
        raise OvertakenError

    def offer(self, done: Array, *state: Array) -> None:
        checkpoints = self.order.checkpoints
        now = time.monotonic()
        ending = self.ending
        if checkpoints is None:
            return
        self._longest_step = max(self._longest_step, now - self._offered)
        self._offered = now
        due = ending or now - self._saved >= checkpoints.interval
        if not due:
            if now - self._looked > _LOOK_SECONDS:
                with contextlib.suppress(StorageError):
                    self._give_way(checkpoints, done[0])
                self._looked = time.monotonic()
            return
        try:
            self._give_way(checkpoints, done[0])
            if ending:
                self._deadline = self._saving_deadline
            checkpoints.save(self._task_key, (done, *state), self.check)
            self.tell(for_certain=ending, checkpoint=int(done[0]))
        except StorageError as error:  # the work itself is sound, so go on
            self.tell(for_certain=ending, warning=f"no checkpoint was saved: {error}")
        self._saved = time.monotonic()
        self._looked = self._saved
        if ending:
            raise HaltedError
