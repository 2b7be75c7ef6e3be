"""`sweep.join` and `best()`."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import sweep
from dashboards.report.page import Picture
from sweep.analysis.report import report_html
from sweep.cli import app
from sweep.results.netcdf import read_result, write_result
from sweep.spec import read_spec
from tests.helpers import ROOT
from tests.sweep.analysis.batches import as_released, assert_holds, batch, disordered

DIFFUSIVE = {"correlator": {"source": "diffusive", "D": 0.6}}


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


@pytest.fixture
def without_pictures(monkeypatch):
    """Each plot is still made, but not rendered, which takes most of a report's time."""

    def draw(caption, plot, wide=False):
        plot(ax=Figure().add_subplot())
        return Picture(caption, "", wide)

    monkeypatch.setattr(Picture, "draw", draw)


def test_batches_join_to_the_whole_sweep():
    whole = batch("exact correlator", N=[4, 5, 6])
    joined = sweep.join([whole.sel(N=[6, 5]), whole.sel(N=4), whole.sel(N=[5]).transpose()])
    xr.testing.assert_equal(joined, whole)
    assert all(joined[name].attrs == whole[name].attrs for name in whole.variables)
    assert joined.samples.dtype == np.int64


def test_an_axis_that_a_part_does_not_name_is_neutral_there():
    clean, dirty = batch(N=5), disordered(realization=[0, 1, 2])
    joined = sweep.join([clean, dirty], output="all.nc")
    xr.testing.assert_identical(read_result("all.nc"), joined)
    assert joined.status.dims[-2:] == ("field", "realization")
    assert joined.status.sel(N=5).values.ravel().tolist() == ["done"] + ["skipped"] * 5
    assert joined.message.sel(N=4, field=0, realization=0) == "none of the joined results has this point"
    assert joined.field_profile.sel(N=5, field=0, realization=0).values.tolist() == [0] * 5
    assert read_spec(tomllib.loads(joined.attrs["sweep"])).model.pattern == "random"
    mean = joined.transport.ensemble().sel(N=5, field=0)
    assert (mean.status, mean.message) == ("done", "")
    np.testing.assert_array_equal(mean.magnetization_error, clean.magnetization_error.sel(N=5))


def test_overlapping_realizations_count_once():
    whole = disordered(realization=[0, 1, 2])
    mean = sweep.join([whole.isel(realization=[0, 1]), whole]).transport.ensemble()
    xr.testing.assert_equal(mean, whole.transport.ensemble())


def test_an_ensemble_is_over_the_times_that_all_realizations_have():
    short = disordered(realization=3, stop=2, step=1)
    joined = sweep.join([disordered(realization=[0, 1, 2]), short])
    mean = joined.transport.ensemble()
    assert mean.magnetization.dropna("time", how="all").time.values.tolist() == [0, 1, 2]
    assert "times that all" in mean.message.item()
    each = joined.magnetization.sel(time=2, site=1)
    assert each.count() == 4
    assert mean.magnetization.sel(time=2, site=1).item() == pytest.approx(float(each.mean()))


def test_copies_of_the_clean_chain_do_not_pass_for_independent_samples():
    parts = [disordered("response", seed, field=0, realization=[2 * seed, 2 * seed + 1]) for seed in (0, 1)]
    error = float((sweep.join(parts).transport.ensemble().magnetization_error ** 2).mean())
    assert error == pytest.approx(min(float((part.magnetization_error**2).mean()) for part in parts))


def scaled(ds, **factors):
    return ds.assign({name: ds[name] * factor for name, factor in factors.items()})


def sampled(samples=20, **arguments):
    return batch("response", settings={"response": {"samples": samples}}, **arguments)


OVERLAPS = {  # the one to keep, then the other
    "more samples": lambda: (sampled(80), sampled()),
    "a known error": lambda: (sampled(), scaled(sampled(80), magnetization_error=np.nan)),
    "partial, but with more samples": lambda: (
        sampled(80).assign(status=lambda ds: ds.status.copy(data=np.full(ds.status.shape, "partial", object))),
        sampled(),
    ),
    "done": lambda: (sampled(), sampled().assign(status=lambda ds: ds.status.where(False, "partial"))),
    "values": lambda: (
        batch(),
        scaled(batch(), magnetization=np.nan).assign(status=lambda ds: ds.status.where(False, "failed")),
    ),
    "a later stop": lambda: (batch(), batch(stop=2)),
    "a finer step": lambda: (batch(stop=2), batch(stop=2, step=1)),
    "a tighter tolerance": lambda: (batch(), batch(settings={"tolerance": 1e-2})),
    "fluctuations": lambda: (sampled(), sampled().drop_dims("replica")),
    "the steady state": lambda: (batch(stop="steady"), batch()),
    "a later version's steady state": lambda: (
        batch(stop="steady").assign(magnetization_error=lambda ds: ds.magnetization_error + 1e-3),
        sweep.join([as_released(scaled(batch(stop="steady"), magnetization=1.1))]),
    ),
}


