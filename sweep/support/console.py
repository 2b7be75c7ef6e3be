"""What a run prints. Users' text is always shown as it is, never read as markup."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from dashboards.labels import time_left

_LOG_SECONDS = 15.0  # between lines, where there is no terminal to redraw


def plain_console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Display:
    def __init__(self, quiet: bool = False) -> None:
        self.console = plain_console(stderr=True)
        self.console.quiet = quiet

    def say(self, text: str) -> None:
        self.console.print(text)

    @contextlib.contextmanager
    def progress(self) -> Iterator[Callable[[Mapping[str, Any]], None]]:
        """A function to call with each summary of a sweep."""
        live = self.console.is_terminal or self.console.is_jupyter
        name, left = (TextColumn(f"{{task.fields[{key}]}}", markup=False) for key in ("name", "left"))
        bar = Progress(name, BarColumn(), TaskProgressColumn(), left, console=self.console, transient=True)
        row = bar.add_task("", total=1, name="", left="")
        logged, notes = time.monotonic() - _LOG_SECONDS + 3, []

        def show(summary: Mapping[str, Any]) -> None:
            nonlocal logged, notes
            for note in summary["notes"]:
                if note not in notes:
                    self.say(note)
            notes = summary["notes"]
            bar.update(row, completed=summary["fraction"], name=summary["name"], left=time_left(summary))
            if not live and time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                self.say(f"{summary['name']}: {summary['fraction']:.0%}, {time_left(summary)}")

        with bar if live else contextlib.nullcontext():
            yield show
