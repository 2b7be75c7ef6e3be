"""What a run prints. Users' text is always shown as it is, never read as markup."""

import contextlib
import errno
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from dashboards.labels import time_left
from dashboards.tables import Table
from sweep.support.spelling import SPELL_OUT

_LOG_SECONDS = 15.0  # between lines, where there is no terminal to redraw
_FIRST_LOG_SECONDS = 3  # before the first such line
_NOTE_SECONDS = 60.0  # that a note must have been gone, to be said again
_BAR_WIDTH = 30  # characters, in a notebook


class PlainConsole(Console):
    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False)

    def on_broken_pipe(self) -> None:
        """The reader has had enough, as `head` does. The work goes on."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())

    def _check_buffer(self) -> None:
        """Rich writes here. A terminal that has hung up is like a closed pipe."""
        try:
            super()._check_buffer()
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            self.on_broken_pipe()

    def spell(self, text: str) -> str:
        return text.encode(self.encoding, SPELL_OUT).decode(self.encoding)

    def say(self, text: str) -> None:
        self.print(self.spell(text))

    def show(self, table: Table) -> None:
        self.print(table.text(self.spell))


def _in_a_notebook() -> bool:
    if "IPython" not in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


Update = Callable[[str, float, str], None]  # a name, the fraction done, and the time left


class Display:
    def __init__(self, quiet: bool = False) -> None:
        self.console = PlainConsole(stderr=not _in_a_notebook())  # a notebook shows stderr as an error
        self.console.quiet = quiet

    def say(self, text: str) -> None:
        self.console.say(text)

    @contextlib.contextmanager
    def _bar(self) -> Iterator[Update]:
        name = TextColumn("{task.fields[name]}", markup=False)
        left = TextColumn("{task.fields[left]}", markup=False)
        with Progress(name, BarColumn(), TaskProgressColumn(), left, console=self.console, transient=True) as bar:
            row = bar.add_task("", total=1, name="", left="")
            yield lambda name, fraction, left: bar.update(
                row, completed=fraction, name=self.console.spell(name), left=left
            )

    @contextlib.contextmanager
    def _notebook_line(self) -> Iterator[Update]:
        """One output that is rewritten, which needs no widgets."""
        from IPython.display import display

        handle = display({"text/plain": ""}, raw=True, display_id=True)

        def update(name: str, fraction: float, left: str) -> None:
            filled = "█" * round(_BAR_WIDTH * fraction)
            bar = filled.ljust(_BAR_WIDTH, "░")
            handle.update({"text/plain": f"{name}: {bar} {fraction:.0%}, {left}"}, raw=True)

        yield update

    @contextlib.contextmanager
    def _log(self) -> Iterator[Update]:
        logged = time.monotonic() - _LOG_SECONDS + _FIRST_LOG_SECONDS

        def update(name: str, fraction: float, left: str) -> None:
            nonlocal logged
            if time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                self.say(f"{name}: {fraction:.0%}, {left}")

        yield update

    def _view(self) -> contextlib.AbstractContextManager[Update]:
        """The way of showing progress that suits the console."""
        if self.console.quiet:
            return self._log()
        if _in_a_notebook():
            return self._notebook_line()
        if self.console.is_terminal:
            return self._bar()
        return self._log()

    @contextlib.contextmanager
    def progress(self) -> Iterator[Callable[[Mapping[str, Any]], None]]:
        """A function to call with each summary of a sweep."""
        last_seen: dict[str, float] = {}
        with self._view() as update:

            def show(summary: Mapping[str, Any]) -> None:
                now = time.monotonic()
                for note in summary["notes"]:
                    if now - last_seen.get(note, -math.inf) > _NOTE_SECONDS:
                        self.say(note)
                    last_seen[note] = now
                update(summary["name"], summary["fraction"], time_left(summary))

            yield show
