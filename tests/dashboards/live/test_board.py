"""From a ledger through its board and a scheduler to the page, without a browser."""

import pytest

import sweep
from dashboards.live.bulletin import SILENT_SECONDS, Bulletin
from sweep.execution import board as board_module
from sweep.execution.board import Board
from sweep.execution.ledger import Ledger
from sweep.execution.runner import Runner
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.dashboards.live.viewing import Viewer, names
from tests.helpers import small_sweep, wait_for

DIFFUSIVE = {"correlator": {"source": "diffusive", "D": 0.6}}


def ledger_of(spec):
    return Ledger(make_plan(read_spec(spec)), Store("store"))


class OnTheLoop:
    """The scheduler's bulletin, read on the scheduler's thread as a real page reads it."""

    def __init__(self, client):
        self.client = client

    async def _call(self, method, *arguments):
        return method(self.client.cluster.scheduler.plugins["xxz-sweep-page"].bulletin, *arguments)

    def current(self):
        return self.client.sync(self._call, Bulletin.current)

    def watch(self, point):
        return self.client.sync(self._call, Bulletin.watch, point)


@pytest.fixture
def show(client, monkeypatch):
    """Gives the viewer of a board of these ledgers. Nothing computes their tasks."""
    monkeypatch.setattr(board_module, "_TICK_SECONDS", 0.05)
    runner = Runner(client)
    boards = []

    def show(ledgers, row=None):
        boards.append(Board(runner, lambda: list(ledgers)).__enter__())
        bulletin = OnTheLoop(client)
        names = {row} if row else {ledger.plan.spec.name for ledger in ledgers}
        wait_for(lambda: names <= {each["name"] for each in bulletin.current().values() if not each["has_left"]})
        viewer = Viewer(bulletin)
        viewer.board = boards[-1]
        viewer.choose(sweep=row or ledgers[0].plan.spec.name)
        return viewer

    yield show
    for board in boards:
        board.__exit__()
    runner.close()


def test_a_board_tells_a_rerun_from_a_namesake(client, show):
    for delta, row in ((1.5, "namesake"), (3, "namesake (2)"), (1.5, "namesake")):
        ledger = ledger_of(small_sweep(["exact"], name="namesake", grid={"N": 4, "delta": delta}))
        show([ledger], row).board.__exit__()
        wait_for(lambda: all(each["has_left"] for each in OnTheLoop(client).current().values()))
    rows = [name for name in names(OnTheLoop(client)).values() if name.startswith("namesake")]
    assert rows == ["namesake (2)", "namesake"]


def test_both_correlators_are_seen_beside_other_solvers(client, show):
    spec = small_sweep(
        ["current_correlator", "volterra", "correlator"],
        name="beside",
        grid={"N": [4, 6], "mu": [0.1, 0.2], "field": 1, "realization": [0, 1]},
        model={"pattern": "random"},
        current_correlator={"N": [6]},
    )
    mean = sweep.run(spec, client=client, store="store").sel(N=6).mean("realization").squeeze()
    viewer = show([ledger_of(spec)])
    by_row = ["done", "done", "skipped", "done", "done", "done"]
    assert viewer.cells() == [[status] * 2 for status in by_row]

    viewer.choose(solver="current_correlator", N="6", mu="0.2")
    wait_for(lambda: "2 of 2 realizations" in viewer.text("caption"))
    assert "μ" not in viewer.text("caption")
    assert viewer.model("trace 1").data["y"] == pytest.approx(mean.current_correlator.values)
    assert "it has no profile" in viewer.text("reason")
    assert "it has no baths" in viewer.text("reason")

    viewer.choose(solver="correlator")
    wait_for(lambda: "2 of 2 realizations" in viewer.text("caption"))
    assert viewer.model("profile").data["y"] == pytest.approx(mean.correlator.isel(time=-1).values)

    viewer.choose(solver="volterra")
    wait_for(lambda: "No D at this size: the margin leaves fewer than two sites" in viewer.text("reason"))
    assert len(viewer.texts("reason")) == 2
    assert "came from the store" in viewer.text("reason")

    viewer.choose(solver="current_correlator", N="4")
    wait_for(lambda: viewer.text("reason").count("is skipped") == 3)
    assert "not in current_correlator.N" in viewer.text("caption")


