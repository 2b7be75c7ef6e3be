"""From news, as a board sends it, to the page's rows and texts."""

import re

import pytest
from bokeh.models import Div

from dashboards.labels import STATUSES
from dashboards.live.bulletin import KEEP_SECONDS, SILENT_SECONDS, Bulletin
from tests.dashboards.live.viewing import Viewer, names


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


@pytest.fixture
def bulletin(clock):
    return Bulletin()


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
    assert {div.disable_math for div in viewer.page.root.select({"type": Div}) if "$$" in div.text} == {True}
