"""Kills, stops and pauses a service and its workers at random, while they run one sweep again and again.

Usage: python -m benchmarks.soak [FAULTS [SEED]]. It fails if a result differs by a bit, if a stored task is lost or
written twice, or if nothing is stored for five minutes.
"""

import collections
import contextlib
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil
import xarray as xr
from distributed import Client

import sweep
from benchmarks.common import on_one_core

SPEC = {
    "name": "soak",
    "solvers": ["prediction", "trajectories", "response", "exact", "tebd"],
    "grid": {"N": [8, 18], "delta": 1.5, "gamma": 0.1, "mu": [0.1, 0.2], "boundary": "open"},
    "time": {"stop": 20},
    "correlator": {"samples": 10},
    "trajectories": {"samples": 1000, "target_error": 0.008, "N": [8]},
    "response": {"samples": 8},
    "tebd": {"chi": 16, "dt": 0.2, "N": [8]},
}
PATIENCE = 300  # seconds
WEIGHTS = {"kill_worker": 4, "terminate_worker": 2, "stop_worker": 3, "pause_worker": 3, "retire_worker": 1}
WEIGHTS |= {"kill_service": 1, "terminate_service": 1, "stop_service": 2}


def pause(seconds: float, dask_worker: Any) -> None:
    """As when its memory runs short."""
    manager = dask_worker.memory_manager
    manager.memory_pause_fraction = 1e-9
    dask_worker.loop.call_later(seconds, setattr, manager, "memory_pause_fraction", 0.8)


class Service:
    """With two local workers. Each fault is a method."""

    def __init__(self, folder: Path, dice: random.Random) -> None:
        self.folder = folder
        self.dice = dice
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.start()

    def start(self) -> None:
        options = f"serve --store store --port {self.port} --dashboard-port 0 --workers 2 --threads 2"
        command = [sys.executable, "-m", "sweep", *options.split(), "--checkpoint-interval", "0.5"]
        with (log := self.folder / "service.log").open("w") as output:
            self.process = subprocess.Popen(command, cwd=self.folder, stderr=output, start_new_session=True)
        while "Dashboard:" not in log.read_text():
            assert self.process.poll() is None, log.read_text()
            time.sleep(0.1)

    def end(self, number: int) -> None:
        assert self.process.poll() is None, (self.folder / "service.log").read_text()
        os.killpg(self.process.pid, number)
        self.process.wait(PATIENCE)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def _worker(self) -> psutil.Process:
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            with contextlib.suppress(psutil.Error, IndexError):
                children = psutil.Process(self.process.pid).children()
                return self.dice.choice([each for each in children if "--multiprocessing-fork" in each.cmdline()])
        raise TimeoutError("no worker came back")

    def _stop(self, process: psutil.Process) -> None:
        process.suspend()
        time.sleep(self.dice.uniform(0.5, 3))
        process.resume()

    def _through_dask(self, act: Any) -> None:
        with Client(self.address, set_as_default=False) as client, contextlib.suppress(OSError, IndexError, KeyError):
            act(client, [self.dice.choice(sorted(client.nthreads()))])

    def kill_worker(self) -> None:
        self._worker().kill()

    def terminate_worker(self) -> None:
        self._worker().terminate()

    def stop_worker(self) -> None:
        self._stop(self._worker())

    def pause_worker(self) -> None:
        self._through_dask(lambda client, chosen: client.run(pause, self.dice.uniform(1, 8), workers=chosen))

    def retire_worker(self) -> None:
        self._through_dask(lambda client, chosen: client.retire_workers(chosen))

    def kill_service(self) -> None:
        self.end(signal.SIGKILL)
        self.start()

    def terminate_service(self) -> None:
        self.end(signal.SIGTERM)
        self.start()

    def stop_service(self) -> None:
        self._stop(psutil.Process(self.process.pid))


def one_round(service: Service, faults: collections.deque[str]) -> xr.Dataset:
    sweep.submit(SPEC, scheduler=service.address)
    kept: set[tuple[Path, int]] = set()
    advanced = time.monotonic()
    while (summary := sweep.status("soak", scheduler=service.address)[0])["state"] in ("running", "waiting"):
        time.sleep(service.dice.uniform(0.2, 2))
        if faults:
            with contextlib.suppress(psutil.NoSuchProcess):
                getattr(service, faults.popleft())()
        stored = {(path, path.stat().st_mtime_ns) for path in service.folder.glob("store/results/*/*.npz")}
        assert kept <= stored, f"lost or written twice: {kept - stored}"
        if stored != kept:
            advanced = time.monotonic()
        kept = stored
        assert time.monotonic() - advanced < PATIENCE, summary
    assert summary["state"] == "done", summary
    return sweep.fetch("soak", scheduler=service.address)


def main(count: int = 200, seed: int = 0) -> None:
    dice = random.Random(seed)
    started = time.monotonic()
    faults = collections.deque(dice.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count))
    kinds = collections.Counter(faults)
    expected = on_one_core(SPEC)
    rounds = 0
    while faults:
        with tempfile.TemporaryDirectory() as folder:
            service = Service(Path(folder), dice)
            try:
                xr.testing.assert_identical(one_round(service, faults), expected)
            finally:
                service.end(signal.SIGKILL)
        rounds += 1
    print(f"{count} faults, {rounds} sweeps with the same bits, {time.monotonic() - started:.0f} s: {dict(kinds)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