def test_the_extras_have_panels_where_a_sweep_asks_for_them(client, show):
    spec = small_sweep(["exact", "volterra"], name="extras", grid={"N": 4}, observables=["energy", "zz"])
    last = sweep.run(spec, client=client, store="store").sel(solver="exact").isel(time=-1).squeeze()
    viewer = show([ledger_of(spec)])
    wait_for(lambda: viewer.page.update() or len(viewer.model("energy").data["y"]))
    assert viewer.model("energy").data["y"] == pytest.approx(last.energy.values)
    assert viewer.model("zz").data["y"] == pytest.approx(last.zz.sel(site=2, other_site=[1, 3, 4]).values)
    viewer.choose(solver="volterra")
    wait_for(lambda: viewer.text("reason").count("does not measure it") == 3)


def test_an_unfinished_point_says_why_its_plots_are_empty(show):
    ledger = ledger_of(small_sweep(["exact"], name="unfinished", grid={"N": [4, 6]}, time={"stop": "steady"}))
    viewer = show([ledger])
    wait_for(lambda: viewer.text("reason").count("no results yet") == 2)
    assert "no time traces" in viewer.text("reason")
    for task in ledger.missing_tasks():
        if task.job.chain.sites == 4:
            ledger.fail(task, "out of luck")
    wait_for(lambda: viewer.text("reason").count("has failed") == 2)
    assert "out of luck" in viewer.text("caption")
    ledger.cancelled = True
    viewer.choose(N="6")
    wait_for(lambda: viewer.text("reason").count("its sweep is cancelled") == 2)


def test_a_point_that_cannot_be_drawn_does_not_stop_the_page(show, monkeypatch):
    monkeypatch.setattr(board_module, "point_detail", lambda *_: 1 / 0)
    ledger = ledger_of(small_sweep(["volterra"], name="undrawable", **DIFFUSIVE))
    viewer = show([ledger])
    wait_for(lambda: "cannot be drawn: division by zero" in viewer.text("caption"))
    ledger.cancelled = True
    wait_for(lambda: "This sweep has finished no task" in viewer.text("reason"))


def test_curves_that_the_page_has_dropped_are_sent_again(show, clock, monkeypatch):
    monkeypatch.setattr(board_module, "point_detail", lambda _, index: {"text": f"curves of point {index}"})
    viewer = show([ledger_of(small_sweep(["volterra"], name="revisited", grid={"N": [8, 10]}, **DIFFUSIVE))])
    for index, sites in ((0, "8"), (1, "10"), (0, "8")):
        viewer.choose(N=sites)
        clock.now += SILENT_SECONDS  # longer than a point stays watched
        wait_for(lambda index=index: f"curves of point {index}" in viewer.text("caption"))


def test_lost_news_is_sent_again_and_a_run_takes_its_leave(client, show, monkeypatch):
    ledgers = [ledger_of(small_sweep(["volterra"], name=name, **DIFFUSIVE)) for name in ("ended", "removed", "left")]
    viewer = show(ledgers)
    bulletin = OnTheLoop(client)
    lost = []

    def lose(sweeps, details, gone):
        lost.append(gone)
        raise OSError

    def states():
        return {each["name"]: each["state"] for each in bulletin.current().values()}

    with monkeypatch.context() as patch:
        patch.setattr(viewer.board, "_send", lose)
        ledgers[0].cancelled = True
        del ledgers[1]
        wait_for(lambda: any(lost))
    wait_for(lambda: states()["ended"] == "cancelled" and "removed" not in states())
    viewer.board.__exit__()
    wait_for(lambda: states()["left"] == "stopped")
