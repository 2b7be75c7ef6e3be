"""What a long kernel asks of its caller."""

from collections.abc import Iterator

import numpy as np

from kernels.support.arrays import Array


class Monitor:
    """The default runs on one thread, never stops, and saves nothing."""

    threads = 1

    def check(self) -> None:
        """Raise if the kernel should stop."""

    def report(self, fraction: float) -> None:
        """Hear how much of the work is done, and check."""
        self.check()

    def restore(self, *arrays: Array) -> bool:
        """Fill the arrays from a checkpoint, and say whether there was one."""
        return False

    def offer(self, *arrays: Array) -> None:
        """These arrays hold all that is needed to continue from here, should a checkpoint be due."""


def stride_for(state_size: int) -> int:
    """Steps to take between reports, for a state of this many numbers."""
    return max(1, 2**26 // state_size)


def resumable_steps(
    monitor: Monitor, samples: int, times: int, stride: int, *state: Array
) -> Iterator[tuple[int, int, int]]:
    """Yield (sample, first time, last time) in strides, from the last checkpoint of `state`, and offer new ones."""
    done = np.zeros(1, np.int64)
    monitor.restore(done, *state)
    while done[0] < samples * times:
        monitor.report(done[0] / (samples * times))
        sample, first = divmod(int(done[0]), times)
        last = min(first + stride, times)
        yield sample, first, last
        done += last - first
        monitor.offer(done, *state)
