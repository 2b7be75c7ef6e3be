"""The arguments and options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep import defaults
from sweep.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Security

    from sweep.clusters.venue import Venue
    from sweep.execution.checkpoints import Checkpoints
    from sweep.results.store import Store


def cluster_option(meaning: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=meaning, rich_help_panel="Cluster", **settings)


def access_option(meaning: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=meaning, rich_help_panel="Access", **settings)


SweepFile = Annotated[Path, typer.Argument(metavar="FILE", help="The sweep file.", readable=False)]
ResultFile = Annotated[Path, typer.Argument(help="The netCDF file of a sweep.")]
Name = Annotated[str, typer.Argument(help="The sweep's name.")]
StoreFolder = Annotated[Path, typer.Option("--store", envvar="SWEEP_STORE", help="The folder of finished tasks.")]
Port = Annotated[int, access_option("0 picks a free one.", min=0, max=65535)]


@dataclass(frozen=True)
class Storage:
    store: StoreFolder = defaults.STORE
    checkpoints: Annotated[
        Path | None, typer.Option(help="Where long tasks save their state, on each worker. Default: in the store.")
    ] = None
    checkpoint_interval: Annotated[float, typer.Option(min=0, help="Seconds between a long task's checkpoints.")] = (
        defaults.CHECKPOINT_SECONDS
    )

    def open(self) -> "tuple[Store, Checkpoints]":
        from sweep.execution.checkpoints import checkpoints_for
        from sweep.results.store import Store

        store = Store(self.store)
        return store, checkpoints_for(store, self.checkpoints, self.checkpoint_interval)


@dataclass(frozen=True)
class Tls:
    tls_ca_file: Annotated[Path | None, access_option("The certificate of the authority to trust.")] = None
    tls_cert: Annotated[Path | None, access_option("Your certificate.")] = None
    tls_key: Annotated[Path | None, access_option("Its private key.")] = None

    def security(self) -> "Security | None":
        from sweep.clusters.access import tls

        return tls(self.tls_ca_file, self.tls_cert, self.tls_key)


@dataclass(frozen=True)
class RunningScheduler:
    scheduler: Annotated[str | None, cluster_option("The address of a running scheduler.", metavar="ADDR")] = None
    scheduler_file: Annotated[Path | None, cluster_option("A file that holds that address.")] = None

    def address(self, security: "Security | None") -> str:
        from sweep.clusters.existing import scheduler_address

        return scheduler_address(self.scheduler, self.scheduler_file, security)


@dataclass(frozen=True)
class Service(Tls, RunningScheduler):
    def connection(self) -> dict[str, Any]:
        security = self.security()
        return {"scheduler": self.address(security), "security": security}


@dataclass(frozen=True)
class NewCluster(Tls):
    workers: Annotated[int | None, cluster_option("Local worker processes; for `serve`, 0 for none.", min=0)] = None
    threads: Annotated[int | None, cluster_option("Threads in each local worker.", min=1)] = None
    slurm: Annotated[Path | None, cluster_option("Start workers as SLURM jobs.", metavar="RECIPE")] = None
    host: Annotated[str, access_option("Where the scheduler listens.")] = defaults.LOOPBACK
    dashboard_host: Annotated[str, access_option("Where the dashboard listens. It has no login.")] = defaults.LOOPBACK
    dashboard_port: Port = defaults.DASHBOARD_PORT
    insecure: Annotated[bool, access_option("Let anyone who reaches --host run code as you.", "--insecure")] = False

    def venue(self, port: int = 0, instead: RunningScheduler | None = None) -> "Venue":
        from sweep.clusters.access import Access
        from sweep.clusters.slurm.recipe import Recipe
        from sweep.clusters.venue import Venue

        access = Access(self.host, port, self.dashboard_host, self.dashboard_port, self.security(), self.insecure)
        address = instead.address(access.security) if instead and instead != RunningScheduler() else None
        kinds = {"--scheduler": address, "--slurm": self.slurm, "--workers or --threads": self.workers or self.threads}
        given = [flag for flag, value in kinds.items() if value]
        if len(given) > 1:
            raise ClusterError(f"choose one kind of cluster: {given[0]} does not go with {given[1]}.")
        recipe = Recipe.read(self.slurm) if self.slurm else None
        return Venue(scheduler=address, slurm=recipe, workers=self.workers, threads=self.threads, access=access)
