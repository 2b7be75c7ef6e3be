"""What a long kernel asks of its caller."""

from collections.abc import Iterator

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


def stride_for(state_size: int) -> int:
    """Steps to take between reports, for a state of this many numbers."""
    return max(1, _NUMBERS_PER_REPORT // state_size)


def resumable_steps(
    monitor: Monitor, samples: int, times: int, stride: int, *state: Array
) -> Iterator[tuple[int, int, int]]:
    """Yield (sample, first time, last time) in strides, from the last checkpoint of `state`, and offer new ones."""
    steps = samples * times
    done = np.zeros(1, np.int64)
    monitor.restore(done, *state)
    while done[0] < steps:
        monitor.report(done[0] / steps)
        sample, first = divmod(int(done[0]), times)
        last = min(first + stride, times)
        yield sample, first, last
        monitor.check()
        done += last - first
        if done[0] < steps:
            monitor.offer(done, *state)
