"""The steady state of a long open chain: relax a matrix product state, double its χ, and repeat.

A quiet stretch does not show that a state has relaxed, because a mode may be slower than the run. So wherever such
modes can exist there are two runs, from opposite starts, and what is left of their distance is part of the error.

Truncation leaves the bonds' currents unequal, and it shifts them all. Only the change with χ shows the shift.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.columns import state_columns
from kernels.lindblad import tebd_remainder as remainder
from kernels.lindblad.limit import largest_spin
from kernels.lindblad.steady_whole import is_whole, whole_steady_state
from kernels.lindblad.tebd import is_mirrored
from kernels.lindblad.tebd_extras import measure, with_extras
from kernels.lindblad.tebd_remainder import Relaxed, Summary
from kernels.lindblad.tebd_schedule import FIRST_CHI, RELAXATION_SHARE, RELAXED_PROFILE, Schedule, schedule
from kernels.model.problem import Problem
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.mps.mirrored import MirroredMPS
from kernels.mps.pauli import layers_of, pauli_generators
from kernels.mps.state import PauliMPS, full_chi
from kernels.observables import Extras
from kernels.propagation.splitting import BLANES_MOAN_4
from kernels.support.monitor import Monitor

_WEIGHT = 1 / 1.5
"""Truncation then favours short strings, which carry the transport (Guha Roy and Slagle, arXiv:2412.08730).
Without it the current at N = 32 still rises by 2% with each doubling of χ up to 128."""

_TRUNCATION_SHARE = 0.1  # more time is no help once relaxation leaves only this share of the other errors
_HOPELESS_MEMORY = 0.25  # two runs give up if they would keep this share of their distance to the longest time…
_PATIENCE = 1 / 8  # …but not before this share of that time
_FAINT_MEMORY = 0.02  # below this share of their distance, two runs differ mostly by truncation

_POSITION = np.dtype(
    [
        ("stage", np.int64),  # counts the χ
        ("runs", np.int64),
        ("blocks", np.int64),  # done in this stage
        ("layer", np.int64),  # the next one in this block
        ("discarded", np.float64),  # in this stage
        ("slowest", np.float64),  # the relaxation time that two runs have shown
    ]
)


class _Reading(NamedTuple):
    """What a stage has found so far."""

    late: remainder.Late
    values: Summary
    relaxation: Summary  # the error that more time would remove
    bias: Summary  # the error of the truncation and the splitting


class _Relaxation:
    """The runs, and the record of them. `arrays` are all that a checkpoint needs."""

    def __init__(self, problem: Problem, plan: Schedule, target: float, monitor: Monitor, extras: Extras) -> None:
        self.problem = problem
        self.chain = problem.chain
        self.columns = state_columns(problem.chain, extras)
        self.plan = plan
        self.target = target
        self.monitor = monitor
        self.is_plain = len(plan.starts) == 1
        # Only the linear profile is its own mirror image. The two opposite starts are each other's.
        kind = MirroredMPS if self.is_plain and is_mirrored(problem) else PauliMPS
        self.states = [kind(self.chain.sites, plan.dimensions[-1], monitor, _WEIGHT) for _ in plan.starts]
        layers = layers_of(pauli_generators(problem, _WEIGHT), BLANES_MOAN_4.weights(plan.steps), plan.block)
        self.layers = self.states[0].reduced(layers)

        runs = len(plan.starts)
        done = np.zeros(1, np.int64)
        position = np.zeros(1, _POSITION)
        self.history = np.zeros((plan.most_blocks, runs, self.columns.size))  # of this stage
        self.means = np.zeros((len(plan.dimensions), self.columns.size))  # of every stage
        of_states = [array for state in self.states for array in state.arrays]
        self.arrays = (done, position, self.history, self.means, *of_states)
        self.done = done
        self.position = position[0]  # a view
        if not monitor.restore(*self.arrays):
            self.position["runs"] = runs
            for state, profile in zip(self.states, plan.starts, strict=True):
                state.start_from_profile(profile)
        self._enter_stage()

    @property
    def stage(self) -> int:
        return int(self.position["stage"])

    @property
    def blocks(self) -> int:
        return int(self.position["blocks"])

    @property
    def chi(self) -> int:
        return self.plan.dimensions[self.stage]

    @property
    def is_truncated(self) -> bool:
        return self.chi < full_chi(self.chain.sites)

    def _enter_stage(self) -> None:
        self.states = self.states[: self.position["runs"]]
        for state in self.states:
            state.limit_to(self.chi)

    def _offer_checkpoint(self) -> None:
        """And report, counting each stage as four times the one before."""
        share_of_stage = 1 - 0.5 ** (self.blocks / self.plan.fewest_blocks)
        work = 4**self.stage * (1 + 3 * share_of_stage) - 1
        self.monitor.report(work / 4 ** len(self.plan.dimensions))
        self.done += 1
        self.monitor.offer(*self.arrays)

    def advance(self) -> None:
        """Finish a block, and measure."""
        for layer in range(self.position["layer"], len(self.layers)):
            for state in self.states:
                self.position["discarded"] += state.apply_layer(self.layers[layer]) / len(self.states)
            self.position["layer"] = layer + 1
            self._offer_checkpoint()  # at a large χ, a block is too long to wait for one
        for run, state in enumerate(self.states):
            self.history[self.blocks, run] = measure(state, self.columns)
        self.position["blocks"] += 1
        self.position["layer"] = 0

    def read(self) -> _Reading:
        history = self.history[: self.blocks, : len(self.states)]
        late = remainder.late_windows(self.chain, history, self.plan.block)
        self.means[self.stage] = late.mean
        values = Summary.of(self.chain, late.mean)
        slowest = max(remainder.diffusion_time(self.problem, late), self.position["slowest"])
        relaxation = remainder.relaxation_errors(late, slowest, self.is_plain)
        bias = remainder.splitting_errors(self.problem, self.plan.splitting_error, values.current)
        if self.is_truncated:
            bias = bias.plus(remainder.truncation_errors(self.problem, self.means[: self.stage + 1], self.is_plain))
        return _Reading(late, values, relaxation, bias)

    def _is_hopeless(self, late: remainder.Late) -> bool:
        """Whether two runs would still be far apart at the longest time."""
        if self.stage > 0:  # they did not meet at the first χ, and this one only has to show the truncation
            return True
        if self.blocks < _PATIENCE * self.plan.most_blocks:
            return False
        time_left = (self.plan.most_blocks - self.blocks) * self.plan.block
        decay = math.exp(-time_left / remainder.forgetting_time(late))
        return remainder.memory(self.problem, late) * decay > _HOPELESS_MEMORY

    def has_relaxed(self, reading: _Reading) -> bool:
        """Whether more time at this χ would hardly make the errors smaller."""
        aim = RELAXATION_SHARE * self.target
        current_aim = max(aim * abs(reading.values.current), _TRUNCATION_SHARE * reading.bias.current)
        profile_aim = RELAXED_PROFILE * abs(self.problem.bias)
        if len(self.states) == 2:  # their distance is a true measure, and no noisy extrapolation
            profile_aim = min(
                profile_aim, max(aim * abs(self.problem.bias), _TRUNCATION_SHARE * reading.bias.profile[0])
            )
        left = reading.relaxation
        return bool(left.current <= current_aim and left.profile.max() <= profile_aim)

    def has_met_target(self, reading: _Reading) -> bool:
        """Whether the current's whole error is within the target, after the three χ that it takes to trust it."""
        current_error = reading.relaxation.current + reading.bias.current
        return self.stage > 1 and bool(current_error <= self.target * abs(reading.values.current))

    def has_settled(self, reading: _Reading) -> bool:
        """Whether what is left to relax is too little for a warning."""
        allowed = max(self.target * abs(reading.values.current) - reading.bias.current, reading.bias.current)
        return bool(reading.relaxation.current <= allowed and self._has_profile(reading))

    def _has_profile(self, reading: _Reading) -> bool:
        return bool(reading.relaxation.profile.max() <= RELAXED_PROFILE * abs(self.problem.bias))

    def relax(self) -> _Reading:
        """Evolve at this χ until that is of no more use, or the target is met."""
        # A slow spin shows what a new χ does to it only after its own time.
        fewest = max(self.plan.fewest_blocks, self.position["slowest"] / self.plan.block)
        while True:
            self.advance()
            is_out_of_time = self.blocks == self.plan.most_blocks
            if self.blocks < fewest and not is_out_of_time:
                continue
            reading = self.read()
            if is_out_of_time or self.has_relaxed(reading) or not reading.values.is_finite:
                return reading
            if self.is_plain and self.has_met_target(reading) and self._has_profile(reading):
                return reading
            if self.plan.dimensions[-1] < FIRST_CHI:  # its errors will span all values anyway
                return reading
            if len(self.states) == 2 and self._is_hopeless(reading.late):
                return reading

    def is_finished(self, reading: _Reading) -> bool:
        """Whether there is no larger χ, or no use in one."""
        if self.stage == len(self.plan.dimensions) - 1 or not reading.values.is_finite:
            return True
        if self.stage > 0 and len(self.states) == 2:  # they have never met
            return True
        return self.has_met_target(reading)

    def raise_chi(self, reading: _Reading) -> None:
        """Begin the next stage. Of two runs that have met, one is enough."""
        if len(self.states) == 2 and self._has_profile(reading):
            memory = remainder.memory(self.problem, reading.late)
            slowest = self.blocks * self.plan.block / -math.log(max(memory, np.finfo(float).eps))
            if memory > _FAINT_MEMORY:  # a weak mode may be slower than the whole decay suggests
                longest = self.plan.most_blocks * self.plan.block
                slowest = max(slowest, min(remainder.forgetting_time(reading.late), longest))
            self.position["slowest"] = slowest
            self.position["runs"] = 1
        self.position["stage"] += 1
        self.position["blocks"] = 0
        self.position["discarded"] = 0
        self._enter_stage()


