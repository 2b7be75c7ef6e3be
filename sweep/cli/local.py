"""The commands that need no service: init, plan, run and report."""

import importlib.resources
import shlex
from pathlib import Path
from typing import Annotated

import typer
import xarray as xr

from sweep import api
from sweep.analysis.tables import closed_table, steady_table
from sweep.cli import options
from sweep.console import Display, plain_console
from sweep.dataset import note_lines, read_result
from sweep.errors import ClusterError, StorageError
from sweep.execution.checkpoints import DEFAULT_INTERVAL, checkpoints_for
from sweep.execution.clusters import DASHBOARD_PORT, LOOPBACK, Access, scheduler_address, tls
from sweep.execution.foreground import run_plan
from sweep.execution.slurm import Recipe
from sweep.execution.venue import Venue
from sweep.files import atomic_path, check_writable
from sweep.planning import make_plan
from sweep.spec import read_spec
from sweep.store import DEFAULT_FOLDER, Store

_TABLE_ROWS = 30


def _output_for(source: Path, output: Path | None, suffix: str) -> Path:
    output = output or Path(source.name).with_suffix(suffix)
    if output.exists() and output.samefile(source):
        raise StorageError(f"the output {output} is the input file itself. Name another with -o.")
    return output


def conclude(dataset: xr.Dataset, output: Path) -> None:
    """Print a result's table and notes, and exit with 1 if any point failed."""
    driven = "magnetization" in dataset
    table = steady_table(dataset, _TABLE_ROWS, reasons=False) if driven else closed_table(dataset, _TABLE_ROWS)
    if table.rows:
        plain_console().print(str(table))
    for line in [*note_lines(dataset), f"Wrote {output}"]:
        Display().say(line)
    if any((dataset[name] == "failed").any() for name in ("status", "correlator_status") if name in dataset):
        raise typer.Exit(1)


def init(file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("sweep.toml")) -> None:
    """Write a commented starter file."""
    if file.exists():
        raise StorageError(f"{file} exists already. Name another file.")
    check_writable(file)
    with atomic_path(file) as draft:
        draft.write_bytes(importlib.resources.files("sweep.spec").joinpath("starter.toml").read_bytes())
    plain_console().print(f"Wrote {file}. Run it with: sweep run {shlex.quote(str(file))} -o result.nc")


def plan(
    file: options.SweepFile,
    store: options.StoreFolder = DEFAULT_FOLDER,
    cores: Annotated[int | None, typer.Option(min=1, help="Estimate the time for this many cores.")] = None,
) -> None:
    """Show a sweep's points, tasks, memory and time, without running it."""
    plain_console().print(repr(api.plan(file, store=store, cores=cores)))


def run(
    file: options.SweepFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: the file's stem, with .nc.")] = None,
    store: options.StoreFolder = DEFAULT_FOLDER,
    checkpoints: options.CheckpointFolder = None,
    checkpoint_interval: options.CheckpointInterval = DEFAULT_INTERVAL,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local worker processes.", rich_help_panel="Cluster")
    ] = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    scheduler_file: options.SchedulerFile = None,
    slurm: options.Slurm = None,
    host: options.Host = LOOPBACK,
    dashboard_host: options.DashboardHost = LOOPBACK,
    dashboard_port: options.DashboardPort = DASHBOARD_PORT,
    insecure: options.Insecure = False,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Run a sweep and write its result as netCDF. Finished tasks are stored, so running again resumes."""
    sweep_plan = make_plan(read_spec(file))
    output, opened, display = _output_for(file, output, ".nc"), Store(store), Display()
    access = Access(host, 0, dashboard_host, dashboard_port, tls(tls_ca_file, tls_cert, tls_key), insecure)
    address = scheduler_address(scheduler, scheduler_file, access.security) if scheduler or scheduler_file else None
    if sum(map(bool, (address, slurm, workers or threads))) > 1:
        raise ClusterError("choose one kind of cluster: --scheduler, --slurm, or a local one with --workers.")
    venue = Venue(None, address, Recipe.read(slurm) if slurm else None, workers, threads, access)
    display.say(f"Store: {opened.folder}")
    saving = checkpoints_for(opened, checkpoints, checkpoint_interval)
    try:
        dataset = run_plan(sweep_plan, venue, opened, output, saving, display)
    except KeyboardInterrupt:
        display.say("Interrupted. The same command resumes.")
        raise typer.Exit(130) from None
    conclude(dataset, output)


def report(
    result: Annotated[Path, typer.Argument(help="The netCDF file of a sweep.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: the file's stem, with .html.")] = None,
) -> None:
    """Write a result's figures and tables as one self-contained page."""
    from sweep.analysis.report import report_html  # Matplotlib is slow to import

    dataset, output = read_result(result), _output_for(result, output, ".html")
    if "N" not in dataset.dims or any(coordinate.ndim == 0 for coordinate in dataset.coords.values()):
        raise StorageError(f"{result} has lost a dimension to a selection. Select with lists, as in sel(N=[20]).")
    check_writable(output)
    with atomic_path(output) as draft:
        draft.write_text(report_html(dataset), encoding="utf-8")
    plain_console().print(f"Wrote {output}")
