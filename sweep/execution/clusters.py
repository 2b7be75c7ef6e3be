"""Starting a cluster, and connecting to one."""

import contextlib
import ipaddress
import json
import logging
import multiprocessing.resource_tracker
import signal
import socket
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from sweep.errors import ClusterError

LOOPBACK = "127.0.0.1"
SERVICE_PORT, DASHBOARD_PORT = 8786, 8787
CONNECT_SECONDS = 4


def tls(ca_file: Path | None, cert: Path | None, key: Path | None) -> Security | None:
    """Dask's TLS, in which both sides must show a certificate signed by the authority."""
    if not (ca_file or cert or key):
        return None
    if not (ca_file and cert):
        raise ClusterError(
            "TLS needs --tls-ca-file and --tls-cert, and --tls-key unless the certificate holds the key."
        )
    files = {f"tls_{role}_cert": str(cert.absolute()) for role in ("scheduler", "worker", "client")}
    files |= {f"tls_{role}_key": str(key.absolute()) for role in ("scheduler", "worker", "client") if key}
    security = Security(require_encryption=True, tls_ca_file=str(ca_file.absolute()), **files)
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise ClusterError(f"cannot load the TLS files {ca_file}, {cert} and {key}: {error}") from None
    return security


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    """Where a cluster that we start listens, and who may connect."""

    host: str = LOOPBACK
    port: int = 0
    dashboard_host: str = LOOPBACK
    dashboard_port: int = DASHBOARD_PORT
    security: Security | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if not (is_loopback(self.host) or self.security or self.insecure):
            raise ClusterError(
                f"whoever can reach a Dask scheduler on {self.host!r} can run code as you. Give --tls-ca-file, "
                "--tls-cert and --tls-key, or accept that risk with --insecure."
            )

    @property
    def protocol(self) -> str:
        return "tls://" if self.security else "tcp://"

    @property
    def dashboard_address(self) -> str:
        return f"{self.dashboard_host}:{self.dashboard_port}"

    def check_port(self) -> None:
        try:
            socket.create_server((self.host, self.port), family=socket.getaddrinfo(self.host, None)[0][0]).close()
        except OSError as error:
            raise ClusterError(f"cannot listen on {self.host}:{self.port}: {error.strerror}.") from None


@contextlib.contextmanager
def _workers_skip_main() -> Iterator[None]:
    """A spawned process runs the user's script again, unless that looks like a package's __main__."""
    main = sys.modules["__main__"]
    original, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original


@contextlib.contextmanager
def _workers_deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but only we should act on it. Children inherit a blocked signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def starting_cluster(access: Access) -> Iterator[None]:
    access.check_port()
    with _workers_deaf_to_ctrl_c(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")  # the dashboard takes another, which we print
        yield


def worker_shape(workers: int | None, threads: int | None) -> tuple[int, int]:
    """Fill in whichever is not given, so that all cores are used."""
    if workers is None:
        return max(CPU_COUNT // (threads or 1), 1), threads or 1
    return workers, threads or max(CPU_COUNT // max(workers, 1), 1)


def local_memory_limit(workers: int) -> int:
    return MEMORY_LIMIT // max(workers, 1)


@contextlib.contextmanager
def local_cluster(workers: int, threads: int, access: Access) -> Iterator[Client]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(_workers_skip_main())
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}))
        with starting_cluster(access):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=local_memory_limit(workers),
                host=access.host,
                scheduler_port=access.port,
                protocol=access.protocol,
                security=access.security,
                dashboard_address=access.dashboard_address,
                # A worker's own status page would otherwise follow the host.
                worker_dashboard_address=None if is_loopback(access.host) else f"{LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


def scheduler_address(address: str | None, file: Path | None, security: Security | None) -> str:
    if address and file:
        raise ClusterError("give --scheduler or --scheduler-file, not both.")
    if file:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClusterError(f"cannot read a scheduler's address from {file}: {error}") from None
    address = address or f"{LOOPBACK}:{SERVICE_PORT}"
    return address if "://" in address else ("tls://" if security else "tcp://") + address


def unreachable(address: str, error: BaseException) -> ClusterError:
    cause = error.__cause__ or error
    detail = (str(cause).rpartition(": ")[2] or type(cause).__name__)[:120]
    hint = "Is it running, and are the --tls options right?" if address.startswith("tls") else "Is it running?"
    return ClusterError(f"cannot reach a scheduler at {address} ({detail}). {hint}")


@contextlib.contextmanager
def connect(address: str, security: Security | None) -> Iterator[Client]:
    with silence_logging_cmgr(logging.CRITICAL):  # we report a lost connection ourselves, without tracebacks
        try:
            client = Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise unreachable(address, error) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=CONNECT_SECONDS)


def dashboard_link(client: Client, access: Access | None = None) -> str:
    """Dask assumes that the dashboard shares the scheduler's host, which ours need not."""
    info: dict[str, Any] = client.scheduler_info()
    host = access.dashboard_host if access else info["address"].partition("://")[2].rpartition(":")[0]
    return f"http://{host}:{info['services'].get('dashboard')}/sweeps"
