"""Any couplings, baths and start, against independent values. test_extremes.py has the oracle's draws."""

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.special

import sweep
from kernels.lindblad.orbitals import from_orbitals
from kernels.lindblad.steady_fermions import free_steady_state
from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from sweep.errors import SpecError
from sweep.planning.plan import make_plan
from sweep.solvers.table import BY_TRUST
from sweep.spec import read_spec
from tests.helpers import compute, reference, rms
from tests.kernels import dense
from tests.oracle.draws import Trial
from tests.oracle.judge import judge
from tests.oracle.model import Model

CASES = reference("own-model")
STEADY = {"stop": "steady"}
NO_BATHS = {"baths": []}


def sweep_of(case, solver, time):
    grid = {key: case[key] for key in case.keys() & {"N", "boundary", "delta", "delta2", "dephasing"}}
    grid |= {key: case[key] for key in case.keys() & {"gamma", "mu", "mu_bar"}}
    model = {key: case[key] for key in case.keys() & {"exchange", "zz", "fields", "initial", "baths"}}
    samples = 64 if time == STEADY else 2000
    settings = {"tolerance": 1e-7} if solver == "exact" else {"trajectories": {"samples": samples}}
    if solver != "response":
        settings["observables"] = ["energy"]
    return {"solvers": [solver], "grid": grid, "model": model, "time": time} | settings


def check(ds, truth):
    for name in ds.keys() & {"magnetization", "current", "energy", "energy_current"}:
        places = np.shape(truth[name])[-1]
        allowed = (4.5 if ds.samples else 1) * ds[f"{name}_error"][..., :places] + ds.tolerance
        assert (abs(ds[name][..., :places] - truth[name]) <= allowed).all()
        assert allowed.max() < (0.2 if "energy" in name else 0.15)


@pytest.mark.parametrize("solver", ["exact", "trajectories", "tebd"])
@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_the_lindblad_solvers_match_the_reference(case, solver):
    if solver == "tebd" and case["boundary"] == "periodic":
        with pytest.raises(SpecError, match="open chains only; use trajectories or exact"):
            compute(sweep_of(case, solver, {"stop": 6}))
        return
    check(compute(sweep_of(case, solver, {"stop": 6, "step": 1.5})).squeeze(), case)
    has_baths_inside = [bath["site"] for bath in case.get("baths", ())] == [2, 5]
    if "steady" in case and not (solver == "tebd" and has_baths_inside):
        check(compute(sweep_of(case, solver, STEADY)).squeeze(), case["steady"])


@pytest.mark.parametrize("case", CASES[:3], ids=range(3))
def test_the_response_matches_the_reference_within_what_it_leaves_out(case):
    ds = compute(sweep_of(case, "response", {"stop": 6, "step": 1.5})).squeeze()
    assert (abs(ds.magnetization - case["magnetization"]) <= 4 * ds.magnetization_error + ds.tolerance).all()


@pytest.mark.parametrize("solver", ["volterra", "prediction"])
@pytest.mark.parametrize(
    "model",
    [
        Model(6, True, 1.2, 0.2, 0.1, mu_bar=0.5),
        Model(6, True, 1.2, 0.2, 0.1, fields=(0, 0.5, -0.9, 0, 0.9, -0.5), mu_bar=0.5),
        Model(6, True, 1.2, 0, 0, own_baths=((0, 0.3, 0.2),)),
        Model(6, True, 1.2, 0, 0, own_baths=((0, 0.3, 0.2), (3, 0.05, 0.1))),
        Model(5, False, 1.2, 0, 0, dephasing=1, exchange=(1, -0.5, 2, 1), own_baths=((3, 0.3, 0.2), (1, 0.1, 0))),
    ],
    ids=["magnetized", "its mirror needs the flip", "one bath", "unequal", "inside"],
)
def test_the_predictions_solve_their_equation(model, solver):
    assert judge(Trial(model, solver, {"stop": 6, "step": 1.5}, {"prediction": {"sequences": 20_000}})).passes


