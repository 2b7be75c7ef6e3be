"""What several test files need: small sweeps, reference values, and real processes."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest

import sweep
from sweep.spec import read_spec

ROOT = Path(__file__).parents[1]


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def case_id(case):
    return "-".join(
        str(case[key]) for key in ("N", "delta", "gamma", "mu", "boundary", "delta2", "dephasing") if key in case
    ) + "-h" * ("fields" in case)


def small_sweep(solvers=("prediction",), **overrides):
    spec = {
        "solvers": solvers,
        "grid": {"N": 8, "delta": 1.5, "gamma": 0.1, "mu": 0.1},
        "time": {"stop": 10, "step": 1},
        "prediction": {"sequences": 2000},
        "trajectories": {"samples": 40},
        "response": {"samples": 20},
    }
    return spec | {
        key: spec.get(key, {}) | value if isinstance(value, dict) else value for key, value in overrides.items()
    }


def sweep_of_case(case, solvers, **overrides):
    grid = {key: case[key] for key in ("N", "delta", "gamma", "mu", "boundary", "delta2", "dephasing") if key in case}
    if "fields" in case:
        grid, overrides = grid | {"field": 1}, overrides | {"model": {"pattern": case["fields"]}}
    return small_sweep(solvers, grid=grid, time={"stop": case["time"][-1], "step": case["time"][1]}, **overrides)


def compute(spec):
    return sweep.delayed(spec).compute(scheduler="synchronous")


@contextlib.contextmanager
def in_blocks(block_bytes):
    """Every result counts as large. Dask's default scheduler would hold many blocks, so using it is an error."""

    def refuse(*_, **__):
        raise AssertionError("a large result is computed without `loaded`")

    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler=refuse):
        patch.setattr("sweep.schema.limits.LOADED_BYTES", 0)
        patch.setattr("sweep.schema.limits.BLOCK_BYTES", block_bytes)
        yield


def write_sweep(path, spec):
    Path(path).write_text(read_spec(spec).to_toml(), encoding="utf-8")
    return path


def misses(ds, name, expected, slack=1e-9):
    """In standard errors, leaving out what is exact by symmetry or at t = 0."""
    values, errors = (ds[key].squeeze().values[..., : np.shape(expected)[-1]] for key in (name, f"{name}_error"))
    assert np.abs(values - expected)[errors <= slack].max(initial=0) < 1e-6
    return ((values - expected) / np.where(errors > slack, errors, np.nan))[errors > slack]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def require(present, what):
    """CI installs everything, so there a test fails rather than skips."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")


def sabotage(body):
    """The environment of processes in which `exact` first runs this line. It sees `problem`, `monitor` and `nap`."""
    Path("sabotage").mkdir(exist_ok=True)
    Path("sabotage/sitecustomize.py").write_text(_SABOTAGE.format(body=body))
    return {"PYTHONPATH": os.pathsep.join([str(Path("sabotage").absolute()), os.environ.get("PYTHONPATH", "")])}


CRAWL = "crawl(monitor)"
"""Half a second for each step, with a dot in the file `steps`, unless the task was resumed from a checkpoint."""

_SABOTAGE = """
import os, time, wrapt

def nap(monitor, seconds):
    for _ in range(round(seconds * 20)):
        time.sleep(0.05)
        monitor.report(0.5)

def crawl(monitor):
    offer, steps = monitor.offer, []

    def slowly(done, *state):
        steps.append(done[0])
        if steps[0] == 1:
            nap(monitor, 0.5)
            print(".", end="", file=open("steps", "a"))
        offer(done, *state)

    monitor.offer = slowly

def until_released(monitor):
    while not os.path.exists("released"):
        nap(monitor, 0.1)

@wrapt.when_imported("sweep.jobs.job")
def _(module):
    sound = module.Task.compute

    def compute(task, correlator, monitor):
        problem = task.job.problem
        if task.job.kind == "exact":
            {body}
        return sound(task, correlator, monitor)

    module.Task.compute = compute
"""


def exact_points(count, **overrides):
    """One task each at γ = 0.1, 0.2, …. They are quick, but not by the cost model, so they are not bundled."""
    grid = {"N": 4, "gamma": np.arange(1, count + 1) / 10}
    return small_sweep(["exact"], **{"grid": grid, "time": {"stop": 100, "step": 50}, "tolerance": 1e-6} | overrides)


def wait_for(condition, seconds=240):
    """The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def stored(folder="sweep-store"):
    """Each entry with the identity of its file, which changes if it is ever written again."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path(folder).glob("results/*/*.npz")}


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, log, env):
        self.log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                command, stdout=output, stderr=output, start_new_session=True, env=os.environ | (env or {})
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def announced(self, label):
        def found():
            running, match = self.popen.poll() is None, re.search(rf"{label}: +(\S+)\n", self.output)
            assert match or running, self.output
            return match

        return wait_for(found)[1]

    def family(self):
        parent = psutil.Process(self.popen.pid)
        return [parent, *parent.children(recursive=True)]

    def workers(self):
        with contextlib.suppress(psutil.Error):  # one has just ended
            return [process for process in self.family() if "--multiprocessing-fork" in process.cmdline()]
        return []

    def send(self, number):
        """To the whole group, as a terminal or a batch system does."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.popen.pid, number)

    def kill(self):
        self.send(signal.SIGKILL)
        self.popen.wait()

    def finish(self, status=0):
        assert self.popen.wait(380) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output


class Processes(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.count = folder, 0
        self.prefix = []  # a command that runs the others

    def start(self, command, env=None):
        self.count += 1
        process = Process([*self.prefix, *map(str, command)], self.folder / f"process-{self.count}.log", env)
        self.callback(process.kill)
        return process

    def python(self, *arguments, env=None):
        return self.start([sys.executable, *arguments], env)

    def sweep(self, *arguments, env=None):
        ports = ["--dashboard-port", 0] if arguments[0] in ("run", "serve") else []
        return self.python("-m", "sweep", *arguments, *ports, env=env)

    def serve(self, *arguments, env=None):
        service = self.sweep("serve", "--port", 0, *arguments, env=env)
        service.announced("Dashboard")
        return service, service.announced("Scheduler")

    def scheduler(self, *more):
        arguments = "--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0"
        scheduler = self.python("-m", "distributed.cli.dask_scheduler", *arguments, *more)
        return scheduler, scheduler.announced("Scheduler at")

    def worker(self, address, *arguments, env=None):
        loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        return self.python(
            "-m", "distributed.cli.dask_worker", address, "--nthreads", 1, *loopback, *arguments, env=env
        )
