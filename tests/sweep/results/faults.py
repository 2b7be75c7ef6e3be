"""A file system whose errors pass, as a network's do."""

import contextlib
import io
import os
from pathlib import Path
from unittest import mock

ALWAYS = float("inf")


@contextlib.contextmanager
def failing(pattern, number, times=ALWAYS, calls=("open", "stat", "iterdir"), after_bytes=None):
    """These calls fail on paths that fit the pattern. With `after_bytes`, a file opens, and fails further on."""
    failures = []

    def fail(path):
        if path.match(pattern) and len(failures) < times:
            failures.append(path)
            raise OSError(number, os.strerror(number), str(path))

    class Failing(io.FileIO):
        def readinto(self, buffer):
            if self.tell() >= after_bytes:
                fail(Path(self.name))
            return super().readinto(memoryview(buffer)[:after_bytes])

    def faulty(sound):
        def call(path, *arguments, **options):
            if after_bytes is None:
                fail(path)
            elif arguments == ("rb",):
                return io.BufferedReader(Failing(path))
            return sound(path, *arguments, **options)

        return call

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch("sweep.support.reading._PAUSES", (0, 0, 0)))
        for name in calls:
            stack.enter_context(mock.patch.object(Path, name, faulty(getattr(Path, name))))
        yield failures
