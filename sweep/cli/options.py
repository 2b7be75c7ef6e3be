"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

_CLUSTER, _ACCESS = "Cluster", "Access"

SweepFile = Annotated[Path, typer.Argument(metavar="FILE", help="The sweep file.", readable=False)]
Name = Annotated[str, typer.Argument(help="The sweep's name.")]
StoreFolder = Annotated[Path, typer.Option("--store", envvar="SWEEP_STORE", help="The folder of finished tasks.")]
CheckpointFolder = Annotated[
    Path | None,
    typer.Option("--checkpoints", help="Where long tasks save their state, on each worker. Default: in the store."),
]
CheckpointInterval = Annotated[float, typer.Option(min=0, help="Seconds between a long task's checkpoints.")]

Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDR", help="The address of a running scheduler.", rich_help_panel=_CLUSTER)
]
SchedulerFile = Annotated[Path | None, typer.Option(help="A file that holds that address.", rich_help_panel=_CLUSTER)]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads in each local worker.", rich_help_panel=_CLUSTER)]
Slurm = Annotated[
    Path | None, typer.Option(metavar="RECIPE", help="Start workers as SLURM jobs.", rich_help_panel=_CLUSTER)
]

Host = Annotated[str, typer.Option(help="Where the scheduler listens.", rich_help_panel=_ACCESS)]
DashboardHost = Annotated[
    str, typer.Option(help="Where the dashboard listens. It has no login.", rich_help_panel=_ACCESS)
]
DashboardPort = Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.", rich_help_panel=_ACCESS)]
Insecure = Annotated[
    bool,
    typer.Option("--insecure", help="Let anyone who reaches --host run code as you.", rich_help_panel=_ACCESS),
]
TlsCaFile = Annotated[
    Path | None, typer.Option(help="The certificate of the authority to trust.", rich_help_panel=_ACCESS)
]
TlsCert = Annotated[Path | None, typer.Option(help="Your certificate.", rich_help_panel=_ACCESS)]
TlsKey = Annotated[Path | None, typer.Option(help="Its private key.", rich_help_panel=_ACCESS)]