def test_a_predictions_currents_obey_continuity():
    baths = [{"site": 2, "gamma": 0.3, "mu": 0.6}, {"site": 3, "gamma": 0.1, "mu": 0.2}]
    grid = {"N": 8, "delta": 1, "dephasing": 0.5, "mu_bar": 0.3}
    spec = {"solvers": ["volterra"], "grid": grid, "model": {"exchange": "1 + r / N", "baths": baths}}
    ds = compute(spec | {"time": {"stop": 2, "step": 0.02}}).squeeze()
    gain = np.roll(ds.current, 1, axis=1) - ds.current.values
    for bath in baths:
        gain[:, bath["site"] - 1] += bath["gamma"] * (bath["mu"] - 2 * ds.magnetization.sel(site=bath["site"]))
    np.testing.assert_allclose(ds.magnetization.differentiate("time")[1:-1], gain[1:-1], atol=1e-4)
    assert abs((ds.current / ds.exchange_profile).sum("bond")).max() < 0.01 < abs(ds.current).max()


@pytest.mark.parametrize("dephasing", [0, 0.3])
def test_free_fermions_between_unequal_baths_have_the_closed_form(dephasing):
    baths = [{"site": "N", "gamma": 0.2, "mu": -0.3}, {"site": 1, "gamma": 0.7, "mu": 0.5}]
    grid = {"N": 60, "delta": 0, "boundary": "open", "dephasing": dephasing}
    ds = compute({"solvers": ["exact"], "grid": grid, "model": {"baths": baths}, "time": STEADY}).squeeze()
    expected = 0.8 / (1 / 0.2 + 1 / 0.7 + 4 * 0.9 + 4 * dephasing * 59)
    np.testing.assert_allclose(ds.current[:-1], expected, rtol=1e-9)
    assert ds.transport.steady_state().current == pytest.approx(-expected)  # from bath 1 to bath 2


def test_localized_fermions_keep_their_tiny_current():
    """A dimerized chain in a tilt, whose current a direct solve cannot resolve."""

    def problem(sites):
        chain = Chain(
            sites, 0, False, fields=tuple(np.arange(sites) * 1.1), exchange=tuple(np.resize([1.3, -0.6], sites - 1))
        )
        return Problem(chain, (Bath(0, 0.2, 0.7), Bath(sites - 1, 0.9, 0.1)))

    short = Model(
        5, False, 0, 0, 0, fields=problem(5).chain.fields, exchange=(1.3, -0.6) * 2, own_baths=problem(5).baths
    )
    truth = short.steady()
    np.testing.assert_allclose(
        from_orbitals(problem(5))[0], [*truth["magnetization"][0], *truth["current"][0]], atol=1e-6
    )
    long = free_steady_state(problem(40), 1e-4)
    assert long.converged
    assert 0 < long.values[-1] < 1e-30


@pytest.mark.parametrize(
    "model",
    [
        Model(6, True, 1.2, 0, 0, own_baths=((2, 0.3, 0.6),)),
        Model(6, True, 1.2, 0, 0, own_baths=((1, 0.3, 0.6), (4, 1, 0)), initial=(0.5, 0, -0.5, 0.2, 0.1, 0.5)),
        Model(5, False, 0.7, 0, 0, own_baths=((2, 0.3, -0.8),), initial=(0.5, -0.5, 0.5, -0.5, 0.5)),
        Model(6, False, 0.7, 0, 0, exchange=(1, 1, 0, 1, 1), own_baths=((0, 1, 0.5), (2, 0.3, 0)), initial=(0.3,) * 6),
    ],
    ids=["one bath on a ring", "a mirror elsewhere", "the middle of an open chain", "a segment without a bath"],
)
def test_what_is_conserved_keeps_the_value_of_the_start(model):
    verdict = judge(Trial(model, "exact", STEADY, {}))
    assert verdict.passes
    assert not verdict.warnings


def test_a_chain_without_a_current_has_its_steady_state_at_any_size():
    model = {"exchange": "r != 100", "initial": "domain_wall", "baths": [{"site": 1, "gamma": 1, "mu": -0.4}]}
    grid = {"N": 400, "delta": 1, "boundary": "open", "dephasing": 0.1}
    ds = compute({"solvers": ["exact"], "grid": grid, "model": model, "time": STEADY}).squeeze()
    np.testing.assert_allclose(ds.magnetization, [-0.2] * 100 + [-1 / 6] * 300)


