"""The manual's table takes a model in Pauli matrices to a sweep, and its results to ours."""

import re

import numpy as np
import pytest
from scipy.linalg import expm

from tests.helpers import ROOT, compute
from tests.pauli import PauliChain, liouvillian

# None is 0 or 1, so that every factor shows.
PAULI = {"J": 1.2, "Δ": 1.3, "Δ′": 0.4, "h": 0.6, "γ": 0.9, "μ": 0.7, "κ": 0.35, "t": 0.8}
PATTERN = [0.3, -1, 0.5, 0.2]
AXES = {"delta": "Δ", "delta2": "Δ′", "field": "h", "gamma": "γ", "mu": "μ", "dephasing": "κ"}
DISSIPATORS = {"with LρL† − ½{L†L, ρ}": 1, "with 2LρL† − {L†L, ρ}": 2}


def factors_in_the_manual(heading):
    """Ours over theirs, from cells such as `4 t_P` and `j_P / 8`."""
    section = (ROOT / "docs/method.md").read_text(encoding="utf-8").split("### From Pauli matrices")[1].split("###")[0]
    head, *rows = (line[2:-2].split(" | ") for line in section.splitlines() if line.startswith("| "))
    factors = {}
    for row in rows:
        cell = re.fullmatch(rf"(?:(\d+) )?{row[0]}_P(?: / (\d+))?", row[head.index(heading)])
        factors[row[0]] = int(cell[1] or 1) / int(cell[2] or 1)
    return factors


def means(operators, state):
    return np.array([np.trace(operator @ state.reshape(operator.shape)).real for operator in operators])


def test_the_manuals_current_is_that_of_sigma_z():
    chain = PauliChain(4)
    hamiltonian = chain.hamiltonian(PAULI["Δ"], PAULI["Δ′"], PATTERN, PAULI["J"])
    change = 1j * (hamiltonian @ chain.z[1] - chain.z[1] @ hamiltonian)
    currents = chain.currents(PAULI["J"])
    np.testing.assert_allclose(change, currents[0] - currents[1], atol=1e-12)


@pytest.mark.parametrize("heading", DISSIPATORS)
def test_a_converted_sweep_gives_the_pauli_models_results(heading):
    factors = factors_in_the_manual(heading)
    assert factors.keys() == {*PAULI, "s", "j", "D"}
    grid = {"N": 4, "boundary": "open"} | {axis: factors[name] * PAULI[name] for axis, name in AXES.items()}
    model = {"pattern": PATTERN, "exchange": factors["J"] * PAULI["J"]}
    spec = {"solvers": "exact", "tolerance": 1e-8, "grid": grid, "model": model}
    in_time = compute(spec | {"time": {"stop": factors["t"] * PAULI["t"]}})
    steady = compute(spec | {"time": {"stop": "steady"}})

    chain = PauliChain(4)
    hamiltonian = chain.hamiltonian(PAULI["Δ"], PAULI["Δ′"], PAULI["h"] * np.array(PATTERN), PAULI["J"])
    currents = chain.currents(PAULI["J"])
    generator = liouvillian(hamiltonian, chain.jumps(PAULI["γ"], PAULI["μ"], PAULI["κ"]), DISSIPATORS[heading])
    start = np.eye(16).ravel() / 16
    later = expm(PAULI["t"] * generator) @ start
    limit = np.linalg.solve(generator + np.outer(start, np.eye(16).ravel()), start)  # L ρ = 0 with tr ρ = 1

    for ds, state in ((in_time, later), (steady, limit)):
        last = ds.isel(time=-1).squeeze()
        np.testing.assert_allclose(last.magnetization, factors["s"] * means(chain.z, state), atol=1e-7)
        np.testing.assert_allclose(last.current[:3], factors["j"] * means(currents, state), atol=1e-7)
    gradient = np.diff(means(chain.z, limit))[1]
    constant = -means(currents, limit)[1] / gradient
    assert steady.transport.steady_state(margin=1).D.item() == pytest.approx(factors["D"] * constant, rel=1e-5)
