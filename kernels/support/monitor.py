"""What a long kernel asks of its caller."""

from collections.abc import Callable, Iterator

import numpy as np

from kernels.support.arrays import Array

_NUMBERS_PER_REPORT = 2**26  # the state's size, times the steps


class HaltedError(Exception):
    """The kernel was told to stop."""


class Monitor:
    """The default runs on one thread, and saves nothing."""

    threads = 1

    def __init__(self) -> None:
        # Any thread may set this. Compiled code then returns early, and leaves a state that must not be used.
        self.halt = np.zeros(1, bool)

    def check(self) -> None:
        if self.halt[0]:
            raise HaltedError

    def report(self, fraction: float) -> None:
        """Hear how much of the work is done, and check."""
        self.check()

    def restore(self, done: Array, *state: Array) -> bool:
        """Whether there was a checkpoint. If so, the arrays now hold it."""
        return False

    def offer(self, done: Array, *state: Array) -> None:
        """These arrays hold all that is needed to go on from here.

        `done` is one integer that counts the steps so far, so that checkpoints can be compared.
        """

    def keep(self, run: int, record: Array, *state: Array) -> None:
        """This run has filled its record[row, …]. These arrays hold all that a longer one needs to go on from here."""

    def recall(self, run: int, record: Array, *state: Array) -> int:
        """How many rows a kept run has filled. If any, the record now starts with them, and the state is its last."""
        return 0


def stride_for(state_size: int) -> int:
    """Steps to take between reports, for a state of this many numbers."""
    return max(1, _NUMBERS_PER_REPORT // state_size)


def _from_the_start(sample: int) -> int:
    return 0


def resumable_steps(
    monitor: Monitor,
    samples: int,
    times: int,
    stride: int,
    *state: Array,
    head_start: Callable[[int], int] = _from_the_start,
) -> Iterator[tuple[int, int, int]]:
    """Yield (sample, first time, last time) in strides, from the last checkpoint of `state`, and offer new ones.

    Before a sample begins, `head_start(sample)` may bring the state forward, and says by how many steps.
    """
    steps = samples * times
    done = np.zeros(1, np.int64)
    monitor.restore(done, *state)
    while done[0] < steps:
        monitor.report(done[0] / steps)
        sample, first = divmod(int(done[0]), times)
        skipped = head_start(sample) if first == 0 else 0
        if skipped:
            done += skipped
            continue
        last = min(first + stride, times)
        yield sample, first, last
        monitor.check()
        done += last - first
        if done[0] < steps:
            monitor.offer(done, *state)


def resumable_runs(monitor: Monitor, stride: int, records: Array, *state: Array) -> Iterator[tuple[int, int, int]]:
    """The same for runs that fill records[run, time, …]. Each goes on from a kept shorter one, and is kept itself."""
    runs, times = records.shape[:2]

    def recall(run: int) -> int:
        return monitor.recall(run, records[run], *state)

    for run, first, last in resumable_steps(monitor, runs, times, stride, records, *state, head_start=recall):
        yield run, first, last
        if last == times:
            monitor.check()
            monitor.keep(run, records[run], *state)
