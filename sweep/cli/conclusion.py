"""What a command prints once it has a result."""

from pathlib import Path

import typer
import xarray as xr

from sweep.analysis.ensemble import as_shown
from sweep.analysis.tables import terminal_tables
from sweep.results.notes import has_status, note_lines
from sweep.support.console import Display, PlainConsole

_TABLE_ROWS = 30


def _of_the_ensemble(shown: xr.Dataset) -> list[str]:
    return [line for line in note_lines(shown) if "realizations" in line]


def conclude(dataset: xr.Dataset, output: Path) -> None:
    """Print a result's tables and notes, and exit with 1 if any point failed."""
    shown = as_shown(dataset)
    for table in terminal_tables(shown, _TABLE_ROWS):
        PlainConsole().show(table)
    for line in [*note_lines(dataset), *_of_the_ensemble(shown), f"Wrote {output}"]:
        Display().say(line)
    if has_status(dataset, "failed"):
        raise typer.Exit(1)
