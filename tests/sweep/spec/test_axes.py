"""docs/architecture.md says that a new axis is one row and its physics. This follows that recipe in a copy."""

import shutil
from pathlib import Path

from tests.helpers import ROOT

ROW = '    Axis("delta2", "Δ′", "next-nearest anisotropy Δ′", Number(-9, 9, "0.5"), aliases=("Δ2",)),\n'
SCRIPT = """
import sweep
from matplotlib.figure import Figure
from sweep.analysis.tables import steady_table
from sweep.planning.plan import make_plan
from sweep.spec import spec_from_text

TEXT = "solvers = 'volterra'\\n[time]\\nstop = 5\\n[grid]\\nN = 6\\ndelta = 1\\ngamma = 0.1\\nmu = 0.1\\n"
without, named = (make_plan(spec_from_text(TEXT + more)) for more in ("", "Δ′ = [0, 0.5]"))
assert "delta2" not in without.shown_axes
assert without.tasks.keys() < named.tasks.keys()
assert "volterra N=6-Δ=1 γ=0.1 Δ′=0.5 ring" in [task.name for task in named.tasks.values()]

ds = sweep.delayed(named.spec).compute(scheduler="synchronous")
assert ds.correlator.dims == ("N", "delta", "boundary", "delta2", "time", "site")
assert ds.delta2.long_name == "next-nearest anisotropy Δ′"
assert sweep.predict(ds.correlator.sel(delta2=0.5), 0.2, 0.1, solver="volterra").delta2 == 0.5
assert "Δ′" in steady_table(ds, 10).columns
assert ds.transport.plot.profile(ax=Figure().add_subplot()).get_legend().texts[1].get_text() == "Δ′ = 0.5"
"""


def insert(path, text, after):
    source = Path(path).read_text(encoding="utf-8")
    assert source.count(after) == 1
    Path(path).write_text(source.replace(after, after + text), encoding="utf-8")


def test_one_row_reaches_every_reader_of_the_table(processes):
    for package in ("sweep", "kernels"):
        shutil.copytree(ROOT / package, package, ignore=shutil.ignore_patterns("__pycache__"))
    insert("sweep/spec/axes.py", ROW, after='default=("periodic",)),\n')
    insert("kernels/chain.py", "    delta2: float = 0.0\n", after="    periodic: bool\n")
    assert "Error" not in processes.python("-c", SCRIPT).finish()
