"""The starter file with an empty kernel cache and then with a full one, in CPU time of all its processes."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 3


def cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def sweep_command(folder: Path, *arguments: str) -> tuple[float, float]:
    """Its CPU time and its time on the clock."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels"), "XDG_CACHE_HOME": str(folder / "home")}
    cpu_before = cpu_seconds_of_children()
    started = time.perf_counter()
    command = [sys.executable, "-m", "sweep", *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return cpu_seconds_of_children() - cpu_before, time.perf_counter() - started


def main() -> None:
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            sweep_command(folder, "init", "starter.toml")
            run = "run", "starter.toml", "--dashboard-port", "0", "--store"
            first_cpu, first_clock = sweep_command(folder, *run, "first")
            second_cpu, second_clock = sweep_command(folder, *run, "second")
        print(
            f"CPU: {first_cpu:.1f} s and {second_cpu:.1f} s, a ratio of {first_cpu / second_cpu:.2f}; "
            f"on the clock: {first_clock:.1f} s and {second_clock:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
