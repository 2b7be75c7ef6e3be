"""The steady state of an open chain, as a matrix product state whose χ grows until the current is precise enough."""

from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.lindblad.steady_tebd import tebd_steady_state
from kernels.lindblad.steady_whole import MOST_BLOCKS, STEPS_IN_A_BLOCK, is_whole
from kernels.lindblad.tebd_schedule import FIRST_CHI, schedule
from kernels.support.monitor import Monitor
from sweep.jobs.job import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, check_steps, curves_bytes, warning
from sweep.solvers.steady.base import SteadyJob, with_remainder
from sweep.solvers.tebd import layers_cost, uncovered

DEFAULT_TARGET = 0.02
_LAYERS_IN_A_STEP = 12
_USUAL_BLOCKS = 32  # of one run at one χ; two runs take about four times as many each
_WHOLE_SECONDS = 2e-6  # for each Pauli string, and each step in a block


@dataclass(frozen=True, kw_only=True)
class SteadyTebd(SteadyJob):
    kind = "steady tebd"
    revision = 1

    gamma: float
    mu: float
    chi: int
    precision: float  # the target for the current's relative error

    def cost(self, samples: int, sector: int) -> Cost:
        """If it needs every χ, and the usual time at each."""
        sites = self.chain.sites
        if is_whole(sites, self.chi):
            return Cost(_WHOLE_SECONDS * 4**sites * sum(STEPS_IN_A_BLOCK), 10**7 + 32 * MOST_BLOCKS * 4**sites)
        plan = schedule(self.chain, self.gamma, self.mu, self.chi, self.precision)
        check_steps(plan.fewest_blocks * plan.steps)
        runs = len(plan.starts)
        layers = _LAYERS_IN_A_STEP * plan.steps * _USUAL_BLOCKS
        first_layers = layers * runs**3
        history = runs * curves_bytes(self.chain, plan.most_blocks)
        costs = [layers_cost(sites, plan.dimensions[0], first_layers)]
        costs += [layers_cost(sites, chi, runs * layers) for chi in plan.dimensions[1:]]
        return Cost(sum(cost.seconds for cost in costs), runs * costs[-1].memory + history)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        relaxed = tebd_steady_state(self.chain, self.gamma, self.mu, self.chi, self.precision, monitor)
        return {name: np.asarray(value) for name, value in relaxed._asdict().items()}

    def finish(self, total: Arrays) -> Outcome:
        values = total["values"]
        errors = total["errors"]
        chi = int(total["chi"])
        notes = [f"stopped at χ = {chi}"]
        if not np.isfinite(values).all():
            notes.append(warning("truncation destroyed the state, so there is no value: raise tebd.chi"))
        elif chi < FIRST_CHI:
            notes.append(warning(f"below χ = {FIRST_CHI} the errors span all possible values: raise tebd.chi"))
        elif not total["has_settled"]:
            notes.append(warning("a mode relaxes too slowly for the longest run, and the errors allow for it"))
        elif errors[-1] > self.precision * abs(values[-1]):
            advice = "it is too small for the shortest step" if is_whole(self.chain.sites, chi) else "raise tebd.chi"
            notes.append(warning(f"the current has not converged to target_error: {advice}"))
        return Outcome(with_remainder(self.chain, values, errors), tuple(notes), float(total["discarded"]))


def assign(point: Point) -> Assignment:
    table = point.spec.tebd
    chain = point.chain
    precision = table.target_error or DEFAULT_TARGET
    job = SteadyTebd(
        chain=chain, time=point.spec.time, gamma=point.gamma, mu=point.mu, chi=table.chi, precision=precision
    )
    return uncovered(chain) or Assignment(job)
