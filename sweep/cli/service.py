"""The commands that start the service and talk to it."""

import json
from pathlib import Path
from typing import Annotated

import typer

import sweep
from dashboards.labels import time_left
from dashboards.tables import Table
from sweep import defaults
from sweep.cli import options
from sweep.support.console import Display, PlainConsole

_MOST_FAILURES = 10  # that `status` prints for each sweep


def serve(
    storage: options.Storage,
    cluster: options.NewCluster,
    scheduler_file: Annotated[
        Path | None, options.cluster_option("Write the scheduler's address to this file.")
    ] = None,
    port: options.Port = defaults.SERVICE_PORT,
) -> None:
    """Start a scheduler, its dashboard and workers, and run submitted sweeps until interrupted."""
    from sweep.service import server

    venue = cluster.venue(port)
    store, checkpoints = storage.open()
    server.serve(venue, store, checkpoints, scheduler_file)


def submit(
    file: options.SweepFile,
    replace: Annotated[bool, typer.Option("--replace", help="Take over the name from a different sweep.")] = False,
    *,
    service: options.Service,
) -> None:
    """Hand a sweep to the service. It runs on after you disconnect."""
    summary = sweep.submit(file, replace=replace, **service.connection())
    tasks = summary["tasks"]
    stored = tasks["computed"] + tasks["reused"]
    PlainConsole().say(f"{summary['name']}: {summary['action']}; {stored} tasks stored, {tasks['left']} left")


def status(
    name: Annotated[str | None, typer.Argument(help="Default: all sweeps.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, one object for each sweep.")] = False,
    *,
    service: options.Service,
) -> None:
    """Show how far the service's sweeps have got."""
    sweeps = sweep.status(name, **service.connection())
    if as_json:
        print(json.dumps(sweeps, indent=2))
        return
    rows = []
    remarks = []
    for summary in sweeps:
        points = ", ".join(f"{count} {state}" for state, count in summary["points"].items() if count)
        rows.append([summary["name"], f"{summary['fraction']:.0%}", time_left(summary), points])
        remarks += [f"{summary['name']}: {note}" for note in summary["notes"]]
        for failure in summary["failures"][:_MOST_FAILURES]:
            remarks.append(f"{summary['name']}: {failure['job']} failed: {failure['message']}")
    table = Table("Sweeps", ["name", "progress", "state", "points"], rows)
    console = PlainConsole()
    if sweeps:
        console.say("\n".join([table.text(console.spell), *remarks]))
    else:
        console.say("Nothing has been submitted.")


def cancel(name: options.Name, service: options.Service) -> None:
    """Stop a sweep and keep its finished work. Submit it again to resume."""
    summary = sweep.cancel(name, **service.connection())
    PlainConsole().say(f"{summary['name']}: {summary['state']}")


def fetch(
    name: options.Name,
    output: Annotated[Path, typer.Option("--output", "-o", help="The netCDF file to write.")],
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the sweep has ended.")] = False,
    partial: Annotated[
        bool, typer.Option("--partial", help="Include the samples so far of unfinished points.")
    ] = False,
    *,
    service: options.Service,
) -> None:
    """Write a sweep's result as it stands; unfinished points are `pending`."""
    from sweep.cli.conclusion import conclude
    from sweep.service.client import download

    dataset, written = download(name, output, wait, partial, display=Display(), **service.connection())
    conclude(dataset, written)


def remove(name: options.Name, service: options.Service) -> None:
    """Make the service forget a sweep, and stop it if it runs. Its finished tasks stay in the store."""
    summary = sweep.remove(name, **service.connection())
    PlainConsole().say(f"{summary['name']}: removed")
