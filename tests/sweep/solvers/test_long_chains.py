"""The sources `infinite` and `tebd`. Each number must lie within its own error: the tolerance is not added."""

import numpy as np
import pytest
import scipy.integrate
import xarray as xr

import sweep
from sweep.errors import ResultError, SpecError
from sweep.execution.ledger import Ledger
from sweep.execution.worker import tasks
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import ROOT, compute
from tests.oracle.model import Model

BOTH = ["correlator", "current_correlator"]


def long_sweep(solvers, grid, stop, pattern=None, **options):
    options = {"source": "infinite"} | options
    grid = {"gamma": 0.1, "mu": 0.1} | grid
    spec = {"solvers": solvers, "grid": grid, "time": {"stop": stop}, "model": {"pattern": pattern}}
    return spec | dict.fromkeys(BOTH, options)


def assert_within_errors(ds, name, expected, slack=1e-12):
    miss = abs(ds[name].squeeze() - expected).values
    assert np.isfinite(miss).all()
    assert (miss <= ds[f"{name}_error"].squeeze().values + slack).all()


def free_fermions(fields, dephasing, start, times):
    """A one-body operator on a ring so long that nothing goes around it: [time, site, site]."""
    sites = len(fields)
    hop = np.roll(np.eye(sites), 1, axis=1)
    hamiltonian = (hop + hop.T) / 2 + np.diag(fields)

    def rate(_, flat):
        matrix = flat.reshape(sites, sites)
        return (-1j * (hamiltonian @ matrix - matrix @ hamiltonian) - dephasing * (1 - np.eye(sites)) * matrix).ravel()

    solution = scipy.integrate.solve_ivp(
        rate, times[[0, -1]], start.ravel() + 0j, "DOP853", times, rtol=1e-10, atol=1e-12
    )
    return solution.y.T.reshape(-1, sites, sites)


@pytest.mark.parametrize(("cell", "dephasing"), [([0], 0), ([0], 0.3), ([-0.7, 0.7], 0), ([0.9, -0.2, 0.1, 0.4], 0.2)])
def test_free_fermions_are_folded_onto_the_ring(cell, dephasing):
    grid = {"N": 12, "delta": 0, "field": 1, "dephasing": dephasing}
    ds = compute(long_sweep([*BOTH, "volterra"], grid, 6, np.resize(cell, 12).tolist(), chi=64))
    fields = np.resize(cell, 48)
    for name, source in (("correlator", 0), ("second_correlator", 6)):
        spins = free_fermions(fields, dephasing, np.diag(np.eye(48)[source]) / 4, ds.time.values).diagonal(0, 1, 2).real
        assert_within_errors(ds, name, spins.reshape(-1, 4, 12).sum(axis=1))
    hop = np.roll(np.eye(48), 1, axis=1)
    current = (hop - hop.T) / 2j
    evolved = free_fermions(fields, dephasing, current, ds.time.values)
    assert_within_errors(ds, "current_correlator", np.einsum("tab,ba->t", evolved, current).real / 4 / 48)
    assert ds.correlator_error.max() <= 3e-4
    assert "warning" not in ds.correlator_message.item()


def test_spin_that_circulates_is_counted_as_on_the_true_ring():
    """This cell of fields has no mirror, so that continuity does not give the currents."""
    grid = {"N": 12, "delta": 0.8, "field": 1}
    pattern = [1.5, -0.5, 0.2, 0.9] * 3
    folded, ring = (compute(long_sweep(["volterra"], grid, 2, pattern, source=each)) for each in ("infinite", "exact"))
    assert abs(ring.current.mean("bond")).max() > 5e-6
    np.testing.assert_allclose(folded.current, ring.current, atol=5e-7)


def test_next_neighbours_match_a_ring_before_it_wraps():
    grid = {"N": 12, "delta": 1.5, "delta2": 0.5}
    ds = compute(long_sweep(BOTH, grid, 2, chi=64))
    ring = compute(long_sweep(BOTH, grid, 2, source="exact"))
    for name in BOTH:
        assert_within_errors(ds, name, ring[name].squeeze())


@pytest.fixture(scope="module")
def coarse():
    return compute(long_sweep(["volterra", *BOTH], {"N": [36, 200], "delta": 1.5}, 16, chi=64))


