"""`tebd`'s estimates of its errors in time, against `exact`: `python -m benchmarks.tebd_errors [DRAWS]`.

Each line has the largest error as a share of the estimate, which should stay below 1.
"""

import dataclasses
import sys

import numpy as np

from kernels.lindblad.master_equation import master_equation_curves
from kernels.lindblad.tebd import tebd_curves, tebd_stepping
from kernels.lindblad.tebd_errors import stepping_errors, truncation_errors
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.propagation.splitting import frequency
from kernels.support.monitor import Monitor
from tests.oracle.draws import draw_model

DRAWS = 100
REFERENCE_TOLERANCE = 1e-10  # of |μ|


def share_of_estimate(seed: int, is_truncated: bool) -> float:
    """For a random chain. Every other one has all its rates near 1, where the errors are largest."""
    dice = np.random.default_rng([seed, is_truncated])
    model = draw_model(dice, "tebd")
    if seed % 2:
        model = dataclasses.replace(model, delta=dice.uniform(0, 3), gamma=10 ** dice.uniform(-1.5, 0.7))
    if seed % 4 == 3:
        model = dataclasses.replace(model, delta2=dice.uniform(-2, 2))
    sites = model.sites + 2 * is_truncated
    fields = (model.fields * 2)[:sites]
    chain = Chain(sites, model.delta, False, model.delta2, fields=fields, dephasing=model.dephasing)
    chi = int(dice.choice([1, 2, 4, 8, 12, 16, 24, 32])) if is_truncated else 64
    problem = Problem.driven(chain, model.gamma, model.mu)
    rate = frequency(chain, problem.baths)
    times = np.linspace(0, dice.choice([1, 5, 30, 100]) / rate, 41)
    dt = 10 ** dice.uniform(-1.5, 0) / rate

    truth = master_equation_curves(problem, times, REFERENCE_TOLERANCE * abs(model.mu), Monitor())
    curves, discarded = tebd_curves(problem, times, chi, dt, Monitor())
    stepping = tebd_stepping(problem, times[-1], dt)
    estimate = stepping_errors(problem, stepping, times)
    estimate += truncation_errors(problem, stepping, chi, discarded, times)
    return float((abs(curves - truth) / (estimate + 10 * REFERENCE_TOLERANCE * abs(model.mu))).max())


def main(draws: int) -> None:
    for name, is_truncated in (("steps alone", False), ("with truncation", True)):
        shares = [share_of_estimate(seed, is_truncated) for seed in range(draws)]
        print(f"{name}: median {np.median(shares):.2f}, largest {max(shares):.2f} (draw {np.argmax(shares)})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else DRAWS)