@pytest.mark.parametrize("case", OVERLAPS)
def test_an_overlap_keeps_the_better_point_whole(case):
    better, worse = OVERLAPS[case]()
    for parts in ([better, worse], [worse, better]):
        joined = sweep.join(parts).dropna("time", how="all")
        xr.testing.assert_equal(joined, better)


def test_later_times_are_not_dropped_in_silence():
    with pytest.warns(sweep.SweepWarning, match="later times are left out"):
        assert sweep.join([sampled(), sampled(80, stop=2)]).samples == 80


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (lambda: [disordered(), disordered(pattern="tilt", N=5)], "the pattern is random in one, and tilt"),
        (lambda: [disordered(), disordered(seed=1, realization=1)], "seed of the model's draws is 0 in one, and 1"),
        (lambda: [as_released(disordered()), as_released(disordered(seed=1))], "seed"),
        (lambda: [disordered(pattern=[1, 0, 0, 0]), disordered(pattern=[0, 1, 0, 0])], "pattern at N = 4"),
        (lambda: [batch("correlator"), batch("correlator", settings=DIFFUSIVE, N=6)], "quantum in one, and diffusive"),
        (lambda: [batch(), disordered(realization=[0, 1, 2]).transport.ensemble()], "take the ensemble last"),
        (lambda: [batch(), batch().sel(site=[1, 2])], "part 2: .* every site"),
        (lambda: [batch().sel(bond=[1, 2])], "every bond"),
        (lambda: [batch().isel(time=-1)], "dimension `time`"),
        (lambda: [batch().expand_dims(run=[1])], "`run` is no axis"),
        (lambda: [batch(N=[4, 5]).sel(N=5, drop=True)], "`N`: select without drop=True"),
        (lambda: [xr.Dataset({"rain": 1})], "not the result of a sweep"),
        (lambda: "a.nc", "expected a list"),
        (list, "at least one"),
    ],
)
def test_parts_that_do_not_go_together_are_refused(parts, cause):
    with pytest.raises(sweep.ResultError, match=cause):
        sweep.join(parts())


def test_what_does_not_change_a_label_is_no_conflict():
    for parts in (
        [disordered(pattern="tilt"), disordered(pattern="tilt", seed=1, field=2)],
        [disordered(pattern="tilt", field=0), disordered()],
        [disordered(pattern=[1, 0, 0, 0]), disordered(pattern=[0, 1, 0, 0, 0], N=5)],
    ):
        assert (sweep.join(parts).status == "done").sum() == 2


def test_ensembles_of_different_sizes_join():
    sizes = {4: 17, 6: 2}
    parts = [disordered("correlator", realization=list(range(count)), N=N) for N, count in sizes.items()]
    parts = [part.transport.ensemble() for part in parts]
    width = sweep.join(parts).transport.width()
    for part in parts:
        assert_holds(width, part.transport.width())


def test_the_files_of_every_release_join():
    files = [ROOT / "tests" / "formats" / name for name in ("1/result.nc", "1.2/general.nc", "1.2/compact.nc")]
    for parts in (files, [ROOT / "tests" / "formats" / "1.2" / "steady.nc", batch(N=5)]):
        joined = sweep.join(parts)
        for part in (read_result(part) for part in parts if isinstance(part, Path)):
            for lead, status in (("magnetization", "status"), ("correlator", "correlator_status")):
                if lead in part:
                    assert_holds(joined[[lead, f"{lead}_error"]], part[[lead, f"{lead}_error"]], part[status] == "done")
    ring = read_result(ROOT / "sweeps" / "results" / "ring-36.nc")
    joined = sweep.join([ring, batch("correlator", delta=1.5, boundary="periodic")])
    assert joined.correlator.compact_from_N == 36
    assert_holds(joined.transport.closed_diffusion(), ring.transport.closed_diffusion())


def test_predict_takes_a_join_and_its_result_joins_it():
    parts = [disordered("volterra", seed=3), batch("correlator", stop=3, step=0.25, N=6)]
    joined = sweep.join(parts)
    predicted = sweep.predict(joined, 0.2, 0.1, solver="volterra")
    for part in parts:
        assert_holds(predicted[["magnetization"]], sweep.predict(part, 0.2, 0.1, solver="volterra")[["magnetization"]])
    assert (sweep.join([joined, predicted]).status == "done").sum() == 3