@pytest.mark.parametrize(
    ("model", "stop", "skipped", "words"),
    [
        (NO_BATHS | {"initial": "neel"}, 1, ["response", "volterra", "prediction"], "has none; use trajectories"),
        ({"initial": "neel / 2"}, 1, ["response", "volterra", "prediction"], "; use trajectories, tebd or exact"),
        (NO_BATHS | {"initial": "a * neel"}, "steady", BY_TRUST, "never settles"),
    ],
)
def test_a_method_that_does_not_apply_gives_its_reason(model, stop, skipped, words):
    grid = {"N": 4, "delta": 1, "gamma": 0.1, "mu": 0.1, "boundary": "open"}
    spec = {"solvers": BY_TRUST, "grid": grid, "parameters": {"a": [0, 1]}, "model": model, "time": {"stop": stop}}
    ds = compute(spec | {"trajectories": {"samples": 4}}).sel(a=1).squeeze()
    assert set(ds.solver[ds.status == "skipped"].values) == set(skipped)
    assert all(words in message for message in ds.message.sel(solver=list(skipped)).values)


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_a_pure_quench_is_one_state_within_the_tolerance(boundary):
    model = NO_BATHS | {"exchange": "0.5 + uniform", "zz": "2 * uniform", "initial": "neel"}
    spec = {"solvers": ["trajectories"], "grid": {"N": 12, "boundary": boundary}, "model": model}
    ds = compute(spec | {"time": {"stop": 30, "step": 3}}).squeeze()
    assert len(make_plan(read_spec(spec | {"time": {"stop": 30}})).tasks) == 1
    assert ds.samples == 0

    couplings = {key: tuple(ds[f"{key}_profile"].dropna("bond").values) for key in ("exchange", "zz")}
    hamiltonian = dense.hamiltonian(Chain(12, 0, boundary == "periodic", **couplings))
    start = 1j * (np.arange(2**12) == 0b010101010101)
    states = scipy.sparse.linalg.expm_multiply(-1j * hamiltonian, start, start=0, stop=30, num=11)
    spins = (np.arange(2**12)[:, None] >> np.arange(12) & 1) - 0.5
    np.testing.assert_allclose(ds.magnetization, abs(states) ** 2 @ spins, atol=1e-4)


def test_a_free_domain_wall_melts_as_bessel_functions_say():
    spec = {"solvers": ["exact", "tebd"], "grid": {"N": 40, "delta": 0, "boundary": "open"}, "time": {"stop": 4}}
    ds = compute(spec | {"model": NO_BATHS | {"initial": "domain_wall / 50"}, "tebd": {"chi": 32}}).squeeze()
    gradient = -50 * ds.magnetization.sel(time=4).diff("site")
    np.testing.assert_allclose(gradient, [scipy.special.jv(np.arange(-19, 20), 4) ** 2] * 2, atol=2e-4)


@pytest.mark.parametrize("solver", ["correlator", "current_correlator"])
@pytest.mark.parametrize("model", [{}, {"exchange": "1 + 0.3 * (-1)**r", "zz": "r % 2"}], ids=["clean", "dimerized"])
def test_the_infinite_chain_matches_a_ring_before_it_wraps(solver, model):
    spec = {"solvers": [solver], "grid": {"N": 12, "delta": 0.8, "mu_bar": [0, 0.4]}, "model": model}
    ring, infinite = (
        compute(spec | {"time": {"stop": 1.5}, solver: {"source": each}}) for each in ("exact", "infinite")
    )
    assert (abs(ring[solver] - infinite[solver]) <= infinite[f"{solver}_error"] + 2e-5).all()


@pytest.mark.parametrize(("model", "mu_bar"), [({"exchange": "uniform * (r != 1)", "zz": "normal"}, 0), ({}, 0.5)])
def test_the_modelled_noise_covers_one_sample(model, mu_bar):
    spec = {"solvers": ["correlator"], "grid": {"N": 10, "delta": 1.5, "mu_bar": mu_bar}, "time": {"stop": 10}}
    scores = []
    for seed in range(12):
        seeded = spec | {"seed": seed, "model": model}
        sampled = compute(seeded | {"correlator": {"source": "typicality", "samples": 1}}).sel(time=slice(2, 10))
        scores.append((sampled.correlator - compute(seeded).correlator) / sampled.correlator_error)
    assert 0.3 < rms(scores) < 1.25


