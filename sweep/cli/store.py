"""The command `store`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dashboards.tables import Table
from sweep import defaults
from sweep.cli import options
from sweep.errors import SpecError
from sweep.support.console import PlainConsole
from sweep.support.paths import shown

if TYPE_CHECKING:
    from sweep.results.inventory import Item


def _table(caption: str, items: "list[Item]") -> str:
    from dask.utils import format_bytes

    from sweep.results.inventory import by_kind

    def row(name: str, sites: int, some: "list[Item]") -> list[str]:
        return [name, str(sites or ""), f"{len(some):,}", format_bytes(sum(item.size for item in some))]

    rows = [row(*kind, some) for kind, some in by_kind(items).items()]
    return str(Table(caption, ["solver", "N", "files", "size"], [*rows, row("total", 0, items)]))


def store(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="With --prune: sweeps to keep.")
    ] = None,
    folder: options.StoreFolder = defaults.STORE,
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete what neither these files nor a submitted or running sweep needs.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Delete without asking.")] = False,
) -> None:
    """Show a store's size by solver and N, or prune it."""
    from sweep.results import inventory
    from sweep.results.store import Store
    from sweep.spec import read_spec

    if files and not prune:
        raise SpecError("sweep files go with --prune. To look at another store, name it with --store.")
    kept = [read_spec(file) for file in files or ()]
    opened = Store(folder)
    console = PlainConsole()
    items = inventory.items(opened)
    console.say(_table(f"Store {shown(opened.folder)}", items))
    if not prune:
        return
    doomed = inventory.unneeded(opened, items, kept)
    if not doomed:
        console.say("Nothing to delete.")
        return
    console.say("\n" + _table("Not needed", doomed))
    if not yes and not typer.confirm(f"Delete these {len(doomed):,} files?"):
        console.say("Nothing was deleted.")
        return
    doomed = inventory.unneeded(opened, doomed, kept)  # a sweep may have started while we asked
    inventory.delete(doomed)
    console.say(f"Deleted {len(doomed):,} files.")
