"""What a release offered stays. Each folder of tests/formats/ has one release's interface.json; never regenerate it.

To record a new release, run this file as a script in its checkout, with the address of a service.
"""

import inspect
import json
import sys
import urllib.request
from pathlib import Path

import pytest
import typer
import xarray as xr
from distributed import Client

import sweep
from sweep.cli import app
from sweep.jobs.keys import derived_seed, part_number
from sweep.planning.plan import make_plan
from sweep.spec import read_spec

RECORDS = sorted(Path(__file__).parent.glob("formats/*/interface.json"))
EVERY_SOLVER = {
    "solvers": ["correlator", "prediction", "volterra", "trajectories", "response", "exact", "tebd"],
    "seed": 11,
    "grid": {"N": [6, 14], "delta": -1.5, "gamma": 0.1, "mu": [0.1, 1], "boundary": ["periodic", "open"]},
    "time": {"stop": 20},
    "correlator": {"samples": 4},
    "trajectories": {"samples": 20, "target_error": 0.01},
    "response": {"samples": 10},
}
GENERAL = {
    "solvers": ["correlator", "current_correlator", "prediction", "trajectories", "response"],
    "seed": 11,
    "grid": {"N": 14, "delta": 1.5, "gamma": 0.1, "mu": 0.1, "delta2": 0.5, "field": 1, "dephasing": 0.1},
    "model": {"pattern": "random"},
    "time": {"stop": 20},
    **{solver: {"samples": 2} for solver in ("correlator", "current_correlator", "trajectories", "response")},
}
STEADY = EVERY_SOLVER | {"solvers": ["trajectories", "response", "exact", "tebd"], "time": {"stop": "steady"}}
LARGE = {"solvers": ["correlator", "current_correlator"], "grid": {"N": 32, "delta": 1.5}, "time": {"stop": 50}}
OWN = {
    "solvers": ["correlator", "volterra", "prediction", "trajectories", "exact", "tebd"],
    "observables": ["energy", "zz"],
    "grid": {"N": [6, 14], "delta": 1.5, "mu_bar": 0.2, "boundary": "open"},
    "parameters": {"a": 0.2},
    "model": {"exchange": "1 + a * uniform", "baths": [{"site": 1, "gamma": 0.3, "mu": "a"}]},
    "time": {"stop": 20, "horizon": 100},
    "correlator": {"samples": 2, "sectors": "few"},
    "trajectories": {"samples": 20, "control_variate": True},
}
THERMAL = {
    "solvers": ["correlator", "current_correlator", "energy_current_correlator"],
    "grid": {"N": [6, 14], "delta": 1.5, "beta": [0, 1]},
    "time": {"stop": 20},
    **{solver: {"samples": 2} for solver in ("correlator", "current_correlator", "energy_current_correlator")},
}
LONG = {
    "solvers": ["correlator", "current_correlator"],
    "grid": {"N": 40, "delta": 1.5, "boundary": ["periodic", "open"]},
    "time": {"stop": 20},
    "correlator": {"source": "infinite"},
    "current_correlator": {"source": "tebd"},
}
REVISED = ("steady exact", "steady tebd")
ADDED = ("polarized run",)
TINY = {"name": "tiny", "solvers": "exact", "grid": {"N": 4, "delta": 1, "gamma": 0.1, "mu": 0.1}, "time": {"stop": 1}}


def parameters(function):
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(function).parameters.values()
    ]


def public(thing):
    return {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}


def functions():
    transport = xr.Dataset().transport
    named = {f"sweep.{name}": getattr(sweep, name) for name in sweep.__all__}
    named |= {f"transport.{name}": member for name, member in public(transport).items()}
    named |= {f"transport.plot.{name}": member for name, member in public(transport.plot).items()}
    return {name: parameters(member) for name, member in named.items() if inspect.isroutine(member)}


def exceptions():
    classes = {name: member for name in sweep.__all__ if inspect.isclass(member := getattr(sweep, name))}
    return {name: [base.__name__ for base in member.__mro__] for name, member in classes.items()}


def commands():
    def describe(option):
        facts = {"required": option.required, "default": str(option.default), "environment": option.envvar}
        return facts | {"is_flag": getattr(option, "is_flag", False)}

    def name_of(option, flag, arguments):
        return f"argument {arguments.index(option) + 1}" if option in arguments else flag

    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [option for option in command.params if option.param_type_name == "argument"]
        found[name] = {name_of(each, flag, arguments): describe(each) for each in command.params for flag in each.opts}
    return found


