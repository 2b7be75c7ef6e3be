"""Where a cluster that we start listens, and who may connect."""

import ipaddress
import socket
from dataclasses import dataclass
from pathlib import Path

from distributed import Security

from sweep.defaults import DASHBOARD_PORT, LOOPBACK
from sweep.errors import ClusterError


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
