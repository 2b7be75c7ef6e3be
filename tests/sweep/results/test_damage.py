"""A damaged result is refused by name, or reads as it was written."""

import io
import shutil
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from typer.testing import CliRunner

import sweep
from sweep.cli import app
from sweep.results.blocks import bulk_bytes
from sweep.results.families import DRIVEN
from sweep.results.integrity import damage_in
from sweep.results.netcdf import read_result, write_result
from tests.helpers import ROOT

RELEASED = ROOT / "tests" / "formats" / "1" / "result.nc"
BLOCK = 512
# Each in a process of its own, because HDF5 can crash once it has met a damaged file.
OPEN_EACH = """
import glob, os, xarray
sound = xarray.load_dataset("part.nc")
for name in glob.glob("damaged-*.nc"):
    if os.fork() == 0:
        try:
            print("same" if xarray.load_dataset(name).identical(sound) else "changed", flush=True)
        except Exception:
            print("error", flush=True)
        os._exit(0)
    os.wait()
"""


def zeroed(content, start):
    end = min(start + BLOCK, len(content))
    return content[:start] + bytes(end - start) + content[end:]


@pytest.fixture
def result():
    write_result(result := read_result(RELEASED), "sound.nc")
    return result


@pytest.mark.lowest
@pytest.mark.parametrize("offset", [0, 200])
def test_each_zeroed_block_is_refused_or_harmless(offset, result):
    content = Path("sound.nc").read_bytes()
    refusals = []
    for start in range(offset, len(content), BLOCK):
        if zeroed(content, start) == content:
            continue
        Path("damaged.nc").write_bytes(zeroed(content, start))
        try:
            xr.testing.assert_identical(read_result("damaged.nc"), result)
        except sweep.SweepError as error:
            refusals.append(str(error))
    assert len(refusals) > 100
    assert all("damaged.nc" in refusal and "is damaged" in refusal for refusal in refusals)


def test_plain_xarray_gives_no_changed_values(result, processes):
    write_result(result[["current", "status"]], "part.nc")
    content = Path("part.nc").read_bytes()
    for start in range(0, len(content), BLOCK):
        damaged = zeroed(content, start)
        would_hang = damage_in(io.BytesIO(damaged[:-1]))  # without the seal
        if damaged != content and not would_hang:
            Path(f"damaged-{start}.nc").write_bytes(damaged)
    verdicts = processes.python("-c", OPEN_EACH).finish().split()
    assert "changed" not in verdicts
    assert verdicts.count("error") > 20


@pytest.mark.parametrize("line", ["report bad.nc", "table bad.nc", "join sound.nc bad.nc -o all.nc"])
@pytest.mark.parametrize("damage", [lambda content: zeroed(content, 1024), lambda content: content[:50_000]])
def test_each_command_names_a_damaged_file(line, damage, result):
    Path("bad.nc").write_bytes(damage(Path("sound.nc").read_bytes()))
    with pytest.raises(sweep.SweepError, match=r"bad\.nc.*damaged"):
        CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.lowest
def test_a_large_file_is_checked_too(result, monkeypatch):
    monkeypatch.setattr("sweep.schema.limits.LOADED_BYTES", 0)
    monkeypatch.setattr("sweep.support.reading._PIECE_BYTES", 1000)
    with read_result("sound.nc") as lazy:
        xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), result)
    Path("bad.nc").write_bytes(zeroed(Path("sound.nc").read_bytes(), 1024))
    with pytest.raises(sweep.SweepError, match=r"bad\.nc is damaged"):
        read_result("bad.nc")


def test_a_file_without_checksums_cannot_hang_the_reader():
    content = RELEASED.read_bytes()
    Path("old.nc").write_bytes(zeroed(content, content.index(b"GCOL") + BLOCK))
    with pytest.raises(sweep.SweepError, match=r"old\.nc is damaged"):
        read_result("old.nc")


@pytest.mark.lowest
@pytest.mark.parametrize("selection", [{}, {"solver": 0, "N": 0}, {"time": [0, 1]}], ids=str)
def test_a_result_that_xarray_has_saved_again_opens(selection, result):
    xr.load_dataset("sound.nc").isel(selection).to_netcdf("again.nc")
    xr.testing.assert_identical(read_result("again.nc"), result.isel(selection))


@pytest.mark.lowest
def test_a_result_that_was_changed_in_place_opens(result):
    shutil.copy("sound.nc", "longer.nc")
    xr.Dataset({"mine": 1.0}).to_netcdf("longer.nc", mode="a")
    assert read_result("longer.nc").mine == 1
    with netCDF4.Dataset("sound.nc", "r+") as file:
        file["gamma"][0] = 7
    assert read_result("sound.nc").gamma[0] == 7


@pytest.mark.lowest
def test_a_result_opens_lazily_in_the_chunks_of_its_file(result, monkeypatch):
    monkeypatch.setattr("sweep.schema.limits.BLOCK_BYTES", bulk_bytes(result.isel(solver=0), DRIVEN))
    write_result(result, "chunked.nc")
    with xr.open_dataset("chunked.nc", chunks={}) as lazy:
        assert lazy.current.data.npartitions == result.sizes["solver"] > 1
        assert lazy.current.encoding["fletcher32"]
        xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), result)
