"""The shipped recipe, against a stand-in `sbatch` that starts the real job script on this machine."""

import os
import re
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.clusters.slurm import Recipe
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import ROOT, compute, small_sweep, write_sweep

RECIPE = ROOT / "sweeps" / "slurm" / "recipe.toml"
SBATCH = """#!/bin/bash
cp "$1" "job-$$.sh"
bash -c "$(sed 's/^\\(.*distributed.cli.dask_worker\\)/exec \\1/' "$1")" > "job-$$.log" 2>&1 &
echo "Submitted batch job $!"
"""


def stand_in(walltime, sbatch=SBATCH):
    Path("bin").mkdir()
    for name, script in (("sbatch", sbatch), ("scancel", '#!/bin/bash\nkill "$1" || true\n')):
        Path("bin", name).write_text(script)
        Path("bin", name).chmod(0o755)
    recipe = RECIPE.read_text().replace("jobs = 4", "jobs = 1").replace("cores = 32", "cores = 1")
    Path("recipe.toml").write_text(recipe.replace("12:00:00", walltime))
    # Dask waits this long before it replaces a job that has ended.
    return {
        "PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}",
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s",
    }


def test_run_outlives_its_jobs_wall_time(processes):
    environment = stand_in("00:00:12")
    # Time spent asleep makes the sweep outlast one job on any machine.
    Path("sitecustomize.py").write_text(
        "import sys, time\n"
        "if '--multiprocessing-fork' in sys.orig_argv:\n"
        "    from sweep.solvers.exact import MasterEquation as job\n"
        "    quick = job.compute\n"
        "    job.compute = lambda *arguments: time.sleep(1) or quick(*arguments)\n"
    )
    spec = small_sweep(["exact"], grid={"N": 4, "gamma": {"start": 0.1, "stop": 1.3, "step": 0.1}}, time={"stop": 40})
    environment["PYTHONPATH"] = str(Path.cwd())
    output = processes.sweep("run", write_sweep("file.toml", spec), "--slurm", "recipe.toml", env=environment).finish()
    assert "waiting for workers" in output
    assert "Tasks: 13 computed" in output
    xr.testing.assert_identical(xr.load_dataset("file.nc"), compute(spec))
    scripts = [path.read_text() for path in Path().glob("job-*.sh")]
    assert len(scripts) >= 2
    assert all(re.search(r"#SBATCH --mem=\d{3}M\n.*--lifetime 11s", script, re.DOTALL) for script in scripts)


def test_serve_asks_for_jobs_once_there_is_work(processes):
    _, address = processes.serve("--slurm", "recipe.toml", env=stand_in("01:00:00"))
    assert not list(Path().glob("job-*"))
    sweep.submit(small_sweep(), scheduler=address)
    xr.testing.assert_identical(sweep.fetch("sweep", wait=True, scheduler=address), compute(small_sweep()))


def test_a_refused_job_is_reported(processes):
    environment = stand_in("01:00:00", "#!/bin/bash\necho 'invalid partition' >&2; exit 1\n")
    run = processes.sweep("run", write_sweep("file.toml", small_sweep()), "--slurm", "recipe.toml", env=environment)
    assert "invalid partition" in run.finish(2)


def test_a_jobs_memory_comes_from_the_plan():
    recipe = Recipe.read(RECIPE)
    small, large = (make_plan(read_spec(small_sweep(grid={"N": sites}))).tasks.values() for sites in (24, 36))
    assert recipe.memory_for(small) < 2e9
    assert recipe.memory_for(large) == 96e9


def test_a_bad_recipe_names_its_key():
    Path("recipe.toml").write_text(RECIPE.read_text().replace("12:00:00", "noon"))
    with pytest.raises(sweep.SweepError, match=r"walltime.*HH:MM:SS"):
        Recipe.read(Path("recipe.toml"))
