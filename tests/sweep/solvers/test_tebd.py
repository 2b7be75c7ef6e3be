"""`tebd` against dense matrices: its errors cover the truth, and it warns only where it has to."""

import numpy as np
import pytest

from kernels.lindblad import steady_tebd, steady_whole
from kernels.lindblad.closed_forms import fully_driven_chain
from kernels.lindblad.tebd_schedule import schedule
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.mps.state import PauliMPS
from kernels.observables import CURRENT, MAGNETIZATION
from kernels.support.monitor import HaltedError, Monitor
from sweep.planning.plan import make_plan
from sweep.spec import read_spec
from tests.helpers import compute
from tests.oracle.draws import Trial
from tests.oracle.judge import judge
from tests.oracle.model import Model

STEADY = {"stop": "steady"}


def problem(model, time=STEADY, tolerance=1e-4, **settings):
    return Trial(model, "tebd", time, {"tolerance": tolerance, "tebd": settings})


def solved(*given, **settings):
    return compute(problem(*given, **settings).sweep()).squeeze()


def test_an_impurity_gets_its_steady_value():
    ds = solved(Model(6, False, delta=1, gamma=0.25, mu=0.1, fields=(0, 0, 4, 0, 0, 0)))
    spin = ds.isel(site=2)
    assert abs(spin.magnetization - 0.04049) <= spin.magnetization_error + 5e-6
    assert spin.magnetization_error < 2e-4
    assert "warning" not in ds.message.item()


def test_a_domain_gets_its_steady_current():
    ds = solved(Model(6, False, delta=2, gamma=0.25, mu=1))
    truth = fully_driven_chain(Problem.driven(Chain(6, 2, False), 0.25, 1))[-1]
    assert abs(ds.current[0] - truth) <= ds.current_error[0] <= 0.02 * truth
    assert "warning" not in ds.message.item()


@pytest.mark.parametrize(
    "model",
    [
        Model(4, False, delta=1.5, gamma=1e-3, mu=0.5, fields=(0.3, 0, -0.2, 0.1)),
        Model(4, False, delta=1, gamma=10, mu=-1),
        Model(4, False, delta=0.03, gamma=0.05, mu=-0.4, fields=(2, -2, 2, -2)),
        Model(5, False, delta=0, gamma=0.1, mu=1e-7, fields=(0, 9, 0, 0, 0)),
        Model(6, False, 0.0152, 0.0235, -0.0109, 0, 0.0698, (0.0944, -0.9145, 0.2183, 0.2183, -0.9145, 0.0944)),
    ],
    ids=["weak baths", "strong baths", "staggered", "bound orbital", "two steps that agree"],
)
def test_slow_modes_of_a_short_chain_need_no_warning(model):
    verdict = judge(problem(model))
    assert verdict.passes
    assert not verdict.warnings


def test_an_unfinished_extrapolation_has_errors_that_cover_the_truth(monkeypatch):
    monkeypatch.setattr(steady_whole, "MOST_BLOCKS", 8)
    verdict = judge(problem(Model(5, False, delta=7, gamma=0.014, mu=1)))
    assert verdict.passes
    assert "relaxes too slowly" in verdict.warnings[0]


@pytest.fixture
def short_runs(monkeypatch):
    """Matrix product states even on the shortest chains, and a longest time that is soon reached."""
    monkeypatch.setattr(steady_tebd, "is_whole", lambda sites, chi: False)
    monkeypatch.setattr(steady_tebd, "schedule", lambda *given: schedule(*given)._replace(steps=1, most_blocks=32))


@pytest.mark.usefixtures("short_runs")
def test_a_spin_that_outlasts_the_longest_run_widens_only_its_own_error():
    model = Model(5, False, delta=0.2, gamma=0.5, mu=0.1, fields=(0, 0, 0, 4, 0))
    ds = solved(model, chi=16)
    truth = model.steady()
    assert "relaxes too slowly" in ds.message.item()
    assert (abs(ds.magnetization - truth["magnetization"][0]) <= ds.magnetization_error).all()
    assert abs(ds.current[0] - truth["current"][0, 0]) <= ds.current_error[0]
    assert ds.magnetization_error[0] < ds.magnetization_error[3] / 3


@pytest.mark.usefixtures("short_runs")
def test_a_tiny_chi_has_errors_that_cover_the_truth():
    verdict = judge(problem(Model(5, False, delta=2, gamma=0.25, mu=1), chi=2))
    assert verdict.passes
    assert "raise tebd.chi" in verdict.warnings[0]


