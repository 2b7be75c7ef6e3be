"""The command `sweep`. Exit status: 0 done, 1 some points failed, 2 bad input, 130 interrupted.

Each command imports the slow modules that it needs, so that the others start quickly.
"""

import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

import sweep
from sweep.cli import local, service, store
from sweep.cli.groups import with_groups
from sweep.errors import SweepError, SweepWarning
from sweep.support.console import SPELL_OUT, PlainConsole
from sweep.support.signals import as_interruptions, ignore_endings

app = typer.Typer(
    help="Parameter sweeps of the spin-1/2 XXZ chain between two Lindblad baths.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (local.init, local.plan, local.run, local.report, local.table, local.join, store.store):
    app.command()(with_groups(_command))
for _command in (service.serve, service.submit, service.status, service.cancel, service.fetch, service.remove):  # type: ignore[assignment]
    app.command(rich_help_panel="Service")(with_groups(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"xxz-sweep {sweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    console = PlainConsole(stderr=True)
    show_as_usual = warnings.showwarning

    def show_warning(message: Any, category: type[Warning], *where: Any) -> None:
        if issubclass(category, SweepWarning):
            console.say(f"warning: {message}")
        else:
            show_as_usual(message, category, *where)

    # We never write a file in place, so HDF5's locks protect nothing, and NFS and Lustre may refuse them.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    warnings.showwarning = show_warning  # type: ignore[assignment]
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors=SPELL_OUT)  # type: ignore[union-attr]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's background jobs start without
    received: list[int] = []
    try:
        with as_interruptions() as received:
            app()
    except SweepError as error:
        for line in str(error).splitlines():
            console.say(f"error: {line}")
        sys.exit(error.exit_status)
    except MemoryError:
        console.say("error: out of memory. Raise `ulimit -v`, or use a larger machine. No finished task is lost.")
        sys.exit(SweepError.exit_status)
    finally:
        if received:
            ignore_endings()
