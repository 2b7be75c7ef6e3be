"""The one test that every solver must pass: each number is within its errors of the truth, or NaN with a warning."""

import dataclasses
from typing import NamedTuple

import numpy as np

import sweep

_STANDARD_ERRORS = 5  # for the worst of several hundred sampled numbers
_ROUNDING = 1e-15
_ON_REQUEST = ("energy", "energy_current", "zz", "current_correlator_susceptibility")
_FIRST_ORDER_MU = 1e-3
_BY_CONSTRUCTION = "the prediction is unreliable"  # on every chain this short, so it is judged by its own equation


class Verdict(NamedTuple):
    miss: float  # the largest, as a share of what is allowed
    missing: float  # the share of the numbers that are NaN
    warnings: list

    @property
    def passes(self):
        return self.miss <= 1 and self.missing < 1 and bool(self.warnings or not self.missing)


def _of_a_flow(model, times, of, name, conserved):
    return {name: model.current_correlator(times, of), f"{name}_susceptibility": model.variance(conserved)}


def truth_of(problem, times):
    """By variable. A prediction is held to the equation that it claims to solve."""
    model = problem.model
    with_extras = "observables" in problem.settings
    if problem.is_steady:
        return model.steady(with_extras)
    match problem.solver:
        case "correlator":
            return {"correlator": model.correlator(times)}
        case "current_correlator":
            return _of_a_flow(model, times, "spin", "current_correlator", sum(model.spins))
        case "energy_current_correlator":
            return _of_a_flow(model, times, "energy", "energy_current_correlator", model.hamiltonian.astype(complex))
        case "volterra" | "prediction":
            return model.volterra(times)
    return model.curves(times, with_extras)


def _weakly_driven(model):
    baths = model.own_baths and tuple(
        (site, gamma, model.mu_bar + _FIRST_ORDER_MU * mu) for site, gamma, mu in model.own_baths
    )
    return dataclasses.replace(model, mu=_FIRST_ORDER_MU * np.sign(model.mu), own_baths=baths)


def judge(problem):
    if problem.solver == "prediction":  # which is Volterra's equation only to first order in μ
        problem = dataclasses.replace(problem, model=_weakly_driven(problem.model))
    ds = sweep.delayed(problem.sweep()).compute(scheduler="synchronous")
    prefix = f"{problem.solver}_" if "correlator" in problem.solver else ""
    assert ds[prefix + "status"].item() == "done", ds[prefix + "message"].item()
    notes = ds[prefix + "message"].item().split(" | ")
    warnings = [note for note in notes if note.startswith("warning") and _BY_CONSTRUCTION not in note]

    truth = truth_of(problem, ds.time.values)
    is_sampled = ds[prefix + "samples"].item() > 0
    slack = truth.pop("uncertainty", 0) + _ROUNDING
    if not problem.is_steady or is_sampled:  # elsewhere the errors are all that a result may miss by
        is_per_unit_mu = problem.solver in ("volterra", "prediction")
        driving = max((abs(mu - problem.model.mu_bar) for _, _, mu in problem.model.baths), default=0)
        slack += ds.tolerance * (min(10 * driving, 1) if is_per_unit_mu else 1)
    misses = []
    for name, expected in truth.items():
        if name in _ON_REQUEST and name not in ds:
            continue
        columns = np.reshape(expected, (ds[name].sizes.get("time", 1), -1))
        found = ds[name].values.reshape(len(columns), -1)[:, : columns.shape[1]]
        error = ds[f"{name}_error"].values.reshape(len(columns), -1)[:, : columns.shape[1]]
        allowed = np.nan_to_num(error) * (_STANDARD_ERRORS if is_sampled else 1) + slack
        if name in _ON_REQUEST:  # the truth has these in double precision
            allowed += _ROUNDING * np.abs(problem.model.hamiltonian).max().astype(float) * 10
        misses.append((abs(found - columns) / allowed).ravel())
    misses = np.concatenate(misses)
    return Verdict(float(np.nan_to_num(misses).max()), float(np.isnan(misses).mean()), warnings)