@pytest.mark.usefixtures("short_runs")
def test_a_state_that_is_lost_says_so(monkeypatch):
    monkeypatch.setattr(
        PauliMPS, "measure", lambda state: {MAGNETIZATION: np.full(4, np.nan), CURRENT: np.full(3, np.nan)}
    )
    ds = solved(Model(4, False, delta=1, gamma=0.5, mu=0.1), chi=4)
    assert ds.magnetization.isnull().all()
    assert "there is no value" in ds.message.item()


class Interrupted(Monitor):
    """Halts once, at a given checkpoint, and hands that to the next run."""

    def __init__(self, at=None):
        super().__init__()
        self.at = at
        self.offers = 0
        self.saved = []

    def offer(self, done, *state):
        self.offers += 1
        if self.offers == self.at:
            self.saved = [array.copy() for array in (done, *state)]
            raise HaltedError

    def restore(self, done, *state):
        for array, saved in zip((done, *state), self.saved, strict=False):
            array[...] = saved
        return bool(self.saved)


@pytest.mark.parametrize("chi", [4, 16], ids=["truncated", "whole"])
def test_two_runs_resume_to_the_same_bits(chi, monkeypatch):
    monkeypatch.setattr(steady_tebd, "schedule", lambda *given: schedule(*given)._replace(steps=1, most_blocks=16))
    given = (Problem.driven(Chain(4, 1, False, fields=(0, 2, 0, 0)), 0.5, 0.3), chi, 0.02)
    counter = Interrupted()
    expected = steady_tebd.tebd_steady_state(*given, counter)
    monitor = Interrupted(at=3 * counter.offers // 4)
    with pytest.raises(HaltedError):
        steady_tebd.tebd_steady_state(*given, monitor)
    np.testing.assert_equal(steady_tebd.tebd_steady_state(*given, monitor), expected)
    assert monitor.offers == counter.offers


SHORT = Model(5, False, delta=1.5, gamma=0.5, mu=0.7)


def test_the_default_step_raises_no_false_alarm():
    ds = solved(SHORT, {"stop": 1})
    assert ds.message == ""
    assert not ds.magnetization_error.any()
    assert judge(problem(SHORT, {"stop": 1})).passes


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"dt": 0.2}, "lower tebd.dt"), ({"dt": 0.05}, "lower tebd.dt"), ({"chi": 2}, "raise tebd.chi")],
)
def test_a_warning_in_time_comes_with_errors_that_cover_the_truth(settings, reason):
    verdict = judge(problem(SHORT, {"stop": 6}, tolerance=1e-7, **settings))
    assert verdict.passes
    assert reason in verdict.warnings[-1]


def test_a_truncation_over_the_tolerance_is_in_the_errors_without_a_warning():
    case = problem(Model(5, False, delta=0.6, gamma=1, mu=0.5), {"stop": 2}, tolerance=1e-6, chi=12, dt=0.002)
    ds = compute(case.sweep()).squeeze()
    miss = abs(ds.magnetization - case.model.curves(ds.time.values)["magnetization"])
    assert miss.max() > 1e-6
    assert (miss <= ds.magnetization_error + 1e-15).all()
    assert ds.message == ""


def test_the_tolerance_is_no_part_of_a_task():
    loose, tight = (make_plan(read_spec(problem(SHORT, {"stop": 1}, each).sweep())) for each in (1e-3, 1e-7))
    assert loose.tasks.keys() == tight.tasks.keys()


@pytest.mark.parametrize("sites", [47, 48])
@pytest.mark.parametrize("power", [1, 2])
def test_the_ends_of_a_long_tilt_keep_the_tolerance(sites, power):
    grid = {"N": sites, "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open", "field": 1.5}
    pattern = np.linspace(-1, 1, sites) ** power * sites / 2 / power
    spec = {"solvers": ["tebd", "exact"], "grid": grid, "model": {"pattern": pattern}, "time": {"stop": 5}}
    ds = compute(spec | {"tebd": {"chi": 16}}).squeeze()
    miss = abs(ds.magnetization.diff("solver")).squeeze()
    assert (miss <= ds.magnetization_error.sel(solver="tebd") + ds.tolerance).all()


def test_the_weakest_driving_keeps_its_steady_current():
    ds = solved(Model(8, False, delta=0, gamma=0.5, mu=-1e-17), chi=32)
    assert ds.current[0] / -1e-17 == pytest.approx(1 / 4, rel=0.02)
