import os
import shutil
import time
from pathlib import Path

import pytest

from tests.helpers import ROOT

SCRIPT = """
import resource, sys
if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
import numpy as np
from kernels.propagation.compact import largest_entry
for dtype in ("int8", "int16")[:: -1 if "backwards" in sys.argv else 1]:
    assert largest_entry(np.array([3, -7, 5], dtype)) == 7
print(len(largest_entry.stats.cache_hits), "hits")
"""


@pytest.fixture
def hits(processes, tmp_path):
    def start(*arguments, **more):
        folders = {name: str(tmp_path / name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR")}
        Path("TMPDIR").mkdir(exist_ok=True)
        process = processes.python("-B", "-c", SCRIPT, *arguments, env=folders | more)
        return lambda: int(process.finish().split()[-2])

    return start


@pytest.mark.slow
def test_first_compilations_at_once_leave_a_sound_cache(hits):
    for finish in [hits(), hits("backwards")]:
        finish()
    assert hits()() == 2
    for path in Path("NUMBA_CACHE_DIR").rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert [hits()(), hits()()] == [0, 2]


@pytest.mark.slow
def test_another_processor_has_entries_of_its_own(hits):
    runs = [{}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+sse2"}] * 2
    assert [hits(**processor)() for processor in runs] == [0, 0, 2, 2]


def test_a_full_disk_costs_only_time(hits, monkeypatch):
    monkeypatch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)  # `make coverage` could not write its data either
    assert hits("full")() == 0
    assert not [path for path in Path().glob("[A-Z]*/**/*") if path.is_file()]


@pytest.mark.slow
def test_a_read_only_installation_and_home_use_the_scratch_folder(hits):
    """Root can write anywhere, so files stand where the folders would have to be."""
    shutil.copytree(ROOT / "kernels", "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("kernels/__pycache__", "XDG_CACHE_HOME"):
        Path(blocked).touch()
    assert [hits(NUMBA_CACHE_DIR="")() for _ in range(2)] == [0, 2]
    assert len(list(Path("TMPDIR").rglob("*.kernel"))) == 2


@pytest.mark.slow
def test_a_kernel_is_compiled_by_one_of_the_processes_that_want_it(processes):
    script = """
import sys, time, pathlib, numpy as np
from numba.core import event
from kernels.propagation.compact import largest_entry
from kernels.support.compilation import compilation

class Dawdler(event.Listener):
    def on_start(self, _):
        while len(list(pathlib.Path().glob("waiting-*"))) < 2:
            time.sleep(0.02)
    def on_end(self, _):
        pass

event.register("numba:compile", Dawdler())
with compilation.watched_by(lambda _: pathlib.Path("waiting-" + sys.argv[1]).touch()):
    largest_entry(np.zeros(3, "int8"))
print(len(largest_entry.stats.cache_misses))
"""
    both = [processes.python("-c", script, name, env={"NUMBA_CACHE_DIR": "cache"}) for name in "ab"]
    assert sorted(int(process.finish()) for process in both) == [0, 1]


@pytest.mark.slow
def test_an_upgrade_under_a_running_process_leaves_no_old_code_in_the_cache(processes):
    shutil.copytree(ROOT / "kernels", "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import pathlib, sys
from kernels.support import random_numbers
source = pathlib.Path(random_numbers.__file__)
source.write_text(source.read_text().replace("return np.int64(bits)", "return 42"))
print(random_numbers.random_bits(0, 0))
"""
    old, new = (int(processes.python("-B", "-c", script, env={"NUMBA_CACHE_DIR": "cache"}).finish()) for _ in range(2))
    assert old != 42
    assert new == 42


@pytest.mark.slow
def test_editions_that_are_not_in_use_are_removed(hits):
    cache = Path("NUMBA_CACHE_DIR/xxz-sweep")
    days_unused = {"a" * 16: 1, "b" * 16: 2, "c" * 16: 3, "d" * 16: 4, "e" * 16: 40, "notes": 400}
    for name, days in days_unused.items():
        (cache / name).mkdir(parents=True)
        os.utime(cache / name, (0, time.time() - days * 86_400))
    hits()()
    assert {path.name for path in cache.iterdir()} & set(days_unused) == {"a" * 16, "b" * 16, "c" * 16, "notes"}
