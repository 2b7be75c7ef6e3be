"""Debian's SLURM, in namespaces of its own: it has no authentication, so nothing outside may reach it."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.helpers import require, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=7800
PartitionName=p Nodes=localhost Default=YES State=UP
"""
START = "hostname localhost && ip link set lo up && ip addr add 127.0.0.2/8 dev lo && (slurmctld -D & slurmd -D & wait)"
ISOLATED = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]


class Slurm:
    def __init__(self, holder, configuration):
        self.prefix = ["nsenter", f"--target={holder.pid}", "--net", "--uts", "env", f"SLURM_CONF={configuration}"]
        wait_for(lambda: self.ask("sinfo", "--noheader", "--format", "%t") == ["idle"])
        for process in psutil.Process(holder.pid).children(recursive=True)[::-1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.name() == "slurmctld":
                    self.controller = process

    def ask(self, *command):
        return subprocess.run([*self.prefix, *command], capture_output=True, text=True).stdout.split()

    def jobs(self, field="%i", *more):
        return self.ask("squeue", "--noheader", "--format", field, *more)


@pytest.fixture(scope="module")
def _slurm_daemons():
    require(
        all(map(shutil.which, ["slurmctld", "slurmd", "sbatch", "ip"])), "slurmctld, slurmd, slurm-client and iproute2"
    )
    require(subprocess.run([*ISOLATED, "true"], capture_output=True).returncode == 0, "root, for network namespaces")
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        (configuration := Path(folder, "slurm.conf")).write_text(CONFIGURATION.format(folder=folder))
        environment = os.environ | {"SLURM_CONF": str(configuration)}
        with subprocess.Popen([*ISOLATED, "bash", "-c", START], env=environment, stdout=log, stderr=log) as holder:
            try:
                wait_for(Path(folder, "controller.pid").exists)  # by then the namespaces are there to enter
                yield Slurm(holder, configuration)
            finally:
                holder.kill()


@pytest.fixture
def slurm(_slurm_daemons, processes):
    """`processes` then start beside it."""
    processes.prefix = _slurm_daemons.prefix
    yield _slurm_daemons
    _slurm_daemons.controller.resume()
    _slurm_daemons.ask("scancel", "--partition", "p")
    wait_for(lambda: not _slurm_daemons.jobs())
