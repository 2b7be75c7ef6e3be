"""Any path that the system allows works, or is refused before the computing starts."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

import sweep
from sweep.cli import app
from sweep.results.netcdf import place_for, read_result
from sweep.spec import read_spec
from tests.helpers import compute, exact_points, stored, write_sweep

SPEC = exact_points(1, time={"stop": 2, "step": 1})
LATIN_1 = os.fsdecode(b"caf\xe9")
NAMES = {
    "not one line of text": f"{LATIN_1}\n2",
    "backslash": "a\\b",
    "long, wide and punctuated": "𝜇" * 56 + "[a]*?#mode=zarr %41 $HOME",
}


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def write_nameless(path):
    text = read_spec(SPEC).to_toml()
    path.write_text(text.replace('name = "sweep"\n', ""))
    return path


@pytest.mark.lowest
@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_a_strange_name_works_everywhere(name, client, monkeypatch):
    Path(name).mkdir()
    monkeypatch.chdir(name)
    source = write_nameless(Path(f"{name}.toml"))
    places = {"output": f"{name}.nc", "store": name, "checkpoints": f"{name}.c"}
    result = sweep.run(source, client=client, checkpoint_interval=0, **places)
    assert result.status == "done"
    xr.testing.assert_identical(read_result(f"{name}.nc"), result)
    assert command("join", f"{name}.nc", "-o", f"{name}.nc4").exit_code == 0
    assert command("table", f"{name}.nc4", "-o", f"{name}.csv").exit_code == 0
    assert "Nothing to delete" in command("store", "--store", name, "--prune", source).output
    assert set(os.listdir()) == {name + end for end in ("", ".toml", ".nc", ".nc4", ".csv", ".c")}  # noqa: PTH208

    incomplete = result.assign(status=xr.full_like(result.status, "pending", dtype=object))
    place = place_for(incomplete, Path(f"{name}.nc"), lambda _: None)
    place.touch(exist_ok=False)
    assert place.name.endswith(".partial.nc")


@pytest.mark.parametrize(
    ("stem", "name"), [(LATIN_1, r"caf\xe9"), ("a\nb", r"a\x0ab"), (" ", "sweep"), ("~old", "~old"), ("Δ", "Δ")]
)
def test_any_stem_names_its_sweep(stem, name):
    assert read_spec(write_nameless(Path(f"{stem}.toml"))).name == name


@pytest.mark.parametrize("argument", ["output", "store"])
@pytest.mark.parametrize("path", ["x" * 256, "new/" + "x" * 256, "loop", "loop/x"], ids=lambda path: path[:6])
def test_an_impossible_path_is_refused_before_the_work(argument, path, client, monkeypatch):
    Path("loop").symlink_to("loop")
    monkeypatch.setattr("sweep.api.foreground._complete", lambda *_: pytest.fail("the work has started"))
    with pytest.raises(sweep.SweepError, match=r"File name too long|Too many levels"):
        sweep.run(SPEC, client=client, **{argument: path})


def test_a_store_is_refused_if_its_entries_paths_would_be_too_long(client):
    deep = Path.cwd()
    while (room := os.pathconf("/", "PC_PATH_MAX") - len(str(deep))) > 260:
        deep /= "x" * 190
    with pytest.raises(sweep.SweepError, match="File name too long"):
        sweep.run(SPEC, client=client, store=deep / ("x" * (room - 66)))
    assert not list(deep.glob("*/runs"))


def test_a_deleted_working_folder_is_named(monkeypatch):
    Path("gone").mkdir()
    monkeypatch.chdir("gone")
    Path.cwd().rmdir()
    with pytest.raises(sweep.SweepError, match="the working folder has been deleted"):
        sweep.plan(SPEC, store="store")


@pytest.mark.cluster
def test_the_service_works_in_a_folder_whose_name_is_not_text(processes, monkeypatch):
    Path(LATIN_1).mkdir()
    monkeypatch.chdir(LATIN_1)
    address = ["--scheduler-file", f"{LATIN_1}.json"]
    service, _ = processes.serve("--workers", 1, *address)
    assert command("submit", write_sweep(f"{LATIN_1}.toml", SPEC), *address).exit_code == 0
    assert command("fetch", "sweep", "--wait", "-o", f"{LATIN_1}.nc", *address).exit_code == 0
    xr.testing.assert_identical(read_result(f"{LATIN_1}.nc"), compute(SPEC))
    assert len(stored()) == 1

    shutil.rmtree("sweep-store/sweeps")
    Path("sweep-store/sweeps").touch()
    with pytest.raises(sweep.SweepError, match=r"cannot write .*caf\\xe9"):  # the message has to cross the network
        command("submit", write_sweep("other.toml", SPEC | {"name": "other"}), *address)
    assert "Traceback" not in service.output
