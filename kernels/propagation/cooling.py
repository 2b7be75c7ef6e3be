"""exp(−βH/2) on a state of fixed Sz: the propagator's own steps, in imaginary time."""

import copy
import math

import numpy as np

from kernels.model.chain import Chain
from kernels.propagation.dephasing import Kicks
from kernels.propagation.evolution import Evolution, Workspace, timetable
from kernels.propagation.gates import in_imaginary_time
from kernels.propagation.layout import LEFT
from kernels.propagation.splitting import Stepping, frequency
from kernels.propagation.states import twist
from kernels.support.arrays import Array
from kernels.support.jit import kernel

_SHORTER = 0.5  # than a step in real time, whose errors partly average out
_LEAST_TIME = 5  # times 1 / frequency; over so long a time the shortest run's steps are good too
_LARGEST_GROWTH = 20  # the logarithm of what an amplitude may gain before it is scaled back


def _spectral_width(chain: Chain) -> float:
    """A bound on it."""
    norms = [
        np.linalg.norm(operator.matrix, 2) * np.abs(chain.strengths(operator)).sum() for operator in chain.operators
    ]
    return 2 * float(sum(norms))


def cooling_steps(chain: Chain, stepping: Stepping) -> int:
    """As many as leave a smaller error than the steps in real time do. Both add up with their length."""
    duration = abs(chain.beta) / 2
    real_time = max(stepping.spacing * stepping.intervals, _LEAST_TIME / frequency(chain))
    step = _SHORTER * stepping.spacing / max(duration / real_time, 1) ** (1 / 4)
    return math.ceil(duration * max(1 / step, _spectral_width(chain) / _LARGEST_GROWTH))


@kernel
def _twist(work: Workspace, psi: Array, sector: int, quarter_turns: int, first: int, last: int) -> None:
    twist(work.propagator.layout, psi, sector, quarter_turns, first, last)


class Cooler:
    """It acts on an evolution's state, with that one's threads. Energies count from that of all spins down."""

    def __init__(self, evolution: Evolution) -> None:
        chain = evolution.chain
        self._steps = cooling_steps(chain, evolution.stepping)
        step = chain.beta / 2 / self._steps
        growth = abs(step) * _spectral_width(chain)
        self._in_a_row = max(int(_LARGEST_GROWTH / max(growth, 1)), 1)
        self._events = timetable(np.arange(self._steps + 1.0), Kicks(0.0, 0.0), chain.sites, key=0)
        self._events["duration"] = step
        self._events["duration"][-1] = 0  # a walk ends one pass into the next step
        self._record = np.zeros((self._steps + 1, evolution.columns))

        self._evolution = copy.copy(evolution)
        self._evolution.workspaces = []
        for work in evolution.workspaces:
            propagator = work.propagator._replace(gates=in_imaginary_time(work.propagator.gates, step))
            passes = len(propagator.circuit.passes)
            without_current = work._replace(hops=work.hops._replace(arc=work.hops.arc[:0]), weights=work.weights[:0])
            self._evolution.workspaces.append(without_current._replace(propagator=propagator, arcs=work.arcs[:passes]))

    def cool(self) -> float:
        """The logarithm of the factor by which the squared norm would grow. It is scaled back, and stays real."""
        evolution = self._evolution
        norms = self._record[:, -1]
        log_growth = 0.0
        evolution.over_strips(LEFT, _twist, 1)
        for first in range(0, self._steps + 1, self._in_a_row):
            last = min(first + self._in_a_row, self._steps + 1)
            evolution.walk(self._events, first, last, self._record)
            evolution.monitor.check()
            growth = norms[last - 1] / norms[0]
            evolution.psi /= math.sqrt(growth)
            log_growth += math.log(growth)
        evolution.over_strips(LEFT, _twist, -1)
        return log_growth