def test_best_spans_solvers():
    joined = sweep.join([batch("volterra", N=[5, 6]), batch(stop="steady", N=[4, 5])])
    best = joined.transport.best()
    assert best.solver.values.tolist() == ["best"]
    assert best.chosen_solver.values.ravel().tolist() == ["exact", "exact", "volterra"]
    xr.testing.assert_identical(best.transport.best(), best)
    write_result(best, "best.nc")
    sizes = read_result("best.nc").squeeze().transport.finite_size(margin=1)
    assert sizes.time.values.tolist() == [np.inf, np.inf, 4]
    points = [("exact", 4, np.inf), ("exact", 5, np.inf), ("volterra", 6, 4)]
    edge = np.array([joined.magnetization.sel(solver=s, N=N, time=t, site=1).item() for s, N, t in points])
    currents = 0.5 * (0.1 - 2 * edge)
    np.testing.assert_allclose(sizes.current, currents, rtol=1e-4)
    assert float(sizes.exponent) == pytest.approx(-np.polyfit(np.log([4, 5, 6]), np.log(currents), 1)[0], rel=1e-3)


def test_best_and_the_ensemble_go_in_either_order():
    joined = sweep.join([disordered(realization=[0, 1, 2]), disordered("volterra", realization=[0, 1], N=[4, 5])])
    first, second = joined.transport.best().transport.ensemble(), joined.transport.ensemble().transport.best()
    xr.testing.assert_equal(first, second)
    assert first.chosen_solver.values.ravel().tolist() == ["exact", "volterra"]


def test_solvers_are_compared_at_the_times_that_both_have():
    joined = sweep.join([batch(), batch("volterra", stop=2, step=1)])
    expected = batch("exact volterra", stop=2, step=1).transport.deviation().relative
    np.testing.assert_allclose(joined.transport.deviation().relative, expected, atol=1e-4)


def test_a_time_that_only_some_points_have():
    joined = sweep.join([batch(), batch(stop=2, N=5), batch(stop="steady", N=6)])
    joined = joined.squeeze()
    steady = joined.transport.steady_state(3)
    assert steady.current.notnull().values.tolist() == [True, False, False]
    assert steady.reason[1:].str.contains("not among the result's times").all()
    with pytest.raises(sweep.ResultError, match="not among"):
        joined.transport.steady_state(9)


def test_a_curve_runs_through_its_own_times():
    joined = sweep.join([batch("current_correlator"), batch("current_correlator", stop=3, step=0.25, N=6)])
    for plot in (joined.transport.plot.current_correlator, joined.transport.plot.kubo):
        lines = [line for line in plot(ax=Figure().add_subplot()).lines if line.get_alpha() is None]
        assert [len(line.get_xdata()) for line in lines] == [9, 13]


@pytest.mark.slow
def test_the_commands_take_a_join(without_pictures):
    write_result(batch(stop="steady", boundary="periodic"), "a.nc")
    write_result(batch("current_correlator", boundary="periodic"), "b.nc")
    write_result(batch("current_correlator", stop=3, step=0.25, N=6, boundary="periodic"), "c.nc")
    assert "1 done, 1 skipped" in command("join a.nc b.nc c.nc -o all.nc")
    command("table all.nc -o all.csv")
    table = pd.read_csv("all.csv")
    assert table.drude_until.tolist() == [4, 3]
    assert table.current_correlator_status.tolist() == ["done", "done"]
    command("report all.nc")
    page = Path("all.html").read_text(encoding="utf-8")
    assert "Steady state at t → ∞" in page
    assert page.count("joined with") == 2


@pytest.mark.parametrize(
    ("output", "cause"), [("a.nc", "one of the parts"), ("x.csv", "ends in .nc"), ("notes", "not a")]
)
def test_a_join_destroys_no_file(output, cause):
    write_result(batch(), "a.nc")
    Path("notes").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(sweep.SweepError, match=cause):
        command(f"join a.nc -o {output}")
    with pytest.raises(sweep.SweepError, match=cause):
        sweep.join([xr.load_dataset("a.nc")], output)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_report_counts_realizations_by_size_and_marks_partial_rows(without_pictures):
    parts = [disordered("correlator", realization=[0, 1, 2]), disordered("correlator", realization=[0, 1], N=5)]
    parts[0].correlator_status.loc[{"realization": 0}] = "partial"
    page = report_html(sweep.join(parts))
    assert "realizations: 3 at N = 4; 2 at N = 5" in page
    assert "<td>3</td><td>partial</td>" in page
    assert "<td>2</td><td>done</td>" in page


def test_a_closed_chain_is_not_skipped_if_its_current_correlator_is_done():
    table = batch("correlator current_correlator", N=[4, 6], settings={"correlator": {"N": [4]}}).transport.table()
    assert table.status.tolist() == ["done", "done"]
    assert table.correlator_status.tolist() == ["done", "skipped"]
