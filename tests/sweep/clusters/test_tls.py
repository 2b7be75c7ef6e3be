import ssl
from pathlib import Path

import pytest
from distributed import Security

import sweep
from sweep.clusters.access import tls
from tests.helpers import small_sweep, write_sweep


def certificate(name):
    """Self-signed, so it is also its own authority."""
    temporary = Security.temporary()
    Path(f"{name}.pem").write_text(temporary.tls_ca_file)
    Path(f"{name}.key").write_text(temporary.tls_client_key)
    return Path(f"{name}.pem"), Path(f"{name}.key")


class WithoutCertificate(Security):
    def get_connection_args(self, role):
        context = ssl.create_default_context(cafile="right.pem")
        context.check_hostname = False
        return {"ssl_context": context, "require_encryption": True}


def test_only_the_right_certificate_gets_in(processes):
    (right, right_key), wrong = certificate("right"), certificate("wrong")
    options = "--tls-ca-file", right, "--tls-cert", right, "--tls-key", right_key
    _, address = processes.serve("--workers", 1, *options)
    assert address.startswith("tls://127.0.0.1:")
    processes.sweep("submit", write_sweep("file.toml", small_sweep()), "--scheduler", address, *options).finish()
    assert sweep.fetch("sweep", wait=True, scheduler=address, security=tls(right, right, right_key)).status == "done"

    plain = address.replace("tls://", "tcp://")
    for where, security in ((address, tls(right, *wrong)), (address, WithoutCertificate()), (plain, None)):
        with pytest.raises(sweep.SweepError, match="cannot reach a scheduler"):
            sweep.status(scheduler=where, security=security)
