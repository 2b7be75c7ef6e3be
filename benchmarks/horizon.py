"""Going on from tJ = 50 to 60, against a whole run to 60. Each is a call of `sweep.run` on one core, with its store."""

import sys
import tempfile

import xarray as xr
from distributed import Client

import sweep
from benchmarks.common import paper_sweep, timed

if __name__ == "__main__":
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 26
    one_core = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**one_core) as client, tempfile.TemporaryDirectory() as folder:

        def run(store: str, stop: float, horizon: float | None, size: int = sites) -> xr.Dataset:
            spec = paper_sweep("correlator", size, time={"stop": stop, "horizon": horizon})
            return sweep.run(spec, client=client, store=f"{folder}/{store}", progress=False)

        run("compiled", 5, None, size=20)
        first, _ = timed(run, "continued", 50, 200)
        later, continued = timed(run, "continued", 60, 200)
        whole, fresh = timed(run, "fresh", 60, 200)
        plain, _ = timed(run, "plain", 60, None)
    xr.testing.assert_identical(continued, fresh)
    print(f"N = {sites}, horizon 200: {first:.1f} s to tJ = 50, and {later:.1f} s more to 60, with the same bits")
    print(f"That is {later / whole:.2f} of a whole run to 60, which takes {whole:.1f} s")
    print(f"and {later / plain:.2f} of one without a horizon, which takes {plain:.1f} s")