def test_the_errors_cover_the_ring_of_36_sites_and_reach_what_is_built_on_them(coarse):
    ring = xr.load_dataset(ROOT / "sweeps" / "results" / "ring-36.nc").sel(time=slice(0, 16), solver=["volterra"])
    folded = coarse.sel(N=[36], site=ring.site, bond=ring.bond)
    assert_within_errors(folded, "correlator", ring.correlator.squeeze(), slack=4e-5)  # that of the ring's own steps
    miss = abs(folded.magnetization - ring.magnetization)
    assert (miss <= folded.magnetization_error + 1e-7).mean() > 0.9
    assert miss.max() < folded.magnetization_error.max()

    frozen = coarse.sel(N=200).transport.closed_diffusion().sel(time=14)
    from_kubo = coarse.sel(N=36).transport.kubo().sel(time=14)
    true = ring.transport.closed_diffusion().sel(time=14).item()
    for constant in (frozen, from_kubo):
        assert 0.003 < true - constant.item() < constant.error.item() < 0.12
        assert not constant.wrapped.item()
    assert not coarse.sel(N=36).transport.kubo().wrapped.any()


def test_the_current_is_the_baths_on_a_ring_that_the_profile_has_not_filled(coarse):
    steady = coarse.transport.steady_state().squeeze()
    np.testing.assert_allclose(*steady.current, rtol=1e-3)
    assert not steady.from_bonds.any()


def test_it_says_when_the_target_is_lost(coarse):
    point = coarse.sel(N=200).squeeze()
    lost_at = float(point.correlator_message.item().split("from tJ = ")[1].split()[0])
    errors = point.correlator_error.max("site")
    assert errors.sel(time=slice(0, lost_at - 1)).max() <= 3e-4 < errors.sel(time=slice(lost_at, None)).min()
    assert "raise correlator.chi" in point.message.item()  # of the prediction


def test_a_prediction_from_the_result_keeps_its_errors(coarse):
    again = sweep.predict(coarse, gamma=0.1, mu=0.1, solver="volterra")
    np.testing.assert_allclose(again.magnetization_error.max(), coarse.magnetization_error.max(), rtol=0.02)
    assert "raise correlator.chi" in again.message.values.ravel()[0]
    assert sweep.join([again, coarse]).sizes["N"] == 2  # both are of the infinite chain
    chain = compute(long_sweep(["correlator"], {"N": 4, "delta": 1.5, "boundary": "open"}, 16, source="exact"))
    for each in (coarse, sweep.join([chain, coarse])):
        bare = sweep.predict(each.correlator.sel(N=[36]), gamma=0.1, mu=0.1, solver="volterra")
        assert "truncation is unknown" in bare.message.sel(boundary="periodic").item()


def test_a_true_ring_is_not_joined_with_a_folded_one(coarse):
    for solver in ("volterra", *BOTH):
        with pytest.raises(ResultError, match="the infinite chain's in one, and its own in another"):
            sweep.join([coarse, compute(long_sweep([solver], {"N": 4, "delta": 1.5}, 1, source="exact"))])
    chain = compute(long_sweep(BOTH, {"N": 4, "delta": 1.5, "boundary": "open"}, 1, source="tebd"))
    assert (sweep.join([coarse, chain]).correlator_status == "done").sum() == 3


def test_one_run_serves_every_ring_and_stops_at_its_target(monkeypatch, client, tmp_path):
    grid = {"N": [8, 10, 400], "delta": 0.7, "gamma": [0.1, 0.2], "field": [0, 1]}
    spec = long_sweep(["correlator"], grid, 2, "staggered", target_error=2e-3)
    assert len(make_plan(read_spec(spec)).tasks) == 2 * 5
    computed = []
    compute_task = tasks.compute_task
    monkeypatch.setattr(
        "sweep.execution.graph.compute_task", lambda *given: computed.append(given) or compute_task(*given)
    )
    ds = compute(spec)
    assert sorted(task.level for task, _ in computed) == [0, 0, 1, 1, 2, 2]
    through_a_store = sweep.run(spec, client=client, store=tmp_path, progress=False)
    assert len(list(tmp_path.glob("results/*/*.npz"))) == 6
    xr.testing.assert_equal(through_a_store.correlator_fluctuation, ds.correlator_fluctuation)


@pytest.mark.parametrize("chi", [4, 16, 64])
def test_an_open_chain_is_taken_as_it_is(chi):
    model = Model(6, False, delta=1.2, gamma=0.1, mu=0.1, delta2=-0.4, fields=(0.3, -1, 0.2, 0, 0.8, 0.5))
    grid = {"N": 6, "delta": 1.2, "delta2": -0.4, "field": 1, "boundary": "open"}
    ds = compute(long_sweep([*BOTH, "volterra"], grid, 5, list(model.fields), source="tebd", chi=chi))
    assert_within_errors(ds, "correlator", model.correlator(ds.time.values))
    assert_within_errors(ds, "current_correlator", model.current_correlator(ds.time.values))
    assert_within_errors(ds, "magnetization", model.volterra(ds.time.values)["magnetization"], slack=1e-6)
    assert ("warning" in ds.correlator_message.item()) or chi == 64


