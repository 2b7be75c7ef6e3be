"""What is known of a current correlator without computing it."""

import numpy as np

from kernels.composition import total_of
from kernels.model.chain import Chain
from kernels.model.repertoire import XX, XXZ
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING
from kernels.observables import SPIN_FLOW, Flow


def is_conserved(chain: Chain, flow: Flow) -> bool:
    """Whether the total current is: that of spin on a ring of free fermions, and that of energy on any clean ring."""
    if not chain.periodic or chain.dephasing:
        return False
    return XX.covers(chain) if flow == SPIN_FLOW else XXZ.covers(chain)


def mean_square(chain: Chain, flow: Flow) -> float:
    """⟨J²⟩ at infinite temperature, where the current's terms are orthogonal."""
    total = 0.0
    for operator, strengths in total_of(chain, flow.current):
        total += np.sum(np.square(strengths)) * np.sum(np.abs(operator.matrix) ** 2) / len(operator.matrix)
    return float(total)


def known_drude_weight(chain: Chain, flow: Flow = SPIN_FLOW) -> float | None:
    """The mean of C over all times, where a closed form gives it. Energy crosses a bond without an exchange, by Δ."""
    is_cut = flow == SPIN_FLOW and not chain.strengths(EXCHANGE).all()
    if chain.dephasing or is_cut or not chain.periodic:  # J decays, or it is the rate of change of a bounded moment
        return 0.0
    if flow == SPIN_FLOW and not chain.beta and is_conserved(chain, flow):  # each bond has ⟨j²⟩ = χ/2
        return chain.susceptibility / 2
    return None


def known_susceptibility(chain: Chain, flow: Flow) -> float:
    """The variance of M or of H, over N, among the independent spins of β = 0."""
    chi = chain.susceptibility
    if flow == SPIN_FLOW:
        return chi
    couplings = np.zeros((chain.sites, chain.sites))  # of Sz Sz; a ring of four has each Δ′ twice
    for operator in (ISING, NEXT_ISING):
        first = np.arange(chain.places(operator))
        couplings[first, (first + operator.reach) % chain.sites] += chain.strengths(operator)
    couplings = couplings + couplings.T
    mean_fields = chain.field_profile + couplings.sum(axis=1) * chain.mu_bar / 2
    of_exchange = chi / 2 * np.sum(chain.strengths(EXCHANGE) ** 2)
    return float(of_exchange + chi**2 * np.sum(couplings**2) / 2 + chi * np.sum(mean_fields**2)) / chain.sites
