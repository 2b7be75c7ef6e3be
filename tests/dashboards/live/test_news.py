"""From a ledger to the page's models, without a cluster or a browser."""

import re
from types import SimpleNamespace

import pytest
from bokeh.models import Div

import sweep
from dashboards.labels import STATUSES
from dashboards.live import bulletin as bulletin_module
from dashboards.live.bulletin import KEEP_SECONDS, SILENT_SECONDS, Bulletin
from dashboards.live.page import LivePage
from sweep.execution import board as board_module
from sweep.execution.board import Board
from sweep.execution.ledger import Ledger
from sweep.execution.runner import Runner
from sweep.planning.plan import make_plan
from sweep.results.store import Store
from sweep.spec import read_spec
from tests.helpers import small_sweep, wait_for

DIFFUSIVE = {"correlator": {"source": "diffusive", "D": 0.6}}


def ledger_of(spec):
    return Ledger(make_plan(read_spec(spec)), Store("store"))


def news(name="mine", **more):
    """The first news of a sweep with a finished and a running point."""
    return {
        "name": name,
        "client": name,
        "fingerprint": name,
        "state": "running",
        "fraction": 0.999,
        "seconds_left": 91,
        "tasks": {"computed": 1, "reused": 0, "left": 1},
        "points": {"done": 1, "pending": 1},
        "running": ["exact N=6"],
        "gates": 0,
        "notes": ["a worker is paused"],
        "failures": [],
        "throughput": [],
        "grid": bytes(map(STATUSES.index, ["done", "running"])),
        "axes": [("solver", ["exact"]), ("N", [4, 6]), ("delta", [1.5])],
        "symbols": {"N": "N"},
    } | more