def tasks(*specs):
    """Each task's key, with its name on Dask's dashboard and the seed of its samples."""

    def seed(task):
        purpose = [part_number(task)] if task.job.kind == "correlator" else []
        return derived_seed(task.job, *purpose) if "seed" in task.job.method.keyed else None

    plans = [make_plan(read_spec(spec)) for spec in specs]
    return {key: [task.name, seed(task)] for plan in plans for key, task in plan.tasks.items()}


def key_paths(summary):
    inner = [f"{key}.{each}" for key, value in summary.items() if isinstance(value, dict) for each in value]
    return sorted([*summary, *inner])


def forecast_fields():
    forecast = sweep.plan(TINY)
    return [*public(forecast), *(f"groups.{name}" for name in public(forecast.groups[0]))]


@pytest.fixture(params=RECORDS, ids=lambda path: f"release {path.parent.name}")
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_functions_keep_their_arguments(released):
    now = functions()
    for name, before in released["functions"].items():
        positional = [each for each in before if each["kind"] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in before if each not in now[name]] == [], name
        added = [each for each in now[name] if each not in before]
        assert all(each["default"] is not None or each["kind"] == "VAR_KEYWORD" for each in added), name


def test_classes_keep_their_bases_and_fields(released):
    for name, bases in released["exceptions"].items():
        assert set(bases) <= set(exceptions()[name])
    assert set(released["forecast"]) <= set(forecast_fields())
    assert sweep.SpecError("one", "two").problems == ("one", "two")
    assert sweep.__version__


@pytest.mark.lowest
def test_commands_keep_their_flags(released):
    now = commands()
    for name, before in released["commands"].items():
        assert {flag: now[name].get(flag) for flag in before} == before, name
        assert not any(option["required"] for flag, option in now[name].items() if flag not in before), name


def test_tasks_keep_their_keys_and_seeds(released):
    """Except for the steady solves of 1.2, which could take a slow mode for convergence, and must not be reused."""
    now = tasks(*released.get("sweeps", [EVERY_SOLVER]))
    revised = () if "sweep.join" in released["functions"] else REVISED  # which came with version 1.3
    kept = {key: task for key, task in released["tasks"].items() if not task[0].startswith(revised)}
    assert {key: now[key] for key in now.keys() & released["tasks"].keys()} == kept
    assert all(now[key][0].startswith((*REVISED, *ADDED)) for key in now.keys() - kept.keys())


def test_the_service_keeps_its_requests_keys_and_routes(released, processes):
    service, address = processes.serve("--workers", 1)
    with Client(address, set_as_default=False) as client:
        # Word for word what the release's client sends.
        assert client.run_on_scheduler(lambda dask_scheduler: "sweep_request" in dask_scheduler.handlers)

        def ask(request, **arguments):
            return client.sync(client.scheduler.sweep_request, request=request, arguments=arguments)

        assert ask("submit", text=read_spec(TINY).to_toml(), replace=False)["answer"]["action"] == "submitted"
        expected = sweep.fetch("tiny", wait=True, scheduler=client)
        token = ask("export", name="tiny")["answer"]
        Path("tiny.nc").write_bytes(b"".join(iter(lambda: ask("read", token=token)["answer"], b"")))
        xr.testing.assert_identical(xr.load_dataset("tiny.nc"), expected)
        assert ask("cancel", name="tiny")["answer"]["state"] == ask("status", name=None)["answer"][0]["state"] == "done"
        assert ask("status", name="other").keys() == {"refusal", "kind"}

    (summary,) = json.loads(processes.sweep("status", "--json", "--scheduler", address).finish())
    assert set(released["status"]) <= set(key_paths(summary))
    for route in released["routes"]:
        with urllib.request.urlopen(service.announced("Dashboard").removesuffix("/sweeps") + route) as page:
            assert page.status == 200


if __name__ == "__main__":
    sweep.submit(TINY, scheduler=sys.argv[1])  # the address of a service
    record = {"functions": functions(), "exceptions": exceptions(), "forecast": forecast_fields()}
    record |= {"commands": commands(), "status": key_paths(sweep.status(scheduler=sys.argv[1])[0])}
    sweeps = [GENERAL, STEADY, LARGE, OWN, THERMAL, LONG]
    record |= {"routes": ["/sweeps", "/status"], "sweeps": sweeps, "tasks": tasks(*sweeps)}
    print(json.dumps(record, ensure_ascii=False))
