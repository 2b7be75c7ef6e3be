"""`tebd` for an open chain of 12 sites to tJ = 10, beside the tensor jump method of mqt-yaqs, on one core.

That method averages trajectories of pure states, and each must start from a random configuration. So a few are timed,
and their spread gives the time to any error.
"""

import numpy as np
from mqt.yaqs import AnalogSimParams, Hamiltonian, NoiseModel, Observable, Simulator, State
from threadpoolctl import threadpool_limits

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms

SITES = 12
STOP = 10
DELTA = 1.5
GAMMA = 0.1
MU = 0.1
TRAJECTORIES = 8
WANTED = 1e-3  # a fiftieth of the signal


def trajectory(seed: int) -> np.ndarray:
    """⟨Sz⟩ on each site at the end. Its qubit's 0 is our spin up."""
    configuration = "".join(np.random.default_rng(seed).choice(["0", "1"], SITES))
    jumps = [
        {"name": name, "sites": [site], "strength": GAMMA * (1 + sign * bias)}
        for site, bias in ((0, MU), (SITES - 1, -MU))
        for name, sign in (("lowering", 1), ("raising", -1))
    ]
    spins = [Observable("z", site) for site in range(SITES)]
    settings = AnalogSimParams(
        spins, STOP, dt=0.25, num_traj=1, max_bond_dim=32, order=2, sample_timesteps=False, random_seed=seed
    )
    hamiltonian = Hamiltonian.heisenberg(SITES, -1 / 4, -1 / 4, -DELTA / 4)
    start = State(SITES, initial="basis", basis_string=configuration)
    result = Simulator(parallel=False, show_progress=False).run(start, hamiltonian, settings, NoiseModel(jumps))
    return np.real([values[-1] for values in result.expectation_values]) / 2


def main() -> None:
    spec = with_terms(paper_sweep("tebd", SITES, time={"stop": STOP}, tebd={"chi": 32}), boundary="open")
    truth = on_one_core(spec | {"tebd": {"chi": 128}}).magnetization
    ours, ds = timed(on_one_core, spec)
    print(f"ours: {ours:.2f} s, off by {abs(ds.magnetization - truth).max().item():.1e}")
    with threadpool_limits(1):
        trajectory(TRAJECTORIES)  # compiles
        seconds, profiles = timed(lambda: [trajectory(seed) for seed in range(TRAJECTORIES)])
    spread = np.std(profiles, axis=0, ddof=1).mean()
    needed = seconds / TRAJECTORIES * (spread / WANTED) ** 2
    print(f"mqt-yaqs: {seconds / TRAJECTORIES:.1f} s for each trajectory, with a spread of {spread:.2f}")
    print(f"  so {needed / 3600:.1f} hours to a standard error of {WANTED:g}, which is {needed / ours:.0f} times ours")


if __name__ == "__main__":
    main()
