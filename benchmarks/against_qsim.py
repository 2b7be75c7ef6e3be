"""The same product-formula circuit on the whole space of an N = 22 ring, beside qsim, on one core."""

import cirq
import numpy as np
import qsimcirq
import scipy.linalg

from benchmarks.common import timed
from kernels.model.chain import Chain
from kernels.propagation.layout import aligned_zeros, sector_size
from kernels.propagation.propagator import advance, make_propagator
from kernels.propagation.schedule import Footprint, formula_layers
from kernels.propagation.splitting import Stepping, choose_stepping
from kernels.support.monitor import Monitor
from tests.kernels import dense

STEPS = 10


def as_cirq(chain: Chain, stepping: Stepping) -> cirq.Circuit:
    qubits = cirq.LineQubit.range(chain.sites)[::-1]
    bond = sum(j * np.kron(s, s) for j, s in ((1, dense.SX), (1, dense.SY), (chain.delta, dense.SZ)))
    return cirq.Circuit(
        cirq.MatrixGate(scipy.linalg.expm(-1j * layer.weight * stepping.spacing * bond)).on(
            *(qubits[site] for site in gate)
        )
        for layer in formula_layers(Footprint.of(chain), stepping.weights) * STEPS
        for gate in layer.gates
    )


def evolve(chain: Chain, stepping: Stepping, states: dict[int, np.ndarray]) -> None:
    propagator = make_propagator(chain, stepping, Monitor())
    for sector, psi in states.items():
        for _ in range(STEPS):
            advance(propagator, psi, sector, stepping.spacing)


def main() -> None:
    chain = Chain(22, 1.5, True)
    stepping = choose_stepping(chain, 50, 1e-4)
    small = Chain(10, 1.5, True)
    vector = np.zeros(2**10, np.complex64)
    where = dense.configurations(10, 5)
    vector[where] = dense.random_state(10, 5)
    evolve(small, stepping, {5: (psi := dense.pack(vector[where], 10, 5, np.float32))})
    theirs = qsimcirq.QSimSimulator().simulate(as_cirq(small, stepping), initial_state=vector).final_state_vector
    print(f"overlap of the two results at N = 10: {abs(np.vdot(theirs[where], dense.unpack(psi, 10, 5))):.6f}")

    states = {sector: aligned_zeros(sector_size(22, sector), np.float32) for sector in range(23)}
    for psi in states.values():
        psi[:] = 1
    circuit = as_cirq(chain, stepping)
    ours = []
    best = np.inf
    for fused in (2, 3, 4, 5):
        simulator = qsimcirq.QSimSimulator(qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=1))
        seconds = timed(simulator.compute_amplitudes, circuit, [0])[0]
        best = min(best, seconds)
        ours.append(timed(evolve, chain, stepping, states)[0])
        print(f"qsim, fusing {fused} qubits: {seconds:.2f} s", flush=True)
    print(f"ours, all sectors: {np.mean(ours):.2f} s, {best / np.mean(ours):.1f} times faster than the best")


if __name__ == "__main__":
    main()
