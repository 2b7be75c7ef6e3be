"""`sweep run` on 10 × 100 and 100 × 100 points of (γ, μ), with `volterra` at N = 16, each from an empty store."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import on_one_core, paper_sweep, timed
from sweep.spec import read_spec


def main() -> None:
    on_one_core(paper_sweep("volterra", 14))  # compile
    for gammas in (10, 100):
        spec = paper_sweep("volterra", 16)
        spec["grid"] |= {
            "gamma": {"start": 0.01, "stop": 1, "num": gammas},
            "mu": {"start": 0.01, "stop": 1, "num": 100},
        }
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "grid.toml").write_text(read_spec(spec).to_toml())
            command = [sys.executable, "-m", "sweep", "run", "grid.toml", "--store", "store"]
            run = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            seconds, (_, status, usage) = timed(os.wait4, run.pid, 0)
            assert status == 0
            size = Path(folder, "grid.nc").stat().st_size
        print(
            f"{gammas} × 100: {seconds:.1f} s, peak memory {usage.ru_maxrss / 1e6:.2f} GB, result {size / 1e9:.2f} GB"
        )


if __name__ == "__main__":
    main()