def tebd_steady_state(problem: Problem, largest: int, target: float, monitor: Monitor, extras: Extras = ()) -> Relaxed:
    """The steady state at the first χ up to `largest` that gives the current with the relative error `target`."""
    chain = problem.chain
    ANY_COUPLINGS.require(chain)
    if is_whole(chain.sites, largest):
        return whole_steady_state(problem, target, monitor, extras)
    relaxation = _Relaxation(problem, schedule(problem, largest, target), target, monitor, extras)
    reading = relaxation.relax()
    while not relaxation.is_finished(reading):
        relaxation.raise_chi(reading)
        reading = relaxation.relax()

    errors = remainder.widest_errors(problem, reading.values)
    has_settled = relaxation.has_settled(reading)
    if relaxation.chi >= FIRST_CHI:  # two tiny χ can agree by chance
        left = reading.relaxation
        if not has_settled:  # a slow spin may end outside both starts
            beyond_starts = largest_spin(problem) / abs(problem.bias / 2)
            left = Summary(left.profile * beyond_starts, left.current)
        errors = errors.at_most(left.plus(reading.bias))
    relaxed = Relaxed(
        values=reading.values.on_every_bond(chain),
        errors=errors.on_every_bond(chain),
        chi=relaxation.chi,
        has_settled=has_settled,
        discarded=float(relaxation.position["discarded"]),
    )
    changes = [reading.late.gap, reading.late.change]
    if relaxation.is_truncated:
        changes.append(reading.late.mean - relaxation.means[relaxation.stage - 1])
    return with_extras(problem, relaxed, relaxation.columns, reading.late.mean, changes)
