"""What evolving one half saves: 64 driven sites at Δ = 1.5, to tJ = 10 from a linear profile, on one core."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import timed
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.mps.mirrored import MirroredMPS
from kernels.mps.pauli import layers_of, pauli_generators
from kernels.mps.state import PauliMPS
from kernels.observables import CURRENT
from kernels.propagation.splitting import BLANES_MOAN_4
from kernels.support.monitor import Monitor

SITES = 64
STOP = 10
WEIGHT = 2 / 3
PROBLEM = Problem.driven(Chain(SITES, 1.5, periodic=False), gamma=0.25, mu=0.1)


def mean_current(kind: type[PauliMPS], chi: int) -> float:
    state = kind(SITES, chi, Monitor(), WEIGHT)
    state.start_from_profile(np.linspace(0.05, -0.05, SITES))
    for layer in state.reduced(layers_of(pauli_generators(PROBLEM, WEIGHT), BLANES_MOAN_4.weights(STOP), STOP)):
        state.apply_layer(layer)
    return state.measure()[CURRENT].mean()


if __name__ == "__main__":
    mean_current(MirroredMPS, 4)  # compiles
    with threadpool_limits(1):
        for chi in (16, 64, 128):
            whole_seconds, whole = timed(mean_current, PauliMPS, chi)
            half_seconds, half = timed(mean_current, MirroredMPS, chi)
            print(f"χ = {chi}: {whole_seconds / half_seconds:.2f} times sooner, and {half / whole - 1:.1e} apart")