class Viewer:
    """A page, and what someone reads on it."""

    def __init__(self, bulletin):
        self.page = LivePage(bulletin)

    def model(self, name):
        return self.page.root.select_one({"name": name})

    def choose(self, **labels):
        self.page.update()
        for name, label in labels.items():
            menu = self.model(name)
            menu.value = next(value for value, text in menu.options if text == label)

    def texts(self, css_class):
        self.page.update()
        divs = self.page.root.select({"type": Div})
        return sorted(div.text for div in divs if css_class in div.css_classes and div.visible)

    def text(self, css_class):
        return "".join(self.texts(css_class))

    def cells(self):
        self.page.update()
        return [[STATUSES[code] for code in row] for row in self.model("cells").data["image"][0][::-1]]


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
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(bulletin_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def bulletin(clock):
    return Bulletin()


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


@pytest.mark.parametrize(
    ("fate", "state", "reason"),
    [
        ("left", "stopped", "The run has ended"),
        ("killed", "stopped", "The run has ended"),
        ("frozen", "not answering", "The run is not answering"),
    ],
)
def test_nothing_of_a_dead_run_looks_alive(bulletin, clock, fate, state, reason):
    bulletin.publish({"a": news()}, [], [])
    viewer = Viewer(bulletin)
    alive = ["0:01:31 left", "exact N=6", "a worker is paused"]
    assert all(sign in viewer.text("sweeps") for sign in alive)
    assert viewer.cells() == [["done"], ["running"]]
    if fate == "left":
        bulletin.publish({"a": {"has_left": True}}, [], [])
    elif fate == "killed":
        bulletin.part_with("mine")
    else:
        clock.now += SILENT_SECONDS + 1
    assert f"<td>{state}</td>" in viewer.text("sweeps")
    assert f"mine ({state})" in viewer.text("title")
    assert not any(sign in viewer.text("sweeps") for sign in alive)
    assert viewer.cells() == [["done"], ["pending"]]
    assert viewer.text("reason").count(reason) == 3


def test_a_frozen_run_comes_back_however_long_it_takes(bulletin, clock):
    bulletin.publish({"a": news(), "b": news("ended", has_left=True)}, [], [])
    clock.now += 2 * KEEP_SECONDS
    bulletin.publish({}, [], [])
    bulletin.publish({"a": {"fraction": 0.5}, "b": {"fraction": 0.5}}, [], [])
    assert [(each["name"], each["state"]) for each in bulletin.current().values()] == [("mine", "running")]


def test_a_resumed_run_takes_its_predecessors_place(bulletin):
    bulletin.publish({"a": news()}, [], [])
    viewer = Viewer(bulletin)
    viewer.choose(N="6")
    bulletin.part_with("mine")
    bulletin.publish({"b": news(), "c": news("other"), "d": news("other")}, [], [])
    assert "stopped" not in viewer.text("sweeps")
    assert viewer.model("sweep").value == "b"
    assert [name for _, name in viewer.model("sweep").options] == ["mine", "other", "other (2)"]
    assert "N = 6" in viewer.text("caption")


def names(bulletin):
    return {key: each["name"] for key, each in bulletin.current().items()}


def test_namesakes_keep_their_rows_and_only_a_rerun_takes_one(bulletin, clock):
    bulletin.publish({"a": news("r"), "b": news("r", fingerprint="other")}, [], [])
    viewer = Viewer(bulletin)
    viewer.choose(sweep="r (2)")
    bulletin.publish({"a": {"has_left": True}, "b": {"has_left": True}}, [], [])
    assert names(bulletin) == {"a": "r", "b": "r (2)"}

    bulletin.publish({"c": news("r", fingerprint="third"), "d": news("r", fingerprint="other")}, [], [])
    assert names(bulletin) == {"a": "r", "c": "r (3)", "d": "r (2)"}
    assert "Points of r (2)," in viewer.text("title")

    clock.now += KEEP_SECONDS + 1
    bulletin.publish({"e": news("r (2)")}, [], [])
    assert names(bulletin) == {"c": "r (3)", "d": "r (2)", "e": "r (2) (2)"}


def test_a_sweep_that_runs_twice_at_once_keeps_both_rows(bulletin):
    bulletin.publish({"a": news(), "b": news()}, [], [])
    bulletin.part_with("mine")
    bulletin.publish({}, [], [])
    assert names(bulletin) == {"a": "mine", "b": "mine (2)"}


def test_a_choice_follows_a_resumed_sweep_but_not_a_replaced_one(bulletin):
    bulletin.publish({"a": news("<i>"), "b": news("other")}, [], [])
    viewer = Viewer(bulletin)
    viewer.choose(sweep="<i>")
    bulletin.publish({"c": news("<i>")}, [], ["a"])
    assert not viewer.text("gone")
    assert viewer.model("sweep").value == "c"

    bulletin.publish({"d": news("<i>", fingerprint="changed")}, [], ["c"])
    assert "&lt;i&gt;</b> that was shown here has been removed or replaced" in viewer.text("gone")
    assert not viewer.text("caption")
    viewer.choose(sweep="<i>")
    assert not viewer.text("gone")
    assert viewer.text("caption")


def test_a_board_tells_a_rerun_from_a_namesake(client, show):
    for delta, row in ((1.5, "namesake"), (3, "namesake (2)"), (1.5, "namesake")):
        ledger = ledger_of(small_sweep(["exact"], name="namesake", grid={"N": 4, "delta": delta}))
        show([ledger], row).board.__exit__()
        wait_for(lambda: all(each["has_left"] for each in OnTheLoop(client).current().values()))
    rows = [name for name in names(OnTheLoop(client)).values() if name.startswith("namesake")]
    assert rows == ["namesake (2)", "namesake"]


def as_read(html, is_live=True):
    hidden = "not-live" if is_live else "live"
    shown = re.sub(f'<span class="{hidden}">.*?</span>', "", html)
    return re.sub("<.*?>", "", shown).strip()


@pytest.mark.parametrize(
    ("detail", "rest"),
    [
        (None, "."),
        ({"status": "pending", "text": "pending, 500 samples."}, ", 500 samples."),
        ({"status": "done", "text": "done, 900 samples."}, "."),  # it is ahead of the grid
    ],
)
def test_a_caption_has_the_status_of_its_cell(bulletin, detail, rest):
    bulletin.publish({"a": news()}, [], [])
    viewer = Viewer(bulletin)
    viewer.choose(N="6")
    bulletin.publish({}, [("a", 1, detail)] if detail else [], [])
    assert as_read(viewer.text("caption")).endswith(f": running{rest}")
    assert as_read(viewer.text("caption"), is_live=False).endswith(f": pending{rest}")
    assert "Loading" not in as_read(viewer.text("reason"), is_live=False)
    bulletin.part_with("mine")
    assert as_read(viewer.text("caption")).endswith(f": pending{rest}")


@pytest.mark.parametrize(("state", "advice"), [("running", "Start it again"), ("done", "If it wrote a result")])
def test_a_killed_run_is_not_said_to_have_a_result(bulletin, state, advice):
    bulletin.publish({"a": news(state=state)}, [], [])
    bulletin.part_with("mine")
    assert Viewer(bulletin).text("reason").count(advice) == 3


def test_a_running_sweep_may_have_no_estimate(bulletin):
    bulletin.publish({"a": news(seconds_left=None, notes=["compiling"])}, [], [])
    table = Viewer(bulletin).text("sweeps")
    assert ">running<" in table
    assert ">compiling<" in table
    assert " 99%" in table


def test_users_text_stays_text(bulletin):
    text = "<script>$$x$$"
    failures = [{"job": text, "message": text}]
    bulletin.publish({"a": news(text, notes=[text], running=[text], failures=failures)}, [], [])
    viewer = Viewer(bulletin)
    viewer.choose()
    bulletin.publish({}, [("a", 0, {"text": text, "absent": {"profile": text}})], [])
    for part in ("sweeps", "title", "caption", "failures", "reason"):
        assert "&lt;script&gt;" in viewer.text(part)
        assert "<script>" not in viewer.text(part)
    assert all(div.disable_math for div in viewer.page.root.select({"type": Div}) if "$$" in div.text)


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
