import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from sweep.analysis.report import report_html
from sweep.results.netcdf import read_result, write_result
from tests.helpers import compute, small_sweep


@pytest.mark.lowest
def test_a_report_is_the_same_whatever_the_settings(processes):
    write_result(compute(small_sweep(["exact"], grid={"N": 4}, time={"stop": "steady"})), "a.nc")
    mine = {"text.usetex": True, "font.size": 30, "savefig.bbox": "tight", "axes.facecolor": "black"}
    with matplotlib.rc_context(mine):
        in_this_process = report_html(read_result("a.nc"))
        assert {key: matplotlib.rcParams[key] for key in mine} == mine

    Path("settings/stylelib").mkdir(parents=True)
    for path in ("matplotlibrc", "settings/matplotlibrc", "settings/stylelib/mine.mplstyle"):
        Path(path).write_text("# Größe\nfont.size: 5\ntext.usetex: True\n", encoding="latin-1")  # Matplotlib raises
    settings = {"MPLBACKEND": "of_a_notebook", "MPLCONFIGDIR": "settings", "MATPLOTLIBRC": "settings"}
    assert "Wrote a.html" in processes.sweep("report", "a.nc", env=settings).finish()
    assert Path("a.html").read_text(encoding="utf-8") == in_this_process


def test_nothing_but_drawing_imports_matplotlib():
    """So no setting can harm another command, and the report is in time to set them aside."""
    modules = "sweep.cli, sweep.cli.conclusion, sweep.api.sweeps, sweep.analysis.report, dashboards.live.page"
    program = f"import sys, {modules}; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
