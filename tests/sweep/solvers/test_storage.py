import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.planning.plan import make_plan
from sweep.results import inventory
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import compute, rms, small_sweep, stored

BOTH = ["correlator", "current_correlator"]


def stored_as(storage, solvers=BOTH, samples=1, **overrides):
    sampling = {"source": "typicality", "samples": samples}
    tables = {"correlator": sampling | {"storage": storage}, "current_correlator": sampling}
    return small_sweep(solvers, **tables | {"grid": {"N": 12}} | overrides)


@pytest.mark.parametrize(
    ("settings", "compact"),
    [
        ({"grid": {"N": 28}}, [False, False]),
        ({"grid": {"N": 30}}, [True, False]),
        ({"grid": {"N": 36}}, [True, True]),
        ({"grid": {"N": 36, "delta2": 0.5, "dephasing": 0.1}}, [True, False]),
        ({"grid": {"N": 36}, "tolerance": 1e-6}, [False, False]),
        ({"grid": {"N": 32}, "time": {"stop": 1000}}, [False, False]),
        ({"grid": {"N": 36}, "correlator": {"storage": "full"}}, [False, False]),
        ({"grid": {"N": 20}, "correlator": {"storage": "compact"}}, [True, True]),
        ({"grid": {"N": 20}, "current_correlator": {"storage": "compact"}}, [False, True]),
    ],
)
def test_the_choice_of_storage(settings, compact):
    spec = read_spec(small_sweep(BOTH, **{"time": {"stop": 50}} | settings))
    assert [job.settings.compact for job in make_plan(spec).jobs] == compact


def test_the_current_correlator_alone_keeps_its_storage_in_its_text():
    spec = read_spec(stored_as("compact", ["current_correlator"]))
    assert 'storage = "compact"' in spec.to_toml()


@pytest.mark.parametrize(
    "model",
    [
        {"grid": {"N": 12, "delta": 4, "boundary": "open"}},
        {"grid": {"N": 12, "field": 2}, "model": {"pattern": "random"}},
    ],
    ids=["clean", "fields"],
)
def test_errors_include_the_rounding(model):
    """What they gain over those of full states is the actual difference between the two."""
    full, compact = (
        xr.concat(
            [compute(stored_as(each, [*BOTH, "volterra"], seed=seed, **model)) for seed in range(12)],
            "seed",
            data_vars="all",
        )
        for each in ("full", "compact")
    )
    assert compact.correlator_message.values.flat[0] == "from compact states"
    for name in (*BOTH, "magnetization", "current"):
        added = (compact[f"{name}_error"] ** 2 - full[f"{name}_error"] ** 2).mean().item()
        assert 0.7 < np.sqrt(((compact[name] - full[name]) ** 2).mean().item() / added) < 1.4, name
    for name in BOTH:
        assert rms(compact[f"{name}_fluctuation"]) == pytest.approx(rms(compact[f"{name}_error"]), rel=0.1)


def test_entries_at_full_precision_serve_a_compact_sweep(client):
    full, compact = (stored_as(each, [*BOTH, "prediction", "volterra"], samples=3) for each in ("full", "compact"))
    expected, before = sweep.run(full, client=client, store="sweep-store"), stored()
    xr.testing.assert_equal(sweep.run(compact, client=client, store="sweep-store"), expected)
    assert stored() == before
    store = Store("sweep-store")
    assert not inventory.unneeded(store, inventory.items(store), [read_spec(compact)])


def test_compact_entries_do_not_serve_a_full_sweep(client):
    sweep.run(stored_as("compact", "correlator"), client=client, store="sweep-store")
    full = stored_as("full", "correlator")
    xr.testing.assert_equal(sweep.run(full, client=client, store="sweep-store"), compute(full))


def test_too_many_steps_for_a_compact_state_give_a_warning():
    with pytest.warns(sweep.SweepWarning, match="rounding outgrows a compact state"):
        compute(stored_as("compact", "correlator", time={"stop": 600, "step": 100}))


def test_a_prediction_from_the_bare_correlator_allows_for_the_rounding():
    ds = compute(stored_as("compact", "correlator", grid={"N": 12, "delta": 2}, time={"stop": 100, "step": 0.5}))
    again = sweep.predict(ds.correlator, 0.1, 0.1, solver="volterra")
    assert 1 < rms(again.correlator_error) / rms(ds.correlator_error) < 1.25