def test_predict_takes_the_chain_from_the_result():
    grid = {"N": 6, "gamma": 0.2, "mu": 0.1, "mu_bar": [0, 0.3], "boundary": "open"}
    spec = {"solvers": ["volterra"], "grid": grid, "parameters": {"a": [0.2, 0.4]}, "seed": 3}
    ds = compute(spec | {"model": {"exchange": "1 - a * uniform", "zz": "r / N"}, "time": {"stop": 3, "step": 0.25}})
    again = sweep.predict(ds, gamma=0.2, mu=0.1, solver="volterra")
    np.testing.assert_allclose(again.magnetization, ds.magnetization, atol=1e-6)
    with pytest.raises(SpecError, match="needs `exchange_profile`"):
        sweep.predict(ds.correlator, gamma=0.2, mu=0.1)


def test_exact_is_linear_down_to_no_driving_between_unequal_baths():
    baths = [{"site": 1, "gamma": 0.1, "mu": "mu"}, {"site": "N", "gamma": 0.2, "mu": "-mu"}]
    grid = {"N": 5, "delta": 1, "boundary": "open", "mu": [0, 1e-20, 1e-4]}
    spins = compute({"solvers": ["exact"], "grid": grid, "model": {"baths": baths}, "time": {"stop": 4}}).magnetization
    assert not spins.sel(mu=0).any()
    np.testing.assert_allclose(spins.sel(mu=1e-20) * 1e20, spins.sel(mu=1e-4) * 1e4, atol=1e-4)


def test_perfect_diffusion_does_not_pretend_to_know_the_exchange():
    grid = {"N": 6, "delta": 1, "boundary": "open", "gamma": 0.1, "mu": 0.1}
    spec = {"solvers": ["volterra"], "grid": grid, "parameters": {"a": [0, 0.5, 1]}, "time": {"stop": 2}}
    ds = compute(spec | {"model": {"exchange": "where(r == 3, a, 1)"}, "correlator": {"source": "diffusive", "D": 0.6}})
    assert ds.status.squeeze().values.tolist() == ["skipped", "done", "done"]
    assert ["one D on all bonds" in message for message in ds.message.squeeze().values] == [True, True, False]


@pytest.mark.parametrize("solver", ["exact", "trajectories", "current_correlator"])
def test_the_tolerance_holds_for_the_currents_of_a_large_exchange(solver):
    model = Model(4, True, 0, 0, 0, exchange=(30,) * 4, zz=(-30, 0, 5, 30), own_baths=(), initial=(0.5, -0.5) * 2)
    settings = {"current_correlator": {"source": "typicality", "samples": 300}}
    assert judge(Trial(model, solver, {"stop": 200 if solver == "exact" else 2, "step": 0.5}, settings)).passes


def test_tebds_errors_hold_at_a_single_time_where_the_currents_change_happens_to_vanish():
    model = Model(4, False, -9.31, 0.03, -0.693, initial=(0.5, 0.5, -0.5, -0.5), mu_bar=0.3)
    assert judge(Trial(model, "tebd", {"stop": 0.44, "step": 0.44}, {"tolerance": 1e-6})).passes


NEARLY_UP = {"initial": 0.5, "baths": [{"site": 3, "gamma": 0.5, "mu": 0.99}]}


@pytest.mark.parametrize(
    "settings",
    [
        {"model": NEARLY_UP, "trajectories": {"samples": 50}},
        {"model": NEARLY_UP, "trajectories": {"target_error": 2e-3, "control_variate": True}},
        {"grid": {"gamma": 0.1, "mu": 1e-4, "mu_bar": -0.998}, "trajectories": {"samples": 50}},
        {
            "grid": {"gamma": 1, "mu": 1e-4, "mu_bar": 0.9995},
            "trajectories": {"samples": 4},
            "time": {"stop": "steady"},
        },
    ],
)
def test_the_errors_of_a_polarized_chain_allow_for_spins_that_no_sample_has_met(settings):
    grid = {"N": 4, "delta": 1.5, "boundary": "open"} | settings.get("grid", {})
    for seed in range(4):
        spec = {"solvers": ["exact", "trajectories"], "seed": seed, "time": {"stop": 10}} | settings | {"grid": grid}
        ds = compute(spec)
        exact, sampled = ds.sel(solver="exact"), ds.sel(solver="trajectories")
        assert (abs(sampled.magnetization - exact.magnetization) < 4 * sampled.magnetization_error + 1e-5).all()
        assert sampled.magnetization_error.max() < 1.1 * settings["trajectories"].get("target_error", 0.03)
