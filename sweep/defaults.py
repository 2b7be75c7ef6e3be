"""Defaults that the command line shows. They stand apart, so that `--help` needs to import nothing else."""

from pathlib import Path

STORE = Path("sweep-store")
CHECKPOINT_SECONDS = 900.0
LOOPBACK = "127.0.0.1"
SERVICE_PORT = 8786
DASHBOARD_PORT = 8787
