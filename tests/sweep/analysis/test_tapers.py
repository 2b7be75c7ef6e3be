"""The tapers against closed forms, and against the lines of a dense diagonalization."""

import re

import numpy as np
import pytest
from scipy.special import wofz

import sweep
from tests.helpers import ROOT, compute, small_sweep
from tests.pauli import PauliChain
from tests.sweep.analysis.batches import assert_holds, batch

NAME = "current_correlator"
WINDOW = 20
TAPERS = [None, "hann", "gaussian"]
DRUDE = 1 / 8  # of the clean ring at Δ = 0, whose correlator is that constant


def line_shape(taper, omega):
    """∫ w(t) cos ωt dt over the window."""
    if taper is None:
        return WINDOW * np.sinc(omega * WINDOW / np.pi)
    if taper == "hann":
        beside = line_shape(None, omega - np.pi / WINDOW) + line_shape(None, omega + np.pi / WINDOW)
        return line_shape(None, omega) / 2 + beside / 4
    scale = np.sqrt(2) * WINDOW / 4
    beyond_the_cut = np.exp(1j * omega * WINDOW - 8) * wofz(omega * scale / 2 + 1j * np.sqrt(8))
    return np.sqrt(np.pi) * scale / 2 * (wofz(omega * scale / 2) - beyond_the_cut).real


@pytest.fixture(scope="module")
def rings():
    grid = {"N": 6, "delta": [0, 1.5]}
    return compute(small_sweep([NAME], grid=grid, time={"stop": WINDOW, "step": 0.25})).squeeze()


@pytest.mark.parametrize("taper", TAPERS)
def test_each_line_of_the_spectrum_takes_the_tapers_shape(rings, taper):
    chain = PauliChain(6, periodic=True)
    energies, states = np.linalg.eigh(chain.hamiltonian(delta=1.5) / 4)
    current = states.conj().T @ sum(chain.currents()) @ states / 8
    strengths = abs(current).ravel() ** 2 / (6 * 2**6)
    gaps = np.subtract.outer(energies, energies).ravel()
    omega = np.linspace(0, 4, 21)
    expected = [strengths @ line_shape(taper, each - gaps) for each in omega]
    sigma = rings.sel(delta=1.5).transport.conductivity(frequency=omega, taper=taper)
    np.testing.assert_allclose(sigma, expected, atol=1e-6)


@pytest.mark.parametrize(("taper", "error"), [(None, 3e-3), ("hann", 1e-6), ("gaussian", 1e-5)])
def test_the_sum_rule_and_a_drude_peaks_area_are_kept(rings, taper, error):
    sigma = rings.transport.conductivity(taper=taper)
    np.testing.assert_allclose(sigma.integrate("frequency"), np.pi / 2 * DRUDE, rtol=error)  # C(0) is 1/8 at any Δ
    assert sigma.attrs.get("taper") == taper


@pytest.mark.parametrize("taper", TAPERS)
def test_a_drude_peak_is_as_the_manual_says(rings, taper):
    manual = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    row = re.search(rf'\| `"?{taper}"?` \|.*\| ([\d.]*) ?C̄ T \| ([\d.]+) / T \| −([\d.]+)% \|', manual)
    omega = np.linspace(0, 25, 501) / WINDOW
    sigma = rings.sel(delta=0).transport.conductivity(frequency=omega, taper=taper).values
    assert sigma[0] / (DRUDE * WINDOW) == pytest.approx(float(row[1] or 1), rel=0.02)
    assert 2 * omega[sigma > sigma[0] / 2].max() * WINDOW == pytest.approx(float(row[2]), abs=0.15)
    assert -100 * sigma.min() / sigma[0] == pytest.approx(float(row[3]), rel=0.1)


def test_errors_follow_the_taper():
    sampled = {NAME: {"source": "typicality", "samples": 16}}
    ds = compute(small_sweep([NAME], grid={"N": 6}, time={"stop": 10, "step": 0.1}, **sampled)).squeeze()
    weights = {"hann": np.cos(np.pi * ds.time / 20) ** 2, "gaussian": np.exp(-8 * (ds.time / 10) ** 2)}
    for taper, weight in weights.items():
        sigma = ds.transport.conductivity(frequency=[0, 1, 2], taper=taper)
        draws = (ds[f"{NAME}_fluctuation"] * weight * np.cos(sigma.frequency * ds.time)).integrate("time")
        np.testing.assert_allclose(sigma.error, np.sqrt((draws**2).mean("replica")), rtol=0.01)


def test_each_point_of_a_join_is_tapered_over_its_own_times():
    parts = [batch(NAME, stop=4, delta=1), batch(NAME, stop=6, step=0.25, delta=1.5)]
    joined = sweep.join(parts)
    sigma = joined.transport.conductivity(frequency=[0, 1], taper="hann")
    assert sigma.notnull().all()
    assert sigma.taper == "hann"
    for part in parts:
        assert_holds(sigma, part.transport.conductivity(frequency=[0, 1], taper="hann"))
    with pytest.raises(sweep.ResultError, match="taper: expected"):
        joined.transport.conductivity(taper="hamming")


@pytest.mark.parametrize("taper", ["hamming", "", True, ["hann"]])
def test_an_unknown_taper_is_refused_with_the_known_ones(rings, taper):
    with pytest.raises(sweep.ResultError, match='expected "hann", "gaussian", or None'):
        rings.transport.conductivity(taper=taper)
