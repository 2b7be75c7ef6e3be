import math

import numpy as np
import pytest

from kernels.model.chain import Chain
from kernels.propagation.hops import bond_pairs
from kernels.propagation.layout import aligned_zeros, layout_of, sector_size
from kernels.propagation.observables import add_currents, make_meter, read_magnetization, weigh_sector
from kernels.propagation.propagator import make_propagator
from kernels.propagation.splitting import OMELYAN_4, Stepping
from kernels.propagation.states import fill_random, flip_spin, rotate_spin, site_mask, turn_spin
from kernels.support.monitor import Monitor
from tests.kernels import dense

CHAINS = [Chain(4, 1, True), Chain(5, 1, False), Chain(6, 1, True), Chain(11, 1, False), Chain(16, 1, True)]
RAISE = np.array([[0, 0], [1, 0]])
pytestmark = pytest.mark.parametrize("chain", CHAINS, ids=str)


def whole(sites, sector):
    vector = np.zeros(2**sites, complex)
    vector[dense.configurations(sites, sector)] = dense.random_state(sites, sector)
    return vector


def packed(sites, sector):
    return dense.pack(dense.random_state(sites, sector), sites, sector)


def test_magnetization_and_currents_match_dense_operators(chain):
    n, propagator = chain.sites, make_propagator(chain, Stepping(OMELYAN_4.weights(), 1, 1, "float64"), Monitor())
    meter, spins = make_meter(propagator.layout), np.zeros(n)
    flows = [dense.current(r, n) for r in range(chain.bonds)]
    operators = [dense.spin(dense.SZ, r, n) for r in range(n)] + flows
    for sector in {0, 1, n // 2, n - 1, n}:
        psi, vector = 3 * packed(n, sector), whole(n, sector)
        weigh_sector(propagator.layout, meter, psi, sector)
        norm = read_magnetization(meter, spins)
        add_currents(propagator, bond_pairs(n, chain.bonds), psi, sector, norm, currents := np.zeros(chain.bonds))
        assert norm == pytest.approx(9)
        expected = [np.vdot(vector, operator @ vector).real for operator in operators]
        np.testing.assert_allclose(np.r_[spins, currents], expected, atol=1e-13)


@pytest.mark.parametrize("change", [1, -1])
def test_a_jump_is_the_ladder_operator(chain, change):
    n = chain.sites
    for site in chain.contacts:
        for sector in (1, n // 2, n - 1):
            target = np.ones(sector_size(n, sector + change))
            flip_spin(layout_of(n), packed(n, sector), target, sector, site, change)
            expected = dense.spin(RAISE if change > 0 else RAISE.T, site, n) @ whole(n, sector)
            expected = dense.pack(expected[dense.configurations(n, sector + change)], n, sector + change)
            np.testing.assert_array_equal(target, expected)


def test_a_kick_is_a_rotation_of_the_bath_spin(chain):
    n, keep, flip = chain.sites, 0.6, 0.8 * np.exp(0.3j)
    for site in chain.contacts:
        states = [packed(n, sector) for sector in range(n + 1)]
        for sector in range(n):
            rotate_spin(layout_of(n), states[sector], states[sector + 1], sector, site, keep, flip)
        rotation = dense.spin(np.array([[keep, -np.conj(flip)], [flip, keep]]), site, n)
        expected = rotation @ sum(whole(n, sector) for sector in range(n + 1))
        for sector, psi in enumerate(states):
            np.testing.assert_allclose(
                dense.unpack(psi, n, sector), expected[dense.configurations(n, sector)], atol=1e-14
            )


def test_any_spin_turns_about_z(chain):
    n, sector, layout = chain.sites, chain.sites // 2, layout_of(chain.sites)
    for site in range(n):
        psi = packed(n, sector)
        turn_spin(layout, psi, sector, site, 0.7, 0, len(make_meter(layout).by_strip))
        expected = np.exp(0.7j * (dense.configurations(n, sector) >> site & 1)) * dense.random_state(n, sector)
        np.testing.assert_allclose(psi, dense.pack(expected, n, sector), atol=1e-15)


def test_a_random_state_has_one_sign_for_each_configuration_with_the_pinned_spin_up(chain):
    n, sector, layout = chain.sites, chain.sites // 2, layout_of(chain.sites)
    psi = aligned_zeros(sector_size(n, sector), np.float64)
    fill_random(layout, psi, sector, 5, site_mask(layout, 0), 0, 0, len(make_meter(layout).by_strip))
    np.testing.assert_array_equal(abs(dense.unpack(psi, n, sector)), dense.configurations(n, sector) & 1)
    assert psi @ psi == math.comb(n - 1, sector - 1)
    assert abs(psi.sum()) < 4 * math.sqrt(psi @ psi)
