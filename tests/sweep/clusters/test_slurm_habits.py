"""Other people's SLURM: their environment, their settings, and their sites' wrappers."""

import os
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import dask.config
import pytest
import xarray as xr

from sweep.clusters.access import Access
from sweep.clusters.slurm import jobs
from sweep.clusters.slurm.queue import Queue
from sweep.clusters.slurm.recipe import Recipe
from sweep.clusters.slurm.script import job_script, refuse_unfit_directives
from sweep.errors import SweepError, SweepWarning
from sweep.support.signals import uninterrupted
from tests.helpers import exact_points, wait_for, write_sweep

HABITS = {
    "USER": "nobody",
    "LOGNAME": "nobody",
    "SBATCH_JOB_NAME": "mine",
    "SBATCH_TIMELIMIT": "5",
    "SBATCH_MEM_PER_CPU": "100",
    "SBATCH_OUTPUT": "mine.log",
    "SBATCH_WAIT": "1",
    "SBATCH_ARRAY_INX": "1-2",
    "SBATCH_ACCOUNT": "physics",
    "SQUEUE_STATES": "RUNNING",
    "SQUEUE_NAMES": "mine",
    "SCANCEL_STATE": "RUNNING",
    "SCANCEL_INTERACTIVE": "true",
}
RECIPE = 'jobs = 2\ncores = 1\nwalltime = "12:00:00"\nnode_memory = "7800MiB"\ndirectives = ["--hold"]\n'


def wrap(**scripts):
    """Put these commands first on the PATH."""
    Path("bin").mkdir(exist_ok=True)
    for name, script in scripts.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
        Path("bin", name).chmod(0o755)
    return f"{Path('bin').absolute()}:{os.environ['PATH']}"


def start_held_jobs(processes, environment):
    Path("recipe.toml").write_text(RECIPE)
    return processes.sweep("run", write_sweep("file.toml", exact_points(1)), "--slurm", "recipe.toml", env=environment)


@pytest.mark.cluster
def test_the_environment_changes_only_what_the_recipe_leaves_open(slurm, processes):
    run = start_held_jobs(processes, HABITS)
    wait_for(lambda: "SLURM jobs pending (JobHeldUser): 2" in run.output or run.popen.poll() is not None)
    assert slurm.jobs("%l|%a") == ["12:00:00|physics"] * 2
    assert "100M" not in slurm.jobs("%m")
    run.send(signal.SIGHUP)
    assert "Interrupted" in run.finish(130)
    assert not slurm.jobs()
    assert xr.load_dataset("file.nc").status.item() == "pending"


@pytest.mark.cluster
def test_a_job_that_sbatch_is_still_queueing_is_cancelled_despite_more_signals(slurm, processes):
    slow = f'touch asked; until [ -e released ]; do sleep 0.1; done; exec {shutil.which("sbatch")} "$@"'
    run = start_held_jobs(processes, {"PATH": wrap(sbatch=slow)})
    wait_for(Path("asked").exists)
    cancelled = slurm.jobs("%i", "--states", "CANCELLED")
    run.send(signal.SIGINT)
    wait_for(lambda: "cancelling" in run.output)
    run.send(signal.SIGINT)
    Path("released").touch()
    run.finish(130)
    assert not slurm.jobs()
    assert len(slurm.jobs("%i", "--states", "CANCELLED")) == len(cancelled) + 1


@pytest.fixture
def recipe():
    with uninterrupted():  # keeps our Ctrl-C
        pytest.importorskip("dask_jobqueue")
    return Recipe(jobs=1, cores=2, walltime="12:00:00", node_memory="8GB", prologue=["source venv"])


