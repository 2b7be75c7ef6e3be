"""The matrix product state against the whole vector of Pauli strings."""

import functools

import numpy as np
import pytest
import scipy.linalg
import scipy.special

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.mps.charges import X, Y, Z
from kernels.mps.mirrored import MirroredMPS
from kernels.mps.pauli import layer_count, layers_of, pauli_generators
from kernels.mps.state import PauliMPS, tensor_size
from kernels.observables import CURRENT, MAGNETIZATION
from kernels.propagation.splitting import OMELYAN_4
from kernels.support.monitor import Monitor


def applied(layers, strings):
    """Gates on strings[Pauli matrix of each site]."""
    for layer in layers:
        for bond in layer.bonds:
            gate = layer.gates[layer.kinds[bond]].reshape(4, 4, 4, 4)
            strings = np.moveaxis(np.tensordot(gate, strings, ([2, 3], [bond, bond + 1])), (0, 1), (bond, bond + 1))
    return strings


def string(sites, first, *paulis):
    return (*[0] * first, *paulis, *[0] * (sites - first - len(paulis)))


def as_strings(spins, currents):
    sites = len(spins)
    strings = np.zeros([4] * sites)
    for site, spin in enumerate(spins):
        strings[string(sites, site, Z)] = spin / 2
    for bond, current in enumerate(currents):
        strings[string(sites, bond, X, Y)] = current / 4
        strings[string(sites, bond, Y, X)] = -current / 4
    return strings


@pytest.mark.parametrize("weight", [1, 0.5])
@pytest.mark.parametrize("has_flip", [False, True])
@pytest.mark.parametrize("sites", [4, 5, 6, 7])
def test_it_follows_any_sum_of_spins_and_currents(sites, has_flip, weight):
    dice = np.random.default_rng(sites)
    fields = () if has_flip else tuple(dice.normal(size=sites))
    problem = Problem(Chain(sites, 1.3, False, delta2=0.7, fields=fields, dephasing=0.2))
    spins = dice.normal(size=sites)
    currents = dice.normal(size=sites - 1)
    state = PauliMPS(sites, 64, Monitor(), weight, has_flip)
    state.start_from_sum(spins, currents)
    for layer in state.reduced(layers_of(pauli_generators(problem, weight), OMELYAN_4.weights(), 1.5)):
        assert state.apply_layer(layer) < 1e-20

    strings = applied(layers_of(pauli_generators(problem), OMELYAN_4.weights(), 1.5), as_strings(spins, currents))
    found = state.measure(is_density=False)
    for site, unit in enumerate(np.eye(sites)):
        assert found[MAGNETIZATION][site] == pytest.approx(np.vdot(as_strings(unit, []), strings), abs=1e-11)
    for bond, unit in enumerate(np.eye(sites - 1)):
        assert found[CURRENT][bond] == pytest.approx(np.vdot(as_strings(0 * spins, unit), strings), abs=1e-11)


@pytest.mark.parametrize("sites", [4, 5])
def test_swaps_give_the_next_neighbours_at_fourth_order(sites):
    chain = Chain(sites, 0.8, False, delta2=-1.1)
    generators = pauli_generators(Problem.driven(chain, 0.3, 0.5))
    total = 0
    for bond, generator in enumerate(generators.on_bonds):
        total = total + functools.reduce(np.kron, [np.eye(4**bond), generator, np.eye(4 ** (sites - bond - 2))])
    for place, generator in enumerate(generators.on_next):
        over_a_site = np.einsum("acdf,be->abcdef", generator.reshape(4, 4, 4, 4), np.eye(4)).reshape(64, 64)
        total = total + functools.reduce(np.kron, [np.eye(4**place), over_a_site, np.eye(4 ** (sites - place - 3))])
    start = np.random.default_rng(0).normal(size=[4] * sites)
    expected = scipy.linalg.expm(total) @ start.ravel()

    misses = []
    for steps in (4, 8):
        layers = layers_of(generators, OMELYAN_4.weights(steps), 1.0)
        assert len(layers) == layer_count(chain, OMELYAN_4.weights(steps))
        misses.append(np.linalg.norm(applied(layers, start).ravel() - expected))
    assert misses[0] / misses[1] == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("has_flip", [False, True])