@pytest.mark.parametrize(
    ("grid", "pattern", "source", "reason"),
    [
        ({"boundary": "open"}, None, "infinite", "use the source tebd"),
        ({}, None, "tebd", "use the source infinite"),
        ({"field": 1}, "random", "infinite", "do not repeat"),
        ({"N": 100}, None, "auto", "N ≤ 44; use the source infinite"),
    ],
)
def test_the_wrong_source_names_the_right_one(grid, pattern, source, reason):
    with pytest.raises(SpecError, match=reason):
        make_plan(read_spec(long_sweep(BOTH, {"N": 8, "delta": 1} | grid, 1, pattern, source=source)))


def test_other_sources_have_no_target():
    with pytest.raises(SpecError, match=r"current_correlator\.chi: only the sources infinite and tebd"):
        read_spec(long_sweep(BOTH, {"N": 8, "delta": 1}, 1, source="typicality", chi=64))


@pytest.mark.parametrize("delta", [13_000, 1e6])  # the first only at its largest χ
def test_a_run_with_too_many_steps_is_refused_with_advice(delta):
    with pytest.raises(SpecError, match=r"Lower \|grid\.delta\|"):
        make_plan(read_spec(long_sweep(BOTH, {"N": 8, "delta": delta}, 100)))


def test_an_ensemble_does_not_average_the_truncation_away():
    grid = {"N": 8, "delta": 1.5, "boundary": "open", "field": 1e-3, "realization": range(4)}
    ds = compute(long_sweep(["volterra"], grid, 6, "random", source="tebd", chi=16))
    mean = ds.transport.ensemble()
    for name in ("correlator_error", "magnetization_error"):
        assert mean[name].max() > 0.9 * ds[name].mean("realization").max()


def test_short_steps_do_not_freeze_the_operator():
    grid = {"N": 12, "delta": 0, "dephasing": 100}
    ds = compute(long_sweep(["correlator"], grid, 3, target_error=0.01))
    spins = free_fermions(np.zeros(12), 100, np.diag(np.eye(12)[0]) / 4, ds.time.values).diagonal(0, 1, 2).real
    np.testing.assert_allclose(ds.correlator.squeeze(), spins, atol=1e-4)


def test_contacts_that_differ_only_by_rounding_share_their_tasks(client):
    pattern = [0.5, -0.2, 0.1, 0.5 + 1e-12, -0.2, 0.1]
    spec = long_sweep(["volterra"], {"N": 6, "delta": 1, "field": 1}, 1, pattern, chi=16)
    plan = make_plan(read_spec(spec))
    assert (plan.jobs[0].contacts, len(plan.tasks)) == (2, 3 + 1)
    assert sweep.run(spec, client=client, progress=False).status == "done"


def test_a_partial_result_needs_its_first_levels(tmp_path):
    plan = make_plan(read_spec(long_sweep(["correlator"], {"N": 6, "delta": 1}, 0.5, chi=128, target_error=1e-8)))
    store = Store(tmp_path)
    _, *later = plan.tasks.values()
    for task in later:
        store.save(task, tasks.compute_task(task, None))
    assert Ledger(plan, store).dataset(partial=True).correlator_status == "pending"


@pytest.mark.parametrize("delta", [0, 1.5])
def test_the_revivals_that_truncation_hides_are_in_the_errors(delta):
    """An edge spin's memory tunnels to the far end. Free fermions are not truncated, so they lose nothing."""
    grid = {"N": 10, "delta": delta, "boundary": "open"}
    ds = compute(long_sweep(["correlator"], grid, 40, source="tebd", chi=64, target_error=0.01))
    exact = compute(long_sweep(["correlator"], grid, 40, source="exact"))
    assert_within_errors(ds, "correlator", exact.correlator.squeeze())
    assert ("use the source typicality" in ds.correlator_message.item()) == bool(delta)


def test_every_ring_waits_for_the_shared_task(tmp_path):
    """The live page shows them as running while it does."""
    ledger = Ledger(make_plan(read_spec(long_sweep(["correlator"], {"N": [6, 60], "delta": 1}, 1))), Store(tmp_path))
    for task in ledger.missing_tasks():
        assert [job.chain.sites for job in ledger.waiting_for(task)] == [6, 60]
