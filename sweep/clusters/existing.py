"""Connecting to a scheduler that is already running."""

import contextlib
import json
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client, Security
from distributed.utils import format_dashboard_link, silence_logging_cmgr
from distributed.versions import VersionMismatchWarning

from sweep.clusters.access import Access
from sweep.defaults import LOOPBACK, SERVICE_PORT
from sweep.errors import ClusterError

CONNECT_SECONDS = 4
_LONGEST_DETAIL = 120  # characters of Dask's own message


def scheduler_address(address: str | None, file: Path | None, security: Security | None) -> str:
    if address and file:
        raise ClusterError("give --scheduler or --scheduler-file, not both.")
    if file:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClusterError(f"cannot read a scheduler's address from {file}: {error}") from None
    address = address or f"{LOOPBACK}:{SERVICE_PORT}"
    if "://" in address:
        return address
    protocol = "tls://" if security else "tcp://"
    return protocol + address


def unreachable(address: str, error: BaseException) -> ClusterError:
    cause = error.__cause__ or error
    _, _, last_words = str(cause).rpartition(": ")
    detail = (last_words or type(cause).__name__)[:_LONGEST_DETAIL]
    hint = "Is it running, and are the --tls options right?" if address.startswith("tls") else "Is it running?"
    return ClusterError(f"cannot reach a scheduler at {address} ({detail}). {hint}")


@contextlib.contextmanager
def connect(address: str, security: Security | None) -> Iterator[Client]:
    with silence_logging_cmgr(logging.CRITICAL):  # we report a lost connection ourselves, without tracebacks
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)  # the roster names the differences that matter
                client = Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise unreachable(address, error) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=CONNECT_SECONDS)


def dashboard_link(client: Client, path: str, access: Access | None = None) -> str:
    """The address of a page, by Dask's setting `distributed.dashboard.link`, which JupyterHub points at its proxy.

    Dask assumes that the dashboard shares the scheduler's host, which one of ours need not.
    """
    info: dict[str, Any] = client.scheduler_info()
    if access:
        host = access.dashboard_host
    else:
        _, _, host_and_port = info["address"].partition("://")
        host, _, _ = host_and_port.rpartition(":")
    port = info["services"].get("dashboard")
    try:
        link = format_dashboard_link(host, port) if access or client.cluster is None else client.dashboard_link
    except (KeyError, ValueError, IndexError):  # it names a variable that is not set
        link = f"http://{host}:{port}"
    prefix, _, _ = path.rpartition("/")
    return link.rstrip("/").removesuffix("/status").removesuffix(prefix) + path
