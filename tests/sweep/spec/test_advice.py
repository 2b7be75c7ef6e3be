"""A refusal names what drives it, and each piece of its advice gets the sweep accepted."""

import copy
import re

import numpy as np
import pytest

import sweep
from kernels.observables import OF_SPINS
from sweep.planning import size
from sweep.planning.plan import make_plan
from sweep.planning.remedies import REMEDIES
from sweep.schema import limits
from sweep.spec import read_spec
from tests.helpers import ROOT, compute, small_sweep

STEADY = {"time": {"stop": "steady"}}
OPEN = {"boundary": "open"}
_BOUND = re.compile(r"(raise|lower) \|?([\w.]+)\|? to at (?:least|most) ([\d.e+-]*\d)")
_SOLVER = re.compile(r"use the solver (\w+) instead of (\w+(?:, \w+)*)")


def diffusive(constant):
    return {"correlator": {"source": "diffusive", "D": constant}}


def planned(spec):
    return make_plan(read_spec(spec))


def refusal(spec):
    with pytest.raises(sweep.SpecError) as caught:
        planned(spec)
    return str(caught.value)


def pieces_of_advice(message):
    advice = message.rpartition(". ")[2]
    return (advice[0].lower() + advice[1:-1]).split("; or ")


def in_short(piece):
    changes = [f"{verb} {key}" for verb, key, _ in _BOUND.findall(piece)]
    return " and ".join(changes + [f"use {solver}" for solver, _ in _SOLVER.findall(piece)]) or piece


def following(piece, spec):
    """The sweep of a user who does what the text says."""
    spec = copy.deepcopy(spec)
    for verb, key, bound in _BOUND.findall(piece):
        table, _, name = key.rpartition(".")
        settings = spec[table] if table else spec
        values = np.array(settings[name], float)
        clamp = np.maximum if verb == "raise" else np.minimum
        settings[name] = (np.sign(values) * clamp(abs(values), float(bound))).tolist()
    for new, old in _SOLVER.findall(piece):
        spec["solvers"] = [new if solver in old.split(", ") else solver for solver in spec["solvers"]]
        spec["solvers"] = list(dict.fromkeys(spec["solvers"]))
    return spec | {"fluctuations": False} if piece == "set fluctuations = false" else spec


def case(solvers, advice, *settings, **grid):
    overrides = {key: value for each in settings for key, value in each.items()}
    spec = small_sweep(solvers.split(), grid=grid, **overrides)
    return pytest.param(spec, advice.split("; "), id=f"{solvers}: {advice}")


TOO_MANY_STEPS = [
    case("trajectories", "raise grid.gamma; use exact", STEADY, gamma=1e-6),
    case("trajectories response", "raise grid.gamma; use exact", STEADY, gamma=1e-6),
    case("response", "raise grid.gamma", STEADY, gamma=[0, 1e-6, 1e-5, 1], N=[8, 20]),
    case("trajectories", "lower grid.gamma", STEADY, gamma=1e6, N=[16, 30]),
    case("response trajectories", "raise grid.gamma and lower grid.gamma", STEADY, gamma=[1e-6, 1e3], N=16),
    case("response", "lower grid.dephasing; use exact", STEADY, dephasing=1e3),
    case("tebd", "lower grid.dephasing", STEADY, dephasing=1e4, N=20, **OPEN),
    case(
        "tebd",
        "lower grid.delta; raise tebd.target_error; use exact",
        STEADY,
        {"tebd": {"target_error": 1e-6}},
        delta=1e4,
        **OPEN,
    ),
    case("prediction", "lower grid.N; use volterra", STEADY, diffusive(0.6), N=1000),
    case("prediction", "raise correlator.D; use volterra", STEADY, diffusive(1e-7)),
    case("prediction", "raise correlator.D; use volterra", STEADY, diffusive(1e-6), N=64, **OPEN),
    case("volterra", "lower correlator.D; lower time.stop", diffusive(1e6)),
    case("exact prediction", "lower grid.gamma; lower time.stop", gamma=1e6),
    case("exact volterra", "lower grid.delta; lower time.stop", delta=[-1e6, 1, 1e5]),
    case("exact", "lower time.stop; lower grid.gamma and lower grid.delta", gamma=1e6, delta=1e6),
    case("response", "lower grid.delta2; lower time.stop", delta2=1e6),
    case("trajectories", "lower grid.dephasing; lower time.stop", dephasing=1e6),
    case("correlator", "lower grid.dephasing; lower time.stop", dephasing=1e6),
    case("current_correlator", "lower grid.field; lower time.stop", {"model": {"pattern": "tilt"}}, field=1e5, N=14),
    case("exact", "lower grid.field; lower time.stop", {"model": {"pattern": [1e6, 0, 0, 0]}}, field=1, N=4),
    case("correlator", "lower grid.beta", {"correlator": {"source": "typicality"}}, beta=1e6),
    case("tebd", "raise tebd.dt; lower time.stop", {"tebd": {"dt": 1e-6}}, **OPEN),
    *(
        case(
            solver,
            f"raise {solver}.target_error; lower time.stop",
            {"time": {"stop": 1e5, "step": 9}, solver: {"source": "infinite", "target_error": 1e-9}},
        )
        for solver in ("correlator", "current_correlator")
    ),
    case("exact", "lower time.stop", {"time": {"stop": 1e7, "step": 1e3}}),
    case("trajectories", "lower time.horizon", {"time": {"horizon": 1e7}}),
    case(
        "correlator", "lower time.stop; raise tolerance", {"time": {"stop": 2e5, "step": 9}, "tolerance": 1e-10}, N=14
    ),
]


