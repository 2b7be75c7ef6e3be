"""Random problems for the oracle: every rate over four decades, and symmetries that are nearly unbroken."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.solvers.table import SOLVERS
from tests.oracle.model import Model

_FIRST = ("exact", "tebd", "trajectories", "response", "volterra", "prediction")  # a kind's place is in its seeds
IN_TIME = (*_FIRST, *(name for name in SOLVERS if name not in _FIRST))
STEADY = tuple(name for name in IN_TIME if not SOLVERS[name].is_closed and not SOLVERS[name].is_prediction)
KINDS = (*((solver, False) for solver in IN_TIME), *((solver, True) for solver in STEADY))
_BY_AGE = sorted(KINDS, key=lambda kind: kind[0] == "energy_current_correlator")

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
        grid |= {"beta": model.beta} if model.beta else {}
        sweep = {"solvers": [self.solver], "grid": grid, "time": self.time} | self.settings
        if model.is_own:
            return sweep | _own_tables(model, grid)
        if model.fields:
            grid["field"] = 1
            sweep["model"] = {"pattern": list(model.fields)}
        return sweep


def _own_tables(model, grid):
    written = {key: list(getattr(model, key)) for key in ("exchange", "zz", "fields", "initial") if getattr(model, key)}
    replaced = ["delta"] if model.zz else []
    if model.own_baths is not None:
        written["baths"] = [{"site": site + 1, "gamma": gamma, "mu": mu} for site, gamma, mu in model.own_baths]
        replaced += ["gamma", "mu"]
    grid = {key: value for key, value in grid.items() if key not in replaced}
    return {"grid": grid | {"mu_bar": model.mu_bar}, "model": written}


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


def _couplings(dice, count, largest):
    """Uniform, dimerized, symmetric or random, of either sign, and perhaps with one that is weak or 0."""
    random = dice.uniform(-1, 1, count)
    shapes = [np.full(count, random[0]), np.resize(random[:2], count), (random + random[::-1]) / 2, random, random]
    values = (largest * shapes[dice.integers(len(shapes))]).round(2)
    if dice.random() < 0.35:
        values[dice.integers(count)] = dice.choice([0, 0, 0.05])
    return tuple(values.tolist())


def _baths(dice, sites, count, on_ends):
    first = int(dice.integers(sites))
    places = [(0, sites - 1), (sites - 1, 0)]
    if not on_ends:
        places += [(first, (first + 1) % sites), (first, (first + sites // 2) % sites), dice.permutation(sites)[:2]] * 2
    baths = []
    for site in places[dice.integers(len(places))][:count]:
        mu = dice.choice([0, 1, -1, *dice.uniform(-1, 1, 5).round(2), *dice.uniform(-0.1, 0.1, 4).round(3)])
        baths.append((int(site), float(f"{10 ** dice.uniform(-1.7, 0.7):.2g}"), float(mu)))
    return tuple(baths)


def _initial(dice, sites):
    site = np.arange(sites)
    pure = [0.5 * (-1.0) ** site, np.where(site < sites // 2, 0.5, -0.5), dice.choice([-0.5, 0.5], sites)]
    mixed = [dice.uniform(-0.5, 0.5, sites).round(2), dice.choice([-0.5, 0, 0.499], sites), pure[1] / 10]
    return tuple([*pure, *mixed][dice.integers(6)].tolist())


def draw_own_model(dice, solver, is_steady):
    """Any couplings, and such baths and starts as the solver takes."""
    row = SOLVERS[solver]
    model = draw_model(dice, solver)
    bonds = len(model.bonds)
    own = {"gamma": float(f"{10 ** dice.uniform(-1.7, 0.7):.2g}")}
    if is_steady:  # the truth is known only for rates that are not too small
        own |= {
            "dephasing": float(dice.choice([0, 0, 0.3])),
            "fields": tuple(np.clip(model.fields, -2, 2).round(1).tolist()),
        }
        own |= {"delta": round(min(max(model.delta, -3), 3), 1), "delta2": round(model.delta2 % 1, 1)}
    if dice.random() < 0.6:
        own["exchange"] = _couplings(dice, bonds, dice.choice([1, 1, 4]))
    if dice.random() < 0.5:
        own["zz"] = _couplings(dice, bonds, dice.choice([0.5, 3]))
    if solver != "response" and dice.random() < 0.4:
        own["mu_bar"] = float(dice.choice([-0.9, 0.01, 0.3, 0.6]))
        own["mu"] = float(f"{model.mu * (1 - abs(own['mu_bar'])) * 0.99:.3g}")
    is_one_current = is_steady and solver == "tebd"
    needs_a_bath = is_steady or solver == "response" or row.is_prediction
    if dice.random() < 0.7:
        count = 2 if is_one_current else dice.choice([1, 2, 2] if needs_a_bath else [0, 0, 1, 2, 2])
        own["own_baths"] = _baths(dice, model.sites, count, on_ends=is_one_current)
    if solver != "response" and not row.is_prediction and dice.random() < 0.6:
        own["initial"] = _initial(dice, model.sites)
    if is_one_current or not own.keys() & {"exchange", "zz", "mu_bar", "own_baths", "initial"}:
        own["exchange"] = tuple(each or 0.3 for each in _couplings(dice, bonds, 1.5))
    return replace(model, **own)


def _draw_times(dice, model):
    """Up to 60 of the fastest oscillations, which keeps the work small."""
    rate = 2 + abs(model.delta) + 2 * abs(model.delta2) + 2 * model.gamma + np.ptp(model.fields or [0])
    rate += 2 * np.abs([0, *model.exchange]).max() + np.abs([0, *model.zz]).max()
    rate += sum(gamma for _, gamma, _ in model.own_baths or ())
    stop = float(f"{dice.choice([0.1, 5, 60]) / rate:.2g}")
    return {"stop": stop, "step": stop / int(dice.choice([1, 7, 40]))}


def draw(seed, solver, is_steady, is_own=False):
    dice = np.random.default_rng([seed, _BY_AGE.index((solver, is_steady))])
    model = draw_own_model(dice, solver, is_steady) if is_own else draw_model(dice, solver)
    time = {"stop": "steady"} if is_steady else _draw_times(dice, model)
    settings = {"seed": seed, "tolerance": float(dice.choice([1e-3, 1e-4, 1e-4, 1e-6]))}
    if not is_steady and seed % 3 == 2:
        time["horizon"] = 3 * time["stop"]
    if solver in ("trajectories", "response"):
        settings[solver] = {"samples": _STEADY_SAMPLES if is_steady else _SAMPLES_IN_TIME}
    if solver == "prediction":
        settings[solver] = {"sequences": 20_000}
    if "correlator" in solver and dice.random() < 0.5:
        settings[solver] = {"source": "typicality", "samples": _SAMPLES_IN_TIME, "sectors": ["all", "few"][seed % 2]}
    elif "correlator" in solver and "energy" not in solver and not model.periodic and dice.random() < 0.5:
        settings[solver] = {"source": "tebd", "chi": int(dice.choice([16, 64]))}
        return Trial(model, solver, time, settings)
    if solver in ("exact", "tebd", "trajectories") and dice.random() < 0.5:
        settings["observables"] = [["energy"], ["zz"], ["energy", "zz"], ["energy", "zz"]][dice.integers(4)]
    if solver == "trajectories":
        settings[solver]["control_variate"] = bool(dice.random() < 0.5)
    if "correlator" in solver and dice.random() < 0.6:
        model = replace(model, dephasing=0.0, beta=float(dice.choice([1, 1, 1, -1])) * _decades(dice, 100))
    return Trial(model, solver, time, settings)
