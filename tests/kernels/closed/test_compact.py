"""Compact states against full ones from the same random state, so that only the rounding differs."""

import math

import numpy as np
import pytest

from kernels.closed.typicality import pin_up, sector_correlator
from kernels.model.chain import Chain
from kernels.propagation.compact import EARLY_TIME, expected_growth
from kernels.propagation.dephasing import Kicks
from kernels.propagation.evolution import Evolution, timetable
from kernels.propagation.layout import LEFT
from kernels.propagation.splitting import OMELYAN_4, Stepping, choose_stepping
from kernels.support.monitor import Monitor
from tests.helpers import rms
from tests.kernels import dense

STRONG = tuple(np.random.default_rng(1).uniform(-8, 8, 16))
CHAINS = {
    **{f"Δ={delta} ring={ring}": Chain(16, delta, ring) for delta in (0, 1.5, 3, 10) for ring in (True, False)},
    "strong fields, ring": Chain(16, 1.5, True, fields=STRONG),
    "steep tilt, open": Chain(16, 1.5, False, fields=tuple(6.0 * np.arange(16))),
    "all terms": dense.with_all_terms(16, True, dephasing=0.1),
}


def in_standard_deviations(chain, sector, stop, samples):
    """[sample, time, site]"""
    stepping = choose_stepping(chain, stop, 2e-4)
    full, compact = (
        sector_correlator(chain, sector, each, 0, range(samples), Monitor())
        for each in (stepping, stepping.compacted())
    )
    difference = (compact.values - full.values)[..., : chain.sites]
    assert abs(difference[:, 0]).max() < 1e-12
    assert abs(difference.sum(axis=-1)).max() < 1e-7
    mirrored = 2 if chain.periodic and not chain.fields else 1
    return difference[:, 1:] / np.sqrt(compact.rounding[1:, None] / samples / mirrored)


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
@pytest.mark.slow
def test_rounding_has_the_modelled_noise_and_no_bias(chain):
    z = in_standard_deviations(chain, 6, 15, samples=36)
    for times in (slice(0, 5), slice(-20, None)):
        assert 0.8 < rms(z[:, times]) < 1.3
        assert rms(6 * z[:, times].mean(axis=0)) < 1.7


def test_arcs_cut_into_windows_round_as_modelled():
    z = in_standard_deviations(Chain(27, 1.5, False), 5, 10, samples=4)
    assert 0.8 < rms(z) < 1.3


def test_the_padding_stays_zero_and_the_norm_grows_as_foreseen():
    chain = Chain(14, 1.5, True)
    stepping = choose_stepping(chain, 50, 1e-4).compacted()
    evolution = Evolution(chain, 6, stepping, Monitor())
    runs = evolution.follow([1], lambda _: evolution.over_strips(LEFT, pin_up, 1, 0), stepping.times, Kicks(0, 0))
    amplitudes = dense.unpack(evolution.psi, 14, 6)
    assert np.linalg.norm(amplitudes) == pytest.approx(np.linalg.norm(evolution.psi.astype(float)), rel=1e-12)
    assert 50 < abs(evolution.psi.astype(int)).max() < 127
    assert 0.5 < np.log(runs.growth[0, -1]) / np.log(expected_growth(chain, stepping, stepping.intervals)) < 1


def test_a_state_of_frozen_spins_gains_its_noise_evenly():
    """The hardest case: small amplitudes, which could round back to the same integers again and again."""
    stepping = Stepping(OMELYAN_4.weights(), 1e-6, 400, "float32").compacted()
    fields = tuple(1e6 * np.random.default_rng(0).uniform(-1, 1, 20))
    evolution = Evolution(Chain(20, 1.5, False, fields=fields), 10, stepping, Monitor())
    events, record = timetable(stepping.times, Kicks(0, 0), 20, 0), np.zeros((401, 21))
    evolution.restart(0)
    evolution.over_strips(LEFT, pin_up, 0, 0)
    evolution.walk(events, 0, 4, record)
    evolution.scale["time"] = EARLY_TIME
    evolution.walk(events, 4, 401, record)
    growth = record[-1, -1] / record[0, -1]
    assert abs(growth * record[-1, 0] - 0.5) < 3 * np.sqrt((growth**2 - 1) / 4 / math.comb(20, 10))
