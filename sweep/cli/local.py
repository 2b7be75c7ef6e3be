"""The commands that need no service: init, plan, run, report, table and join."""

import functools
import importlib.resources
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from sweep import defaults
from sweep.cli import options
from sweep.errors import ClusterError, StorageError
from sweep.support.console import Display, PlainConsole
from sweep.support.files import atomic_path
from sweep.support.outputs import REPORT, SWEEP_FILE, TABLE, check_output
from sweep.support.paths import is_same_file

Answer = TypeVar("Answer")

_INTERRUPTED = 130  # the exit status that a shell gives for Ctrl-C


def _output_for(source: Path, output: Path | None, suffix: str) -> Path:
    output = output or Path(source.stem + suffix)
    if is_same_file(output, source):
        raise StorageError(f"the output {output} is the input file itself. Name another with -o.")
    return output


def init(file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("sweep.toml")) -> None:
    """Write a commented starter file."""
    if os.path.lexists(file):
        raise StorageError(f"{file} exists already. Name another file.")
    check_output(file, SWEEP_FILE)
    with atomic_path(file) as draft:
        draft.write_bytes(importlib.resources.files("sweep").joinpath("spec/starter.toml").read_bytes())
    PlainConsole().say(f"Wrote {file}. Run it with: sweep run {shlex.quote(str(file))} -o result.nc")


def plan(
    file: options.SweepFile,
    store: options.StoreFolder = defaults.STORE,
    cores: Annotated[int | None, typer.Option(min=1, help="Estimate the time for this many cores.")] = None,
) -> None:
    """Show a sweep's points, tasks, memory and time, without running it."""
    from kernels.support.compilation import compilation
    from sweep.api import sweeps

    @functools.cache
    def explain_the_wait(is_compiling: bool) -> None:
        if is_compiling:
            Display().say("compiling a kernel to time this machine; the run will find it in the cache")

    with compilation.watched_by(explain_the_wait):
        forecast = sweeps.plan(file, store=store, cores=cores)
    PlainConsole().say(repr(forecast))


def run(
    file: options.SweepFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: the file's stem, with .nc.")] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="If interrupted, also write unfinished points' samples.")
    ] = False,
    *,
    storage: options.Storage,
    running: options.RunningScheduler,
    cluster: options.NewCluster,
) -> None:
    """Run a sweep and write its result as netCDF. Finished tasks are stored, so running again resumes."""
    from sweep.api.foreground import run_plan
    from sweep.cli.conclusion import conclude
    from sweep.planning.plan import make_plan
    from sweep.spec import read_spec

    if cluster.workers == 0:
        raise ClusterError("--workers: expected 1 or more, got 0.")
    sweep_plan = make_plan(read_spec(file))
    output = _output_for(file, output, ".nc")
    display = Display()
    store, checkpoints = storage.open()
    venue = cluster.venue(instead=running)
    display.say(f"Store: {store.folder}")
    try:
        dataset, written = run_plan(sweep_plan, venue, store, output, checkpoints, display, partial)
    except KeyboardInterrupt:
        display.say("Interrupted. The same command resumes.")
        raise typer.Exit(_INTERRUPTED) from None
    conclude(dataset, written or output)


def _analysed(path: Path, analysis: Callable[[Any], Answer]) -> Answer:
    from sweep.results.netcdf import read_result

    dataset = read_result(path)
    if "N" not in dataset.dims or any(coordinate.ndim == 0 for coordinate in dataset.coords.values()):
        raise StorageError(f"{path} has lost a dimension to a selection. Select with lists, as in sel(N=[20]).")
    try:
        return analysis(dataset)
    except ValueError as error:
        raise StorageError(f"{path}: {error}") from None


def report(
    result: options.ResultFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: the file's stem, with .html.")] = None,
) -> None:
    """Write a result's figures and tables as one self-contained page."""
    from sweep.analysis.report import report_html

    output = _output_for(result, output, ".html")
    check_output(output, REPORT)
    page = _analysed(result, report_html)
    with atomic_path(output) as draft:
        draft.write_text(page, encoding="utf-8")
    PlainConsole().say(f"Wrote {output}")


def table(
    result: options.ResultFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A CSV file. Default: print the table.")] = None,
    ensemble: Annotated[bool, typer.Option("--ensemble", help="A row for each mean over realizations.")] = False,
) -> None:
    """Show a row for each point, with its coefficients, errors and warnings."""
    from sweep.analysis.spreadsheet import write_csv
    from sweep.analysis.tables import full_table

    def points(dataset: Any) -> Any:
        return dataset.transport.ensemble() if ensemble else dataset

    if output is None:
        PlainConsole().show(_analysed(result, lambda dataset: full_table(points(dataset))))
        return
    check_output(output, TABLE)
    frame = _analysed(result, lambda dataset: points(dataset).transport.table())
    with atomic_path(output) as draft:
        write_csv(frame, draft)
    PlainConsole().say(f"Wrote {output}")


def join(
    results: Annotated[list[Path], typer.Argument(help="The netCDF files to join.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write, which is none of those.")],
) -> None:
    """Join results along every axis and solver. Where they overlap, the point with the smaller error is kept."""
    from sweep.api import joining
    from sweep.results.notes import status_counts

    joined = joining.join_lazily(results, output)
    PlainConsole().say(f"Points: {status_counts(joined)}")
    PlainConsole().say(f"Wrote {output}")
