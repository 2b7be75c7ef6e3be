import re
import signal
from urllib.parse import urlparse

import pytest

import sweep
from dashboards.labels import STATUSES
from tests.helpers import small_sweep, wait_for, write_sweep

pytestmark = pytest.mark.cluster

SPEC = small_sweep(
    ["volterra", "trajectories"],
    name="<script>alert(1)</script>",
    grid={"N": [10, 12], "mu": [0.1, 0.2]},
    trajectories={"samples": 10**5, "N": [12]},
)

# What a browser and Bokeh log while the server is away.
DISCONNECTED = ["net::ERR_", "404 (Not Found)", "not connected so cannot send"]


def data(page, name, column):
    return page.evaluate("([n, c]) => Array.from(Bokeh.documents[0].get_model_by_name(n).data[c])", [name, column])


def cells(page):
    """The statuses that the grid shows."""
    codes = page.evaluate("Array.from(Bokeh.documents[0].get_model_by_name('cells').data.image[0])")
    return {STATUSES[code] for code in codes}


def reasons(page):
    """Of the plots that are covered."""
    return page.locator(".reason:visible .bk-clearfix").all_inner_texts()


def places(page):
    """Of what can be clicked."""
    return [page.locator(".bk-Figure").first.bounding_box(), page.get_by_label("solver").bounding_box()]


def state(page, name, text):
    return page.get_by_role("row").filter(has=page.get_by_text(name, exact=True)).get_by_text(text, exact=True)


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
        return page.get_by_role("row").filter(has_text=SPEC["name"]).locator("progress").evaluate("bar => bar.value")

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

    # A sweep with the same tasks, which go on when it is cancelled.
    before = places(page)
    sweep.submit(SPEC | {"grid": SPEC["grid"] | {"mu": 0.1}, "name": "twin"}, scheduler=address)
    page.get_by_label("Sweep", exact=True).select_option(label="twin")
    page.get_by_role("heading", name="Points of twin, by status").wait_for()
    wait_for(lambda: "running" in cells(page))
    sweep.cancel("twin", scheduler=address)
    state(page, "twin", "cancelled").wait_for()
    wait_for(lambda: cells(page) == {"done", "pending", "skipped"})
    assert sweep.status(SPEC["name"], scheduler=address)[0]["state"] == "running"
    assert places(page) == before


def test_the_page_crosses_out_a_size_that_is_not_stationary(processes, page):
    service, address = processes.serve("--workers", 1)
    diffusive = {"correlator": {"source": "diffusive", "D": 0.6}, "time": {"stop": 60}}
    sweep.submit(small_sweep(["volterra"], name="sizes", grid={"N": [10, 36]}, **diffusive), scheduler=address)
    sweep.fetch("sizes", wait=True, scheduler=address)
    page.goto(service.announced("Dashboard"))
    page.get_by_role("cell", name="sizes").wait_for()
    wait_for(lambda: data(page, "by size", "x") == [10, 36])
    assert wait_for(lambda: data(page, "crossed", "x")) == [36]
    assert not page.locator(".reason").nth(2).is_visible()


@pytest.mark.lowest
def test_the_page_outlives_its_service(processes, page, expected_errors):
    expected_errors += DISCONNECTED
    service, address = processes.serve("--workers", 0)
    url = service.announced("Dashboard")
    sweep.submit(small_sweep(["exact", "current_correlator"], name="first"), scheduler=address)
    page.goto(url)
    notice = page.get_by_role("alert")
    page.get_by_text("waiting for workers").wait_for()
    wait_for(lambda: reasons(page)[:3] == ["This point has no results yet."] * 3)
    notice.wait_for(state="hidden")

    service.send(signal.SIGSTOP)
    notice.wait_for()
    assert state(page, "first", "unknown").is_visible()
    assert not state(page, "first", "waiting").is_visible()
    service.send(signal.SIGCONT)
    notice.wait_for(state="hidden")

    sweep.submit(small_sweep(["volterra"], name="second", grid={"N": 6}), scheduler=address)
    state(page, "second", "waiting").wait_for()
    with page.expect_event("load"):
        service.kill()
        notice.wait_for()
        service = processes.python(
            "-m", "sweep", "serve", "--workers", 0, "--port", 0, "--dashboard-port", urlparse(url).port
        )
        assert service.announced("Dashboard") == url
    state(page, "second", "waiting").wait_for()
    notice.wait_for(state="hidden")
    page.get_by_label("Sweep", exact=True).select_option(label="second")
    page.get_by_text("volterra, N = 6,").wait_for()
    wait_for(lambda: reasons(page)[:3] == ["This point waits for its correlator."] * 3)

    sweep.remove("second", scheduler=service.announced("Scheduler"))
    page.get_by_text("has been removed or replaced").wait_for()
    wait_for(lambda: page.locator(".bk-Figure:visible, select:visible").count() == 1)
    page.get_by_label("Sweep", exact=True).select_option(label="first")
    wait_for(lambda: reasons(page)[:3] == ["This point has no results yet."] * 3)
    assert page.locator(".bk-Figure").first.bounding_box()["width"] > 300

    sweep.remove("first", scheduler=service.announced("Scheduler"))
    page.get_by_text("There are no sweeps.").wait_for()
    wait_for(lambda: page.locator(".bk-Figure:visible, select:visible").count() == 0)
    service.send(signal.SIGTERM)
    notice.wait_for()


def test_run_has_the_page_too(processes, page):
    run = processes.sweep("run", write_sweep("file.toml", SPEC), "--workers", 1)
    page.goto(run.announced("Dashboard"))
    page.get_by_role("cell", name=SPEC["name"]).wait_for()
    grid = page.locator(".bk-Figure").first
    grid.click(position={"x": grid.bounding_box()["width"] - 60, "y": 45})
    page.get_by_text("volterra, N = 10, Δ = 1.5, γ = 0.1, μ = 0.2").wait_for()
    assert page.get_by_role("link", name="Sweeps").count() == 1


@pytest.mark.lowest
def test_the_page_follows_the_dashboards_prefix_and_link(processes, page, expected_errors):
    expected_errors += DISCONNECTED
    page.add_init_script(
        "WebSocket = class extends WebSocket { constructor(...all) { super(...all); window.socket = this } }"
    )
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

    # The run is killed, and its scheduler lives on.
    state(page, SPEC["name"], "waiting").wait_for()
    before = places(page)
    run.kill()
    state(page, SPEC["name"], "stopped").wait_for()
    assert places(page) == before

    # Only the connection breaks, as when a tunnel drops.
    with page.expect_event("load"):
        page.evaluate("socket.close()")
    state(page, SPEC["name"], "stopped").wait_for()