@pytest.mark.parametrize(
    "names", [("job-script-prologue", "job-extra-directives", "worker-extra-args"), ("env-extra", "job-extra", "extra")]
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_configured_settings_are_in_the_script_before_the_recipes(recipe, names):
    values = ["module load python"], ["--qos=long", "--time=5"], ["--lifetime", "1s"]
    with dask.config.set({f"jobqueue.slurm.{name}": value for name, value in zip(names, values, strict=True)}):
        script = job_script(recipe, "name", 2**30, "tcp://127.0.0.1:1", Access())
    expected = ["--qos=long", "--time=5", "-t 12:00:00", "module load", "source venv", "--lifetime 1s", "--lifetime 42"]
    places = [script.index(text) for text in expected]
    assert places == sorted(places)


def test_the_recipes_cores_beat_the_configured_ones(recipe):
    with dask.config.set({"jobqueue.slurm.job-cpu": 1}):
        assert "--cpus-per-task=2\n" in job_script(recipe, "name", 2**30, "tcp://127.0.0.1:1", Access())


@pytest.mark.parametrize("directive", ["--wait", "--array=1-2", "-a 1-2", "-a1-2", "--qos=long -W"])
def test_a_directive_that_holds_sbatch_or_multiplies_the_job_is_refused(recipe, directive):
    refuse_unfit_directives(recipe.model_copy(update={"directives": ["--wait-all-nodes=1", "-A physics"]}))
    with pytest.raises(SweepError, match="must queue one job"):
        refuse_unfit_directives(recipe.model_copy(update={"directives": [directive]}))


def tended(recipe, monkeypatch, **scripts):
    """A queue whose SLURM is these scripts. Each writes its arguments to a file of its name."""
    logged = {name: f'echo "$@" >> {Path(name).absolute()}\n{script}' for name, script in scripts.items()}
    monkeypatch.setenv("PATH", wrap(**logged))
    monkeypatch.setattr("sweep.clusters.slurm.queue._QUICKEST", 0.01)
    queue = Queue(recipe, lambda name, _: f"#!/bin/sh\n#SBATCH -J {name}\n")
    ledger = type("Ledger", (), {"missing_tasks": lambda _: []})()
    return queue, lambda: queue([ledger], SimpleNamespace(members={}, rooms=[]))


def calls(command):
    return Path(command).read_text().splitlines() if Path(command).exists() else []


@pytest.mark.parametrize("squeue", ["true", "echo Access denied >&2; exit 1"], ids=["cached", "hidden"])
def test_a_job_that_squeue_does_not_show_is_neither_dead_nor_forgotten(recipe, monkeypatch, squeue):
    sbatch = "echo Submitted batch job 7 on cluster far"
    queue, notes = tended(recipe, monkeypatch, sbatch=sbatch, squeue=squeue, scancel="true")
    wait_for(lambda: notes() == ["SLURM jobs submitted: 1"] and len(calls("squeue")) > 3)
    queue.close()
    assert len(calls("sbatch")) == 1
    assert calls("scancel") == [f"--user={os.getuid()} --clusters=far 7"]


def test_a_cancel_that_does_nothing_is_reported(recipe, monkeypatch):
    """SLURM refuses for the first job, and pretends for the second."""
    monkeypatch.setattr(jobs, "_CLOSING_SECONDS", 0)
    squeue = "[ ! -e sbatch ] || awk '{print NR \"|PENDING|None|\" $2}' sbatch"
    scancel = 'case "$*" in *-1) echo Job can not be altered now, try again later >&2; exit 1; esac'
    two = recipe.model_copy(update={"jobs": 2})
    queue, notes = tended(two, monkeypatch, sbatch="wc -l < sbatch", squeue=squeue, scancel=scancel)
    wait_for(lambda: notes() == ["SLURM jobs pending: 2"])
    with pytest.warns(SweepWarning, match=r"had no effect. Run: scancel .*--name=\S+-1; scancel .*--name=\S+-2$"):
        queue.close()
    assert [line[-2:] for line in calls("scancel")][:2] == ["-1", "-2"]


def test_a_job_without_an_id_is_not_submitted_again_and_again(recipe, monkeypatch):
    queue, notes = tended(recipe, monkeypatch, sbatch="true", squeue="true", scancel="true")
    wait_for(lambda: notes() == ["SLURM jobs submitted: 1"] and len(calls("squeue")) > 3)
    queue.close()
    (submitted,) = calls("sbatch")
    assert calls("scancel") == [f"--user={os.getuid()} --name={submitted.split()[1]}"]
