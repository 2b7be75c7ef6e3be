"""The limit t → ∞ of the master equation, by GMRES.

A mode that relaxes at a small rate g shows in the residual only as g times its error, so no residual proves
convergence. The equation is therefore first solved for a random source, the *probe*, which holds all modes alike and
converges only once the slowest has been found. That gives each measurement's *sensitivity*: the most by which a
residual of norm 1 can move it. The true source is then solved until sensitivity times residual meets the tolerance.
"""

from collections.abc import Callable

import numpy as np

from kernels.columns import state_columns
from kernels.connected import connected, connected_bounds
from kernels.lindblad.gmres import Cycle
from kernels.lindblad.limit import Limit, allowed_errors, by_column, judged
from kernels.lindblad.liouvillian import Liouvillian
from kernels.lindblad.preconditioner import Preconditioner, typical_damping
from kernels.lindblad.steady_equation import SteadyEquation
from kernels.model.problem import Problem
from kernels.observables import Extras
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor

MOST_CYCLES = 8  # for each of the two sources
_BASIS_BYTES = 2**31
_SHORTEST_CYCLE = 33
_LONGEST_CYCLE = 1000
_PROBE_RESIDUAL = 3e-3
"""Each mode's share of the probe is a standard normal number, so this is about the chance to overlook a mode."""
_SAFETY = 3.0  # on a sensitivity, and on rounding errors; both are estimated from few draws
_EPSILON = np.finfo(float).eps


