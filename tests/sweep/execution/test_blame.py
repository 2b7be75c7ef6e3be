from sweep.execution.blame import ATTEMPTS, PATIENT_ATTEMPTS, Blame
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import exact_points

TASK, OTHER = make_plan(read_spec(exact_points(2))).tasks.values()


def losses_until_it_fails(lose):
    return next((count for count in range(1, 100) if lose(count)), None)


def test_a_death_in_company_makes_a_suspect_but_never_a_failure():
    blame = Blame()
    assert [blame.worker_died(TASK, alone=False) or blame.is_suspect(TASK) for _ in range(9)] == [False, *[True] * 8]


def test_a_cluster_that_loses_workers_anyway_gets_more_patience():
    blame = Blame()
    assert losses_until_it_fails(lambda _: blame.worker_died(TASK, alone=True)) == ATTEMPTS
    blame.forget(TASK)
    blame.worker_died(OTHER, alone=True)
    blame.finished(OTHER)
    assert losses_until_it_fails(lambda _: blame.worker_died(TASK, alone=True)) == PATIENT_ATTEMPTS


def test_only_a_checkpoint_that_gets_further_clears_a_task():
    advancing, stuck = Blame(), Blame()
    assert (
        losses_until_it_fails(lambda life: advancing.saved(TASK.key, life) or advancing.outlasted_worker(TASK)) is None
    )
    assert losses_until_it_fails(lambda _: stuck.saved(TASK.key, 7) or stuck.outlasted_worker(TASK)) == ATTEMPTS
