"""`exact` on the open chain at Δ = 1.5 and γ = μ = 0.1, on one core, in time and in the steady state.

At N = 8 it runs beside QuTiP, which is spared its set-up. Name sizes to time the steady state of those alone.
"""

import functools
import resource
import sys

import numpy as np
import qutip
from threadpoolctl import threadpool_limits

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms

SITES = 8
DELTA = 1.5
GAMMA = 0.1
MU = 0.1
STEADY = {"time": {"stop": "steady"}}


def open_chain(sites: int, **settings: object) -> dict:
    return with_terms(paper_sweep("exact", sites, **settings), boundary="open")


def compare(name: str, spec: dict, methods: dict) -> None:
    expected = on_one_core(spec | {"tolerance": 1e-9}).magnetization.squeeze().values
    ours = []
    theirs = []
    for method, solve in methods.items():
        seconds, found = timed(solve)
        theirs.append(seconds)
        ours += [timed(on_one_core, spec)[0] for _ in range(3)]
        print(f"QuTiP, {method}: {seconds:.2f} s, off by {abs(found - expected).max():.0e}", flush=True)
    miss = abs(on_one_core(spec).magnetization.squeeze().values - expected).max()
    print(f"{name}, ours: {np.mean(ours):.3f} s, off by {miss:.0e}; {min(theirs) / np.mean(ours):.0f} times faster")


def against_qutip() -> None:
    up, down, z = (
        [qutip.expand_operator(operator, [2] * SITES, site).to("csr") for site in range(SITES)]
        for operator in (qutip.sigmap(), qutip.sigmam(), qutip.sigmaz() / 2)
    )
    hamiltonian = sum(
        (up[r] * down[r + 1] + down[r] * up[r + 1]) / 2 + DELTA * z[r] * z[r + 1] for r in range(SITES - 1)
    )
    jumps = [
        np.sqrt(GAMMA * (1 + sign * bias)) * op[r]
        for r, bias in ((0, MU), (-1, -MU))
        for sign, op in ((1, up), (-1, down))
    ]
    liouvillian = qutip.liouvillian(hamiltonian, jumps)
    start = qutip.qeye([2] * SITES).to("dense") / 2**SITES

    def in_time(method: str) -> np.ndarray:
        return np.transpose(
            qutip.mesolve(liouvillian, start, np.arange(101) / 2, e_ops=z, options={"method": method}).expect
        )

    def steady(solver: str) -> np.ndarray:
        return np.array(qutip.expect(z, qutip.steadystate(liouvillian, method="direct", solver=solver)))

    compare(
        "in time", open_chain(SITES), {m: functools.partial(in_time, m) for m in ("adams", "dop853", "vern7", "tsit5")}
    )
    compare("steady", open_chain(SITES, **STEADY), {s: functools.partial(steady, s) for s in ("bicgstab",)})


def main(sizes: list[int]) -> None:
    with threadpool_limits(1):
        if not sizes:
            against_qutip()
        on_one_core(open_chain(4, **STEADY))
        for sites in sizes or [10, 12]:
            seconds, ds = timed(on_one_core, open_chain(sites, **STEADY))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            current = ds.current.sel(bond=1).item()
            print(
                f"steady, N = {sites}: {seconds:.1f} s and {peak:.1f} GB; j = {current:.8f} {ds.message.item()}",
                flush=True,
            )


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])))
