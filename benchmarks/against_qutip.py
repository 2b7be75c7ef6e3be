"""One trajectory of the N = 16 ring on one core, beside QuTiP's mcsolve with its fastest integrator.

QuTiP is spared its set-up and the currents, and its tolerances are loosened to about our accuracy.
Name the rates of dephasing to run.
"""

import sys

import numpy as np
import qutip

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms

SITES = 16
DELTA = 1.5
GAMMA = 0.1
MU = 0.1
# Trajectories per timing.
OURS = 200
THEIRS = 2


def on_site(operator: qutip.Qobj, site: int) -> qutip.Qobj:
    return qutip.expand_operator(operator, [2] * SITES, site % SITES).to("csr")


def compare(dephasing: float) -> None:
    up, down, z = (
        [on_site(op, r) for r in range(SITES + 1)] for op in (qutip.sigmap(), qutip.sigmam(), qutip.sigmaz() / 2)
    )
    hamiltonian = sum((up[r] * down[r + 1] + down[r] * up[r + 1]) / 2 + DELTA * z[r] * z[r + 1] for r in range(SITES))
    baths = ((0, MU), (SITES // 2, -MU))
    jumps = [np.sqrt(GAMMA * (1 + sign * bias)) * op[r] for r, bias in baths for sign, op in ((1, up), (-1, down))]
    jumps += [np.sqrt(dephasing) * z[r] for r in range(SITES) if dephasing]
    amplitudes = np.random.default_rng(0).standard_normal(2**SITES) * (
        np.bitwise_count(np.arange(2**SITES)) == SITES // 2
    )
    start = qutip.Qobj(amplitudes, dims=[[2] * SITES, [1] * SITES]).unit()
    spins = [operator.to("dia") for operator in z[:SITES]]

    spec = with_terms(paper_sweep("trajectories", SITES, trajectories={"samples": OURS}), dephasing=dephasing)
    on_one_core(spec)
    ours = []
    theirs = {}
    for method in ("adams", "dop853", "vern7", "tsit5"):
        options = {"method": method, "atol": 1e-6, "rtol": 1e-4, "progress_bar": False, "map": "serial"}
        solver = qutip.MCSolver(hamiltonian, jumps, options=options)
        seconds, _ = timed(lambda solver=solver: solver.run(start, np.arange(101) / 2, THEIRS, e_ops=spins, seeds=1))
        theirs[method] = seconds / THEIRS
        ours.append(timed(on_one_core, spec)[0] / OURS)
        print(f"QuTiP, {method}: {theirs[method]:.2f} s per trajectory", flush=True)
    ratio = min(theirs.values()) / np.mean(ours)
    print(f"κ = {dephasing:g}, ours: {1e3 * np.mean(ours):.1f} ms, {ratio:.0f} times faster than the best")


if __name__ == "__main__":
    for rate in sys.argv[1:] or (0, 0.1):
        compare(float(rate))