def cycle_length(entries: int) -> int:
    """Iterations before a restart. Each keeps one vector."""
    return int(np.clip(_BASIS_BYTES // (8 * entries), _SHORTEST_CYCLE, _LONGEST_CYCLE))


class _Search:
    """The two solves, and their checkpoints between cycles."""

    def __init__(self, problem: Problem, monitor: Monitor, extras: Extras) -> None:
        self.problem = problem
        self.extras = extras
        self.monitor = monitor
        liouvillian = Liouvillian(problem, extras=extras)
        self.measure = liouvillian.measure
        self.equation = SteadyEquation(liouvillian, typical_damping(problem))
        self.precondition = Preconditioner(self.equation, monitor)
        self.basis = np.empty((cycle_length(liouvillian.size) + 1, liouvillian.size))

        self.cycles = np.zeros(1, np.int64)  # the probe has the first MOST_CYCLES
        self.solution = np.zeros(liouvillian.size)
        self.sensitivity = np.zeros(liouvillian.columns.size)
        self.changes = np.full((2, liouvillian.columns.size), np.inf)  # in the last two cycles
        self.state = self.cycles, self.solution, self.sensitivity, self.changes
        monitor.restore(*self.state)

    def _advance(self, vector: Array, image: Array) -> Array:
        direction = self.precondition(vector)
        self.equation.apply(direction, image)
        return self.measure(direction)

    def _prepare_cycle(self, source: Array) -> float:
        """Leaves the next cycle's right-hand side in the basis, and returns its norm."""
        self.equation.apply(self.solution, self.basis[0])
        self.basis[0] += source
        self.basis[0] *= -1
        return float(np.linalg.norm(self.basis[0]))

    def _run_cycle(self, is_enough: Callable[[Cycle], bool]) -> Cycle:
        cycle = Cycle(self._advance, self.basis, len(self.sensitivity))
        stage, earlier = divmod(int(self.cycles[0]), MOST_CYCLES)
        while cycle.size == 0 or not (cycle.is_over or is_enough(cycle)):
            share_left = 0.5 ** (earlier + 2 * cycle.size / _SHORTEST_CYCLE)  # a guess, for the progress bar
            self.monitor.report((stage + 1 - share_left) / 2)
            cycle.step()
        self.solution += self.precondition(cycle.solution())
        np.maximum(self.sensitivity, _SAFETY * cycle.sensitivity(), out=self.sensitivity)
        self.cycles += 1
        return cycle

    def probe(self) -> None:
        """Finds the sensitivities. They are infinite if some mode is too slow to be resolved."""
        if self.cycles[0] >= MOST_CYCLES:
            return
        # Whatever relaxes slowly nearly commutes with H, so random populations hold it.
        populations = np.random.default_rng(0).standard_normal(2**self.problem.chain.sites)
        source = self.precondition.from_populations(populations)
        self._prepare_cycle(source)
        while True:
            self._run_cycle(lambda cycle: cycle.residual < _PROBE_RESIDUAL / 2)
            residual = self._prepare_cycle(source)
            if residual <= _PROBE_RESIDUAL or self.cycles[0] == MOST_CYCLES:
                break
            self.monitor.offer(*self.state)
        if residual <= _PROBE_RESIDUAL:
            np.maximum(self.sensitivity, _SAFETY * np.abs(self.measure(self.solution)), out=self.sensitivity)
            self._bound_extras()
        else:
            self.sensitivity[:] = np.inf
        self.solution[:] = 0
        self.cycles[:] = MOST_CYCLES
        self.monitor.offer(*self.state)

    def _bound_extras(self) -> None:
        """A symmetry may hide an extra from the probe, so none counts as less sensitive than a spin or a current.

        A ring's energy current is conserved but for the baths, and so relaxes as slowly as the spins do.
        """
        chain = self.problem.chain
        if self.extras and chain.speed:
            columns = state_columns(chain)
            of_spins = self.sensitivity[columns.magnetization].max()
            of_currents = self.sensitivity[columns.current].max() / chain.speed
            share = max(of_spins, of_currents)
            np.maximum(self.sensitivity, by_column(chain, 0, 0, self.extras, share), out=self.sensitivity)

    def _rounding_of_rates(self) -> float:
        """The residual that no cycle can see: gains and losses of the rounded equation do not quite cancel."""
        strongest = max(bath.gamma for bath in self.problem.baths)
        return _EPSILON * strongest * (float(np.linalg.norm(self.solution)) + self.equation.start_norm)

    def solve(self, tolerance: float) -> Limit:
        def is_enough(cycle: Cycle) -> bool:
            allowed = allowed_errors(self.problem, tolerance, values + cycle.measurements(), self.extras)
            return bool((self.sensitivity * cycle.residual <= allowed / 2).all())

        values = self.equation.start_values + self.measure(self.solution)
        self._prepare_cycle(self.equation.source)
        while True:
            cycle = self._run_cycle(is_enough)
            values = self.equation.start_values + self.measure(self.solution)
            self.changes[1] = self.changes[0]
            self.changes[0] = np.abs(cycle.measurements()) + self.sensitivity * cycle.residual
            residual = self._prepare_cycle(self.equation.source)
            # Once rounding is all that is left in the residual, most of it is harmless. Its effect is the change.
            errors = np.minimum(self.sensitivity * residual, _SAFETY * self.changes.max(axis=0))
            errors += self.sensitivity * self._rounding_of_rates() + _EPSILON * self.problem.spread
            limit = judged(self.problem, tolerance, values, errors, self.extras)
            # If the probe has failed, no cycle narrows the errors, and only one that was cut short leaves much to gain.
            is_hopeless = np.isinf(self.sensitivity).any() and cycle.size + 1 < len(self.basis)
            if limit.converged or is_hopeless or residual == 0 or self.cycles[0] == 2 * MOST_CYCLES:
                return limit
            self.monitor.offer(*self.state)


def krylov_steady_state(problem: Problem, tolerance: float, monitor: Monitor, extras: Extras = ()) -> Limit:
    """The steady state and its errors, in the state's columns."""
    search = _Search(problem, monitor, extras)
    search.probe()
    values, errors, converged = search.solve(tolerance)
    columns = state_columns(problem.chain, extras)
    return Limit(connected(columns, values), connected_bounds(columns, values, errors), converged)
