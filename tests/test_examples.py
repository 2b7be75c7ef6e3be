"""The examples in the docstrings of all that is public. Each runs on its own, after `import sweep`."""

import doctest
import inspect

import dask
import pytest
import xarray as xr
from distributed import Client
from matplotlib import pyplot

import sweep

NEED_A_CLUSTER = ("sweep.run", "sweep.submit", "sweep.status", "sweep.fetch", "sweep.remove", "sweep.cancel")


def members(prefix, instance):
    """Its public methods and properties, by the names under which a user reaches them."""
    found = inspect.getmembers(type(instance))
    return {f"{prefix}.{name}": member for name, member in found if not name.startswith("_")}


def everything_public():
    transport = xr.Dataset().transport
    exported = {f"sweep.{name}": getattr(sweep, name) for name in sweep.__all__}
    return exported | members("ds.transport", transport) | members("ds.transport.plot", transport.plot)


PUBLIC = everything_public()


def example_of(name, **given):
    docstring = PUBLIC[name].__doc__ or ""
    return doctest.DocTestParser().get_doctest(docstring, {"sweep": sweep, **given}, name, None, None)


def run_example(name, **given):
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example_of(name, **given), out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.fixture
def figures_without_a_display():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_uses_it_and_shows_a_result(name):
    steps = example_of(name).examples
    assert any(name in step.source for step in steps)
    assert any(step.want for step in steps)
    assert not any(step.options.get(doctest.SKIP) for step in steps)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in NEED_A_CLUSTER])
def test_an_example_gives_what_it_shows(name, figures_without_a_display):
    with dask.config.set(scheduler="synchronous"):
        run_example(name)


@pytest.mark.cluster
def test_the_examples_that_need_a_cluster_give_what_they_show(processes):
    _, address = processes.serve("--workers", 1, "--threads", 1)
    # Without a current client, `run` would start a cluster with its dashboard on the default port.
    with Client(address) as client, client.as_current():
        for name in NEED_A_CLUSTER:
            run_example(name, address=address)
