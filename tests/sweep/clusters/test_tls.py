import os
import re
import shutil
import socket
import ssl
import sys
from pathlib import Path

import pytest
from distributed import Security

import sweep
from sweep.clusters.access import tls
from tests.helpers import ROOT, require, small_sweep, write_sweep

pytestmark = pytest.mark.cluster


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


def test_the_manuals_recipe_works_as_printed(processes):
    require(shutil.which("openssl"), "openssl")
    recipe = re.search(r"(?s)```sh\n(openssl.*?)```", (ROOT / "docs" / "cluster.md").read_text(encoding="utf-8"))[1]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    recipe = recipe.replace("SERVER", "127.0.0.1").replace("8786", str(port)).replace("FILE", "file.toml")
    make_key, options, serve, worker, submit = filter(None, recipe.splitlines())
    write_sweep("file.toml", small_sweep(["exact"]))

    def shell(line):
        command = ["bash", "-c", f"{options}; {line}"]
        return processes.start(command, {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"})

    shell(make_key).finish()
    shell(f"{serve} --port {port} --dashboard-port 0 --workers 0").announced("Dashboard")
    shell(f"{worker} --host 127.0.0.1")
    shell(submit).finish()
    security = tls(Path("group.pem"), Path("group.pem"), Path("group.key"))
    assert sweep.fetch("sweep", wait=True, scheduler=f"127.0.0.1:{port}", security=security).status == "done"