@pytest.mark.parametrize("chi", [1, 2, 3, 5, 12])
def test_its_bonds_keep_within_chi_and_its_tensors_within_their_room(chi, has_flip):
    state = PauliMPS(12, chi, Monitor(), has_flip=has_flip)
    state.start_from_sum(np.ones(12), np.ones(11))
    layers = layers_of(pauli_generators(Problem(Chain(12, 1.5, False))), OMELYAN_4.weights(4), 4.0)
    for layer in state.reduced(layers):
        state.apply_layer(layer)
        charges = state.charges
        for near, far in zip(state.widths, state.widths[1:], strict=False):
            columns = [far[charges.leads_to[sector, :slots]].sum() for sector, slots in enumerate(charges.slots)]
            assert near @ columns <= tensor_size(12, chi, has_flip)
    assert state.bond_dimensions.max() <= chi


def test_the_light_cone_grows_with_the_front_and_no_faster():
    state = PauliMPS(200, 16, Monitor(), has_flip=True, cutoff=1e-8)
    state.start_from_sum(np.eye(200)[100], np.zeros(199))
    for layer in state.reduced(layers_of(pauli_generators(Problem(Chain(200, 0, False))), OMELYAN_4.weights(40), 10.0)):
        state.apply_layer(layer)
    assert 2 * 10 < len(state.light_cone) < 2 * 40
    assert state.bond_dimensions.max() == 4  # free fermions
    expected = scipy.special.jv(np.arange(200) - 100, 10) ** 2 / 4
    np.testing.assert_allclose(state.measure(is_density=False)[MAGNETIZATION], expected, atol=1e-6)


def whole_and_half(problem, start, is_density, has_flip=False):
    """What each measures after every layer. One step follows another, so the centre meets the middle in every way."""
    layers = 2 * layers_of(pauli_generators(problem, 0.5), OMELYAN_4.weights(), 1.5)
    for kind in (PauliMPS, MirroredMPS):
        state = kind(problem.chain.sites, 256, Monitor(), 0.5, has_flip)
        start(state)
        measured = []
        for layer in state.reduced(layers):
            state.apply_layer(layer)
            measured.append(np.concatenate(list(state.measure(is_density).values())))
        yield np.array(measured)


@pytest.mark.parametrize("mu", [1e-7, 0.3, 1])
@pytest.mark.parametrize("sites", [4, 6, 8])
def test_half_a_driven_chain_stands_for_the_whole(sites, mu):
    tilt = np.linspace(1, -1, sites)
    problem = Problem.driven(Chain(sites, 1.3, False, fields=tuple(tilt**3), dephasing=0.1), 0.4, mu)
    whole, half = whole_and_half(problem, lambda state: state.start_from_profile(mu / 3 * tilt), is_density=True)
    np.testing.assert_allclose(half, whole, atol=1e-11 + 2e-9 * mu)  # joining the halves magnifies rounding


@pytest.mark.parametrize("sites", [4, 6, 8])
def test_half_a_closed_chain_stands_for_the_whole(sites):
    problem = Problem(Chain(sites, 1.3, False, dephasing=0.1))
    in_middle = np.eye(sites - 1)[sites // 2 - 1]
    whole, half = whole_and_half(problem, lambda state: state.start_from_sum(np.zeros(sites), in_middle), False, True)
    np.testing.assert_allclose(half, whole, atol=1e-11)


@pytest.mark.parametrize("damage", [0, np.nan])
@pytest.mark.parametrize("site", [0, 3])
def test_a_half_that_is_lost_measures_nan(site, damage):
    state = MirroredMPS(8, 8, Monitor())
    state.start_from_profile(np.zeros(8))
    generators = pauli_generators(Problem.driven(Chain(8, 1.5, False), 0.3, 0.5))
    for number, layer in enumerate(state.reduced(layers_of(generators, OMELYAN_4.weights(2), 2.0))):
        if number == 9:
            state.tensors[site] = damage
        state.apply_layer(layer)
    assert np.isnan(state.measure()[MAGNETIZATION]).all()
