"""Random problems for the oracle: every rate over four decades, and symmetries that are nearly unbroken."""

from dataclasses import dataclass

import numpy as np

from sweep.solvers.table import SOLVERS
from tests.oracle.model import Model

_FIRST = ("exact", "tebd", "trajectories", "response", "volterra", "prediction")  # a kind's place is in its seeds
IN_TIME = (*_FIRST, *(name for name in SOLVERS if name not in _FIRST))
STEADY = tuple(name for name in IN_TIME if not SOLVERS[name].is_closed and not SOLVERS[name].is_prediction)
KINDS = (*((solver, False) for solver in IN_TIME), *((solver, True) for solver in STEADY))

_SAMPLES_IN_TIME = 300
_STEADY_SAMPLES = 32


@dataclass(frozen=True)
class Trial:
    model: Model
    solver: str
    time: dict
    settings: dict

    @property
    def is_steady(self):
        return self.time["stop"] == "steady"

    def sweep(self):
        model = self.model
        grid = {"N": model.sites, "boundary": "periodic" if model.periodic else "open"}
        grid |= {name: getattr(model, name) for name in ("delta", "gamma", "mu", "delta2", "dephasing")}
        sweep = {"solvers": [self.solver], "grid": grid, "time": self.time} | self.settings
        if model.fields:
            grid["field"] = 1
            sweep["model"] = {"pattern": list(model.fields)}
        return sweep


def _decades(dice, largest):
    """From the four decades below `largest`, with few enough digits to survive a sweep file."""
    return float(f"{largest * 10 ** dice.uniform(-4, 0):.3g}")


def _signed(dice, largest):
    return float(dice.choice([-1, 1])) * _decades(dice, largest)


def _fields(dice, sites, periodic):
    site = np.arange(sites)
    random = dice.uniform(-1, 1, sites).round(2)
    mirrored = random + random[-site if periodic else sites - 1 - site]
    shapes = [random, mirrored / 2, (-1.0) ** site, 1.0 * (site == dice.integers(sites)), site / sites, 0 * random]
    fields = _decades(dice, 10) * shapes[dice.integers(len(shapes))]
    if dice.random() < 0.4:  # breaks whatever symmetry the shape has, but hardly
        fields[dice.integers(sites)] += _signed(dice, 1e-2)
    return tuple(float(f"{field:.11g}") for field in fields)


def draw_model(dice, solver):
    periodic = solver != "tebd" and bool(dice.random() < 0.5)
    sites = int(dice.choice([4, 6] if periodic else [4, 5, 6]))
    return Model(
        sites,
        periodic,
        delta=_signed(dice, 10) if dice.random() < 0.85 else 0.0,
        gamma=_decades(dice, 10),
        mu=_signed(dice, 1) if dice.random() < 0.85 else float(dice.choice([-1, 1])),
        delta2=_signed(dice, 10) if dice.random() < 0.2 else 0.0,
        dephasing=_decades(dice, 1) if dice.random() < 0.4 else 0.0,
        fields=_fields(dice, sites, periodic) if dice.random() < 0.7 else (),
    )


def _draw_times(dice, model):
    """Up to 60 of the fastest oscillations, which keeps the work small."""
    rate = 2 + abs(model.delta) + 2 * abs(model.delta2) + 2 * model.gamma + np.ptp(model.fields or [0])
    stop = float(f"{dice.choice([0.1, 5, 60]) / rate:.2g}")
    return {"stop": stop, "step": stop / int(dice.choice([1, 7, 40]))}


def draw(seed, solver, is_steady):
    dice = np.random.default_rng([seed, KINDS.index((solver, is_steady))])
    model = draw_model(dice, solver)
    time = {"stop": "steady"} if is_steady else _draw_times(dice, model)
    settings = {"seed": seed, "tolerance": float(dice.choice([1e-3, 1e-4, 1e-4, 1e-6]))}
    if solver in ("trajectories", "response"):
        settings[solver] = {"samples": _STEADY_SAMPLES if is_steady else _SAMPLES_IN_TIME}
    if solver == "prediction":
        settings[solver] = {"sequences": 20_000}
    if "correlator" in solver and dice.random() < 0.5:
        settings[solver] = {"source": "typicality", "samples": _SAMPLES_IN_TIME}
    elif "correlator" in solver and not model.periodic and dice.random() < 0.5:
        settings[solver] = {"source": "tebd", "chi": int(dice.choice([16, 64]))}
    return Trial(model, solver, time, settings)
