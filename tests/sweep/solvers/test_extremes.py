"""Every solver passes the oracle, on problems drawn at random. benchmarks/trust.py draws many more."""

import itertools

import numpy as np
import pytest

from kernels.mps import state
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import case_id, compute, reference, small_sweep
from tests.oracle.draws import KINDS, Trial, draw
from tests.oracle.judge import Verdict, judge
from tests.oracle.model import Model

DRAWS = {("exact", True): 20}  # 4 of every other kind
QUICK = 0.3  # seconds by the cost model, which is the same on every machine


def quick_problems(*kind):
    for seed in itertools.count():
        problem = draw(seed, *kind)
        tasks = make_plan(read_spec(problem.sweep())).tasks.values()
        if max(task.cost.expected_seconds for task in tasks) < QUICK:
            yield problem


@pytest.mark.parametrize("is_own", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["usual", "own model"])
@pytest.mark.parametrize(("solver", "is_steady"), KINDS)
def test_every_number_is_within_its_errors(solver, is_steady, is_own):
    problems = list(itertools.islice(quick_problems(solver, is_steady, is_own), DRAWS.get((solver, is_steady), 4)))
    verdicts = [judge(problem) for problem in problems]
    for problem, verdict in zip(problems, verdicts, strict=True):
        assert verdict.passes, (verdict, problem)
    allowed = 0.75 if is_own and solver == "response" else 0.5  # most of those baths drive strongly
    assert sum(bool(verdict.warnings) for verdict in verdicts) <= allowed * len(verdicts)


@pytest.mark.parametrize(("delta", "gamma", "mu"), [(0.308, 0.0189, 0.38), (0.739, 0.00085, 0.192)])
def test_a_rings_steady_energy_current_is_within_its_errors_between_weak_baths(delta, gamma, mu):
    model = Model(4, True, delta=delta, gamma=gamma, mu=mu)
    verdict = judge(Trial(model, "exact", {"stop": "steady"}, {"tolerance": 1e-6, "observables": ["energy", "zz"]}))
    assert verdict.passes, verdict


def test_a_warning_excuses_neither_a_miss_nor_nan_everywhere():
    assert Verdict(miss=0.5, missing=0.3, warnings=["why"]).passes
    assert not Verdict(miss=1.5, missing=0, warnings=["why"]).passes
    assert not Verdict(miss=0, missing=1, warnings=["why"]).passes
    assert not Verdict(miss=0, missing=0.3, warnings=[]).passes


@pytest.mark.parametrize("case", [case for case in reference("steady") if case["N"] <= 6][::3], ids=case_id)
def test_the_oracle_agrees_with_qutip(case):
    terms = {name: case[name] for name in ("delta", "gamma", "mu", "delta2", "dephasing", "fields") if name in case}
    truth = Model(case["N"], case["boundary"] == "periodic", **terms).steady()
    for name in ("magnetization", "current"):
        np.testing.assert_allclose(truth[name][0], case[name], atol=1e-8)


def test_tebd_resolves_a_bath_that_outruns_its_step():
    grid = {"N": 4, "delta": 1, "gamma": 200, "mu": 1, "boundary": "open"}
    last = compute(small_sweep(["exact", "tebd"], grid=grid, time={"stop": 1})).sel(time=1).squeeze()
    np.testing.assert_allclose(last.injected, 0.501, atol=5e-4)
    assert abs(last.injected.diff("solver")) < 1e-4
    assert (last.message == "").all()


def test_the_truncation_error_is_the_sum_of_the_discarded_weights(monkeypatch):
    weights = []
    apply_gate = state.apply_gate

    def recorded(*given):
        kept, lost = apply_gate(*given)
        weights.append(lost / (kept + lost))
        return kept, lost

    monkeypatch.setattr(state, "apply_gate", recorded)
    ds = compute(small_sweep(["tebd"], grid={"N": 6, "boundary": "open"}, time={"stop": 2}, tebd={"chi": 3}))
    assert ds.truncation_error.item() == pytest.approx(sum(weights), rel=1e-9)
    assert ds.truncation_error > 1e-6
