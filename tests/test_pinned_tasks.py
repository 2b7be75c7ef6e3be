"""A key stands for one result. Every kind of task is computed again here, and compared with its stored entry.

A failure means that stores would mix old and new numbers under one key. If the change is meant, raise the job's
`revision` or `NUMERICS_VERSION`, delete the entries of tests/pinned/ that fall out of use, and list the released
ones in `REVISED`.

Run `python -m tests.test_pinned_tasks` to add the entries that are missing. It never replaces one.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import sweep
from sweep.execution.worker.tasks import compute_task
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec

TESTS = Path(__file__).parent
PINNED = TESTS / "pinned"
RELEASED = {f"{path.parent.name}/{path.stem}": path for path in sorted(TESTS.glob("formats/*/*.toml"))}

DOUBLE = 1e-7  # a tolerance at which states are held in double precision
CORRELATORS = ["correlator", "current_correlator"]
ALL_CORRELATORS = [*CORRELATORS, "energy_current_correlator"]
TYPICAL = {"source": "typicality", "samples": 2}
INFINITE = {"source": "infinite", "chi": 32}
OPEN_TEBD = {"source": "tebd", "chi": 32}
CONTROLLED = {"samples": 4, "control_variate": True}
RANDOM = {"pattern": "random"}
OWN = {"exchange": "uniform + 0.5", "zz": "normal"}
OWN["baths"] = [{"site": 3, "gamma": 0.3, "mu": 0.5}, {"site": 2, "gamma": 0.6, "mu": 0.1}]
QUENCH = {"initial": "domain_wall", "baths": []}


def tiny_sweep(solvers, grid, stop=1, **settings):
    return {
        "solvers": solvers,
        "seed": 7,
        "grid": {"N": 4, "delta": 1.5, "gamma": 0.3, "mu": 0.4} | grid,
        "time": {"stop": stop},
        "prediction": {"sequences": 100},
        "trajectories": {"samples": 4},
        "response": {"samples": 4},
    } | settings


def steady_sweep(solvers, grid, **settings):
    return tiny_sweep(solvers, grid, stop="steady", **settings)


# Random fields leave a ring no symmetry: spin circulates, and the second bath needs a correlator of its own.
SWEEPS = {
    "exact correlators": tiny_sweep([*CORRELATORS, "volterra"], {"boundary": ["periodic", "open"]}),
    "exact correlators in fields": tiny_sweep(
        [*CORRELATORS, "volterra"], {"field": 1, "dephasing": [0, 0.2]}, model=RANDOM, tolerance=DOUBLE
    ),
    "typicality in fields": tiny_sweep(
        [*CORRELATORS, "volterra", "prediction"],
        {"field": 1, "dephasing": [0, 0.5]},
        model=RANDOM,
        correlator=TYPICAL,
        current_correlator=TYPICAL,
        tolerance=DOUBLE,
    ),
    "driven in fields": tiny_sweep(
        ["trajectories", "response", "exact"],
        {"N": 6, "field": 1, "delta2": 0.5, "dephasing": [0, 0.5]},
        stop=2,
        model=RANDOM,
        tolerance=DOUBLE,
    ),
    "longer chains": tiny_sweep(["correlator", "trajectories", "response"], {"N": 14}, correlator=TYPICAL),
    "exact at any β": tiny_sweep(ALL_CORRELATORS, {"beta": [0, 1], "dephasing": [0, 0.2]}),
    "typicality at any β": tiny_sweep(
        ALL_CORRELATORS, {"beta": [0, 1], "delta2": 0.5}, **dict.fromkeys(ALL_CORRELATORS, TYPICAL)
    ),
    "extras": tiny_sweep(["exact", "tebd", "trajectories"], {"boundary": "open"}, observables=["energy", "zz"]),
    "steady extras": steady_sweep(
        ["exact", "tebd", "trajectories"],
        {"boundary": "open", "delta": [0, 1.5]},
        observables=["energy", "zz"],
        tolerance=DOUBLE,
    ),
    "horizon": tiny_sweep(
        ["correlator", "trajectories", "tebd"],
        {"boundary": "open", "dephasing": 0.5},
        time={"stop": 1, "horizon": 30},
        correlator=TYPICAL,
        tolerance=DOUBLE,
    ),
    "diffusion": tiny_sweep(["volterra", "prediction"], {}, correlator={"source": "diffusive", "D": 0.6}),
    "free fermions": tiny_sweep(["exact"], {"delta": 0, "field": 1, "dephasing": [0, 0.2]}, model=RANDOM),
    "clean chain": tiny_sweep(["exact", "tebd"], {"boundary": "open"}),
    "tebd in fields": tiny_sweep(["tebd"], {"boundary": "open", "field": 1, "dephasing": 0.2}, model=RANDOM),
    "truncated tebd": tiny_sweep(
        ["tebd"], {"N": 6, "boundary": "open", "field": 1}, stop=2, model=RANDOM, tebd={"chi": 8}
    ),
    "charged tebd": tiny_sweep(
        ["tebd"], {"N": 6, "boundary": "open", "delta2": 0.5, "field": 1}, stop=2, model=RANDOM, tebd={"chi": 10}
    ),
    "steady charged tebd": steady_sweep(["tebd"], {"N": 6, "boundary": "open"}, tebd={"chi": 20}),
    "long chains": tiny_sweep(
        [*CORRELATORS, "volterra"],
        {"N": 6, "field": [0, 1]},
        model={"pattern": [0.3, -1, 0.5] * 2},
        correlator=INFINITE,
        current_correlator=INFINITE,
    ),
    "long open chains": tiny_sweep(
        CORRELATORS, {"N": 6, "boundary": "open"}, correlator=OPEN_TEBD, current_correlator=OPEN_TEBD
    ),
    "closed forms": steady_sweep(["exact"], {"delta": [0, 1.5], "mu": [0, 1], "boundary": "open"}),
    "steady solves": steady_sweep(
        ["exact"],
        {"delta": [0, 1.5], "field": 1, "dephasing": [0, 0.2], "boundary": ["periodic", "open"]},
        model=RANDOM,
    ),
    "steady clean ring": steady_sweep(["exact"], {"N": 6}),
    "steady whole tebd": steady_sweep(["tebd"], {"boundary": "open"}, tebd={"chi": 16}),
    "steady truncated tebd": steady_sweep(
        ["tebd"], {"N": 5, "boundary": "open", "field": 0.5}, model=RANDOM, tebd={"chi": 12}
    ),
    "steady tebd with a growing χ": steady_sweep(["tebd"], {"N": 6, "boundary": "open"}, tebd={"chi": 24}),
    "own model": tiny_sweep(
        [*CORRELATORS, "volterra", "prediction", "trajectories", "exact"],
        {"mu_bar": 0.2},
        model=OWN,
        correlator=TYPICAL,
        current_correlator=TYPICAL,
        tolerance=DOUBLE,
    ),
    "own start": tiny_sweep(["trajectories"], {}, model={"initial": "neel / r"}, tolerance=DOUBLE),
    "own response": tiny_sweep(["response"], {}, model=OWN, tolerance=DOUBLE),
    "quench": tiny_sweep(["trajectories", "tebd"], {"boundary": "open"}, model=QUENCH, tolerance=DOUBLE),
    "own steady states": steady_sweep(["exact", "trajectories"], {}, model=OWN, tolerance=DOUBLE),
    "equilibrium": steady_sweep(["exact"], {"dephasing": 0.1}, model=QUENCH),
    "control variate": tiny_sweep(["trajectories"], {"N": 6}, trajectories=CONTROLLED, tolerance=DOUBLE),
    "steady control variate": steady_sweep(["trajectories"], {}, trajectories=CONTROLLED, tolerance=DOUBLE),
    "steady samples": steady_sweep(["trajectories", "response"], {}, tolerance=DOUBLE),
}
EVERY_SWEEP = RELEASED | SWEEPS

NEEDS_A_CORRELATOR = {"volterra", "prediction", "steady prediction"}
HAS_LEVELS = {"steady trajectories", "steady response", "polarized run"}
LAST_LEVEL = 1  # later ones only run for longer
TYPICALITY = {kind.replace("_", " ") for name in ALL_CORRELATORS for kind in (name, f"thermal {name}")}
KINDS = {
    *NEEDS_A_CORRELATOR,
    *HAS_LEVELS,
    *TYPICALITY,
    *(f"exact {kind}" for kind in TYPICALITY),
    "infinite correlator",
    "infinite current correlator",
    "tebd correlator",
    "tebd current correlator",
    "trajectories",
    "response",
    "exact",
    "tebd",
    "undriven",
    "equilibrium",
    "quench",
    "steady formula",
    "steady exact",
    "steady tebd",
    "steady volterra",
}
PROPAGATED = {*HAS_LEVELS, *TYPICALITY, "trajectories", "response", "quench"}
REVISED = {  # released entries that must not be reused
    "818a7c6033b7c2cbbf39e7c69e94522c",  # steady exact of 1.2
    "97284ffe45440a85f115f51fcb8dd8a3",  # steady tebd of 1.2
}

# Shares of an array's largest number. The comments give the most that was seen among BLAS kernels, instruction sets
# with and without fused multiply-adds, and the oldest libraries allowed. Compact states round to the same integers on
# all of these, so they count as single precision.
DOUBLE_ROUNDING = 1e-11  # 1e-13
SINGLE_ROUNDING = 3e-5  # 3e-6
DERIVATIVE_ROUNDING = 2e-4  # 2e-5; the current is a spline's derivative
ZERO = 1e-13  # absolute, for arrays that hold only rounding, such as the residual of a direct solve
LOOSER = {
    # The first release integrated these in other ways, which agree within the sweep's tolerance.
    ("1/sweep", "exact", "curves"): 1e-5,  # 6e-7
    ("1/sweep", "tebd", "curves"): 1e-4,  # 1e-5
    # LAPACK picks the basis of degenerate levels, and with it the random probe that decides when the solve stops.
    ("steady clean ring", "steady exact", "values"): 1e-4,  # 2e-6
    ("steady clean ring", "steady exact", "errors"): 1,  # 0.1
    # Rounding decides which of two nearly equal weights a truncation keeps.
    ("charged tebd", "tebd", "curves"): 2e-5,
    ("charged tebd", "tebd", "truncation_error"): 1e-4,
    ("steady charged tebd", "steady tebd", "values"): 2e-3,
    ("steady charged tebd", "steady tebd", "errors"): 0.5,  # extrapolated from small differences
    ("steady charged tebd", "steady tebd", "discarded"): 2e-2,
    ("long chains", "infinite correlator", "correlator"): 2e-5,
    ("long chains", "infinite current correlator", "correlator"): 2e-5,
    ("long chains", "volterra", "fluctuations"): 1e-9,
    ("long open chains", "tebd correlator", "correlator"): 2e-5,
    ("long open chains", "tebd current correlator", "correlator"): 2e-5,
}
# These entries come from states that knew only their parity. They keep other Schmidt states than today's, and each
# has its own errors, so they stay in use.
WITHIN_ERRORS = ("truncated tebd", "steady truncated tebd", "steady tebd with a growing χ")


def kind_of(task):
    return json.loads(task.description)["job"]["kind"]


def planned(spec):
    return list(make_plan(read_spec(spec)).tasks.values())


def is_wanted(task):
    return kind_of(task) not in HAS_LEVELS or json.loads(task.description)["sector"] <= LAST_LEVEL


def entries(*stores):
    return {path.stem: path for store in stores for path in store.glob("results/*/*.npz")}


def all_entries():
    return entries(PINNED, *TESTS.glob("formats/*/store"))


def arrays_in(path):
    with np.load(path) as entry:
        return {name: entry[name] for name in entry if name not in ("sha256", "task", "allow_pickle")}


def computed(spec, tasks, client, folder):
    """Each task's result, by its key. Those that need a correlator get the stored one, so errors do not add up."""
    results = {task.key: compute_task(task, None) for task in tasks if kind_of(task) not in NEEDS_A_CORRELATOR}
    dependent = [task for task in tasks if task.key not in results]
    if not dependent:
        return results
    stored = all_entries()
    for task in planned(spec):
        if task.key in stored and kind_of(task) not in NEEDS_A_CORRELATOR:
            copy = folder / "results" / task.key[:2] / f"{task.key}.npz"
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(stored[task.key], copy)
    sweep.run(spec, client=client, store=folder, progress=False)
    written = entries(folder)
    return results | {task.key: arrays_in(written[task.key]) for task in dependent}


