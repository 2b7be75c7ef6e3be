"""`sweep run` and `sweep table` on results of 0.5 and 5 GB, each from an empty store. It needs 6 GB in TMPDIR.

The grids have 32 × 100 and 320 × 100 points of (γ, μ), with `volterra` at N = 16. An argument replaces the 32.
The memory is the peak resident size of the command's largest process.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import on_one_core, paper_sweep, timed
from sweep.spec import read_spec

_COMMANDS = {"run": ["grid.toml", "--store", "store"], "table": ["grid.nc", "-o", "grid.csv"]}
_MUS = 100


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float


def _cost(folder: str, *arguments: str) -> Cost:
    command = [sys.executable, "-m", "sweep", *arguments]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    seconds, (_, status, usage) = timed(os.wait4, process.pid, 0)
    assert status == 0
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)


def _seconds(gammas: int) -> float:
    spec = paper_sweep("volterra", 16)
    spec["grid"] |= {
        "gamma": {"start": 0.01, "stop": 1, "num": gammas},
        "mu": {"start": 0.01, "stop": 1, "num": _MUS},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.toml").write_text(read_spec(spec).to_toml())
        costs = {name: _cost(folder, name, *arguments) for name, arguments in _COMMANDS.items()}
        size = Path(folder, "grid.nc").stat().st_size
        assert len(Path(folder, "grid.csv").read_text().splitlines()) == 1 + gammas * _MUS
    print(f"{gammas} × {_MUS} points, a result of {size / 1e9:.2f} GB")
    for name, cost in costs.items():
        print(f"  {name}: {cost.seconds:.1f} s ({cost.cpu_seconds:.1f} s of CPU), peak memory {cost.gigabytes:.2f} GB")
    return sum(cost.seconds for cost in costs.values())


def main() -> None:
    gammas = int(sys.argv[1]) if len(sys.argv) > 1 else 32
    on_one_core(paper_sweep("volterra", 14))  # compile
    small = _seconds(gammas)
    large = _seconds(10 * gammas)
    print(f"ten times the points take {large / small:.1f} times as long")


if __name__ == "__main__":
    main()
