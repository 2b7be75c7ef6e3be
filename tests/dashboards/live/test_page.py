import re

import pytest

import sweep
from tests.helpers import small_sweep, wait_for, write_sweep

pytestmark = pytest.mark.cluster

SPEC = small_sweep(
    ["volterra", "trajectories"],
    name="<script>alert(1)</script>",
    grid={"N": [10, 12], "mu": [0.1, 0.2]},
    trajectories={"samples": 10**5, "N": [12]},
)


def data(page, name, column):
    return page.evaluate("([n, c]) => Array.from(Bokeh.documents[0].get_model_by_name(n).data[c])", [name, column])


def test_the_page_follows_a_running_sweep(processes, page):
    service, address = processes.serve("--workers", 1, "--threads", 2)
    sweep.submit(SPEC | {"solvers": ["volterra"], "name": "quick"}, scheduler=address)
    sweep.fetch("quick", wait=True, scheduler=address)
    sweep.submit(SPEC | {"grid": SPEC["grid"] | {"mu": 0.1}}, scheduler=address)
    page.goto(service.announced("Dashboard").replace("/sweeps", "/workers"))
    page.get_by_role("link", name="Sweeps").click()
    page.get_by_role("cell", name="<script>alert(1)</script>").wait_for()
    page.get_by_label("Sweep", exact=True).select_option(label=SPEC["name"])

    def progress():
        return page.locator("progress").last.evaluate("bar => bar.value")

    before = progress()
    wait_for(lambda: progress() > before)
    wait_for(lambda: len(data(page, "profile", "x")) == 10)
    wait_for(lambda: len(data(page, "by size", "x")) == 2)

    page.get_by_label("N", exact=True).select_option(label="12")
    page.get_by_label("solver").select_option(label="trajectories")
    page.get_by_text("samples.").wait_for()

    def band():
        low, high = (data(page, "trace 1", column) for column in ("low", "high"))
        return high[-1] - low[-1] if low and high else 0

    wait_for(lambda: len(data(page, "profile", "x")) == 12)
    wide = wait_for(band)
    wait_for(lambda: 0 < band() < 0.9 * wide)
    assert max(data(page, "throughput", "y")) > 0


def test_the_page_crosses_out_a_size_that_is_not_stationary(processes, page):
    service, address = processes.serve("--workers", 1)
    diffusive = {"correlator": {"source": "diffusive", "D": 0.6}, "time": {"stop": 60}}
    sweep.submit(small_sweep(["volterra"], name="sizes", grid={"N": [10, 36]}, **diffusive), scheduler=address)
    sweep.fetch("sizes", wait=True, scheduler=address)
    page.goto(service.announced("Dashboard"))
    page.get_by_role("cell", name="sizes").wait_for()
    wait_for(lambda: data(page, "by size", "x") == [10, 36])
    assert wait_for(lambda: data(page, "crossed", "x")) == [36]


def test_run_has_the_page_too(processes, page):
    run = processes.sweep("run", write_sweep("file.toml", SPEC), "--workers", 1)
    page.goto(run.announced("Dashboard"))
    page.get_by_role("cell", name=SPEC["name"]).wait_for()
    grid = page.locator(".bk-Figure").first
    grid.click(position={"x": grid.bounding_box()["width"] - 60, "y": 45})
    page.get_by_text("volterra, N = 10, Δ = 1.5, γ = 0.1, μ = 0.2").wait_for()
    assert page.get_by_role("link", name="Sweeps").count() == 1


@pytest.mark.lowest
def test_the_page_follows_the_dashboards_prefix_and_link(processes, page):
    _, address = processes.scheduler("--dashboard-prefix", "/group/dask")
    link = {"DASK_DISTRIBUTED__DASHBOARD__LINK": "{HUB}proxy/{port}/status", "HUB": "/user/me/"}
    run = processes.sweep("run", write_sweep("file.toml", SPEC), "--scheduler", address, env=link)
    port = re.fullmatch(r"/user/me/proxy/(\d+)/group/dask/sweeps", run.announced("Dashboard"))[1]
    page.goto(f"http://127.0.0.1:{port}/group/dask/workers")
    page.get_by_role("link", name="Sweeps").click()
    page.get_by_role("cell", name=SPEC["name"]).wait_for()
    assert page.url.endswith("/group/dask/sweeps")
    page.set_viewport_size({"width": 390, "height": 800})
    right_edges = "all => all.map(each => each.getBoundingClientRect().right)"
    wait_for(lambda: max(page.locator(".bk-Figure, select, td").evaluate_all(right_edges)) <= 390)
    assert page.locator(".bk-Figure").last.bounding_box()["width"] > 300