@pytest.mark.parametrize(("spec", "expected"), TOO_MANY_STEPS)
def test_advice_on_steps_names_the_cause_and_works(spec, expected):
    pieces = pieces_of_advice(refusal(spec))
    assert list(map(in_short, pieces)) == expected
    for piece in pieces:
        plan = planned(following(piece, spec))
        assert all(assignment.job for assignment in plan.shown)
        assert all(task.cost.seconds > 0 for task in plan.tasks.values())


def test_every_remedy_has_a_case():
    tried = {change for each in TOO_MANY_STEPS for piece in each.values[1] for change in piece.split(" and ")}
    assert {f"{remedy.verb} {remedy.key}" for remedy in REMEDIES} <= tried


def test_the_manual_quotes_the_refusal_of_a_weak_bath():
    message = refusal(small_sweep(["trajectories"], grid={"gamma": 1e-6}, **STEADY))
    assert message in " ".join((ROOT / "docs/sweep-file.md").read_text(encoding="utf-8").split())


def test_a_supplied_correlator_is_not_asked_to_change():
    correlator = compute(small_sweep(["correlator"], grid={"N": 6}, time={"step": 0.5})).correlator
    with pytest.raises(sweep.SpecError, match="inner steps") as caught:
        sweep.predict(correlator, gamma=1e6, mu=0.1)
    assert list(map(in_short, pieces_of_advice(str(caught.value)))) == ["lower grid.gamma"]


SPLIT = "split the grid among several sweeps"
TOO_LARGE = [
    case("exact", f"{SPLIT}; raise time.step; set fluctuations = false", mu=[0.1, 0.2, 0.3]),
    case("exact", f"{SPLIT}; raise time.step", {"fluctuations": False}, mu=np.arange(8) / 10),
    case("exact", f"{SPLIT}; set fluctuations = false", STEADY, mu=np.arange(40) / 40),
    case("exact", SPLIT, STEADY, mu=np.arange(100) / 100),
]


@pytest.mark.parametrize(("spec", "expected"), TOO_LARGE)
def test_advice_on_a_results_size_works(spec, expected, monkeypatch):
    monkeypatch.setattr(limits, "RESULT_BYTES", 20_000)
    pieces = pieces_of_advice(refusal(spec))
    assert list(map(in_short, pieces)) == expected
    assert planned(spec | {"grid": spec["grid"] | {"mu": 0.1}}).tasks
    for piece in pieces[1:]:
        assert planned(following(piece, spec)).tasks


def test_a_steady_result_too_large_for_the_machine_is_not_told_to_change_its_step(monkeypatch):
    monkeypatch.setattr(size, "memory_left", lambda: 20_000)
    spec = small_sweep(["exact"], grid={"mu": np.arange(40) / 40}, **STEADY)
    with pytest.raises(sweep.SweepError) as caught:
        size.check_fits_in_memory(read_spec(spec))
    assert pieces_of_advice(str(caught.value)) == [SPLIT, "set fluctuations = false"]


def test_only_an_axis_with_a_step_is_told_to_change_it():
    assert refusal(small_sweep(grid={"mu": {"start": 0, "stop": 1, "step": 1e-6}})).endswith("Use a larger step.")
    assert refusal(small_sweep(grid={"mu": np.linspace(0, 1, 200_000)})).endswith("List fewer.")


def test_advice_on_tasks_names_samples_only_where_they_count(monkeypatch):
    monkeypatch.setattr(limits, "TASKS", 10)
    assert pieces_of_advice(refusal(small_sweep(["exact"], grid={"mu": np.arange(11) / 11}))) == [SPLIT]
    grid = {"mu": [0.1, 0.2]}
    message = refusal(small_sweep(["exact", "trajectories"], grid=grid, trajectories={"samples": 200}))
    assert pieces_of_advice(message) == ["lower trajectories.samples", SPLIT]
    assert planned(small_sweep(["exact", "trajectories"], grid=grid, trajectories={"samples": 16})).tasks


@pytest.mark.parametrize("time", [{}, STEADY], ids=["in time", "steady"])
@pytest.mark.parametrize("grid", [{}, OPEN, OPEN | {"delta2": 0.5}], ids=["ring", "open", "open with Δ′"])
@pytest.mark.parametrize("sites", [16, 50])
def test_a_chain_too_long_for_exact_is_sent_to_the_solvers_that_cover_it(sites, grid, time):
    others = ["tebd", "response", "trajectories"]
    spec = small_sweep(["exact", *others], grid=grid | {"N": [4, sites]}, **time)
    exact, *theirs = planned(spec).points[1::2]
    covering = [solver for solver, assignment in zip(others, theirs, strict=True) if assignment.job]
    assert [solver for solver in others if solver in exact.notes[0]] == covering


def test_typicality_is_advised_only_where_it_reaches():
    spec = small_sweep(["correlator"], grid={"N": [4, 18, 50]}, correlator={"source": "exact"})
    assert ["typicality" in assignment.notes[0] for assignment in planned(spec).assignments[OF_SPINS][1:]] == [
        True,
        False,
    ]
