"""A group's store, with real users."""

import contextlib
import os
import stat
import tempfile
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.execution.checkpoints import checkpoints_for
from sweep.planning.plan import make_plan
from sweep.results import claims, inventory
from sweep.results.store import Store
from sweep.spec import read_spec
from sweep.support.files import check_writable
from tests.helpers import exact_points

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other users")

ANN = 61001
BOB = 61002
LAB = 61000
SPEC = read_spec(exact_points(1))
(TASK,) = make_plan(SPEC).tasks.values()


@contextlib.contextmanager
def acting_as(user, umask=0o077, groups=(LAB,)):
    own_groups = os.getgroups()
    own_group = os.getgid()
    own_umask = os.umask(umask)
    os.setgroups(groups)
    os.setresgid(user, user, 0)
    os.setresuid(user, user, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(own_group, own_group, own_group)
        os.setgroups(own_groups)
        os.umask(own_umask)


@pytest.fixture
def folder():
    """Ann's. Pytest's own folders are closed to other users."""
    for _ in ("write", "read"):  # or they would have to import modules, which may be out of their reach
        use(Path("first"))
    with tempfile.TemporaryDirectory() as name:
        os.chown(name, ANN, LAB)
        yield Path(name)


def use(folder):
    """Write each kind of file, and say which were there to be read."""
    store = Store(folder)
    store.prepare_for_writing()
    checkpoints = checkpoints_for(store, None, 0)
    with claims.claimed(store, SPEC):
        found = [store.load(TASK), checkpoints.progress(TASK.key), claims.submissions(store)]
        claims.read_claims(store)
        store.save(TASK, {"curves": np.ones(3)})
        checkpoints.save(TASK.key, [np.ones(1, np.int64)], lambda: None)
        claims.record_submission(store, SPEC, cancelled=False)
    return [bool(each) for each in found]


def modes(folder):
    return {stat.S_IMODE(path.stat().st_mode) for path in folder.rglob("*")}


@pytest.mark.parametrize(("mode", "groups"), [(0o2770, [LAB]), (0o770, [LAB]), (0o777, [])])
@pytest.mark.parametrize("umask", [0o022, 0o077])
def test_a_second_user_reads_writes_and_prunes(mode, groups, umask, folder):
    folder.chmod(mode)
    with acting_as(ANN, umask, groups):
        assert not any(use(folder))
    with acting_as(BOB, umask, groups):
        assert all(use(folder))
        store = Store(folder)
        claims.remove_submission(store, SPEC.name)
        inventory.delete(inventory.unneeded(store, inventory.items(store), []))
        assert inventory.items(store) == []
    assert all(each & ~mode == 0 for each in modes(folder))


@pytest.mark.parametrize(
    ("mode", "umask", "expected"),
    [(0o700, 0o002, {0o700, 0o600}), (0o755, 0o077, {0o700, 0o600}), (0o755, 0o002, {0o755, 0o644})],
)
def test_a_private_store_stays_private(mode, umask, expected, folder):
    folder.chmod(mode)
    with acting_as(ANN, umask):
        use(folder)
    assert modes(folder) == expected


def test_a_group_that_the_owner_is_not_in_opens_nothing_to_her_own(folder):
    folder.chmod(0o775)
    with acting_as(ANN, groups=[]):
        use(folder)
    assert modes(folder) == {0o700, 0o600}


def test_who_is_kept_out_is_told_why_and_the_owners_next_run_mends_it(folder):
    folder.chmod(0o755)
    with acting_as(ANN, 0o022):
        use(folder)
    with acting_as(BOB), pytest.raises(sweep.SweepError, match=f"belongs to {ANN}:{LAB} with mode drwxr-xr-x"):
        Store(folder).prepare_for_writing()
    folder.chmod(0o775)
    with acting_as(BOB), pytest.raises(sweep.SweepError, match=f"results: it belongs to {ANN}.*chmod -R"):
        Store(folder).prepare_for_writing()
    with acting_as(ANN):
        Store(folder).prepare_for_writing()
    with acting_as(BOB):
        assert all(use(folder))


def test_an_output_that_only_its_owner_may_replace_is_refused_before_the_work(folder):
    folder.chmod(0o1777)
    with acting_as(ANN):
        (folder / "out.nc").touch()
    with acting_as(BOB), pytest.raises(sweep.SweepError, match="only its owner"):
        check_writable(folder / "out.nc")
