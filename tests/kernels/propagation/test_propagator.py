import itertools
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.propagation import circuit, schedule
from kernels.propagation.hops import bond_pairs
from kernels.propagation.layout import (
    aligned_zeros,
    layout_of,
    left_strip,
    origin_for,
    sector_size,
    strip_count,
    up_on_arc,
)
from kernels.propagation.observables import add_currents
from kernels.propagation.propagator import advance, make_propagator
from kernels.propagation.splitting import BLANES_MOAN_6, SCHEMES, Stepping
from kernels.support.monitor import Monitor
from tests.helpers import ROOT
from tests.kernels import dense

SHAPES = [(n, ring) for n in range(4, 13) for ring in (True, False) if not (ring and n % 2)]


def evolved(chain, sector, vector, weights, duration, dtype=np.float64, drive=0.0):
    propagator = make_propagator(
        chain, Stepping(weights, 0.9, 1, dtype), Monitor(), Problem.driven(chain, drive, 1).baths
    )
    psi = dense.pack(vector, chain.sites, sector, dtype)
    advance(propagator, psi, sector, duration)
    result = dense.unpack(psi, chain.sites, sector)
    assert np.linalg.norm(psi) == pytest.approx(np.linalg.norm(result), rel=1e-5), "the padding must stay zero"
    pairs = chain.sites if chain.periodic else chain.sites - 2
    all_down = chain.delta * chain.bonds / 4 + chain.delta2 * pairs / 4 - sum(chain.fields) / 2
    return result * np.exp(-1j * all_down * duration)


@pytest.fixture
def like_a_long_chain(monkeypatch):
    """Once it is called, arcs are cut into windows and no rows are narrow."""

    def cut():
        monkeypatch.setattr(schedule, "LONGEST_WINDOW", 5)
        monkeypatch.setattr("kernels.propagation.layout.LONGEST_WITH_NARROW_ROWS", 0)
        monkeypatch.setattr("kernels.propagation.propagator.compile_circuit", circuit.compile_circuit.__wrapped__)
        layout_of.cache_clear()

    yield cut
    layout_of.cache_clear()


def block(matrix, sites, sector):
    states = dense.configurations(sites, sector)
    return matrix[states][:, states]


@pytest.mark.parametrize(("sites", "periodic"), SHAPES)
@pytest.mark.parametrize("general", [False, True], ids=["clean", "all terms"])
def test_every_sector_matches_the_dense_exponential(sites, periodic, general):
    chain = dense.with_all_terms(sites, periodic) if general else Chain(sites, 1.3, periodic)
    hamiltonian = dense.hamiltonian(chain).real
    for sector in range(chain.sites + 1):
        vector = dense.random_state(chain.sites, sector)
        with threadpool_limits(1):  # beside other tests, BLAS's threads only wait for each other
            energies, modes = np.linalg.eigh(block(hamiltonian, chain.sites, sector).toarray())
        expected = modes @ (np.exp(-0.9j * energies) * (modes.T @ vector))
        for dtype, error in ((np.float64, 1e-9), (np.float32, 5e-6)):
            result = evolved(chain, sector, vector, BLANES_MOAN_6.weights(10), 0.9, dtype)
            assert np.linalg.norm(result - expected) < error


@pytest.mark.parametrize(("chain", "sector"), [(dense.with_all_terms(16, True), 8), (Chain(17, -0.7, False), 7)])
def test_larger_chains_match_a_sparse_exponential(chain, sector):
    vector = dense.random_state(chain.sites, sector)
    expected = scipy.sparse.linalg.expm_multiply(-0.5j * block(dense.hamiltonian(chain), chain.sites, sector), vector)
    assert np.linalg.norm(evolved(chain, sector, vector, BLANES_MOAN_6.weights(5), 0.5) - expected) < 1e-9


@pytest.mark.parametrize(
    "chain",
    [Chain(12, 1.3, True), Chain(13, 1.3, False), dense.with_all_terms(14, True), dense.with_all_terms(13, False)],
)
@pytest.mark.parametrize("drive", [0.0, 0.4])
def test_arcs_cut_into_windows_give_the_same_state(chain, drive, like_a_long_chain):
    """From N = 26 on, an arc is split. The layers' order differs, but not their product."""
    vector, weights = dense.random_state(chain.sites, 6), BLANES_MOAN_6.weights()
    whole = evolved(chain, 6, vector, weights, 0.8, drive=drive)
    like_a_long_chain()
    assert make_propagator(chain, Stepping(weights, 1, 1, "float64"), Monitor()).circuit.windows["sites"].min() < 8
    np.testing.assert_allclose(evolved(chain, 6, vector, weights, 0.8, drive=drive), whole, atol=1e-14)


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: f"{len(scheme.weights())} layers")
@pytest.mark.parametrize("chain", [Chain(8, 1.5, True), dense.with_all_terms(10, True), Chain(7, 1.5, False)])
def test_each_scheme_keeps_its_order_with_the_bath_term(scheme, chain):
    first, second = (dense.spin(dense.SZ, site, chain.sites) for site in chain.contacts)
    effective = block(dense.hamiltonian(chain) + 0.6j * (first - second), chain.sites, 3).toarray()
    vector = dense.random_state(chain.sites, 3)
    expected = scipy.linalg.expm(-1j * effective) @ vector
    coarse, fine = (
        np.linalg.norm(evolved(chain, 3, vector, scheme.weights(steps), 1.0, drive=0.6) - expected) for steps in (3, 6)
    )
    assert math.log2(coarse / fine) == pytest.approx(scheme.order, abs=0.3)