def allowed_share(name, task, array):
    """How far a number may move, as a share of the largest in its array."""
    kind = kind_of(task)
    if (name, kind, array) in LOOSER:
        return LOOSER[name, kind, array]
    if kind not in PROPAGATED or read_spec(EVERY_SWEEP[name]).tolerance <= DOUBLE:
        return DOUBLE_ROUNDING
    return DERIVATIVE_ROUNDING if kind.endswith("current correlator") else SINGLE_ROUNDING


def pinned_tasks(name):
    stored = all_entries()
    return [task for task in planned(EVERY_SWEEP[name]) if task.key in stored]


@pytest.mark.parametrize("name", WITHIN_ERRORS)
def test_another_truncation_agrees_within_the_stored_errors(name):
    (task,) = pinned_tasks(name)
    stored = task.job.finish(arrays_in(all_entries()[task.key])).estimate
    fresh = task.job.finish(compute_task(task, None)).estimate
    is_known = np.isfinite(stored.mean)  # a steady state has no `injected`
    assert (abs(fresh.mean - stored.mean) <= stored.error + ZERO)[is_known].all()
    assert fresh.error[is_known].max() < 2 * stored.error[is_known].max()


@pytest.mark.parametrize("name", [name for name in EVERY_SWEEP if name not in WITHIN_ERRORS])
def test_tasks_return_what_is_stored_under_their_keys(name, client, tmp_path):
    stored = all_entries()
    tasks = pinned_tasks(name)
    assert tasks
    results = computed(EVERY_SWEEP[name], tasks, client, tmp_path / "store")
    for task in tasks:
        result = results[task.key]
        entry = arrays_in(stored[task.key])
        assert result.keys() == entry.keys(), task.name
        for array, expected in entry.items():
            where = f"{array} of {task.name}"
            if expected.dtype.kind != "f":
                np.testing.assert_array_equal(result[array], expected, err_msg=where, strict=True)
                continue
            assert np.isfinite(expected).all(), where
            allowed = allowed_share(name, task, array) * np.abs(expected).max(initial=0) + ZERO
            np.testing.assert_allclose(result[array], expected, rtol=0, atol=allowed, err_msg=where, strict=True)


def test_every_kind_of_task_is_pinned():
    in_plans = {kind_of(task) for spec in EVERY_SWEEP.values() for task in planned(spec)}
    pinned = {kind_of(task) for name in EVERY_SWEEP for task in pinned_tasks(name)}
    assert pinned == in_plans == KINDS


def test_no_entry_is_missing_or_out_of_use():
    """Or a changed key would take its task out of the comparison."""
    stored = all_entries()
    wanted = {task.key: task.name for spec in SWEEPS.values() for task in planned(spec) if is_wanted(task)}
    assert [name for key, name in wanted.items() if key not in stored] == []

    in_use = {task.key for spec in EVERY_SWEEP.values() for task in planned(spec)}
    assert stored.keys() - in_use == REVISED


def add_missing_entries(client):
    store = Store(PINNED)
    for spec in SWEEPS.values():
        stored = all_entries()
        missing = [task for task in planned(spec) if is_wanted(task) and task.key not in stored]
        with tempfile.TemporaryDirectory() as folder:
            results = computed(spec, missing, client, Path(folder))
        for task in missing:
            store.save(task, results[task.key])
            print("added", task.name)


if __name__ == "__main__":
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, processes=False, **loopback) as client:
        add_missing_entries(client)
