"""The commands that start the service and talk to it."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from dashboards.labels import time_left
from dashboards.tables import Table
from sweep.cli import options
from sweep.cli.local import conclude
from sweep.console import Display, plain_console
from sweep.errors import ClusterError
from sweep.execution.checkpoints import DEFAULT_INTERVAL, checkpoints_for
from sweep.execution.clusters import DASHBOARD_PORT, LOOPBACK, SERVICE_PORT, Access, scheduler_address, tls
from sweep.execution.slurm import Recipe
from sweep.execution.venue import Venue
from sweep.service import client, server
from sweep.store import DEFAULT_FOLDER, Store


def _connection(scheduler: str | None, file: Path | None, *tls_files: Path | None) -> dict[str, Any]:
    security = tls(*tls_files)
    return {"scheduler": scheduler_address(scheduler, file, security), "security": security}


def serve(
    store: options.StoreFolder = DEFAULT_FOLDER,
    checkpoints: options.CheckpointFolder = None,
    checkpoint_interval: options.CheckpointInterval = DEFAULT_INTERVAL,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Local worker processes; 0 for none.", rich_help_panel="Cluster")
    ] = None,
    threads: options.Threads = None,
    slurm: options.Slurm = None,
    scheduler_file: Annotated[
        Path | None, typer.Option(help="Write the scheduler's address to this file.", rich_help_panel="Cluster")
    ] = None,
    host: options.Host = LOOPBACK,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="0 picks a free one.", rich_help_panel="Access")
    ] = SERVICE_PORT,
    dashboard_host: options.DashboardHost = LOOPBACK,
    dashboard_port: options.DashboardPort = DASHBOARD_PORT,
    insecure: options.Insecure = False,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Start a scheduler, its dashboard and workers, and run submitted sweeps until interrupted."""
    access = Access(host, port, dashboard_host, dashboard_port, tls(tls_ca_file, tls_cert, tls_key), insecure)
    if slurm and (workers or threads):
        raise ClusterError("choose one kind of workers: --slurm, or local ones with --workers.")
    venue = Venue(slurm=Recipe.read(slurm) if slurm else None, workers=workers, threads=threads, access=access)
    opened = Store(store)
    server.serve(venue, opened, checkpoints_for(opened, checkpoints, checkpoint_interval), scheduler_file)


def submit(
    file: options.SweepFile,
    replace: Annotated[bool, typer.Option("--replace", help="Take over the name from a different sweep.")] = False,
    scheduler: options.Scheduler = None,
    scheduler_file: options.SchedulerFile = None,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Hand a sweep to the service. It runs on after you disconnect."""
    summary = client.submit(
        file, replace=replace, **_connection(scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key)
    )
    tasks = summary["tasks"]
    stored = tasks["computed"] + tasks["reused"]
    plain_console().print(f"{summary['name']}: {summary['action']}; {stored} tasks stored, {tasks['left']} left")


def status(
    name: Annotated[str | None, typer.Argument(help="Default: all sweeps.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, one object for each sweep.")] = False,
    scheduler: options.Scheduler = None,
    scheduler_file: options.SchedulerFile = None,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Show how far the service's sweeps have got."""
    sweeps = client.status(name, **_connection(scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key))
    if as_json:
        print(json.dumps(sweeps, indent=2))
        return
    rows, remarks = [], []
    for sweep in sweeps:
        points = ", ".join(f"{count} {state}" for state, count in sweep["points"].items() if count)
        rows.append([sweep["name"], f"{sweep['fraction']:.0%}", time_left(sweep), points])
        remarks += [f"{sweep['name']}: {note}" for note in sweep["notes"]]
        remarks += [f"{sweep['name']}: {each['job']} failed: {each['message']}" for each in sweep["failures"][:10]]
    table = Table("Sweeps", ["name", "progress", "state", "points"], rows)
    plain_console().print("\n".join([str(table), *remarks]) if sweeps else "Nothing has been submitted.")


def cancel(
    name: options.Name,
    scheduler: options.Scheduler = None,
    scheduler_file: options.SchedulerFile = None,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Stop a sweep and keep its finished work. Submit it again to resume."""
    summary = client.cancel(name, **_connection(scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key))
    plain_console().print(f"{summary['name']}: {summary['state']}")


def fetch(
    name: options.Name,
    output: Annotated[Path, typer.Option("--output", "-o", help="The netCDF file to write.")],
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the sweep has ended.")] = False,
    scheduler: options.Scheduler = None,
    scheduler_file: options.SchedulerFile = None,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Write a sweep's result as it stands; unfinished points are `pending`."""
    connection = _connection(scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key)
    conclude(client.download(name, output, wait, display=Display(), **connection), output)
