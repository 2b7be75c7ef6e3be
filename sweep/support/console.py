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
_NOTE_SECONDS = 60.0  # that a note must have been gone, to be said again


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
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel") if "IPython" in sys.modules else False


Update = Callable[[str, float, str], None]  # a name, the fraction done, and the time left


class Display:
    def __init__(self, quiet: bool = False) -> None:
        self.console = PlainConsole(stderr=not _in_a_notebook())  # a notebook shows stderr as an error
        self.console.quiet = quiet

    def say(self, text: str) -> None:
        self.console.say(text)

    @contextlib.contextmanager
    def _bar(self) -> Iterator[Update]:
        name, left = (TextColumn(f"{{task.fields[{key}]}}", markup=False) for key in ("name", "left"))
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
            bar = ("█" * round(30 * fraction)).ljust(30, "░")
            handle.update({"text/plain": f"{name}: {bar} {fraction:.0%}, {left}"}, raw=True)

        yield update

    @contextlib.contextmanager
    def _log(self) -> Iterator[Update]:
        logged = time.monotonic() - _LOG_SECONDS + 3

        def update(name: str, fraction: float, left: str) -> None:
            nonlocal logged
            if time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                self.say(f"{name}: {fraction:.0%}, {left}")

        yield update

    @contextlib.contextmanager
    def progress(self) -> Iterator[Callable[[Mapping[str, Any]], None]]:
        """A function to call with each summary of a sweep."""
        live = self._notebook_line if _in_a_notebook() else self._bar if self.console.is_terminal else self._log
        last_seen: dict[str, float] = {}
        with (self._log if self.console.quiet else live)() as update:

            def show(summary: Mapping[str, Any]) -> None:
                now = time.monotonic()
                for note in summary["notes"]:
                    if now - last_seen.get(note, -math.inf) > _NOTE_SECONDS:
                        self.say(note)
                    last_seen[note] = now
                update(summary["name"], summary["fraction"], time_left(summary))

            yield show