@pytest.mark.parametrize("chain", [dense.with_all_terms(28, True), dense.with_all_terms(35, False)], ids=["28", "35"])
def test_three_spins_up_in_a_long_chain(chain):
    """Arcs that really are split, and the largest cubes' tables, against a Hamiltonian built state by state."""
    n, states = chain.sites, list(itertools.combinations(range(chain.sites), 3))
    spins = np.array([[(r in state) - 0.5 for r in range(n)] for state in states])
    energies = spins @ chain.fields
    for strength, reach, count in ((chain.delta, 1, chain.bonds), (chain.delta2, 2, n - 2 * (not chain.periodic))):
        energies += strength * (spins * np.roll(spins, -reach, 1))[:, :count].sum(axis=1)
    index, hopping = {state: i for i, state in enumerate(states)}, scipy.sparse.dok_array((len(states),) * 2)
    for state in states:
        for r in state:
            if r < chain.bonds and (r + 1) % n not in state:
                hopping[index[state], index[tuple(sorted({*state, (r + 1) % n} - {r}))]] = 0.5
    hamiltonian = (hopping + hopping.T + scipy.sparse.diags_array(energies)).tocsr()
    vector = np.random.default_rng(0).standard_normal(len(states)) + 0j
    re, im = dense.offsets(n, 3, (spins > 0) @ 2 ** np.arange(n))
    psi = aligned_zeros(sector_size(n, 3), np.float64)
    psi[re] = vector.real
    advance(make_propagator(chain, Stepping(BLANES_MOAN_6.weights(), 0.2, 1, "float64"), Monitor()), psi, 3, 0.2)
    expected = scipy.sparse.linalg.expm_multiply(-0.2j * hamiltonian, vector)
    assert abs(np.vdot(expected, psi[re] + 1j * psi[im])) == pytest.approx(
        len(vector) * np.mean(abs(vector) ** 2), rel=1e-11
    )


@pytest.mark.parametrize("sites", [24, 26], ids=["narrow rows", "only wide rows"])
def test_a_long_chains_padding_adds_nothing_to_its_currents(sites):
    states = np.sort([sum(1 << r for r in ups) for ups in itertools.combinations(range(sites), 4)])
    vector = np.random.default_rng(0).standard_normal(2 * len(states)).view(complex)
    re, im = dense.offsets(sites, 4, states)
    psi = aligned_zeros(sector_size(sites, 4), np.float32)
    psi[re], psi[im] = vector.real, vector.imag
    propagator = make_propagator(Chain(sites, 1, True), Stepping((1.0,), 1, 1, "float32"), Monitor())
    propagator.shuttle.buffer[:] = np.nan
    add_currents(propagator, bond_pairs(sites, sites), psi, 4, 1.0, currents := np.zeros(sites))
    for bond, current in enumerate(currents):
        pair = 1 << bond | 1 << (bond + 1) % sites
        is_up_down = states & pair == 1 << bond
        partners = np.searchsorted(states, states[is_up_down] ^ pair)
        assert current == pytest.approx(np.vdot(vector[partners], vector[is_up_down]).imag, abs=1e-3)


def test_strips_tile_a_sector_of_more_than_two_billion_amplitudes():
    layout = layout_of(34)
    spans = [
        left_strip.py_func(layout, 17, n) for n in range(strip_count(layout, 0)) if up_on_arc(layout, 17, 0, n) >= 0
    ]
    assert [span.start for span in spans[1:]] == [span.stop for span in spans[:-1]]
    assert 2**32 < 2 * math.comb(34, 17) <= spans[-1].stop == sector_size(34, 17) < 2.02 * math.comb(34, 17)


@pytest.mark.skipif("NUMBA_CPU_NAME" in os.environ, reason="this is the run that it starts")
@pytest.mark.slow
def test_kernels_pass_on_a_generic_processor():
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "tests/kernels/propagation",
        "-k",
        "larger_chains or into_windows or test_states",
    ]
    run = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_CPU_NAME": "generic"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize(("sites", "periodic"), [(9, False), (11, False), (12, True), (14, True), (18, True)])
@pytest.mark.parametrize("in_windows", [False, True])
def test_any_couplings_and_any_origin_match_a_sparse_exponential(sites, periodic, in_windows, like_a_long_chain):
    if in_windows:
        like_a_long_chain()
    dice = np.random.default_rng(sites)
    exchange, zz = map(tuple, dice.uniform(-1.5, 1.5, (2, sites - (not periodic))))
    chain = Chain(sites, 0, periodic, delta2=0.4 * (sites % 3), exchange=exchange, zz=zz)
    sector = sites // 2
    states = dense.configurations(sites, sector)
    vector = dense.random_state(sites, sector)
    expected = scipy.sparse.linalg.expm_multiply(-0.3j * block(dense.hamiltonian(chain), sites, sector), vector)
    for first in range(0, sites, 1 if sites < 14 else 5):
        moved = chain.with_contacts([first, (first + sites // 2) % sites])
        origin = origin_for(moved)
        re, im = dense.offsets(sites, sector, (states >> origin | states << sites - origin) & 2**sites - 1)
        psi = aligned_zeros(sector_size(sites, sector), np.float64)
        psi[re], psi[im] = vector.real, vector.imag
        stepping = Stepping(BLANES_MOAN_6.weights(2), 0.3, 1, "float64")
        advance(make_propagator(moved, stepping, Monitor()), psi, sector, 0.3)
        assert abs(np.vdot(expected, psi[re] + 1j * psi[im])) == pytest.approx(1, abs=1e-11)
